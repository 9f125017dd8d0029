//! The thread that makes the engine's requests: it sleeps until one is due, encodes it and sends it.

use super::Delivery;
use super::state::{Role, State, Thread};
use crate::entry::encoder::{Appender, Encoder};
use crate::os::clock::{self, Moment};
use crate::os::sync::MutexGuard;
use crate::queue::KEPT_BYTES;
use crate::transport::Sender;
use master_log_core::adapter::{self, Compress, Request, Step, is_refusal, records};
use master_log_core::{Instant, Loss, Outcome};
use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

/// Kept from one request to the next, so that steady traffic allocates nothing per event.
#[derive(Default)]
struct Buffers {
    records: Vec<u8>,
    body: Vec<u8>,
}

impl Delivery {
    pub(super) fn run_worker(self: &Arc<Self>) {
        let Ok(sender) = self.sender() else { return };
        let mut buffers = Buffers::default();
        let mut state = self.lock();
        let replaced = state.replaced_workers;
        while state.replaced_workers == replaced {
            state = self.tell_losses(state);
            self.pass_on(&mut state);
            if !state.phase.is_working() {
                state.threads[Role::Worker as usize] = Thread::Absent;
                drop(state);
                return sender.disconnect();
            }
            state = match self.step(state, sender, &mut buffers, None) {
                Ok(state) => state,
                Err(state) => self.sleep(state, Role::Worker),
            };
        }
    }

    /// One step of the worker's, in a thread of the program's that can wait until `deadline`.
    pub(super) fn stand_in_for_worker<'a>(
        self: &'a Arc<Self>,
        state: MutexGuard<'a, State>,
        deadline: Instant,
    ) -> MutexGuard<'a, State> {
        let Ok(sender) = self.sender() else { return state };
        let (Ok(state) | Err(state)) =
            self.step(state, sender, &mut Buffers::default(), Some(deadline));
        self.tell_losses(state)
    }

    /// `Err` if nothing was due.
    fn step<'a>(
        self: &'a Arc<Self>,
        mut state: MutexGuard<'a, State>,
        sender: &Sender,
        buffers: &mut Buffers,
        deadline: Option<Instant>,
    ) -> Result<MutexGuard<'a, State>, MutexGuard<'a, State>> {
        self.count_noise(&mut state);
        match state.engine.step(clock::now()) {
            Step::Send(request, compress) => {
                let timeout = request.timeout().min(deadline.map_or(Duration::MAX, clock::until));
                Ok(self.send(state, sender, (&request, compress, timeout), buffers))
            }
            Step::Again => Ok(state),
            Step::Wait => Err(state),
        }
    }

    fn send<'a>(
        self: &'a Arc<Self>,
        state: MutexGuard<'a, State>,
        sender: &Sender,
        (request, compress, timeout): (&Request, Compress, Duration),
        buffers: &mut Buffers,
    ) -> MutexGuard<'a, State> {
        buffers.records.clear();
        buffers.records.shrink_to(request.len.max(KEPT_BYTES));
        state.engine.copy_request(&mut Appender(&mut buffers.records));
        let encoder = self.encoder(state.engine.next_seq());
        let replaced = state.replaced_workers;
        self.unlock_and_wake(state);

        self.encode(encoder, request, buffers);
        let named = (request.count == 0).then(|| self.name_noisiest(&mut buffers.body)).flatten();
        let started = Cell::new(clock::now());
        let pace = || {
            self.lock().engine.book_request(started.get());
            started.set(self.pace());
        };
        let answer = Arc::new(sender.send(&buffers.body, compress, timeout, &pace));
        let ended = clock::now();
        // Neither a stale connection nor finding out what the backend takes calls for anyone's attention.
        let is_routine = answer.outcome == Outcome::Stale
            || compress == Compress::OnTrial
            || (request.count > self.config.batch_size && is_refusal(answer.outcome));
        answer.problem.iter().filter(|_| !is_routine).for_each(|problem| self.report(problem));

        let mut state = self.lock();
        if state.replaced_workers != replaced {
            return state;
        }
        if !is_routine || answer.problem.is_none() {
            state.note(&answer);
        }
        if let (Some(limit), Some(sites), None) = (&self.site_limit, named, &answer.problem) {
            limit.reported(&sites);
        }
        let blamed =
            |state: &State| state.stats().count(Loss::Refused) + state.stats().count(Loss::Poison);
        let before = blamed(&state);
        state.engine.finish(answer.outcome, started.get(), ended);
        // A flush tells of the events, not of a report or a notice.
        if request.count > 0 {
            state.requests += 1;
            state.last_answer = Some(answer);
        }
        if blamed(&state) > before {
            state.last_refusal = state.last_answer.clone();
        }
        state
    }

    fn encode(&self, encoder: Encoder<'_>, request: &Request, buffers: &mut Buffers) {
        let Buffers { records: queued, body } = buffers;
        body.clear();
        body.shrink_to(KEPT_BYTES);

        body.extend_from_slice(adapter::Encoder::BATCH_START);
        if request.count == 0 {
            let wall_offset = self.config.options.timestamps.then(|| Moment::now().wall_offset());
            encoder.0.report(&request.report, wall_offset, &mut Appender(body));
        }
        for (index, record) in records(queued).filter(|&record| request.carries(record)).enumerate()
        {
            if index > 0 {
                body.push(b',');
            }
            encoder.event(record, body);
        }
        body.extend_from_slice(adapter::Encoder::BATCH_END);
    }
}
