//! How a request ended, and what that means for its events.

use core::fmt;
use core::time::Duration;

pub(crate) const MAX_RETRY_AFTER_MICROS: u32 = 3_600_000_000;

/// How a request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Outcome {
    /// The whole batch arrived. For transports that have no status, such as MQTT.
    Delivered,
    /// The backend answered over HTTP.
    Reply(Reply),
    /// No connection could be made.
    Unreachable,
    /// The connection broke or timed out before an answer came.
    Broken,
    /// A connection kept from an earlier request broke before any answer. The engine retries at
    /// once, one time.
    Stale,
}

impl From<Reply> for Outcome {
    fn from(reply: Reply) -> Self {
        Self::Reply(reply)
    }
}

/// What the engine needs to know of an HTTP reply.
///
/// ```
/// use core::time::Duration;
/// use master_log_core::{Outcome, Reply};
///
/// let busy: Outcome = Reply::new(429).retry_after(Duration::from_secs(30)).into();
/// let short = Reply::new(200).body(br#"{"accepted": 7}"#);
/// assert_eq!(short.accepted(), Some(7));
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
pub struct Reply {
    status: u16,
    retry_after_micros: u32,
    scan: Scan,
}

impl Reply {
    /// A reply with this status and, so far, no body.
    pub const fn new(status: u16) -> Self {
        Self { status, retry_after_micros: 0, scan: Scan::START }
    }

    /// Adds the wait that a `Retry-After` header asks for. It is capped at an hour.
    pub fn retry_after(mut self, wait: Duration) -> Self {
        let micros = crate::bytes::math::micros(wait).min(MAX_RETRY_AFTER_MICROS.into());
        self.retry_after_micros = micros as u32;
        self
    }

    pub(crate) fn retry_after_seconds(mut self, seconds: u32) -> Self {
        self.retry_after_micros = seconds.min(MAX_RETRY_AFTER_MICROS / 1_000_000) * 1_000_000;
        self
    }

    /// Adds the body, or its next piece. Nothing of it is stored.
    pub fn body(mut self, bytes: &[u8]) -> Self {
        for &byte in bytes {
            if self.scan.is_over() {
                break;
            }
            self.scan.push(byte);
        }
        self
    }

    /// The HTTP status.
    pub const fn status(&self) -> u16 {
        self.status
    }

    /// The count in the body's `accepted` member, if it has one.
    pub const fn accepted(&self) -> Option<usize> {
        if matches!(self.scan.state, State::Counted) { Some(self.scan.word as usize) } else { None }
    }

    /// Whether the body starts like an HTML document, which the backend never sends.
    pub const fn is_html(&self) -> bool {
        matches!(self.scan.state, State::Html)
    }

    pub(crate) fn push(&mut self, byte: u8) {
        self.scan.push(byte);
    }

    /// The outcome when the body broke off after what was added. A success needs enough of the
    /// body to tell it from a login page; the rest is not worth sending the batch twice for.
    pub fn cut_short(self) -> Outcome {
        match (self.status, self.scan.state) {
            (200..=299 | 400, State::Start | State::Tag) => Outcome::Broken,
            _ => Outcome::Reply(self),
        }
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let retry_after = Duration::from_micros(self.retry_after_micros.into());
        let mut out = f.debug_struct("Reply");
        out.field("status", &self.status).field("retry_after", &retry_after);
        out.field("accepted", &self.accepted()).field("is_html", &self.is_html()).finish()
    }
}

/// Looks for the start of HTML, or for `accepted` at the top level of a JSON object. It takes a
/// byte at a time, so a reply of any size or depth costs the same few bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
struct Scan {
    state: State,
    /// How much of the tag, or of [`KEY`], has been seen.
    matched: u8,
    /// The letters of the tag, then the depth in the JSON, and at last the count.
    word: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
enum State {
    Start,
    Tag,
    Json,
    Text,
    Escape,
    Colon,
    Count,
    Counted,
    Html,
    Other,
}

const KEY: &[u8] = b"accepted";
const NO_MATCH: u8 = u8::MAX;

impl Scan {
    const START: Self = Self { state: State::Start, matched: 0, word: 0 };

    fn is_over(&self) -> bool {
        matches!(self.state, State::Counted | State::Html | State::Other)
    }

