//! The batches that firmware writes to a serial line.

use super::json::{self, Raw};
use master_log_client::internal::check_event;
use serde_json::Value;

const START: &str = r#"{"logs":["#;
/// A byte of that which few other lines have.
pub const MARK: u8 = b'[';
/// A line can hold a few torn batches before a whole one. Trying more would take quadratic time.
const MAX_TORN: usize = 32;

/// An event that another client made.
#[derive(Debug)]
pub struct Relayed {
    pub event: Value,
    /// The same, with its numbers as they were written.
    pub json: String,
}

/// Whether `line` is worth a search. A batch inside another logger's record is that record's data.
pub fn may_be_in(line: &str) -> bool {
    line.contains(START) && (line.trim_start().starts_with(START) || json::object(line).is_none())
}

/// What stands before the first whole batch in `line`, its events, and what follows it.
pub fn find(line: &str) -> Option<(&str, Vec<Relayed>, &str)> {
    line.match_indices(START).take(MAX_TORN).find_map(|(at, _)| {
        let mut values = serde_json::Deserializer::from_str(&line[at..]).into_iter::<Value>();
        values.next()?.ok().filter(|batch| batch.as_object().is_some_and(|all| all.len() == 1))?;
        let (batch, after) = line[at..].split_at(values.byte_offset());
        Some((&line[..at], events(batch)?, after))
    })
}

/// The events of a whole batch, if it has some and all are valid.
pub fn events(batch: &str) -> Option<Vec<Relayed>> {
    let relayed = |written: Raw| {
        let json = json::mend(written.get())?;
        let event = serde_json::from_str(&json).ok().filter(|event| check_event(event).is_ok())?;
        Some(Relayed { event, json })
    };
    let events: Vec<_> = json::events(batch).into_iter().map(relayed).collect::<Option<_>>()?;
    (!events.is_empty()).then_some(events)
}
