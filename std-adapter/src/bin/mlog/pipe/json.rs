//! Lines that are JSON: another logger's records, and the core's batches.

use super::{colour, level, time};
use master_log_client::LogEntry;
use master_log_client::internal::{MAX_DEPTH, check_event};
use serde_json::{Map, Value};

const MESSAGE: [&str; 6] = ["msg", "message", "MESSAGE", "@message", "body", "event"];
const LEVEL: [&str; 6] = ["level", "severity", "lvl", "levelname", "log.level", "@level"];
const TIME: [&str; 5] = ["time", "ts", "timestamp", "@timestamp", "created_at"];

const BATCH_START: &str = r#"{"logs":["#;
/// A line can hold a few torn batches before a whole one. Trying more would take quadratic time.
const MAX_TORN: usize = 32;

/// Removes the first of `names` that `read` understands. Others stay as metadata.
fn take<T>(
    members: &mut Map<String, Value>,
    names: &[&str],
    read: fn(&Value) -> Option<T>,
) -> Option<T> {
    let (name, found) = names.iter().find_map(|&name| Some((name, read(members.get(name)?)?)))?;
    members.remove(name);
    Some(found)
}

/// The parser has bounded the recursion.
fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// The entry for a line that is one JSON object, and its size in bytes.
pub fn entry(line: &str, start: impl FnOnce() -> LogEntry) -> Option<(LogEntry, usize)> {
    if !line.trim_start().starts_with('{') {
        return None;
    }
    let value =
        serde_json::from_str(line).ok().filter(|v| depth(v) <= MAX_DEPTH && batch(v).is_none());
    let Value::Object(mut members) = value? else { return None };
    lift_fields(&mut members);
    let body =
        take(&mut members, &MESSAGE, |value| Some(colour::strip(value.as_str()?).into_owned()));
    let body = body.unwrap_or_else(|| line.to_owned());
    let mut entry = start();
    entry = take(&mut members, &LEVEL, level::of_value).into_iter().fold(entry, LogEntry::severity);
    entry = take(&mut members, &TIME, time::of_value).into_iter().fold(entry, LogEntry::created_at);
    let metadata = Value::Object(members);
    let size = body.len() + metadata.to_string().len();
    Some((entry.body(body).metadata(metadata), size))
}

/// tracing nests an event's own fields, the message among them. One whose name is taken stays there.
fn lift_fields(members: &mut Map<String, Value>) {
    let has_target = members.contains_key("target");
    let nested = members.get_mut("fields").and_then(Value::as_object_mut);
    let Some(nested) = nested.filter(|fields| has_target || fields.contains_key("message")) else {
        return;
    };
    let (kept, lifted): (Map<_, _>, Map<_, _>) =
        std::mem::take(nested).into_iter().partition(|(key, _)| members.contains_key(key));
    members.remove("fields");
    members.extend(lifted);
    members.extend((!kept.is_empty()).then(|| ("fields".to_owned(), kept.into())));
}

fn batch(value: &Value) -> Option<&Vec<Value>> {
    let events = value.as_object().filter(|members| members.len() == 1)?.get("logs")?.as_array()?;
    (!events.is_empty() && events.iter().all(|event| check_event(event).is_ok())).then_some(events)
}

/// What stands before the first whole batch in `line`, its events, and what follows it.
pub fn find_batch(line: &str) -> Option<(&str, Vec<Value>, &str)> {
    line.match_indices(BATCH_START).take(MAX_TORN).find_map(|(at, _)| {
        let mut values = serde_json::Deserializer::from_str(&line[at..]).into_iter::<Value>();
        let events = batch(&values.next()?.ok()?)?.clone();
        Some((&line[..at], events, &line[at + values.byte_offset()..]))
    })
}
