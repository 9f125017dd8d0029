//! Taking an event: into the queue, or in sync mode straight to the backend.

use super::Delivery;
use super::state::{Phase, Role, State, Thread};
use super::threads::is_own_thread;
use crate::os::clock;
use crate::os::sync::MutexGuard;
use crate::report::error::MasterLogError;
use crate::report::problem::Problem;
use crate::report::result::{Attempt, Failure, Logged, MasterLogResult};
use crate::transport::Sender;
use master_log_core::adapter::{Compress, Head, Milestone, records};
use master_log_core::{Instant, Loss, Outcome, Rejected};
use std::sync::Arc;
use std::time::Duration;

impl Delivery {
    /// Takes the event with this head and text. `may_sleep` allows the backpressure sleep.
    #[inline(always)]
    pub fn take(
        self: &Arc<Self>,
        head: &Head,
        now: Instant,
        text: &[&[u8]],
        may_sleep: bool,
    ) -> Attempt<Logged> {
        let sender = self.sender().map_err(|error| self.misconfigured(error))?;
        if !self.config.async_mode {
            return self.send_now(sender, head, now, text);
        }
        let mut state = self.lock();
        let mut has_no_worker = false;
        if state.phase != Phase::Running || state.threads[Role::Worker as usize] == Thread::Absent {
            if matches!(state.phase, Phase::GivingWay | Phase::Closed) {
                drop(state);
                return self.pass_to_heir(head, now, text, may_sleep);
            }
            self.resume(&mut state);
            has_no_worker = state.threads[Role::Worker as usize] == Thread::Absent;
        }
        if state.engine.push(head, now, text).is_err() {
            state = self.push(state, head, now, text)?;
        }
        let sleeps = may_sleep && self.config.backpressure;
        let pause = if sleeps { state.engine.backpressure() } else { 0 };
        // A busy client has nobody to wake, and is spared asking the engine what is due.
        if self.store.is_none() && state.threads[Role::Worker as usize] == Thread::Awake {
            drop(state);
        } else {
            self.unlock_and_wake(state);
        }
        if has_no_worker {
            self.report(&Problem::no_thread());
        } else if pause > 0 && !is_own_thread() {
            std::thread::sleep(Duration::from_micros(pause));
        }
        Ok(Logged::Queued)
    }

    #[cold]
    fn pass_to_heir(
        &self,
        head: &Head,
        now: Instant,
        text: &[&[u8]],
        may_sleep: bool,
    ) -> Attempt<Logged> {
        self.heir.get().ok_or(MasterLogError::WorkerUnavailable)?.take(head, now, text, may_sleep)
    }

    /// Appends the event, waiting for room if the settings say so, or counts it as turned away.
    #[cold]
    fn push<'a>(
        self: &'a Arc<Self>,
        mut state: MutexGuard<'a, State>,
        head: &Head,
        now: Instant,
        text: &[&[u8]],
    ) -> Attempt<MutexGuard<'a, State>> {
        let waits = !self.config.drop_when_full && !is_own_thread();
        let deadline =
            clock::now() + if waits { self.config.queue_timeout } else { Duration::ZERO };
        loop {
            // Time spent waiting counts toward the rate limit's tokens.
            let why = match state.engine.push(head, now.max(clock::now()), text) {
                Ok(()) => return Ok(state),
                Err(why) => why,
            };
            if why != Rejected::QueueFull || clock::now() >= deadline {
                state.engine.lose(why.into(), 1, now);
                self.unlock_and_wake(state);
                self.report(&Problem::loss(why.into()));
                return Err(MasterLogError::rejected(why).into());
            }
            self.wake(&mut state);
            state = self.await_progress(state, Milestone::Any, deadline);
            if state.phase == Phase::Closed {
                return Err(MasterLogError::WorkerUnavailable.into());
            }
            self.resume(&mut state);
        }
    }

    /// Counts and reports an event that never reached the queue.
    #[cold]
    pub fn turn_away(self: &Arc<Self>, reason: Loss) {
        let mut state = self.lock();
        state.engine.lose(reason, 1, clock::now());
        self.unlock_and_wake(state);
        self.report(&Problem::loss(reason));
    }

    #[cold]
    fn misconfigured(&self, error: MasterLogError) -> Box<Failure> {
        self.report(&Problem::misconfigured(&error, self.config.endpoint.is_some()));
        error.into()
    }

    /// Waits for the minimum interval, and says when this request starts.
    pub(super) fn pace(&self) -> Instant {
        let start = self.lock().engine.book_request(clock::now());
        clock::sleep_until(start);
        start
    }

    #[inline(never)]
    fn send_now(
        self: &Arc<Self>,
        sender: &Sender,
        head: &Head,
        now: Instant,
        text: &[&[u8]],
    ) -> Attempt<Logged> {
        let seq = self.lock().engine.take_unqueued(head.severity, now);
        let seq = seq.map_err(|why| {
            self.turn_away(why.into());
            MasterLogError::rejected(why)
        })?;
        let mut record = Vec::new();
        let mut body = Vec::with_capacity(1024);
        head.write_record(seq, now, text, &mut |bytes: &[u8]| record.extend_from_slice(bytes));
        for record in records(&record) {
            self.encoder(seq + 1).event(record, &mut body);
        }
        let pace = || _ = self.pace();
        let send = || {
            pace();
            sender.send(&body, Compress::No, self.config.request_timeout(), &pace)
        };
        let answer = Some(send()).filter(|a| a.outcome != Outcome::Stale).unwrap_or_else(send);

        let loss = self.lock().engine.settle_unqueued(answer.outcome, now);
        let details = answer.details();
        let answer = Arc::new(answer);
        let mut state = self.lock();
        state.note(&answer);
        state.last_answer = Some(answer.clone());
        drop(state);
        if let Some(reason) = loss {
            let problem = answer.problem.clone().unwrap_or(Problem::loss(reason));
            self.report(&problem);
            return Err(Box::new(Failure {
                error: MasterLogError::Http(problem.to_string()),
                details,
            }));
        }
        let reply = details.response.as_ref();
        let event_id = reply.and_then(|r| r["events"][0]["id"].as_str()).map(str::to_owned);
        let accepted = reply.and_then(|r| r["accepted"].as_u64()?.try_into().ok());
        Ok(Logged::Sent(Box::new(MasterLogResult { event_id, accepted, ..details })))
    }
}
