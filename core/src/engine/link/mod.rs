//! The link: one request at a time, from whichever queue has the oldest events.
//!
//! [`schedule`] picks the next request and [`settle`] acts on its outcome. They ask [`pace`] when,
//! [`size`] how much and for how long, and [`blame`] whose fault a failure was.

mod blame;
mod expiry;
mod pace;
mod schedule;
mod settle;
mod size;

pub(super) use blame::STRIKES_APART;
pub use schedule::{Request, Step};

use super::{Engine, MaybeJournal, Side};
use crate::queue::Storage;
use crate::time::clock::Instant;

#[derive(Debug)]
pub(super) struct Link {
    pub phase: Phase,
    pub batch: Batch,
    /// The microseconds that the batch may take, unless the user chose a timeout.
    deadline: u32,
    pub pace: pace::Pace,
    pub size: size::Size,
    pub blame: blame::Blame,
    pub expiry: expiry::Expiry,
}

impl Link {
    pub const IDLE: Self = Self {
        phase: Phase::Idle,
        batch: Batch::EMPTY,
        deadline: 0,
        pace: pace::Pace::ZERO,
        size: size::Size::UNKNOWN,
        blame: blame::Blame::NONE,
        expiry: expiry::Expiry::ZERO,
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Idle,
    /// Removing events from the middle of a queue, which has a gap in it meanwhile.
    Sweeping,
    /// Walking the queue to a witness.
    Seeking,
    /// Measuring the next batch.
    Gathering,
    /// The driver is reading the batch, so the front of the queue must stay.
    Reading,
    /// The driver has what it needs, and waits for the outcome.
    Awaiting,
}

/// The records of one request, which stand side by side in a queue.
#[derive(Clone, Copy, Debug)]
pub(super) struct Batch {
    pub side: Side,
    /// Where they start. Only a witness is not at the front.
    pub start: usize,
    pub count: usize,
    pub len: usize,
    /// Those of the first record. One that has any travels alone.
    pub strikes: u8,
}

impl Batch {
    pub const EMPTY: Self = Self { side: Side::Inbox, start: 0, count: 0, len: 0, strikes: 0 };

    /// A rough size on the wire: each event gains its member names and the client block.
    fn weight(self) -> usize {
        self.len + self.count * 256
    }
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    pub(crate) fn seed(&mut self, seed: u64) {
        self.link.pace.seed(seed);
    }

    /// Lets requests grow beyond the batch size, to keep up with a backlog. Room comes only when one ends, so
    /// they stay well within the `patience` of a caller that waits for room.
    pub fn let_requests_grow(&mut self, patience: core::time::Duration) {
        self.link.size.let_grow(crate::bytes::math::micros(patience) / 2);
    }

    /// Whether requests fail, and not only those of events that were set aside.
    pub(crate) fn is_down(&self) -> bool {
        self.link.pace.failures > 0 && !self.link.pace.spares_fresh
    }

    /// Whether the outcome of a request is awaited.
    pub fn has_request_out(&self) -> bool {
        matches!(self.link.phase, Phase::Reading | Phase::Awaiting)
    }

    /// Whether the link is using records of this queue.
    pub(super) fn is_borrowed(&self, side: Side) -> bool {
        let is_report = self.link.batch.count + self.unqueued == 0;
        self.link.batch.side == side
            && match self.link.phase {
                Phase::Idle => false,
                Phase::Reading | Phase::Awaiting => !is_report,
                Phase::Sweeping | Phase::Seeking | Phase::Gathering => true,
            }
    }

    /// Forgets the request that is on its way, whose outcome is then ignored. Events that were
    /// displaced from it are lost.
    pub(crate) fn cancel_request(&mut self, now: Instant) {
        while self.tidy(now) {}
        if self.link.phase != Phase::Idle {
            let displaced = core::mem::take(&mut self.unqueued);
            self.lose(super::stats::Loss::Displaced, displaced, now);
        }
        (self.link.phase, self.link.batch) = (Phase::Idle, Batch::EMPTY);
    }

    /// Microseconds that a caller should pause after an event, to match the pace of delivery.
    pub fn backpressure(&self) -> u64 {
        let estimate = self.link.pace.estimate.unwrap_or(self.settings().initial_estimate);
        crate::bytes::math::div_rem(estimate, 1000).0.min(self.settings().max_enqueue_sleep)
    }

    /// Books the start of a request that [`Self::step`] did not ask for, such as a redirect, and
    /// says when it may be.
    pub fn book_request(&mut self, now: Instant) -> Instant {
        let start = now.max(self.link.pace.earliest);
        self.link.pace.started(start, self.settings().min_request_interval);
        start
    }
}
