//! The thread that drives the engine: it sleeps until something is due, encodes it and sends it.

use super::Delivery;
use super::state::{State, Thread, copy_front, next_step};
use super::storage::KEPT_BYTES;
use crate::os::clock::{self, Moment};
use crate::os::sync::{MutexGuard, spawn, thread_local};
use crate::report::error::MasterLogError;
use crate::transport::Sender;
use master_log_core::adapter::{Encoder, Request, Step, records};
use master_log_core::{Instant, Loss, Outcome};
use std::cell::Cell;
use std::sync::Arc;

thread_local!(static IS_OWN: Cell<bool> = const { Cell::new(false) });

/// Whether a client's own thread is calling, from a callback. It must not wait for itself.
pub(super) fn is_own_thread() -> bool {
    IS_OWN.with(Cell::get)
}

/// Kept from one request to the next, so that steady traffic allocates nothing per event.
#[derive(Default)]
struct Buffers {
    records: Vec<u8>,
    body: Vec<u8>,
}

impl Delivery {
    /// Makes sure that `thread` runs `run`, and takes back a request to stop.
    pub(super) fn start(
        self: &Arc<Self>,
        thread: &mut Thread,
        name: &str,
        run: fn(&Arc<Self>),
    ) -> Result<(), MasterLogError> {
        thread.should_stop = false;
        if !thread.is_running {
            let delivery = self.clone();
            let spawned = spawn(name, move || {
                IS_OWN.with(|flag| flag.set(true));
                run(&delivery);
            });
            spawned.map_err(|_| MasterLogError::WorkerUnavailable)?;
            thread.is_running = true;
        }
        Ok(())
    }

    pub(super) fn start_worker(self: &Arc<Self>, state: &mut State) -> Result<(), MasterLogError> {
        self.start(&mut state.worker, "master-log", Self::run_worker)
    }

    /// Starts the thread that empties the callers' queue.
    pub(super) fn start_front(self: &Arc<Self>, state: &mut State) -> Result<(), MasterLogError> {
        match &mut state.spool {
            Some(spool) => self.start(&mut spool.thread, "master-log-disk", Self::run_spool),
            None => self.start_worker(state),
        }
    }

    pub(super) fn await_progress<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        deadline: Option<Instant>,
    ) -> MutexGuard<'a, State> {
        state.waiters += 1;
        state = clock::wait(&self.progress, state, deadline);
        state.waiters -= 1;
        state
    }

    pub(super) fn signal_progress(&self, state: &State) {
        if state.waiters > 0 {
            self.progress.notify_all();
        }
    }

    fn run_worker(self: &Arc<Self>) {
        let Ok(sender) = self.sender() else { return };
        let mut buffers = Buffers::default();
        let mut state = self.lock();
        loop {
            let losses = state.new_losses();
            if !losses.is_empty() {
                drop(state);
                losses.iter().for_each(|problem| self.report(problem));
                state = self.lock();
            }
            if state.needs_spool_exchange() {
                drop(state);
                self.exchange_with_spool();
                state = self.lock();
                continue;
            }
            self.signal_progress(&state);
            if state.worker.should_stop {
                state.worker.is_running = false;
                return;
            }
            let (settled, now) = (state.settled(), clock::now());
            let until = match next_step(&mut state.engine, now) {
                Step::Send(request) => {
                    state = self.send(state, sender, &request, &mut buffers);
                    continue;
                }
                _ if state.settled() != settled => continue,
                Step::Wait(until) => Some(until),
                Step::Idle | Step::Busy | Step::Again => None,
            };
            let until =
                until.into_iter().chain(state.spool.as_ref().and_then(|s| s.read_again_at)).min();
            state.worker.sleep = Some(until);
            state = clock::wait(&self.work, state, until);
            state.worker.sleep = None;
        }
    }

    fn send<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
        sender: &Sender,
        request: &Request,
        buffers: &mut Buffers,
    ) -> MutexGuard<'a, State> {
        copy_front(&state.engine, request.len, &mut buffers.records);
        state.engine.release();
        let encoder = self.encoder(state.engine.next_seq());
        drop(state);

        self.encode(encoder, request, buffers);
        let started = Cell::new(clock::now());
        let pace = || {
            self.lock().engine.book_request(started.get());
            started.set(self.pace());
        };
        let answer = Arc::new(sender.send(
            &buffers.body,
            self.config.chosen_timeout().unwrap_or(self.config.request_timeout()),
            &pace,
        ));
        if let Some(problem) = answer.problem.as_ref().filter(|_| answer.outcome != Outcome::Stale)
        {
            self.report(problem);
        }

        let mut state = self.lock();
        let blamed = |state: &State| {
            let stats = state.engine.stats();
            stats.count(Loss::Refused) + stats.count(Loss::Poison)
        };
        let (before, suspects) = (blamed(&state), state.engine.queued().1);
        state.engine.finish(request, answer.outcome, started.get(), clock::now());
        if blamed(&state) > before {
            state.last_refusal = Some(answer.clone());
        }
        // An event that was set aside makes room for a fresh one from the spool.
        let has_set_aside = state.engine.queued().1 > suspects;
        state.spool.iter_mut().for_each(|spool| spool.has_news |= has_set_aside);
        // A flush tells of the events, not of the loss report.
        if request.count > 0 {
            state.requests += 1;
            state.last_answer = Some(answer);
        }
        state
    }

    fn encode(&self, encoder: Encoder<'_>, request: &Request, buffers: &mut Buffers) {
        let Buffers { records: queued, body } = buffers;
        body.clear();
        body.shrink_to(KEPT_BYTES);
        let mut out = |bytes: &[u8]| body.extend_from_slice(bytes);

        out(Encoder::BATCH_START);
        if request.count == 0 {
            let wall_offset = self.config.options.timestamps.then(|| Moment::now().wall_offset());
            Encoder { wall_offset, ..encoder }.report(&request.report, &mut out);
        }
        for (index, record) in records(queued).enumerate() {
            if index > 0 {
                out(b",");
            }
            encoder.event(record, &mut out);
        }
        out(Encoder::BATCH_END);
    }
}
