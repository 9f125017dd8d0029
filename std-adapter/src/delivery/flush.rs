//! Waiting for a flush, and saying how it went. When to retry and to give up is the engine's part.

use super::Delivery;
use super::state::{State, Tally};
use super::threads::is_own_thread;
use crate::os::clock;
use crate::report::error::MasterLogError;
use crate::report::problem::ProblemKind;
use crate::report::result::{Attempt, Failure, MasterLogResult};
use master_log_core::Instant;
use master_log_core::adapter::{Flush, FlushStatus};
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::time::Duration;

/// How a flush or a shutdown ended.
pub(crate) struct Flushed {
    pub attempt: Attempt,
    /// What it left pending is synced to the spool.
    pub is_safe: bool,
}

impl From<MasterLogError> for Flushed {
    fn from(error: MasterLogError) -> Self {
        Self { attempt: Err(error.into()), is_safe: false }
    }
}

impl Flushed {
    pub(super) fn nothing_to_do() -> Self {
        Self {
            attempt: Ok(MasterLogResult { accepted: Some(0), ..MasterLogResult::ok() }),
            is_safe: false,
        }
    }
}

/// A flush under way.
pub(super) struct Flushing {
    flush: Flush,
    before: Tally,
    first_request: u64,
    /// The `seq` of the first event that it does not cover.
    pub mark: u64,
}

/// "1 event" or "2 events".
pub(super) fn events(count: u64) -> String {
    format!("{count} event{}", if count == 1 { "" } else { "s" })
}

impl Delivery {
    pub fn flush(self: &Arc<Self>, timeout: Duration) -> Flushed {
        match self.begin_flush(clock::now() + timeout, false) {
            Continue(mut flushing) => self.wait_for(&mut flushing),
            Break(flushed) => flushed,
        }
    }

    pub(super) fn begin_flush(
        self: &Arc<Self>,
        deadline: Instant,
        at_exit: bool,
    ) -> ControlFlow<Flushed, Flushing> {
        if self.sender.is_none() || !self.config.async_mode {
            return Break(Flushed::nothing_to_do());
        } else if let Err(error) = self.sender() {
            return Break(error.into());
        }
        let mut state = self.lock();
        let flush = state.engine.start_flush(deadline, at_exit, clock::now());
        let (before, first_request, mark) =
            (state.flushed, state.requests, state.engine.next_seq());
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
                Continue(until) => state = self.await_progress(state, until),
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
        match state.engine.flush_status(&mut flushing.flush, clock::now()) {
            FlushStatus::Waiting(_) if state.is_closed => {
                Break(flushing.end(state, FlushStatus::GaveUp))
            }
            // A shutdown in another thread may have stopped the threads in the meantime.
            FlushStatus::Waiting(until) => match self.resume(state) {
                Ok(()) => {
                    self.wake(state);
                    Continue(until)
                }
                Err(error) => Break(error.into()),
            },
            status => Break(flushing.end(state, status)),
        }
    }
}

impl Flushing {
    fn end(&self, state: &mut State, status: FlushStatus) -> Flushed {
        let (after, is_done) = (state.tally(), status == FlushStatus::Done);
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
        let mut details = answer.as_ref().map_or(MasterLogResult::ok(), |answer| answer.details());
        details.accepted = Some(accepted as usize);

        let is_safe = !is_done && state.engine.is_stored(&self.flush);
        let mut parts = Vec::new();
        if !is_done {
            let verb = if status == FlushStatus::GaveUp { "gave up" } else { "timed out" };
            let place = if is_safe { ", safe in the spool" } else { "" };
            parts.push(format!(
                "the flush {verb} with {} pending{place}",
                events(after.stats.pending)
            ));
        }
        if !losses.is_empty() {
            parts.push(format!(
                "events were not delivered since the previous flush ({})",
                losses.join(", ")
            ));
        }
        if parts.is_empty() {
            return Flushed { attempt: Ok(details), is_safe };
        }
        let problem = answer.as_ref().and_then(|answer| answer.problem.as_ref());
        parts.extend(problem.map(ToString::to_string));
        let text = parts.join("; ");
        let has_failed = state.requests > self.first_request
            && problem.is_some_and(|problem| problem.kind() != ProblemKind::Timeout);
        let attempt = if status == FlushStatus::TimedOut && !has_failed {
            Err(Box::new(Failure { error: MasterLogError::Timeout(text), details }))
        } else {
            Ok(MasterLogResult { ok: false, error: Some(text), ..details })
        };
        Flushed { attempt, is_safe }
    }
}
