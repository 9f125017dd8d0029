//! Dropping expired events while requests fail.
//!
//! A sweep closes the gaps a piece at a time. Records before `kept` are live, bytes from there to
//! `scanned` are free, and the rest is still to be looked at.

use super::{Engine, Phase};
use crate::engine::stats::Loss;
use crate::in_use::EXPIRY;
use crate::queue::Storage;
use crate::time::clock::Instant;

/// Microseconds between sweeps that no request needs, since each may move the whole queue.
const SWEEP_SPACING: u64 = 250_000;

#[derive(Debug)]
pub(super) struct Expiry {
    /// No queued event expires before this.
    earliest: Option<Instant>,
    next_sweep: Instant,
    /// When a request last failed. Whatever expired by then did so during an outage.
    pub last_failure: Option<Instant>,
    kept: usize,
    scanned: usize,
    /// What is left to move of a live record.
    moving: usize,
}

impl Expiry {
    pub const ZERO: Self = Self {
        earliest: None,
        next_sweep: Instant::ZERO,
        last_failure: None,
        kept: 0,
        scanned: 0,
        moving: 0,
    };

    fn earliest(&self) -> Instant {
        self.earliest.unwrap_or(Instant::NEVER)
    }

    #[inline]
    pub fn watch(&mut self, deadline: Instant) {
        self.earliest = Some(self.earliest().min(deadline));
    }
}

impl<S: Storage> Engine<S> {
    pub(super) fn sweep_due(&self) -> Instant {
        let due = self.expiry.earliest().max(self.expiry.next_sweep);
        if EXPIRY.get() && self.is_failing() { due } else { Instant::NEVER }
    }

    pub(super) fn has_expired(&self, now: Instant) -> bool {
        EXPIRY.get() && self.is_failing() && self.expiry.earliest() <= now
    }

    /// Whether an event that waited outside the queue would have been dropped inside it. One that
    /// an earlier run left has sat through an outage, up to `now`.
    pub fn would_have_expired(&self, deadline: Instant, is_adopted: bool, now: Instant) -> bool {
        self.expiry.last_failure.is_some_and(|failure| deadline <= failure)
            || (is_adopted && deadline <= now)
    }

    pub(super) fn start_sweep(&mut self, now: Instant) {
        self.phase = Phase::Sweeping;
        self.expiry.earliest = None;
        self.expiry.next_sweep = now.after(SWEEP_SPACING);
        (self.expiry.kept, self.expiry.scanned, self.expiry.moving) = (0, 0, 0);
    }

    /// Looks at one record, or moves one piece.
    pub(super) fn sweep(&mut self, now: Instant) {
        if !EXPIRY.get() {
            return;
        }
        let Expiry { kept, scanned, moving, .. } = self.expiry;
        if moving > 0 {
            let moved =
                if kept == scanned { moving } else { self.queue.move_piece(scanned, kept, moving) };
            self.expiry.kept += moved;
            self.expiry.scanned += moved;
            self.expiry.moving -= moved;
            return;
        }
        if scanned >= self.queue.storage.used() {
            self.queue.storage.truncate(kept);
            self.phase = Phase::Idle;
            return;
        }
        let record = self.queue.peek(scanned);
        let record = record.record();
        let deadline = record.deadline().unwrap_or(Instant::NEVER);
        if deadline > now {
            self.expiry.watch(deadline);
            self.expiry.moving = record.len();
            return;
        }
        // The first record is always whole, so the rest of the engine can look at it.
        if kept == 0 {
            self.remove_front(1, record.len());
        } else {
            self.queue.forget(1, record.suspicion());
            self.blame.removed(0, usize::from(record.suspicion() > 0));
            self.expiry.scanned += record.len();
        }
        self.lose(Loss::Expired, 1, now);
    }
}
