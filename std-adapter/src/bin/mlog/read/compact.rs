//! The messages in the compact form that firmware writes to a serial line.

use super::batch::{self, Relayed};
use super::{MAX_BATCH_BYTES, json};
use jiff::Timestamp;
use master_log_core::adapter::{LINE_START, read_line, to_json};

/// A byte of each message that few other lines have.
pub const MARK: u8 = LINE_START.as_bytes()[0];
/// Three bytes of a message can stand for 255 of its text.
const MAX_EXPANSION: usize = 85;
/// A loss report has more text than that.
const MIN_ROOM: usize = 512;

/// Whether `line` is worth a search. A message inside another logger's record is that record's data.
pub fn may_be_in(line: &str) -> bool {
    line.contains(LINE_START) && json::object(line).is_none()
}

/// What stands before the first message in `line`, its events unless it is damaged, and what
/// follows it. `now` dates the events of a node without a wall clock.
pub fn find(line: &str, now: Timestamp) -> Option<(&str, Option<Vec<Relayed>>, &str)> {
    let (before, rest) = line
        .match_indices(LINE_START)
        .map(|(at, _)| (&line[..at], &line[at + LINE_START.len()..]))
        .find(|(_, rest)| rest.starts_with(|c: char| !c.is_whitespace()))?;
    let mut message = Vec::new();
    let len = read_line(rest.as_bytes(), &mut |bytes: &[u8]| message.extend_from_slice(bytes));
    let events = events(&message, now);
    // A byte that went wrong ends the Base64 early, and the rest of it is no text for a reader.
    let is_end = |&(at, c): &(usize, char)| c.is_whitespace() || rest[at..].starts_with(LINE_START);
    let len = match events {
        Some(_) => len,
        None => rest.char_indices().find(is_end).map_or(rest.len(), |(at, _)| at),
    };
    Some((before, events, &rest[len..]))
}

fn events(message: &[u8], now: Timestamp) -> Option<Vec<Relayed>> {
    let now = master_log_core::Timestamp::from_unix(
        now.as_second(),
        now.subsec_nanosecond().unsigned_abs(),
    );
    let mut text = vec![0; (message.len() * MAX_EXPANSION).clamp(MIN_ROOM, MAX_BATCH_BYTES)];
    let (mut json, mut len) = (Vec::new(), 0usize);
    to_json(message, now, &mut text, &mut |bytes: &[u8]| {
        len = len.saturating_add(bytes.len());
        if len <= MAX_BATCH_BYTES {
            json.extend_from_slice(bytes);
        }
    })?;
    batch::events(str::from_utf8(&json).ok().filter(|_| len <= MAX_BATCH_BYTES)?)
}
