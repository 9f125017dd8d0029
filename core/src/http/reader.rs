//! Reads an HTTP/1.1 reply a byte at a time, in the same few bytes whatever its size.

use super::retry_after::{RetryAfter, number};
use crate::bytes::math::{skip, take};
use crate::engine::outcome::{Outcome, Reply};

/// Holds the longest header that matters, a `Retry-After` date. The rest of a line is skipped.
const LINE_LEN: usize = 48;
/// A reply longer than this is judged by its start, and the connection is given up.
const MAX_REPLY_LEN: u32 = 256 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    Status,
    Headers,
    ChunkSize,
    Trailers,
    /// The body or one chunk of it.
    Data,
    Done,
    /// Not HTTP, or too long.
    Abandoned,
}

pub(super) struct Reader {
    part: Part,
    reply: Reply,
    retry_after: RetryAfter,
    /// In lower case.
    line: [u8; LINE_LEN],
    line_len: usize,
    /// What is left of the data. Without a length it is more than a reply may have.
    left: u32,
    seen: u32,
    has_head: bool,
    chunked: bool,
    closes: bool,
}

impl Reader {
    pub fn new() -> Self {
        Self {
            part: Part::Status,
            reply: Reply::new(0),
            retry_after: RetryAfter::default(),
            line: [0; LINE_LEN],
            line_len: 0,
            left: 0,
            seen: 0,
            has_head: false,
            chunked: false,
            closes: false,
        }
    }

    pub fn wants_more(&self) -> bool {
        !matches!(self.part, Part::Done | Part::Abandoned)
    }

    /// Whether the next request can follow on this connection.
    pub fn leaves_connection_open(&self) -> bool {
        self.part == Part::Done && !self.closes
    }

    /// Takes the next bytes. None at all means that the peer has closed.
    pub fn push(&mut self, bytes: &[u8]) {
        if bytes.is_empty() {
            let ends_body = self.part == Part::Data && !self.chunked && self.left == u32::MAX;
            (self.part, self.closes) = (if ends_body { Part::Done } else { Part::Abandoned }, true);
        }
        for &byte in bytes {
            self.seen += 1;
            match (self.part, byte) {
                // More than a stray line end means that the peer and we are out of step.
                (Part::Done | Part::Abandoned, _) => self.closes |= byte > b' ',
                _ if self.seen > MAX_REPLY_LEN => self.part = Part::Abandoned,
                (Part::Data, _) => {
                    self.reply.push(byte);
                    self.left -= u32::from(self.left != u32::MAX);
                    if self.left == 0 {
                        self.part = if self.chunked { Part::ChunkSize } else { Part::Done };
                    }
                }
                (_, b'\n') => self.end_line(),
                (_, b'\r') => {}
                _ => {
                    if let Some(slot) = self.line.get_mut(self.line_len) {
                        *slot = byte.to_ascii_lowercase();
                        self.line_len += 1;
                    }
                }
            }
        }
    }

    fn end_line(&mut self) {
        let line = take(&self.line, core::mem::take(&mut self.line_len));
        self.part = match (self.part, line) {
            (Part::Status | Part::ChunkSize, []) => return,
            (Part::Status, _) => match after(line, b"http/1.") {
                Some([minor, b' ', status @ ..]) => {
                    self.reply = Reply::new(number(take(status, 3), 10) as u16);
                    (self.closes, self.chunked, self.left) = (*minor == b'0', false, u32::MAX);
                    Part::Headers
                }
                _ => Part::Abandoned,
            },
            (Part::Headers, []) => {
                self.has_head = self.reply.status() >= 200;
                match self.reply.status() {
                    ..200 => Part::Status,
                    204 | 304 => Part::Done,
                    _ if self.chunked => Part::ChunkSize,
                    _ if self.left == 0 => Part::Done,
                    _ => Part::Data,
                }
            }
            (Part::Headers, _) => {
                if let Some(value) = after(line, b"content-length:") {
                    self.left = number(value, 10).min(u32::MAX - 1);
                } else if let Some(value) = after(line, b"retry-after:") {
                    self.retry_after.header(value);
                } else if let Some(value) = after(line, b"date:") {
                    self.retry_after.date(value);
                } else if let Some(value) = after(line, b"connection:") {
                    self.closes |= after(value, b"close").is_some();
                } else if let Some(value) = after(line, b"transfer-encoding:") {
                    self.chunked = after(value, b"chunked").is_some();
                }
                return;
            }
            (Part::ChunkSize, _) => {
                self.left = number(line, 16);
                match (self.left, line) {
                    (1.., _) => Part::Data,
                    (0, [b'0', ..]) => Part::Trailers,
                    _ => Part::Abandoned,
                }
            }
            (_, []) => Part::Done,
            _ => return,
        };
    }

    /// What came of the request. `now` is the wall time, if it is known.
    pub fn outcome(&self, was_reused: bool, now: Option<u32>) -> Outcome {
        if !self.has_head {
            return if was_reused && self.seen == 0 { Outcome::Stale } else { Outcome::Broken };
        }

        let reply = self.reply.retry_after_seconds(self.retry_after.seconds(now));
        if self.part == Part::Done { Outcome::Reply(reply) } else { reply.cut_short() }
    }
}

/// What follows `start` in `line`, without space before it.
fn after<'a>(line: &'a [u8], start: &[u8]) -> Option<&'a [u8]> {
    let starts = line.len() >= start.len() && line.iter().zip(start).all(|(a, b)| a == b);
    starts.then(|| skip(line, start.len()).trim_ascii_start())
}
