//! A flush: sending now what was taken so far, and knowing when to stop waiting for it.

use super::journal::StoredFlush;
use super::outcome::Fault;
use super::{Engine, MaybeJournal};
use crate::queue::Storage;
use crate::time::clock::Instant;

/// A flush gives up after this many failures in a row that were each followed by a pause.
const PATIENCE: u32 = 4;

/// One caller's flush. Any number can be under way at once.
#[derive(Debug)]
pub struct Flush {
    /// It covers the events before this `seq`.
    pub(super) mark: u64,
    pub(super) deadline: Instant,
    at_exit: bool,
    /// The engine's count of failures when it began, and when it last looked.
    first_total: u32,
    seen_total: u32,
    /// Its events are settled. It waits until the count of report attempts moves on from this.
    closing: Option<u8>,
    /// How it will end, once the journal has its events.
    ending: Option<FlushStatus>,
    pub(super) stored: StoredFlush,
}

/// How a flush stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FlushStatus {
    /// Ask again after the next request or chore, or at this instant.
    Waiting(Instant),
    /// None of its events is pending.
    Done,
    /// Requests keep failing.
    GaveUp,
    /// The deadline has passed.
    TimedOut,
}

/// What has to happen before a flush can end well. It spares a driver from waking one after each request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Milestone {
    /// Any request or chore may matter.
    Any,
    /// The events before this `seq` have left the inbox.
    Sent(u64),
    /// The journal has loaded the tickets before this one, or with `None`, has counted its backlog.
    Loaded(Option<u64>),
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// Makes everything taken so far due, and ends the backoff. `Retry-After` still holds.
    pub fn hurry(&mut self) {
        self.link.pace.retry_at = Instant::ZERO;
        self.flush_mark = self.next_seq();
        self.hurry_report();
        self.retry_chores();
    }

    fn hurry_report(&mut self) {
        self.unreported.due = self.unreported.due.map(|_| Instant::ZERO);
    }

    /// Starts a flush. One `at_exit` is the last chance for what only memory holds.
    pub fn start_flush(&mut self, deadline: Instant, at_exit: bool, now: Instant) -> Flush {
        self.hurry();
        let total = self.link.pace.total_failures;
        Flush {
            mark: self.next_seq(),
            deadline,
            at_exit,
            first_total: total,
            seen_total: total,
            closing: None,
            ending: None,
            stored: StoredFlush::new(deadline, now),
        }
    }

    /// Whether events are going out without trouble, and `milestone` is still ahead. Until that changes,
    /// [`Self::flush_status`] has nothing new for its flush.
    pub fn is_on_course(&self, milestone: Milestone, now: Instant) -> bool {
        let is_ahead = match milestone {
            Milestone::Any => false,
            Milestone::Sent(mark) => {
                self.inbox.suspects == 0 && self.inbox.holds_before(mark, self.next_seq())
            }
            Milestone::Loaded(ticket) => self.has_to_load(ticket),
        };
        is_ahead && self.link.pace.fault == Fault::None && self.link.pace.earliest <= now
    }

    /// What `flush` is waiting for, now that its status has been asked.
    pub fn milestone(&self, flush: &Flush) -> Milestone {
        match self.journal.get() {
            _ if flush.ending.is_some() || flush.closing.is_some() => Milestone::Any,
            Some(_) => flush.stored.milestone(),
            None => Milestone::Sent(flush.mark),
        }
    }

    /// How `flush` stands. This may bring the next request or chore forward.
    pub fn flush_status(&mut self, flush: &mut Flush, now: Instant) -> FlushStatus {
        if !self.is_whole() {
            return FlushStatus::Waiting(now);
        }
        let is_in_inbox = self.unqueued > 0 || self.inbox.holds_before(flush.mark, self.next_seq());
        let is_stored = self.journal_holds(flush, now);
        let status = if flush.closing.is_some() || !(is_in_inbox || is_stored) {
            self.close_flush(flush, now)
        } else {
            flush.ending.unwrap_or_else(|| self.judge_flush(flush, now))
        };
        match (status, self.journal_delays(flush, status, now)) {
            (FlushStatus::Waiting(until), _) => {
                FlushStatus::Waiting(self.next_look(now).min(until))
            }
            (status, Some(until)) => {
                flush.ending = Some(status);
                FlushStatus::Waiting(self.next_look(now).min(until))
            }
            (status, None) => status,
        }
    }

    /// The loss report gets one try, so that a program that ends now has sent it.
    fn close_flush(&mut self, flush: &mut Flush, now: Instant) -> FlushStatus {
        self.hurry_report();
        let attempts = self.unreported.attempts;
        let waits = *flush.closing.get_or_insert(attempts) == attempts
            && self.report_due() <= now
            && self.link.pace.earliest <= flush.deadline
            && now < flush.deadline;
        if waits { FlushStatus::Waiting(flush.deadline) } else { FlushStatus::Done }
    }

    fn judge_flush(&mut self, flush: &mut Flush, now: Instant) -> FlushStatus {
        let (is_stored, is_down) = (self.is_stored(flush), self.is_down());
        let is_searching = self.link.blame.is_searching();
        let pace = &mut self.link.pace;
        let in_a_row = pace.failures.min(pace.total_failures.wrapping_sub(flush.first_total));
        let patience = match pace.fault {
            Fault::Unauthorized => 1,
            _ if is_searching => u32::MAX,
            Fault::Unreachable if flush.at_exit && is_stored => 1,
            Fault::Passing | Fault::Broken | Fault::Stale
                if flush.at_exit && is_down && !is_stored =>
            {
                u32::MAX
            }
            _ => PATIENCE,
        };
        if in_a_row >= patience || (flush.at_exit && pace.earliest > flush.deadline) {
            return FlushStatus::GaveUp;
        }
        if now >= flush.deadline {
            return FlushStatus::TimedOut;
        }
        if core::mem::replace(&mut flush.seen_total, pace.total_failures) != pace.total_failures {
            // Its own backoff starts from the beginning, however long the outage has lasted.
            let own = now.after(pace.backoff(in_a_row.min(PATIENCE - 1)));
            pace.retry_at = pace.retry_at.min(own);
        }
        FlushStatus::Waiting(flush.deadline)
    }
}
