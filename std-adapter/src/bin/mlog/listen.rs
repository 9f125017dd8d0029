//! `mlog listen`.

use crate::arguments::Listen;
use crate::failure::Failure;
use crate::os;
use crate::read::json;
use crate::settings::Settings;
use crate::terminal::{json_line, note};
use jiff::Timestamp;
use jiff::tz::Offset;
use master_log_client::internal::{json_of, printable};
use master_log_client::testing::{Action, Received, Receiver};
use serde_json::{Number, Value};
use std::cell::LazyCell;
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
            let text = show(request, is_json, has_colour);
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

fn show(request: &Received, is_json: bool, has_colour: bool) -> String {
    let compact = |json: &json::Raw| String::from_iter(json::tokens(json.get()));
    let written = LazyCell::new(|| json::events(json_of(request)));
    if is_json {
        return written.iter().map(|event| json_line(&compact(event))).collect();
    }
    // Reading the JSON a second time is slow, and needless where parsing changed no number.
    let has_changed = LazyCell::new(|| json::tokens(json_of(request)).any(changes_when_parsed));
    let line = |(index, event): (usize, &Value)| {
        let metadata = LazyCell::new(|| {
            let members = json::object_as_written(written.get(index)?.get())?;
            json::object_as_written(members.get("metadata")?.get())
        });
        let exact = |key: &str, value: &Value| {
            let written = (has_fraction(value) && *has_changed)
                .then(|| metadata.as_ref()?.get(key))
                .flatten();
            written.map_or_else(|| value.to_string(), compact)
        };
        readable(event, has_colour, exact)
    };
    request.events.iter().enumerate().map(line).collect()
}

fn changes_when_parsed(token: &str) -> bool {
    let parsed = || token.parse::<Number>().map(|number| number.to_string());
    token.starts_with(|c| matches!(c, '0'..='9' | '-')) && parsed().is_ok_and(|text| text != token)
}

/// The parser has bounded the recursion.
fn has_fraction(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_fraction),
        Value::Object(members) => members.values().any(has_fraction),
        other => other.is_f64(),
    }
}

/// `field` writes the value of a member of the metadata.
fn readable(event: &Value, has_colour: bool, field: impl Fn(&str, &Value) -> String) -> String {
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
    let time = text("created_at").parse::<Timestamp>().map_or("--:--:--".to_owned(), |time| {
        let is_today = Offset::UTC.to_datetime(time).date()
            == Offset::UTC.to_datetime(Timestamp::now()).date();
        time.strftime(if is_today { "%T" } else { "%F %T" }).to_string()
    });
    let metadata = || event["metadata"].as_object().into_iter().flatten();
    let mut blocks = metadata().filter(|(key, value)| is_client_block(key, value));
    let host = blocks.find_map(|(_, block)| block["hostname"].as_str());
    let place = host.map_or(time.clone(), |host| format!("{time} {}", printable(host)));
    let severity = format!("{:5}", text("severity").to_uppercase());
    let mut line = format!("{} {} ", paint("2", &place), paint(colour, &severity));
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
    for (key, value) in metadata().filter(|(key, value)| !is_client_block(key, value)) {
        let _ = write!(labels, " {key}={}", field(key, value));
    }
    line + &paint("2", &printable(&labels)) + "\n"
}

/// Each client's block says much the same for every event.
fn is_client_block(key: &str, value: &Value) -> bool {
    key.ends_with("_client") && value.get("library").is_some()
}

fn repeats_body(title: &str, body: &str) -> bool {
    let (title, first_line) = (title.trim(), body.trim().lines().next().unwrap_or_default().trim());
    first_line == title || title.chars().count() >= LONG_TITLE && first_line.starts_with(title)
}
