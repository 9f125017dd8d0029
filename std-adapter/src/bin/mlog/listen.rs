//! `mlog listen`.

use crate::arguments::Listen;
use crate::failure::Failure;
use crate::os;
use crate::read::json;
use crate::settings::Settings;
use crate::terminal::{json_line, note};
use jiff::Timestamp;
use master_log_client::internal::{json_of, printable};
use master_log_client::testing::{Action, Receiver};
use serde_json::Value;
use std::fmt::Write as _;
use std::io::{IsTerminal, Write as _};
use std::sync::mpsc;

/// A title this long that starts the body is the body cut short, whichever client made it.
const LONG_TITLE: usize = 100;

pub fn run(settings: &Settings, &Listen { port, json: is_json }: &Listen) -> Result<(), Failure> {
    let has_colour = std::io::stdout().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|v| v.is_empty());
    let (stop, stopped) = mpsc::channel();
    let interrupt = stop.clone();
    os::on_stop(move || _ = interrupt.send(())).map_err(Failure::System)?;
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
            let mut text = String::new();
            for (event, written) in request.events.iter().zip(json::events(json_of(request))) {
                let written = String::from_iter(json::tokens(written.get()));
                text += &match is_json {
                    true => json_line(&written),
                    false => readable(event, &written, has_colour),
                };
            }
            if std::io::stdout().write_all(text.as_bytes()).is_ok() {
                return Action::Accept;
            }
            // Nobody reads any more, so the sender should keep its events.
            let _ = stop.send(());
            Action::status(503)
        });
    });
    let receiver = receiver.map_err(|error| Failure::Listen { port, error })?;
    let key = if settings.config.api_key.is_some() { "the key that is set" } else { "any key" };
    note(format_args!("listening on {} for {key}", receiver.endpoint()));
    let _ = stopped.recv();
    Ok(())
}

/// `written` is the event's JSON, whose numbers are exact.
fn readable(event: &Value, written: &str, has_colour: bool) -> String {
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
    let time = text("created_at").parse::<Timestamp>();
    let time = time.map_or("--:--:--".to_owned(), |time| time.strftime("%T").to_string());
    let mut line = format!(
        "{} {} ",
        paint("2", &time),
        paint(colour, &format!("{:5}", text("severity").to_uppercase()))
    );
    if !repeats_body(text("title"), text("body")) {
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
    let metadata = json::object_as_written(written)
        .and_then(|members| json::object_as_written(members.get("metadata")?.get()));
    for (key, value) in metadata.unwrap_or_default() {
        // Each client's block says the same for every event.
        if !(key.ends_with("_client") && event["metadata"][&key].get("library").is_some()) {
            let _ = write!(labels, " {key}={value}");
        }
    }
    line + &paint("2", &printable(&labels)) + "\n"
}

fn repeats_body(title: &str, body: &str) -> bool {
    let (title, first_line) = (title.trim(), body.trim().lines().next().unwrap_or_default().trim());
    first_line == title || title.chars().count() >= LONG_TITLE && first_line.starts_with(title)
}
