//! Waiting for a flush, and saying how it went. When to retry and to give up is the engine's part.

use super::Delivery;
use super::spool_flush::SpoolFlush;
use super::state::{State, Tally};
use super::worker::is_own_thread;
use crate::os::clock;
use crate::report::error::MasterLogError;
use crate::report::problem::ProblemKind;
use crate::report::result::{Attempt, Failure, MasterLogResult};
use crate::transport::Answer;
use master_log_core::adapter::FlushStatus;
use master_log_core::{Instant, Loss};
use std::sync::Arc;
use std::time::Duration;

/// How a flush or a shutdown ended.
pub(crate) struct Flushed {
    pub attempt: Attempt,
    /// What it left pending is synced to the spool.
    pub is_safe: bool,
}

impl From<Attempt> for Flushed {
    fn from(attempt: Attempt) -> Self {
        Self { attempt, is_safe: false }
    }
}

/// What a flush knows when it ends.
struct Summary {
    status: FlushStatus,
    before: Tally,
    after: Tally,
    accepted: u64,
    answer: Option<Arc<Answer>>,
    /// A request of this flush failed, and nothing has succeeded since.
    has_failed: bool,
    is_safe_on_disk: bool,
}

pub(super) fn nothing_to_do() -> MasterLogResult {
    MasterLogResult { accepted: Some(0), ..MasterLogResult::ok() }
}

/// What has happened to events since `before` that makes a flush fail. Damage that was found in a
/// backlog is an earlier run's, and does not.
fn losses(before: &Tally, after: &Tally) -> Vec<String> {
    use Loss::*;
    let counts = [Refused, Poison, Expired, Displaced, SpoolFull, Abandoned]
        .map(|reason| (after.stats.count(reason) - before.stats.count(reason), reason.to_string()));
    let others = [
        (after.unreadable - before.unreadable, Damaged.to_string()),
        (after.handed_over - before.handed_over, "handed over to the new default client".into()),
    ];
    let all = counts.into_iter().chain(others).filter(|(count, _)| *count > 0);
    all.map(|(count, reason)| format!("{count} {reason}")).collect()
}

impl Delivery {
    pub fn flush(self: &Arc<Self>, timeout: Duration) -> Flushed {
        self.flush_until(clock::now() + timeout, false)
    }

    pub(super) fn flush_until(self: &Arc<Self>, deadline: Instant, at_exit: bool) -> Flushed {
        if self.sender.is_none() || !self.config.async_mode {
            return Ok(nothing_to_do()).into();
        }
        if let Err(error) = self.sender() {
            return Err(error.into()).into();
        }
        if is_own_thread() {
            self.hurry();
            return Err(MasterLogError::WorkerUnavailable.into()).into();
        }
        match self.wait_for_flush(deadline, at_exit) {
            Ok(summary) => Flushed {
                is_safe: summary.is_safe_on_disk && summary.status != FlushStatus::Done,
                attempt: summary.into_result(),
            },
            Err(failure) => Err(failure).into(),
        }
    }

    fn wait_for_flush(self: &Arc<Self>, deadline: Instant, at_exit: bool) -> Attempt<Summary> {
        let mut state = self.lock();
        let (before, first_request) = (state.flushed, state.requests);
        let mut flush = state.engine.start_flush(deadline, at_exit);
        let mut spool =
            state.spool.as_mut().map(|spool| SpoolFlush::start(spool, &mut flush, deadline));
        let status = loop {
            if let Some(spool) = &mut spool {
                spool.advance(&mut state, &mut flush);
            }
            let now = clock::now();
            let status = state.engine.flush_status(&mut flush, now);
            let until = match (status, &mut spool) {
                (FlushStatus::Waiting, _) => Some(deadline),
                (_, Some(spool)) => spool.still_waits(&state, now),
                (_, None) => None,
            };
            let Some(until) = until else { break status };
            if state.is_closed {
                break FlushStatus::GaveUp;
            }
            // A shutdown in another thread may have stopped the threads in the meantime.
            self.start_front(&mut state)?;
            self.start_worker(&mut state)?;
            self.wake_if_due(&mut state);
            if state.spool.as_ref().is_some_and(|spool| spool.syncs_done < spool.syncs_wanted) {
                self.spool_work.notify_one();
            }
            state = self.await_progress(state, Some(until));
        };
        // Starting the flush made events due, which a flush that waited for nothing has not said.
        self.wake_if_due(&mut state);

        let after = state.tally();
        let accepted =
            after.stats.delivered - std::mem::replace(&mut state.flushed, after).stats.delivered;
        let answer = match status {
            FlushStatus::Done if !losses(&before, &after).is_empty() => state.last_refusal.take(),
            FlushStatus::Done => {
                state.last_answer.clone().filter(|a| accepted > 0 && a.problem.is_none())
            }
            _ => state.last_answer.clone().filter(|answer| answer.problem.is_some()),
        };
        let has_failed = state.requests > first_request && answer.is_some();
        let is_safe_on_disk = spool.is_some_and(|spool| spool.is_safe(&state));
        Ok(Summary { status, before, after, accepted, answer, has_failed, is_safe_on_disk })
    }

    pub(super) fn wake_if_due(&self, state: &mut State) {
        let State { worker, engine, .. } = state;
        if worker.needs_waking(|| engine.next_due()) {
            self.work.notify_one();
        }
    }
}

impl Summary {
    fn into_result(self) -> Attempt {
        let mut details = self.answer.as_ref().map_or(MasterLogResult::ok(), |a| a.details());
        details.accepted = Some(self.accepted as usize);
        let problem = self.answer.as_ref().and_then(|answer| answer.problem.as_ref());
        let mut parts = Vec::new();
        if self.status != FlushStatus::Done {
            let verb = if self.status == FlushStatus::GaveUp { "gave up" } else { "timed out" };
            let place = if self.is_safe_on_disk { ", safe in the spool" } else { "" };
            parts.push(format!(
                "the flush {verb} with {} events pending{place}",
                self.after.stats.pending
            ));
        }
        let losses = losses(&self.before, &self.after);
        if !losses.is_empty() {
            parts.push(format!(
                "events were not delivered since the previous flush ({})",
                losses.join(", ")
            ));
        }
        if parts.is_empty() {
            return Ok(details);
        }
        parts.extend(problem.map(ToString::to_string));
        let text = parts.join("; ");
        let ended_in_failure = self.has_failed
            && problem.is_some_and(|problem| problem.kind() != ProblemKind::Timeout);
        if self.status == FlushStatus::TimedOut && !ended_in_failure {
            return Err(Box::new(Failure { error: MasterLogError::Timeout(text), details }));
        }
        Ok(MasterLogResult { ok: false, error: Some(text), ..details })
    }
}
