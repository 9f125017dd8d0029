//! A flush's wait for the disk.

use super::state::{Ledger, State};
use crate::os::clock;
use master_log_core::Instant;
use master_log_core::adapter::Flush;
use std::time::Duration;

/// A flush waits this long for the disk even if its timeout is shorter.
pub(super) const DISK_GRACE: Duration = Duration::from_secs(1);

/// The spool's side of one flush. Its events first reach the disk, then the worker's engine, and
/// only then is it known which of the engine's events the flush covers.
pub(super) struct SpoolFlush {
    ticket: u64,
    intake_mark: u64,
    /// The flush covers this many of the events that entered the spool.
    entered: Option<u64>,
    is_fed: bool,
    has_asked_again: bool,
    /// It has ended but for the disk, which must hear of this many settled events.
    settled: Option<u64>,
    disk_deadline: Instant,
}

impl SpoolFlush {
    pub fn start(spool: &mut Ledger, flush: &mut Flush, deadline: Instant) -> Self {
        flush.cover(u64::MAX);
        spool.intake.hurry();
        spool.sync_mark = spool.intake.next_seq();
        spool.syncs_wanted += 1;
        Self {
            ticket: spool.syncs_wanted,
            intake_mark: spool.sync_mark,
            entered: None,
            is_fed: false,
            has_asked_again: false,
            settled: None,
            disk_deadline: deadline.max(clock::now() + DISK_GRACE),
        }
    }

    fn is_synced(&self, state: &State) -> bool {
        state.spool.as_ref().is_some_and(|spool| spool.syncs_done >= self.ticket)
    }

    pub fn advance(&mut self, state: &mut State, flush: &mut Flush) {
        if let Some(spool) = state.spool.as_mut().filter(|spool| spool.left > 0) {
            if spool.syncs_done >= self.ticket && self.settled.is_none() && !self.has_asked_again {
                spool.syncs_wanted += 1;
                (self.ticket, self.has_asked_again) = (spool.syncs_wanted, true);
            }
            // A shutdown let go of the events. Everything starts again once they are adopted.
            (self.entered, self.is_fed) = (None, false);
            return flush.cover(u64::MAX);
        }
        self.has_asked_again = false;
        let Some(spool) = &state.spool else { return };
        if self.is_synced(state) && !state.intake_holds_before(self.intake_mark) {
            self.entered.get_or_insert(spool.entered);
        }
        if !self.is_fed && self.entered.is_some_and(|entered| spool.consumed >= entered) {
            self.is_fed = true;
            flush.cover(state.engine.next_seq());
        }
    }

    /// Until when a flush that is otherwise over has to wait for the disk, if at all.
    pub fn still_waits(&mut self, state: &State, now: Instant) -> Option<Instant> {
        let settled = *self.settled.get_or_insert(state.settled());
        let is_told = state.spool.as_ref().is_some_and(|s| s.acknowledged >= settled || s.left > 0);
        let is_done = self.is_synced(state) && is_told;
        (!is_done && now < self.disk_deadline).then_some(self.disk_deadline)
    }

    pub fn is_safe(&self, state: &State) -> bool {
        self.is_synced(state) && state.spool.as_ref().is_some_and(|spool| !spool.is_degraded)
    }
}
