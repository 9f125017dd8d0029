//! Which members of a JSON or logfmt line are its message, its level and its time.
//!
//! In each table the first row that is present and understood wins. A space leads into an object.

use super::json::{self, Members, Raw};
use super::record::Record;
use super::time::Calendar;
use super::{colour, level};

const MESSAGE: &[&str] = &[
    "msg",
    "message",
    "MESSAGE",
    "Message",
    "@message",
    "@m",
    "RenderedMessage",
    "@mt",
    "MessageTemplate",
    "short_message",
    "body",
    "event",
    "record message",
];
const LEVEL: &[&str] = &[
    "level",
    "severity",
    "lvl",
    "levelname",
    "level_name",
    "log.level",
    "log level",
    "@level",
    "@l",
    "Level",
    "LogLevel",
    "loglevel",
    "error_severity",
    "severity_text",
    "PRIORITY",
    "record level name",
];
const TIME: &[&str] = &[
    "time",
    "ts",
    "timestamp",
    "@timestamp",
    "created_at",
    "@t",
    "Timestamp",
    "asctime",
    "datetime",
    "__REALTIME_TIMESTAMP",
    "t $date",
    "t",
    "record time timestamp",
];

/// The record of a `line` with these members. What is not understood stays a field.
pub fn record(mut members: Members, line: &str, calendar: &Calendar) -> Record {
    lift_fields(&mut members);
    let is_mongodb = members.get("t").is_some_and(|time| time.get().starts_with(r#"{"$date""#));
    let letter = |value: &Raw| level::of_letter(*json::text(value)?.as_bytes().first()?);
    let message = take(&mut members, MESSAGE, &message);
    let severity = take(&mut members, LEVEL, &|value| level::of_name(json::text(value)?.trim()))
        .or_else(|| take(&mut members, LEVEL, &|value| level::of_number(&json::scalar(value))))
        .or_else(|| is_mongodb.then(|| take(&mut members, &["s"], &letter))?);
    Record {
        has_message: message.is_some(),
        body: message.unwrap_or_else(|| line.to_owned()),
        severity,
        time: take(&mut members, TIME, &|value| calendar.of_value(&json::scalar(value))),
        fields: members,
        ..Record::default()
    }
}

fn message(value: &Raw) -> Option<String> {
    let text = json::text(value).or_else(|| {
        // journald writes a message that has control characters as a list of bytes.
        let bytes: Vec<u8> = serde_json::from_str(value.get()).ok()?;
        String::from_utf8(bytes).ok().filter(|text| text.contains('\x1b'))
    })?;
    Some(colour::strip(&text).into_owned())
}

/// Reads the first of `paths` that `read` understands, and removes it unless it is in an object
/// with other members.
fn take<T>(members: &mut Members, paths: &[&str], read: &dyn Fn(&Raw) -> Option<T>) -> Option<T> {
    paths.iter().find_map(|path| {
        let (name, inner_path) = path.split_once(' ').unwrap_or((path, ""));
        let value = members.get(name)?;
        let (found, is_used_up) = match inner_path {
            "" => (read(value)?, true),
            _ => {
                let mut inner = json::object_as_written(value.get())?;
                (take(&mut inner, &[inner_path], read)?, inner.is_empty())
            }
        };
        if is_used_up {
            members.remove(name);
        }
        Some(found)
    })
}

/// tracing nests an event's own fields, the message among them. One whose name is taken stays there.
fn lift_fields(members: &mut Members) {
    let nested = members.get("fields").and_then(|fields| json::object_as_written(fields.get()));
    let is_tracing =
        |fields: &Members| members.contains_key("target") || fields.contains_key("message");
    let Some(nested) = nested.filter(is_tracing) else { return };
    let (kept, lifted): (Members, Members) =
        nested.into_iter().partition(|(key, _)| members.contains_key(key));
    members.remove("fields");
    members.extend(lifted);
    let kept = serde_json::value::to_raw_value(&kept).ok().filter(|_| !kept.is_empty());
    members.extend(kept.map(|kept| ("fields".to_owned(), kept)));
}
