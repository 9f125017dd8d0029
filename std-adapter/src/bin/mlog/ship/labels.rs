//! Adding the command's tags, fields and TTL to an event that a device made.

use crate::arguments::Labels;
use crate::read::Relayed;
use crate::read::json::{self, Members};
use master_log_client::LogEntry;
use serde_json::Value;
use serde_json::value::to_raw_value;

/// What the device has said itself wins, and its numbers keep every digit.
pub fn add(labels: &Labels, relayed: &mut Relayed) {
    if labels.tags.is_empty() && labels.fields.is_empty() && labels.ttl.is_none() {
        return;
    }
    if let Some(seconds) = labels.ttl.filter(|_| relayed.event.get("ttl_seconds").is_none()) {
        relayed.event["ttl_seconds"] = seconds.into();
    }
    if let Some(json) = labelled(labels, relayed) {
        relayed.json = json;
    }
}

fn labelled(labels: &Labels, Relayed { event, json }: &Relayed) -> Option<String> {
    let own_tags = event["tags"].as_array()?.iter().filter_map(Value::as_str);
    // An entry knows how tags are split, trimmed and ordered.
    let tagged = LogEntry::default().tags(own_tags).tags(&labels.tags);

    let mut members = json::object_as_written(json)?;
    let mut metadata = Members::new();
    for (key, value) in &labels.fields {
        metadata.insert(key.clone(), to_raw_value(value).ok()?);
    }
    metadata.extend(json::object_as_written(members.get("metadata")?.get())?);
    members.insert("metadata".to_owned(), to_raw_value(&metadata).ok()?);
    members.insert("tags".to_owned(), to_raw_value(&tagged.get_tags()).ok()?);
    if let Some(seconds) = event.get("ttl_seconds") {
        members.insert("ttl_seconds".to_owned(), to_raw_value(seconds).ok()?);
    }
    serde_json::to_string(&members).ok()
}
