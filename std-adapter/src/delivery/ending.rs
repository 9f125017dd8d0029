//! The ways a client stops: shutdown, the last clone, process exit, and being replaced.

use super::Delivery;
use super::flush::nothing_to_do;
use super::spooling::DISK_GRACE;
use super::state::copy_front;
use super::worker::is_own_thread;
use crate::clock;
use crate::config::constants::DEFAULT_SHUTDOWN_TIMEOUT_SECONDS;
use crate::problem::{Problem, ProblemKind};
use crate::result::{Attempt, flatten};
use crate::url::logs_url;
use master_log_core::Loss;
use master_log_core::adapter::{Head, records};
use std::sync::Arc;
use std::time::Duration;

fn shutdown_timeout() -> Duration {
    Duration::from_secs_f64(DEFAULT_SHUTDOWN_TIMEOUT_SECONDS)
}

impl Delivery {
    pub fn shutdown(self: &Arc<Self>, timeout: Duration) -> Attempt {
        self.flush_and_stop(timeout, false)
    }

    fn flush_and_stop(self: &Arc<Self>, timeout: Duration, at_exit: bool) -> Attempt {
        if self.sender().is_err() {
            return Ok(nothing_to_do());
        }
        let deadline = clock::now() + timeout;
        let mark = self.lock().front().0.next_seq();
        let result = self.flush_until(deadline, at_exit);
        let mut state = self.lock();
        // An event that came after the start of this call is a later call, and keeps the worker.
        if state.front().0.next_seq() == mark {
            state.worker.should_stop = true;
            state.front().1.should_stop = true;
            self.work.notify_one();
            self.spool_work.notify_one();
        }
        // The next client may be about to look for the backlog, so the spool is let go of first.
        let deadline = deadline.max(clock::now() + DISK_GRACE);
        while state.spool.as_ref().is_some_and(|s| s.thread.is_running && s.thread.should_stop)
            && clock::now() < deadline
            && !is_own_thread()
        {
            state = self.await_progress(state, Some(deadline));
        }
        result
    }

    /// Whether a flush could still deliver something. A spool that was let go of is the next
    /// client's.
    fn has_work(&self) -> bool {
        let mut state = self.lock();
        let left = state.spool.as_ref().map_or(0, |spool| spool.left);
        state.front().1.is_running || state.stats().pending > left
    }

    /// The last clone is gone.
    pub fn close(self: &Arc<Self>) {
        if !self.lock().is_closed && self.has_work() {
            let _ = self.shutdown(shutdown_timeout());
        }
        self.abandon();
    }

    /// Stops for good, and reports what only memory held as lost.
    pub fn abandon(&self) {
        let mut state = self.lock();
        state.is_closed = true;
        (state.worker.should_stop, state.front().1.should_stop) = (true, true);
        self.work.notify_one();
        self.spool_work.notify_one();
        // The spool's thread accounts for its own events as it ends.
        if state.spool.as_ref().is_some_and(|spool| spool.thread.is_running) {
            return;
        }
        let count = state.engine.clear() + state.front().0.clear();
        state.engine.lose(Loss::Abandoned, count, clock::now());
        drop(state);
        self.report_abandoned(count, "the client was dropped");
    }

    pub(super) fn report_abandoned(&self, count: usize, when: &str) {
        if count > 0 {
            let text = format!("{count} events were still undelivered when {when}, and are lost");
            self.report(&Problem::new(ProblemKind::Loss(Loss::Abandoned), text));
        }
    }

    pub fn flush_at_exit(self: &Arc<Self>) {
        if !self.has_work() {
            return;
        }
        let flushed = flatten(self.flush_and_stop(shutdown_timeout(), true));
        let mut state = self.lock();
        if !flushed.ok && state.spool.as_ref().is_none_or(|spool| spool.is_degraded) {
            let pending = state.stats().pending as usize;
            drop(state);
            self.report_abandoned(pending, "the process ended");
        }
    }

    /// Moves the queued events to `heir`, if that sends to the same place. They keep their client
    /// block, since one of them may have arrived already.
    pub fn hand_over(&self, heir: &Arc<Self>) {
        heir.rescan_spool();
        let url = |delivery: &Self| logs_url(delivery.config.endpoint.as_deref()?).ok();
        let can_take = heir.config.async_mode && heir.sender().is_ok() && url(self) == url(heir);
        if !can_take || self.store.is_some() || !self.config.async_mode {
            return;
        }
        let mut queued = Vec::new();
        let mut state = self.lock();
        let (first, second) = state.engine.contents();
        copy_front(&state.engine, first.len() + second.len(), &mut queued);
        let encoder = self.encoder(state.engine.next_seq());
        let (count, _) = state.engine.queued();
        let displaced = state.engine.clear() - count;
        state.engine.lose(Loss::Displaced, displaced, clock::now());
        state.handed_over += count as u64;
        drop(state);

        let mut json = Vec::new();
        let mut state = heir.lock();
        let mut refusal = None;
        for record in records(&queued) {
            json.clear();
            encoder.event(record, &mut |bytes: &[u8]| json.extend_from_slice(bytes));
            let (severity, deadline) = (record.severity(), record.deadline());
            let head = Head { severity, deadline, verbatim: true, ..Head::default() };
            if let Err(why) = state.front().0.push(&head, clock::now(), &[&json]) {
                state.engine.lose(why.into(), 1, clock::now());
                refusal = Some(Problem::loss(why.into()));
            }
        }
        if count > 0 && heir.start_front(&mut state).is_ok() {
            state.front().0.make_due();
            heir.work.notify_one();
            heir.spool_work.notify_one();
        }
        drop(state);
        refusal.inspect(|problem| heir.report(problem));
    }
}