    fn push(&mut self, byte: u8) {
        use State::*;
        self.state = match (self.state, byte) {
            // White space, or a byte-order mark.
            (Start, ..=b' ' | 0xEF | 0xBB | 0xBF) => Start,
            (Start, b'<') => Tag,
            (Start | Json, b'{') | (Json, b'[') => {
                self.word = self.word.saturating_add(1);
                Json
            }
            (Start, _) => Other,
            (Tag, _) => self.tag(byte),
            (Json, b'}' | b']') => {
                self.word -= 1;
                if self.word == 0 { Other } else { Json }
            }
            (Json, b'"') => {
                self.matched = if self.word == 1 { 0 } else { NO_MATCH };
                Text
            }
            (Text, b'"') if usize::from(self.matched) == KEY.len() => Colon,
            (Text, b'"') => Json,
            (Text, _) => {
                let expected = KEY.get(usize::from(self.matched)) == Some(&byte);
                self.matched = if expected { self.matched + 1 } else { NO_MATCH };
                if byte == b'\\' { Escape } else { Text }
            }
            (Escape, _) => Text,
            (Colon, ..=b' ' | b':') => Colon,
            (Colon, b'0'..=b'9') => {
                self.word = (byte - b'0').into();
                Count
            }
            (Colon, b',') => Json,
            (Count, b'0'..=b'9') => {
                self.word = self.word.saturating_mul(10).saturating_add((byte - b'0').into());
                Count
            }
            (Count, ..=b' ' | b',' | b'}') => Counted,
            (Colon | Count, _) => Other,
            (state, _) => state,
        };
    }

    fn tag(&mut self, byte: u8) -> State {
        const STARTS: [[u8; 3]; 10] = [
            *b"!do", *b"!--", *b"?xm", *b"htm", *b"hea", *b"bod", *b"met", *b"scr", *b"tit",
            *b"h1>",
        ];
        self.word = self.word << 8 | u32::from(byte.to_ascii_lowercase());
        self.matched += 1;
        let [_, letters @ ..] = self.word.to_be_bytes();
        match self.matched {
            ..3 => State::Tag,
            _ if STARTS.contains(&letters) => State::Html,
            _ => State::Other,
        }
    }
}

/// What an outcome says about the events that were sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// This many were accepted, or all if it is more.
    Accepted(usize),
    /// None was, and the backend wants this many microseconds of quiet.
    Failed(Fault, u32),
}

/// Why a request was not accepted. None of these is enough to drop an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// It was. As the first variant this is zero, which keeps a logger in a `static` out of flash.
    None,
    /// Nothing was sent.
    Unreachable,
    /// A kept connection was dead, so the request is worth repeating at once.
    Stale,
    /// The request broke off or timed out.
    Broken,
    /// The backend says that the content or the size is at fault.
    Refused,
    /// The key is wrong.
    Unauthorized,
    /// The backend is busy or failing, which tends to pass.
    Passing,
    Other,
}

pub(crate) fn verdict(outcome: Outcome) -> Verdict {
    let reply = match outcome {
        Outcome::Delivered => return Verdict::Accepted(usize::MAX),
        Outcome::Unreachable => return Verdict::Failed(Fault::Unreachable, 0),
        Outcome::Broken => return Verdict::Failed(Fault::Broken, 0),
        Outcome::Stale => return Verdict::Failed(Fault::Stale, 0),
        Outcome::Reply(reply) => reply,
    };
    let fault = match (reply.status, reply.accepted()) {
        // A login page or a proxy answered, not the backend.
        (200..=299 | 400, _) if reply.is_html() => Fault::Other,
        (200..=299, Some(0)) | (400 | 413 | 422, _) => Fault::Refused,
        (200..=299, accepted) => return Verdict::Accepted(accepted.unwrap_or(usize::MAX)),
        (401, _) => Fault::Unauthorized,
        (408 | 429 | 500.., _) => Fault::Passing,
        _ => Fault::Other,
    };
    Verdict::Failed(fault, reply.retry_after_micros)
}

/// Whether the backend itself took the request.
pub fn is_acceptance(outcome: Outcome) -> bool {
    matches!(verdict(outcome), Verdict::Accepted(_))
}

/// Whether the backend objected to what the request held.
pub fn is_refusal(outcome: Outcome) -> bool {
    matches!(verdict(outcome), Verdict::Failed(Fault::Refused, _))
}
