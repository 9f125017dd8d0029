//! The thread that makes the engine's requests: it sleeps until one is due, encodes it and sends it.

use super::Delivery;
use super::state::State;
use super::threads::{Role, Thread};
use crate::entry::encoder::{Appender, Encoder};
use crate::os::clock::{self, Moment};
use crate::os::sync::MutexGuard;
use crate::queue::KEPT_BYTES;
use crate::transport::Sender;
use master_log_core::adapter::{self, Request, Step, is_refusal, records};
use master_log_core::{Loss, Outcome};
use std::cell::Cell;
use std::sync::Arc;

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
        loop {
            state = self.tell_losses(state);
            self.pass_on(&mut state);
            if state.is_stopped {
                state.threads[Role::Worker as usize] = Thread::Absent;
                return;
            }
            // The queues are whole again after these steps, so no other thread ever sees them otherwise.
            let (now, mut has_worked) = (clock::now(), false);
            state = loop {
                match state.engine.step(now) {
                    Step::Again => has_worked = true,
                    Step::Send(request) => break self.send(state, sender, &request, &mut buffers),
                    _ if has_worked => break state,
                    _ => break self.sleep(state, Role::Worker),
                }
            };
        }
    }

    fn send<'a>(
        self: &'a Arc<Self>,
        mut state: MutexGuard<'a, State>,
        sender: &Sender,
        request: &Request,
        buffers: &mut Buffers,
    ) -> MutexGuard<'a, State> {
        buffers.records.clear();
        buffers.records.shrink_to(request.len.max(KEPT_BYTES));
        while let piece @ [_, ..] = state.engine.piece(buffers.records.len()) {
            buffers.records.extend_from_slice(piece);
        }
        state.engine.release();
        let (encoder, timeout) = (self.encoder(state.engine.next_seq()), state.engine.timeout());
        self.unlock_and_wake(state);

        self.encode(encoder, request, buffers);
        let started = Cell::new(clock::now());
        let pace = || {
            self.lock().engine.book_request(started.get());
            started.set(self.pace());
        };
        let answer = Arc::new(sender.send(&buffers.body, timeout, &pace));
        let ended = clock::now();
        // Neither a stale connection nor finding the backend's limit calls for anyone's attention.
        let is_routine = answer.outcome == Outcome::Stale
            || (request.count > self.config.batch_size && is_refusal(answer.outcome));
        answer.problem.iter().filter(|_| !is_routine).for_each(|problem| self.report(problem));

        let mut state = self.lock();
        let blamed =
            |state: &State| state.stats().count(Loss::Refused) + state.stats().count(Loss::Poison);
        let before = blamed(&state);
        state.engine.finish(request, answer.outcome, started.get(), ended);
        while state.engine.tidy(ended) {}
        if blamed(&state) > before {
            state.last_refusal = Some(answer.clone());
        }
        // A flush tells of the events, not of the loss report.
        if request.count > 0 {
            state.requests += 1;
            state.last_answer = Some(answer);
        }
        state
    }

    fn encode(&self, mut encoder: Encoder<'_>, request: &Request, buffers: &mut Buffers) {
        let Buffers { records: queued, body } = buffers;
        body.clear();
        body.shrink_to(KEPT_BYTES);

        body.extend_from_slice(adapter::Encoder::BATCH_START);
        if request.count == 0 {
            encoder.0.wall_offset =
                self.config.options.timestamps.then(|| Moment::now().wall_offset());
            encoder.0.report(&request.report, &mut Appender(body));
        }
        for (index, record) in records(queued).enumerate() {
            if index > 0 {
                body.push(b',');
            }
            encoder.event(record, body);
        }
        body.extend_from_slice(adapter::Encoder::BATCH_END);
    }
}
