//! Which members of a JSON or logfmt line are its message, its level and its time.
//!
//! In each table the first row that is present and understood wins. A space leads into an object.

use super::json::{self, Members, Raw};
use super::record::Record;
use super::time::Calendar;
use super::{access, colour, level};
use master_log_client::Severity;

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
    "SeverityText",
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
    "time_iso8601",
    "time_local",
    "datetime",
    "__REALTIME_TIMESTAMP",
    "t $date",
    "t",
    "record time timestamp",
];
const REQUEST: [&str; 4] = ["method", "request_method", "request", "request_uri"];

/// The record of a `line` with these members. What is not understood stays a field.
pub fn record(mut members: Members, line: &str, calendar: &Calendar) -> Record {
    lift_fields(&mut members);
    spell_out_letters(&mut members);
    let message = take(&mut members, MESSAGE, &message);
    Record {
        has_message: message.is_some(),
        body: message.unwrap_or_else(|| line.to_owned()),
        severity: severity(&mut members),
        time: take(&mut members, TIME, &|value| calendar.of_value(&json::scalar(value))),
        fields: members,
        ..Record::default()
    }
}

fn severity(members: &mut Members) -> Option<Severity> {
    let is_mongodb = members.get("t").is_some_and(|time| time.get().starts_with(r#"{"$date""#));
    let is_nextcloud = members.contains_key("reqId") && members.contains_key("app");
    let letter = |value: &Raw| level::of_letter(*json::text(value)?.as_bytes().first()?);
    let number = |value: &Raw| match (json::scalar(value), is_nextcloud) {
        // It counts from `debug`, and upward.
        (number, true) if number.len() == 1 => level::on_scale(&number, 0, 1).and_then(next_higher),
        (number, _) => level::of_number(&number),
    };
    let on_scale = |first, step| move |value: &Raw| level::on_scale(value.get(), first, step);
    take(members, LEVEL, &level_name)
        .or_else(|| take(members, &["levelno"], &on_scale(0, 10)))
        .or_else(|| take(members, LEVEL, &number))
        .or_else(|| take(members, &["severity_number", "SeverityNumber"], &on_scale(1, 4)))
        .or_else(|| is_mongodb.then(|| take(members, &["s"], &letter))?)
        .or_else(|| of_request(members))
}

fn next_higher(severity: Severity) -> Option<Severity> {
    Severity::all().iter().copied().find(|&higher| higher > severity)
}

fn level_name(value: &Raw) -> Option<Severity> {
    level::of_name(json::text(value)?.trim())
}

/// An access log has no level.
fn of_request(members: &Members) -> Option<Severity> {
    let status = json::scalar(members.get("status")?).parse().ok()?;
    let has_request = REQUEST.iter().any(|key| members.contains_key(*key));
    access::severity(status).filter(|_| has_request)
}

fn message(value: &Raw) -> Option<String> {
    let text = json::text(value)?;
    Some(if text.contains('\x1b') { colour::strip(&text).into_owned() } else { text })
}

/// zap's keys for development are letters, which elsewhere stand for anything.
fn spell_out_letters(members: &mut Members) {
    if members.get("L").and_then(level_name).is_some() && members.contains_key("M") {
        for (letter, name) in [("L", "level"), ("M", "msg"), ("T", "time")] {
            if !members.contains_key(name)
                && let Some(value) = members.remove(letter)
            {
                members.insert(name.to_owned(), value);
            }
        }
    }
}

/// Reads the first of `paths` that `read` understands, and removes it unless it is in an object
/// with other members.
fn take<T>(members: &mut Members, paths: &[&str], read: &dyn Fn(&Raw) -> Option<T>) -> Option<T> {
    paths.iter().find_map(|path| {
        let (name, inner_path) = match path.bytes().position(|byte| byte == b' ') {
            Some(at) => (&path[..at], &path[at + 1..]),
            None => (*path, ""),
        };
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
