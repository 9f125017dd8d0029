//! How a client stops: for now, by a shutdown, or for good, by one of its [`End`]s.

use super::Delivery;
use super::state::{Phase, State};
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

const PATIENCE: Duration = Duration::from_secs(DEFAULT_SHUTDOWN_TIMEOUT_SECONDS as u64);
/// How long `configure` waits for the client that it replaces.
const HAND_OVER: Duration = Duration::from_secs(1);

/// Why a client ends.
#[derive(Clone, Copy)]
pub(crate) enum End<'a> {
    /// Its last clone is gone.
    Dropped,
    /// The process ends. A later exit handler may still log.
    Exit,
    /// `heir` is the default client now. With `is_last`, no clone is left to use this one.
    Replaced { heir: &'a Arc<Delivery>, is_last: bool },
}

impl Delivery {
    pub fn shutdown(self: &Arc<Self>, timeout: Duration) -> Flushed {
        self.flush_and_stop(timeout, Purpose::Shutdown)
    }

    /// Flushes unless a shutdown has done that, stops, and accounts for what is left.
    pub fn end(self: &Arc<Self>, end: End<'_>) {
        let mut state = self.lock();
        let has_waited = matches!(state.phase, Phase::Stopped { has_waited: true } | Phase::Closed);
        if let End::Replaced { heir, is_last: true } = end {
            self.heir.get_or_init(|| heir.clone());
            if has_waited || !self.queues() {
                state.phase = Phase::Closed;
            } else {
                state.engine.open_journal();
                state.phase = Phase::GivingWay;
            }
        }
        drop(state);
        let (timeout, purpose) = match end {
            End::Dropped => (PATIENCE, Purpose::Shutdown),
            End::Exit => (PATIENCE, Purpose::Exit),
            End::Replaced { .. } => (HAND_OVER, Purpose::Shutdown),
        };
        if !has_waited {
            self.flush_and_stop(timeout, purpose);
        }
        if let End::Replaced { heir, .. } = end {
            self.hand_over(heir);
        }
        if !matches!(end, End::Replaced { is_last: false, .. }) {
            self.abandon(matches!(end, End::Exit));
        }
        if let Ok(sender) = self.sender() {
            sender.disconnect();
        }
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
            state.phase = match state.phase {
                Phase::GivingWay | Phase::Closed => Phase::Closed,
                _ => Phase::Stopped { has_waited: !is_own_thread() },
            };
            state.engine.close_journal(clock::now());
            self.alarms.iter().for_each(|alarm| alarm.notify_one());
            self.pass_on(state);
        }
    }

    /// The next client may be about to look for the backlog, so it is let go of first.
    fn await_release<'a>(
        self: &'a Arc<Self>,
        mut state: MutexGuard<'a, State>,
        deadline: Instant,
    ) -> MutexGuard<'a, State> {
        let deadline = deadline.max(clock::now() + DISK_GRACE);
        while state.is_releasing() && clock::now() < deadline && !is_own_thread() {
            state = self.await_progress(state, Milestone::Any, deadline);
        }
        state
    }

    /// Stops whatever is pending, and reports what only memory holds as lost.
    fn abandon(self: &Arc<Self>, is_exit: bool) {
        if !self.queues() {
            return;
        }
        let mut state = self.lock();
        let was_working = state.phase.is_working();
        if !is_exit {
            state.phase = Phase::Closed;
        }
        if was_working {
            let mark = state.engine.next_seq();
            self.stop_after(&mut state, mark);
            state = self.await_release(state, clock::now());
        }
        let count = state.engine.clear_inbox(clock::now());
        state.engine.lose(Loss::Abandoned, count, clock::now());
        self.pass_on(&mut state);
        let state = self.tell_losses(state);
        let stored = state.stats().pending;
        let has_more = state.has_uncounted;
        drop(state);
        if count > 0 {
            let when = if is_exit { "the process ended" } else { "the client was dropped" };
            self.report(&Problem::abandoned(count as u64, when));
        }
        if is_exit && stored > 0 {
            self.report(&Problem::left_in_spool(stored, has_more));
        }
    }

    fn hand_over(self: &Arc<Self>, heir: &Arc<Self>) {
        let url = |delivery: &Self| logs_url(delivery.config.endpoint.as_deref()?).ok();
        if self.queues() && heir.queues() && url(self) == url(heir) {
            self.move_inbox(heir);
        }
        // What a spool holds goes by way of the folder.
        heir.lock().engine.open_journal();
        heir.hurry();
    }

    /// Moves the events in memory to `heir`. They keep their client block, since one of them may
    /// have arrived already.
    fn move_inbox(self: &Arc<Self>, heir: &Arc<Self>) {
        let mut state = self.lock();
        let mut queued = Vec::new();
        let encoder = self.encoder(state.engine.next_seq());
        state.engine.copy_inbox(usize::MAX, &mut |bytes: &[u8]| queued.extend_from_slice(bytes));
        state.handed_over += state.engine.clear_inbox(clock::now()) as u64;
        self.pass_on(&mut state);
        drop(state);

        let mut json = Vec::new();
        let mut refusal = None;
        let mut state = heir.lock();
        for record in records(&queued) {
            json.clear();
            encoder.event(record, &mut json);
            let severity = record.severity();
            let deadline = record.deadline();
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
