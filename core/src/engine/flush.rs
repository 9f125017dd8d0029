//! A flush: sending now what was taken so far, and knowing when to stop waiting for it.

use super::Engine;
use crate::queue::Storage;
use crate::time::clock::Instant;

/// Failures in a row after which a flush gives up.
const PATIENCE: u32 = 4;
/// Failures in a row that a flush overlooks because each isolated an event. Without a limit, a
/// backend that fails on everything would keep it busy for the length of the queue.
const MAX_OVERLOOKED: u32 = 4;

/// One caller's flush. Any number can be under way at once.
#[derive(Debug)]
pub struct Flush {
    /// It covers the events before this `seq`.
    mark: u64,
    deadline: Instant,
    at_exit: bool,
    /// The engine's counts of failures when it began, and when it last looked.
    first_total: u32,
    first_isolating: u32,
    seen_total: u32,
    /// Its events are settled. It waits until the count of report attempts moves on from this.
    closing: Option<u8>,
}

/// How a flush stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FlushStatus {
    /// Ask again after the next request, or at the deadline.
    Waiting,
    /// None of its events is pending.
    Done,
    /// Requests keep failing.
    GaveUp,
    /// The deadline has passed.
    TimedOut,
}

impl Flush {
    /// Makes it cover the events before `mark`, for a driver that has more to feed the engine.
    pub fn cover(&mut self, mark: u64) {
        self.mark = mark;
    }
}

impl<S: Storage> Engine<S> {
    /// Makes everything taken so far due, and ends the backoff. `Retry-After` still holds.
    pub fn hurry(&mut self) {
        self.pace.retry_at = Instant::ZERO;
        self.make_due();
        self.hurry_report();
    }

    /// Makes everything taken so far due, without ending the backoff.
    pub fn make_due(&mut self) {
        self.flush_mark = self.next_seq();
    }

    fn hurry_report(&mut self) {
        self.unreported.due = self.unreported.due.map(|_| Instant::ZERO);
    }

    /// Starts a flush. One `at_exit` stops at the first failure.
    pub fn start_flush(&mut self, deadline: Instant, at_exit: bool) -> Flush {
        self.hurry();
        Flush {
            mark: self.next_seq(),
            deadline,
            at_exit,
            first_total: self.pace.total_failures,
            first_isolating: self.pace.isolating,
            seen_total: self.pace.total_failures,
            closing: None,
        }
    }

    /// Walks the queue if events were set aside, since those are out of order.
    fn holds_events_before(&self, mark: u64) -> bool {
        let to_check = if self.queue.suspects == 0 { 1 } else { usize::MAX };
        mark > self.next_seq()
            || self.unqueued > 0
            || !self.is_whole()
            || self.queued_seqs().take(to_check).any(|seq| seq < mark)
    }

    /// How `flush` stands. This may bring the next request forward.
    pub fn flush_status(&mut self, flush: &mut Flush, now: Instant) -> FlushStatus {
        let total = self.pace.total_failures;
        let since_start = total.wrapping_sub(flush.first_total);
        let in_a_row = self.pace.failures.min(since_start);
        let held_too_long = self.pace.earliest > flush.deadline;

        if flush.closing.is_some() || !self.holds_events_before(flush.mark) {
            // The loss report gets one try, so that a program that ends now has sent it.
            self.hurry_report();
            let attempts = self.unreported.attempts;
            let waits = *flush.closing.get_or_insert(attempts) == attempts
                && self.report_due() != Instant::NEVER
                && self.pace.retry_at <= now
                && !held_too_long
                && now < flush.deadline;
            return if waits { FlushStatus::Waiting } else { FlushStatus::Done };
        }

        let earlier = if self.pace.failures > since_start { flush.first_isolating } else { 0 };
        let overlooked = self.pace.isolating.saturating_sub(earlier).min(MAX_OVERLOOKED);
        let fruitless = in_a_row.saturating_sub(overlooked);
        let stops_at_once = self.pace.unauthorized || flush.at_exit;
        if fruitless >= PATIENCE
            || (in_a_row > 0 && stops_at_once)
            || (flush.at_exit && held_too_long)
        {
            return FlushStatus::GaveUp;
        }
        if now >= flush.deadline {
            return FlushStatus::TimedOut;
        }
        if core::mem::replace(&mut flush.seen_total, total) != total {
            // Its own backoff starts from the beginning, however long the outage has lasted.
            let own = now.after(self.pace.backoff(fruitless));
            self.pace.retry_at = self.pace.retry_at.min(own);
        }
        FlushStatus::Waiting
    }
}
