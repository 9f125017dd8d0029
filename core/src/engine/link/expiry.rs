//! Removing events from the middle of a queue: a witness that was accepted, and, while requests fail,
//! those that have expired or that the journal has lost.
//!
//! A sweep closes the gaps a piece at a time. Records before `kept` are live, bytes from there to
//! `scanned` are free, and the rest is still to be looked at.

use super::{Batch, Phase};
use crate::engine::stats::Loss;
use crate::engine::{Engine, MaybeJournal, Side};
use crate::queue::Storage;
use crate::time::clock::Instant;

/// Microseconds between sweeps that no request needs, since each may move the whole queue.
const SWEEP_SPACING: u64 = 250_000;

#[derive(Debug)]
pub(in crate::engine) struct Expiry {
    next_sweep: Instant,
    /// When a request last failed. Whatever expired by then did so during an outage.
    pub last_failure: Instant,
    kept: usize,
    scanned: usize,
    /// What is left to move of a live record.
    moving: usize,
}

impl Expiry {
    pub const ZERO: Self = Self {
        next_sweep: Instant::ZERO,
        last_failure: Instant::ZERO,
        kept: 0,
        scanned: 0,
        moving: 0,
    };
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// The queue that is the first to have something to drop, and when.
    pub(super) fn next_expiry(&self) -> (Instant, Side) {
        if self.link.pace.failures == 0 {
            return (Instant::NEVER, Side::Inbox);
        }
        let inbox = if self.is_being_written() { Instant::NEVER } else { self.inbox.expires() };
        match self.journal.get().map(|journal| journal.window.expires()) {
            Some(window) if window < inbox => (window, Side::Window),
            _ => (inbox, Side::Inbox),
        }
    }

    pub(super) fn sweep_due(&self) -> Instant {
        self.next_expiry().0.max(self.link.expiry.next_sweep)
    }

    pub(super) fn start_sweep(&mut self, side: Side, now: Instant) {
        self.queue_mut(side).forget_deadlines();
        self.link.expiry.next_sweep = now.after(SWEEP_SPACING);
        self.cut_out(Batch { side, ..Batch::EMPTY });
    }

    /// Starts to close the gap that `batch` leaves.
    pub(super) fn cut_out(&mut self, batch: Batch) {
        (self.link.phase, self.link.batch.side) = (Phase::Sweeping, batch.side);
        let expiry = &mut self.link.expiry;
        (expiry.kept, expiry.scanned, expiry.moving) = (batch.start, batch.start + batch.len, 0);
    }

    /// Whether no sweep is under way.
    pub(crate) fn is_whole(&self) -> bool {
        self.link.phase != Phase::Sweeping
    }

    /// Does a piece of the sweep that is under way, and says whether there was one. Until there is
    /// none, only [`Self::push`] and [`Self::step`] may use the queue.
    pub fn tidy(&mut self, now: Instant) -> bool {
        if self.is_whole() {
            return false;
        }
        let (side, Expiry { kept, scanned, moving, .. }) =
            (self.link.batch.side, &self.link.expiry);
        let (kept, scanned, moving) = (*kept, *scanned, *moving);
        let queue = self.queue_mut(side);
        if moving > 0 {
            let moved =
                if kept == scanned { moving } else { queue.move_piece(scanned, kept, moving) };
            let expiry = &mut self.link.expiry;
            (expiry.kept, expiry.scanned, expiry.moving) =
                (kept + moved, scanned + moved, moving - moved);
        } else if scanned >= queue.storage.used() {
            queue.storage.truncate(kept);
            self.link.phase = Phase::Idle;
        } else {
            self.keep_or_drop(side, now);
        }
        true
    }

    fn keep_or_drop(&mut self, side: Side, now: Instant) {
        let record = self.queue(side).peek(self.link.expiry.scanned);
        let record = record.record();
        let deadline = record.deadline().unwrap_or(Instant::NEVER);
        let is_gone =
            side == Side::Window && self.journal.get().is_some_and(|j| j.has_lost(record));
        if self.link.pace.failures == 0 || (deadline > now && !is_gone) {
            self.queue_mut(side).watch(deadline);
            self.link.expiry.moving = record.len();
            return;
        }
        // The first record is always whole, so the rest of the engine can look at it.
        if self.link.expiry.kept == 0 {
            self.queue_mut(side).pop(1, record.len());
        } else {
            self.queue_mut(side).forget(1, record.strikes());
            self.link.expiry.scanned += record.len();
        }
        self.lose(if is_gone { Loss::SpoolFull } else { Loss::Expired }, 1, now);
    }
}
