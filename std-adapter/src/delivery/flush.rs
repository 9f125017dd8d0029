//! Waiting for a flush, and saying how it went. When to retry and to give up is the engine's part.

use super::Delivery;
use super::state::{Flushing, Phase, Role, State, Thread};
use super::threads::is_own_thread;
use crate::os::clock;
use crate::report::error::MasterLogError;
use crate::report::flushed::{Flushed, Summary};
use crate::report::result::MasterLogResult;
use master_log_core::Instant;
use master_log_core::adapter::{FlushStatus, Purpose};
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::time::Duration;

impl Delivery {
    pub fn flush(self: &Arc<Self>, timeout: Duration) -> Flushed {
        match self.begin_flush(clock::now() + timeout, Purpose::Flush) {
            Continue(mut flushing) => self.wait_for(&mut flushing),
            Break(flushed) => flushed,
        }
    }

    pub(super) fn begin_flush(
        self: &Arc<Self>,
        deadline: Instant,
        purpose: Purpose,
    ) -> ControlFlow<Flushed, Flushing> {
        if self.sender.is_none() || !self.config.async_mode {
            return Break(Flushed::nothing_to_do());
        } else if let Err(error) = self.sender() {
            return Break(error.into());
        }
        let mut state = self.lock();
        self.count_noise(&mut state);
        let flush = state.engine.start_flush(deadline, purpose, clock::now());
        let before = state.flushed;
        let first_request = state.requests;
        let mark = state.engine.next_seq();
        self.unlock_and_wake(state);
        Continue(Flushing { flush, before, first_request, mark })
    }

    pub(super) fn wait_for(self: &Arc<Self>, flushing: &mut Flushing) -> Flushed {
        if is_own_thread() {
            return MasterLogError::WorkerUnavailable.into();
        }
        let mut state = self.lock();
        loop {
            match self.look_at(&mut state, flushing) {
                Continue(until) => {
                    let milestone = state.engine.milestone(&flushing.flush);
                    state = self.await_progress(state, milestone, until)
                }
                Break(flushed) => return flushed,
            }
        }
    }

    /// How the flush ended, or when to look again if there is no progress before.
    pub(super) fn look_at(
        self: &Arc<Self>,
        state: &mut State,
        flushing: &mut Flushing,
    ) -> ControlFlow<Flushed, Instant> {
        let had_request = state.engine.has_request_out();
        let status = state.engine.flush_status(&mut flushing.flush, clock::now());
        if had_request && !state.engine.has_request_out() {
            // The engine has given that up. Its worker cannot be interrupted, so another takes over.
            state.replaced_workers += 1;
            state.threads[Role::Worker as usize] = Thread::Absent;
        }
        match status {
            FlushStatus::Waiting(_) if state.phase == Phase::Closed => {
                Break(flushing.end(state, FlushStatus::GaveUp))
            }
            // A shutdown in another thread may have stopped the threads in the meantime.
            FlushStatus::Waiting(until) => {
                self.resume(state);
                self.wake(state);
                Continue(until)
            }
            status => Break(flushing.end(state, status)),
        }
    }
}

impl Flushing {
    fn end(&self, state: &mut State, status: FlushStatus) -> Flushed {
        let after = state.tally();
        let is_done = status == FlushStatus::Done;
        let accepted =
            after.stats.delivered - std::mem::replace(&mut state.flushed, after).stats.delivered;
        let losses = after.losses_since(&self.before);
        let answer = match is_done {
            true if !losses.is_empty() => state.last_refusal.take(),
            true => {
                state.last_answer.clone().filter(|answer| accepted > 0 && answer.problem.is_none())
            }
            false => state.last_answer.clone().filter(|answer| answer.problem.is_some()),
        };
        let details = answer.as_ref().map_or(MasterLogResult::ok(), |answer| answer.details());
        let summary = Summary {
            status,
            pending: after.stats.pending,
            is_safe: !is_done && state.engine.is_stored(&self.flush),
            losses,
            stuck_backlog: state.stuck_backlog.as_ref(),
            problem: answer.as_ref().and_then(|answer| answer.problem.as_ref()),
            has_tried: state.requests > self.first_request,
        };
        summary.into_flushed(MasterLogResult { accepted: Some(accepted as usize), ..details })
    }
}
