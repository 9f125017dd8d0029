//! What the backend accepts, written from the wire format and not from the encoder.

use serde_json::Value;

const SEVERITIES: [&str; 6] = ["trace", "debug", "info", "warn", "error", "fatal"];

/// The events of a request's body, or what is wrong with it.
pub(super) fn events(body: &str, is_batch: bool) -> Result<Vec<Value>, String> {
    let value: Value = serde_json::from_str(body).map_err(|error| format!("not JSON: {error}"))?;
    let events = match value {
        Value::Object(mut members) if is_batch => match members.remove("logs") {
            Some(Value::Array(events)) if members.is_empty() && !events.is_empty() => events,
            _ => return Err("a batch is an object with only `logs`, a list of events".to_owned()),
        },
        event if !is_batch => vec![event],
        _ => return Err("a batch is an object".to_owned()),
    };
    events.iter().try_for_each(check)?;
    Ok(events)
}

/// Checks one event.
///
/// # Errors
///
/// What is wrong with it.
pub fn check(event: &Value) -> Result<(), String> {
    let members = event.as_object().ok_or("an event is an object")?;
    for required in ["severity", "body", "title", "tags", "metadata"] {
        members.get(required).ok_or_else(|| format!("an event has no `{required}`"))?;
    }
    for (name, value) in members {
        let is_valid = match name.as_str() {
            "severity" => value.as_str().is_some_and(|name| SEVERITIES.contains(&name)),
            "body" => value.is_string(),
            "title" => value.as_str().is_some_and(|title| !title.is_empty()),
            "tags" => value.as_array().is_some_and(|tags| are_tags(tags)),
            "metadata" => value.is_object(),
            "ttl_seconds" => value.is_u64(),
            "created_at" | "expires_at" => value.as_str().is_some_and(is_time),
            _ => return Err(format!("an event has the unknown member {name:?}")),
        };
        is_valid.then_some(()).ok_or_else(|| format!("an event has an invalid `{name}`"))?;
    }
    Ok(())
}

fn are_tags(tags: &[Value]) -> bool {
    let is_tag = |tag: &str| !tag.is_empty() && tag == tag.trim() && !tag.contains(',');
    tags.iter().all(|tag| tag.as_str().is_some_and(is_tag))
        && tags.is_sorted_by(|a, b| a.as_str() < b.as_str())
}

/// RFC 3339. We write it in UTC, and the Python client with the offset that it was given.
fn is_time(text: &str) -> bool {
    let pattern: String = text.chars().map(|c| if c.is_ascii_digit() { '0' } else { c }).collect();
    let Some(rest) = pattern.strip_prefix("0000-00-00T00:00:00") else { return false };
    let zone = rest.strip_prefix(".0").map_or(rest, |fraction| fraction.trim_start_matches('0'));
    matches!(zone, "Z" | "+00:00" | "-00:00")
}
