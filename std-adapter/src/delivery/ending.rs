//! The ways a client stops: shutdown, the last clone, process exit, and being replaced.

use super::Delivery;
use super::flush::{Flushed, nothing_to_do};
use super::spool_flush::DISK_GRACE;
use super::state::State;
use super::worker::is_own_thread;
use crate::config::constants::DEFAULT_SHUTDOWN_TIMEOUT_SECONDS;
use crate::os::clock;
use crate::os::sync::MutexGuard;
use crate::report::problem::{Problem, ProblemKind};
use crate::report::result::flatten;
use crate::transport::url::logs_url;
use master_log_core::adapter::{Head, records};
use master_log_core::{Instant, Loss};
use std::sync::Arc;
use std::time::Duration;

fn shutdown_timeout() -> Duration {
    Duration::from_secs_f64(DEFAULT_SHUTDOWN_TIMEOUT_SECONDS)
}

impl State {
    /// Whether a flush could still deliver something. A spool that was let go of is the next
    /// client's.
    fn has_work(&mut self) -> bool {
        let left = self.spool.as_ref().map_or(0, |spool| spool.left);
        self.front().1.is_running || self.stats().pending > left
    }
}

impl Delivery {
    pub fn shutdown(self: &Arc<Self>, timeout: Duration) -> Flushed {
        self.flush_and_stop(timeout, false)
    }

    fn flush_and_stop(self: &Arc<Self>, timeout: Duration, at_exit: bool) -> Flushed {
        if self.sender().is_err() {
            return Ok(nothing_to_do()).into();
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
        self.await_spool_release(state, deadline);
        result
    }

    /// The next client may be about to look for the backlog, so it is let go of first.
    fn await_spool_release(&self, mut state: MutexGuard<'_, State>, deadline: Instant) {
        let deadline = deadline.max(clock::now() + DISK_GRACE);
        while state.spool.as_ref().is_some_and(|s| s.thread.is_running && s.thread.should_stop)
            && clock::now() < deadline
            && !is_own_thread()
        {
            state = self.await_progress(state, Some(deadline));
        }
    }

    /// The last clone is gone.
    pub fn close(self: &Arc<Self>) {
        if self.lock().is_closed {
            return;
        }
        if self.lock().has_work() {
            let _ = self.shutdown(shutdown_timeout());
        }
        self.abandon();
    }

    /// Stops for good, and reports what only memory held as lost.
    fn abandon(self: &Arc<Self>) {
        let mut state = self.lock();
        state.is_closed = true;
        // Only the spool's thread knows which events the disk holds, so it does the counting.
        let is_spooling =
            state.spool.is_some() && state.has_work() && self.start_front(&mut state).is_ok();
        (state.worker.should_stop, state.front().1.should_stop) = (true, true);
        self.work.notify_one();
        self.spool_work.notify_one();
        self.signal_progress(&state);
        if is_spooling {
            return self.await_spool_release(state, clock::now());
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
        if !self.lock().has_work() {
            return;
        }
        let flushed = flatten(self.flush_and_stop(shutdown_timeout(), true).attempt);
        let mut state = self.lock();
        if !flushed.ok && state.spool.as_ref().is_none_or(|spool| spool.is_degraded) {
            let pending = state.stats().pending as usize;
            drop(state);
            self.report_abandoned(pending, "the process ended");
        }
    }

    /// Makes way for `heir` as the default client. With `is_last`, no clone is left to use this one.
    pub fn give_way(self: &Arc<Self>, heir: &Arc<Self>, timeout: Duration, is_last: bool) {
        self.lock().heir = is_last.then(|| heir.clone());
        if self.lock().has_work() {
            let _ = self.shutdown(timeout);
        }
        heir.rescan_spool();
        let url = |delivery: &Self| logs_url(delivery.config.endpoint.as_deref()?).ok();
        let both_queue = self.config.async_mode && heir.config.async_mode && heir.sender().is_ok();
        if both_queue && url(self) == url(heir) {
            self.hand_over(heir);
        }
        if is_last {
            self.abandon();
        }
    }

    /// Moves the events in memory to `heir`. They keep their client block, since one of them may
    /// have arrived already.
    fn hand_over(&self, heir: &Arc<Self>) {
        let mut state = self.lock();
        // What a spool holds goes by way of the folder.
        if state.spool.as_ref().is_some_and(|spool| spool.entered > 0 || spool.thread.is_running) {
            return;
        }
        let encoder = self.encoder(state.front().0.next_seq());
        let State { engine, spool, handed_over, .. } = &mut *state;
        let mut queued = Vec::new();
        for engine in
            [Some(engine), spool.as_mut().map(|spool| &mut spool.intake)].into_iter().flatten()
        {
            let ((first, second), (count, _)) = (engine.contents(), engine.queued());
            queued.extend(first.iter().chain(second));
            let displaced = engine.clear() - count;
            engine.lose(Loss::Displaced, displaced, clock::now());
            *handed_over += count as u64;
        }
        self.signal_progress(&state);
        drop(state);

        let (mut json, mut refusal) = (Vec::new(), None);
        let mut state = heir.lock();
        for record in records(&queued) {
            json.clear();
            encoder.event(record, &mut |bytes: &[u8]| json.extend_from_slice(bytes));
            let (severity, deadline) = (record.severity(), record.deadline());
            let head = Head { severity, deadline, verbatim: true, ..Head::default() };
            if let Err(why) = state.front().0.take_over(&head, clock::now(), &json) {
                state.engine.lose(why.into(), 1, clock::now());
                refusal = Some(Problem::loss(why.into()));
            }
        }
        if !queued.is_empty() && heir.start_front(&mut state).is_ok() {
            state.front().0.make_due();
            heir.work.notify_one();
            heir.spool_work.notify_one();
        }
        drop(state);
        refusal.inspect(|problem| heir.report(problem));
    }
}
