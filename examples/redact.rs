//! A `before_send` hook that takes secrets out of events, and drops health checks.

use master_log_client::testing::MemoryTransport;
use master_log_client::{LogEntry, MasterLogClient};
use serde_json::{Value, json};

const SECRET_NAMES: [&str; 3] = ["password", "token", "authorization"];

fn redact_text(text: &str) -> String {
    let words = text.split(' ').map(|word| match word.split_once('=') {
        Some((name, _)) if SECRET_NAMES.contains(&name) => format!("{name}=[redacted]"),
        _ => word.to_owned(),
    });
    words.collect::<Vec<_>>().join(" ")
}

fn redact_value(value: &mut Value) {
    match value {
        Value::String(text) => *text = redact_text(text),
        Value::Array(items) => items.iter_mut().for_each(redact_value),
        Value::Object(members) => {
            for (name, value) in members {
                if SECRET_NAMES.contains(&name.to_lowercase().as_str()) {
                    *value = "[redacted]".into();
                }
                redact_value(value);
            }
        }
        _ => {}
    }
}

fn redact(entry: LogEntry) -> Option<LogEntry> {
    if entry.get_tags().contains(&"health-check") {
        return None;
    }
    let body = redact_text(entry.get_body());
    let title = redact_text(entry.get_title().unwrap_or_default());
    let mut metadata = entry.get_metadata();
    redact_value(&mut metadata);
    Some(entry.body(body).title(title).metadata(metadata))
}

#[cfg_attr(test, test)]
fn main() {
    let logs = MemoryTransport::new();
    let client = MasterLogClient::new(logs.config().before_send(redact));
    client.with_tag("health-check").info("ping");
    let form = json!({ "user": "ada", "Password": "hunter2" });
    client.log_entry(LogEntry::new("Login with token=abc123").metadata_field("form", form));
    drop(client);

    let event = &logs.events()[0];
    assert_eq!(logs.bodies(), ["Login with token=[redacted]"]);
    assert_eq!(event["metadata"]["form"], json!({ "user": "ada", "Password": "[redacted]" }));
    println!("{event:#}");
}
