//! The counters, and the reasons why an event does not arrive.

use core::fmt;

/// Why an event did not arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Loss {
    /// The backend refused this event alone while it accepted others, or accepted fewer than were sent.
    Refused,
    /// The backend failed on this event time after time while it accepted others.
    Poison,
    /// Its TTL or expiry time passed during an outage.
    Expired,
    /// A newer event took its place in a full queue.
    Displaced,
    /// The std client gave it up: a sync-mode request failed, or the client was dropped.
    Abandoned,
    /// The spool or the flash was full, so it made room for newer events.
    SpoolFull,
    /// Its bytes in the spool, the flash or retained RAM were damaged.
    Damaged,
    /// Turned away at the call: the queue had no room.
    QueueFull,
    /// Turned away at the call: too large, or nested too deep.
    TooLarge,
    /// Turned away at the call: over the rate limit.
    RateLimited,
    /// Turned away by a gateway: a node's message was damaged, or of an unknown version.
    BadMessage,
}

pub(crate) const REASONS: usize = Loss::BadMessage as usize + 1;

/// The names of the reasons, in their order. One string takes less flash than a table of them.
pub(crate) const REASON_NAMES: &str = "refused poison expired displaced abandoned spool_full damaged queue_full too_large rate_limited bad_message";

impl Loss {
    /// Stored formats number the reasons in this order, so new ones go at the end.
    pub(crate) const ALL: [Self; REASONS] = {
        use Loss::*;
        [
            Refused,
            Poison,
            Expired,
            Displaced,
            Abandoned,
            SpoolFull,
            Damaged,
            QueueFull,
            TooLarge,
            RateLimited,
            BadMessage,
        ]
    };

    fn name(self) -> &'static str {
        REASON_NAMES.split(' ').nth(self as usize).unwrap_or_default()
    }
}

/// Writes the name that the loss report uses, such as `queue_full`.
impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Why a call did not take its event. Each is counted under the [`Loss`] of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Rejected {
    /// There is no room now. The same event may fit once a batch has gone.
    QueueFull,
    /// It will never fit.
    TooLarge,
    /// It is over the rate limit.
    RateLimited,
    /// A message for [`Logger::forward`](crate::Logger::forward) is damaged, or of an unknown version.
    BadMessage,
}

impl From<Rejected> for Loss {
    fn from(rejected: Rejected) -> Self {
        match rejected {
            Rejected::QueueFull => Self::QueueFull,
            Rejected::TooLarge => Self::TooLarge,
            Rejected::RateLimited => Self::RateLimited,
            Rejected::BadMessage => Self::BadMessage,
        }
    }
}

impl fmt::Display for Rejected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::QueueFull => "the log queue is full",
            Self::TooLarge => "the event is over the size limit, or nested too deep",
            Self::RateLimited => "the event is over the rate limit",
            Self::BadMessage => "the message is damaged, or of an unknown version",
        })
    }
}

impl core::error::Error for Rejected {}

/// What became of the events so far. At every moment `taken == delivered + pending + lost()`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Stats {
    /// Events that a call took.
    pub taken: u64,
    /// Events that the backend accepted.
    pub delivered: u64,
    /// Events that wait or are on their way.
    pub pending: u64,
    /// Requests that followed one that was not accepted.
    pub retries: u64,
    pub(crate) losses: [u64; REASONS],
}

impl Stats {
    /// Works out `taken`, which so needs no counter in the callers' way.
    pub(crate) fn summed(self) -> Self {
        Self { taken: self.delivered + self.pending + self.lost(), ..self }
    }

    /// Events that were taken and will not arrive.
    pub fn lost(&self) -> u64 {
        self.losses.iter().take(Loss::QueueFull as usize).sum()
    }

    /// Events that a call did not take. They are no part of `taken`.
    pub fn turned_away(&self) -> u64 {
        self.losses.iter().skip(Loss::QueueFull as usize).sum()
    }

    /// Events lost or turned away for one reason.
    pub fn count(&self, reason: Loss) -> u64 {
        self.losses[reason as usize]
    }

    /// Each reason that has occurred, with its count.
    pub fn reasons(&self) -> impl Iterator<Item = (Loss, u64)> + use<> {
        Loss::ALL.into_iter().zip(self.losses).filter(|&(_, count)| count > 0)
    }
}

impl fmt::Debug for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("Stats");
        out.field("taken", &self.taken).field("delivered", &self.delivered);
        out.field("pending", &self.pending).field("retries", &self.retries);
        for (reason, count) in self.reasons() {
            out.field(reason.name(), &count);
        }
        out.finish()
    }
}
