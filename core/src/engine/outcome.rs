//! How a request ended, and what that means for its events.

use super::scan::{Place, Scan};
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
        if matches!(self.scan.state, Place::Counted) { Some(self.scan.word as usize) } else { None }
    }

    /// Whether the body starts like an HTML document, which the backend never sends.
    pub const fn is_html(&self) -> bool {
        matches!(self.scan.state, Place::Html)
    }

    pub(crate) fn push(&mut self, byte: u8) {
        self.scan.push(byte);
    }

    /// The outcome when the body broke off after what was added. A success needs enough of the
    /// body to tell it from a login page; the rest is not worth sending the batch twice for.
    pub fn cut_short(self) -> Outcome {
        match (self.status, self.scan.state) {
            (200..=299 | 400, Place::Start | Place::Tag) => Outcome::Broken,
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

/// What an outcome says about the events that were sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// This many were accepted, or all if it is more.
    Accepted(usize),
    Failed(Failure),
}

/// A request that was not accepted. That alone is never enough to drop an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Failure {
    pub fault: Fault,
    pub symptom: Symptom,
    /// The microseconds of quiet that the backend wants.
    pub hold: u32,
    /// It may be only the reply that was lost.
    pub may_be_stored: bool,
}

impl Failure {
    pub const REFUSAL: Self = Self::new(Fault::Refused, Symptom::Refused);
    pub const BROKEN: Self = Self::new(Fault::Broken, Symptom::Broken);

    const fn new(fault: Fault, symptom: Symptom) -> Self {
        let may_be_stored = matches!(fault, Fault::Broken | Fault::Stale);
        Self { fault, symptom, hold: 0, may_be_stored }
    }

    /// Whether no answer came for all of the `timeout`. A socket's timer may run a little fast.
    pub fn is_timeout(&self, elapsed: u32, timeout: u32) -> bool {
        matches!(self.fault, Fault::Broken | Fault::Unreachable) && elapsed >= timeout - timeout / 8
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// As the first variant this is zero, which keeps a logger in a `static` out of flash.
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

/// How a request failed, as far as that tells causes apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Symptom {
    /// A search that an earlier run began takes the first symptom that it meets.
    Unknown,
    Refused,
    TimedOut,
    Broken,
    /// The reply had `Retry-After`.
    Held,
    /// 429 or 503.
    Busy,
    /// 502 or 504.
    BadGateway,
    /// 500.
    Crashed,
    /// Any other status.
    Other,
    /// A gateway did not take the message. That can be for its size, but it blames no event.
    Unheard,
    /// No connection was made, which says nothing about the request.
    Unreachable,
}

impl Symptom {
    pub const ALL: [Self; 11] = {
        use Symptom::*;
        [
            Unknown,
            Refused,
            TimedOut,
            Broken,
            Held,
            Busy,
            BadGateway,
            Crashed,
            Other,
            Unheard,
            Unreachable,
        ]
    };
    /// Each of the first so many can be an event's fault.
    pub const DOUBTED: usize = Self::Unheard as usize;

    pub fn carry(&mut self, carry: &mut crate::bytes::carry::Carry<'_>) {
        *self = *Self::ALL.get(carry.number(*self as u64) as usize).unwrap_or(&Self::Unknown);
    }

    pub fn is_passing(self) -> bool {
        matches!(self, Self::Held | Self::Busy | Self::Unheard | Self::Unreachable)
    }
}

#[inline]
pub(crate) fn verdict(outcome: Outcome) -> Verdict {
    Verdict::Failed(match outcome {
        Outcome::Delivered => return Verdict::Accepted(usize::MAX),
        Outcome::Reply(reply) => return verdict_of(reply),
        Outcome::Unreachable => Failure::new(Fault::Unreachable, Symptom::Unreachable),
        Outcome::Broken => Failure::BROKEN,
        Outcome::Stale => Failure::new(Fault::Stale, Symptom::Broken),
    })
}

fn verdict_of(reply: Reply) -> Verdict {
    let fault = match reply.status {
        // A login page or a proxy answered, not the backend.
        200..=299 | 400 if reply.is_html() => Fault::Other,
        200..=299 => return Verdict::Accepted(reply.accepted().unwrap_or(usize::MAX)),
        400 | 413 | 422 => Fault::Refused,
        401 => Fault::Unauthorized,
        408 | 429 | 500.. => Fault::Passing,
        _ => Fault::Other,
    };
    let hold = reply.retry_after_micros;
    let symptom = match reply.status {
        _ if hold > 0 => Symptom::Held,
        _ if fault == Fault::Refused => Symptom::Refused,
        429 | 503 => Symptom::Busy,
        502 | 504 => Symptom::BadGateway,
        500 => Symptom::Crashed,
        _ => Symptom::Other,
    };
    // A gateway says 502 or 504 when it has lost the backend's reply.
    let may_be_stored = matches!(reply.status, 502 | 504);
    Verdict::Failed(Failure { fault, symptom, hold, may_be_stored })
}

/// Whether the backend itself took the request.
pub fn is_acceptance(outcome: Outcome) -> bool {
    matches!(verdict(outcome), Verdict::Accepted(1..))
}

/// Whether the backend objected to what the request held.
pub fn is_refusal(outcome: Outcome) -> bool {
    matches!(
        verdict(outcome),
        Verdict::Accepted(0) | Verdict::Failed(Failure { fault: Fault::Refused, .. })
    )
}
