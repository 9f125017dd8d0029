//! One request, and what becomes of its events.

use super::stats::{Loss, REASONS};
use crate::queue::record::Record;
use crate::time::clock::Instant;

/// An event of the client's own: the losses that the backend has not heard of, or with none, a notice.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    pub(crate) counts: [u32; REASONS],
    /// Reports and notices are each numbered from zero.
    pub(crate) number: u32,
    /// When the first of the losses happened, or the notice was sent.
    pub(crate) since: Instant,
}

impl Report {
    pub(crate) fn is_notice(&self) -> bool {
        self.counts.iter().all(|&count| count == 0)
    }
}

/// The oldest records of a queue, or a report of the client's own.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// How many events it carries. With none, it carries the report.
    pub count: usize,
    /// How many records it spans, with those that have expired, and their bytes in the queue.
    pub(crate) records: usize,
    /// The bytes that they take in the queue.
    pub len: usize,
    /// What it says if it has no events.
    pub report: Report,
    /// A record whose deadline is before this is left out.
    pub(crate) cutoff: Instant,
    /// The microseconds that it may take.
    pub(crate) timeout: u32,
    /// The request before this one was not accepted.
    pub(crate) is_retry: bool,
    /// It has fewer events than were due, for a limit or a search.
    pub(crate) is_cut_short: bool,
}

impl Request {
    pub(crate) const EMPTY: Self = Self {
        count: 0,
        records: 0,
        len: 0,
        report: Report { counts: [0; REASONS], number: 0, since: Instant::ZERO },
        cutoff: Instant::ZERO,
        timeout: 0,
        is_retry: false,
        is_cut_short: false,
    };

    /// Whether `record` is sent. An expired one is passed over, so that it does not end the batch.
    #[inline]
    pub fn carries(&self, record: Record<'_>) -> bool {
        self.is_live(record.deadline().unwrap_or(Instant::NEVER))
    }

    #[inline]
    pub(crate) fn is_live(&self, deadline: Instant) -> bool {
        deadline >= self.cutoff
    }

    /// Spans the next record too.
    #[inline]
    pub(crate) fn add(&mut self, len: usize, deadline: Instant) {
        self.count += usize::from(self.is_live(deadline));
        self.records += 1;
        self.len += len;
    }

    /// Whether what waited behind it has waited enough, so that it needs no full batch.
    pub(crate) fn leaves_rest_due(&self, fate: Fate) -> bool {
        match fate {
            Fate::Delivered { .. } => self.is_cut_short,
            Fate::Kept => self.count > 0,
            Fate::DropOldest(_) => true,
        }
    }

    /// Whether the backend has taken its report.
    pub(crate) fn has_reported(&self, fate: Fate) -> bool {
        self.count == 0 && fate != Fate::Kept
    }

    /// Its fate if the event that it has convicted has left meanwhile.
    pub(crate) fn without_drop(&self) -> Fate {
        if self.count == 0 { Fate::Delivered { refused: 0 } } else { Fate::Kept }
    }

    /// Makes it span nothing, to be filled again.
    pub(crate) fn clear(&mut self) {
        self.count = 0;
        self.records = 0;
        self.len = 0;
    }

    /// How long it may take.
    pub fn timeout(&self) -> core::time::Duration {
        core::time::Duration::from_micros(self.timeout.into())
    }
}

/// What the outcome of a request means for the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    /// Its events leave. The backend took all but so many.
    Delivered { refused: usize },
    /// Everything stays.
    Kept,
    /// The oldest event is the cause of the failures. The last proof is its own failure, or an accepted
    /// request without events. With no reason, it is not lost: the backend has it from an earlier request.
    DropOldest(Option<Loss>),
}
