//! The ways a client stops: shutdown, the last clone, process exit, and being replaced.

use super::Delivery;
use super::state::State;
use super::threads::is_own_thread;
use crate::config::constants::DEFAULT_SHUTDOWN_TIMEOUT_SECONDS;
use crate::os::clock;
use crate::os::sync::MutexGuard;
use crate::report::flushed::Flushed;
use crate::report::problem::Problem;
use crate::transport::url::logs_url;
use master_log_core::adapter::{Head, Milestone, Purpose, records};
use master_log_core::{Instant, Loss};
use std::ops::ControlFlow::Continue;
use std::sync::Arc;
use std::time::Duration;

/// The keeper gets this long to let go of the spool, even if the timeout is shorter.
pub(super) const DISK_GRACE: Duration = Duration::from_secs(1);

fn shutdown_timeout() -> Duration {
    Duration::from_secs_f64(DEFAULT_SHUTDOWN_TIMEOUT_SECONDS)
}

impl Delivery {
    pub fn shutdown(self: &Arc<Self>, timeout: Duration) -> Flushed {
        self.flush_and_stop(timeout, Purpose::Shutdown)
    }

    fn flush_and_stop(self: &Arc<Self>, timeout: Duration, purpose: Purpose) -> Flushed {
        let deadline = clock::now() + timeout;
        let Continue(mut flushing) = self.begin_flush(deadline, purpose) else {
            return Flushed::nothing_to_do();
        };
        let flushed = self.wait_for(&mut flushing);
        let mut state = self.lock();
        self.stop_after(&mut state, flushing.mark);
        drop(self.await_release(state, deadline));
        flushed
    }

    /// An event that came after the start of a shutdown is a later call, and keeps the worker.
    pub(super) fn stop_after(self: &Arc<Self>, state: &mut State, mark: u64) {
        if state.engine.next_seq() == mark {
            (state.is_stopped, state.waited_for) = (true, Some(mark).filter(|_| !is_own_thread()));
            state.engine.close_journal(clock::now());
            self.alarms.iter().for_each(|alarm| alarm.notify_one());
            self.pass_on(state);
        }
    }

    /// The next client may be about to look for the backlog, so it is let go of first.
    fn await_release<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        deadline: Instant,
    ) -> MutexGuard<'a, State> {
        let deadline = deadline.max(clock::now() + DISK_GRACE);
        while state.is_releasing() && clock::now() < deadline && !is_own_thread() {
            state = self.await_progress(state, Milestone::Any, deadline);
        }
        state
    }

    /// Shuts down, unless a shutdown has waited for the same events already.
    fn wind_down(self: &Arc<Self>, timeout: Duration, purpose: Purpose) {
        let state = self.lock();
        if !state.is_closed && state.waited_for != Some(state.engine.next_seq()) {
            drop(state);
            self.flush_and_stop(timeout, purpose);
        }
    }

    /// Stops, reports what only memory holds as lost, and says how many events the spool has.
    fn abandon(self: &Arc<Self>, when: &str) -> u64 {
        if !self.queues() {
            return 0;
        }
        let mut state = self.lock();
        let mark = state.engine.next_seq();
        if !state.is_stopped {
            self.stop_after(&mut state, mark);
            state = self.await_release(state, clock::now());
        }
        let count = state.engine.clear_inbox(clock::now());
        state.engine.lose(Loss::Abandoned, count, clock::now());
        self.pass_on(&mut state);
        let stored = self.tell_losses(state).stats().pending;
        if count > 0 {
            self.report(&Problem::abandoned(count as u64, when));
        }
        stored
    }

    /// The last clone is gone.
    pub fn close(self: &Arc<Self>) {
        self.wind_down(shutdown_timeout(), Purpose::Shutdown);
        self.lock().is_closed = true;
        self.abandon("the client was dropped");
    }

    pub fn flush_at_exit(self: &Arc<Self>) {
        self.wind_down(shutdown_timeout(), Purpose::Exit);
        if let stored @ 1.. = self.abandon("the process ended") {
            let has_more = self.lock().has_uncounted;
            self.report(&Problem::left_in_spool(stored, has_more));
        }
    }

    /// Makes way for `heir` as the default client. With `is_last`, no clone is left to use this one.
    pub fn give_way(self: &Arc<Self>, heir: &Arc<Self>, timeout: Duration, is_last: bool) {
        self.lock().heir = is_last.then(|| heir.clone());
        self.wind_down(timeout, Purpose::Shutdown);
        let url = |delivery: &Self| logs_url(delivery.config.endpoint.as_deref()?).ok();
        if self.queues() && heir.queues() && url(self) == url(heir) {
            self.hand_over(heir);
        }
        // What a spool holds goes by way of the folder.
        heir.lock().engine.open_journal();
        heir.hurry();
        if is_last {
            self.lock().is_closed = true;
            self.abandon("the client was dropped");
        }
    }

    /// Moves the events in memory to `heir`. They keep their client block, since one of them may
    /// have arrived already.
    fn hand_over(self: &Arc<Self>, heir: &Arc<Self>) {
        let (mut state, mut queued) = (self.lock(), Vec::new());
        let encoder = self.encoder(state.engine.next_seq());
        state.engine.copy_inbox(usize::MAX, &mut |bytes: &[u8]| queued.extend_from_slice(bytes));
        state.handed_over += state.engine.clear_inbox(clock::now()) as u64;
        self.pass_on(&mut state);
        drop(state);

        let (mut json, mut refusal) = (Vec::new(), None);
        let mut state = heir.lock();
        for record in records(&queued) {
            json.clear();
            encoder.event(record, &mut json);
            let (severity, deadline) = (record.severity(), record.deadline());
            let head = Head { severity, deadline, verbatim: true, ..Head::default() };
            if let Err(why) = state.engine.take_over(&head, clock::now(), &[&json]) {
                state.engine.lose(why.into(), 1, clock::now());
                refusal = Some(Problem::loss(why.into()));
            }
        }
        drop(state);
        refusal.inspect(|problem| heir.report(problem));
    }
}

impl State {
    pub(super) fn is_releasing(&self) -> bool {
        self.is_stopped && self.engine.has_open_journal()
    }
}
