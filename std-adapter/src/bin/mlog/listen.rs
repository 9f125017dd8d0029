//! `mlog listen`.

use crate::arguments::Listen;
use crate::settings::Settings;
use crate::{Outcome, note};
use master_log_client::internal::{derived_title, printable};
use master_log_client::testing::{Action, Receiver};
use serde_json::Value;
use std::fmt::Write as _;
use std::io::{IsTerminal, Write as _};
use std::sync::mpsc;

pub fn run(settings: &Settings, &Listen { port, json }: &Listen) -> Outcome {
    let has_colour = std::io::stdout().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|v| v.is_empty());
    let (stop, stopped) = mpsc::channel();
    let interrupt = stop.clone();
    ctrlc::set_handler(move || _ = interrupt.send(())).map_err(|error| error.to_string())?;
    let receiver = Receiver::start_with(port, |backend| {
        backend.keep_history(false);
        backend.set_key(settings.config.api_key.as_deref());
        backend.set_rule(move |request| {
            request.error.iter().for_each(|why| note(format_args!("refused a request: {why}")));
            if request.error.is_none()
                && !matches!(&*request.path, "/api/v1/logs" | "/api/v1/logs/batch")
            {
                note(format_args!("refused a request: {} is not where logs go", request.path));
                return Action::status(404);
            }
            let show = |event| if json { as_json(event) } else { readable(event, has_colour) };
            let text: String = request.events.iter().map(show).collect();
            if std::io::stdout().write_all(text.as_bytes()).is_ok() {
                return Action::Accept;
            }
            // Nobody reads any more, so the sender should keep its events.
            let _ = stop.send(());
            Action::status(503)
        });
    });
    let receiver =
        receiver.map_err(|error| format!("cannot listen on port {port}: {error}; try --port"))?;
    let key = if settings.config.api_key.is_some() { "the key that is set" } else { "any key" };
    note(format_args!("listening on {} for {key}", receiver.endpoint()));
    let _ = stopped.recv();
    Ok(())
}

/// JSON escapes only the first 32 control characters. The others can only stand in strings.
fn as_json(event: &Value) -> String {
    let mut line = String::new();
    for c in event.to_string().chars() {
        if c.is_ascii_graphic() || printable(c.encode_utf8(&mut [0; 4])).len() == c.len_utf8() {
            line.push(c);
        } else {
            let _ = write!(line, "\\u{:04x}", u32::from(c));
        }
    }
    line + "\n"
}

fn readable(event: &Value, has_colour: bool) -> String {
    let text = |name: &str| event[name].as_str().unwrap_or_default();
    let paint = |code: &str, text: &str| match has_colour && !text.is_empty() {
        true => format!("\x1b[{code}m{text}\x1b[0m"),
        false => text.to_owned(),
    };
    let colour = match text("severity") {
        "fatal" => "1;31",
        "error" => "31",
        "warn" => "33",
        "info" => "32",
        _ => "34",
    };
    let time = text("created_at").get(11..19).unwrap_or("--:--:--");
    let mut line = format!(
        "{} {} ",
        paint("2", time),
        paint(colour, &format!("{:5}", text("severity").to_uppercase()))
    );
    // A title that a client made from the body would add nothing.
    if derived_title(text("body").as_bytes()).trim_ascii_end()
        != text("title").as_bytes().trim_ascii_end()
    {
        line += &paint("1", &format!("{}: ", printable(text("title"))));
    }
    // Further lines are indented, so that none can pass for an event.
    let body: Vec<_> = text("body")
        .lines()
        .map(|line| printable(&line.replace('\t', "    ")).into_owned())
        .collect();
    line += &body.join("\n    ");

    let mut labels = String::new();
    for tag in event["tags"].as_array().into_iter().flatten().filter_map(Value::as_str) {
        let _ = write!(labels, " #{tag}");
    }
    for (key, value) in event["metadata"].as_object().into_iter().flatten() {
        // Each client's block says the same for every event.
        if !(key.ends_with("_client") && value.get("library").is_some()) {
            let _ = write!(labels, " {key}={value}");
        }
    }
    line + &paint("2", &printable(&labels)) + "\n"
}
