//! Events on their way through the spool.
//!
//! Callers fill an intake engine, which a thread of its own empties to the disk, so that a hanging
//! request never holds that up. Between requests, the worker marks on the disk what has left its
//! engine, and feeds the engine the next events. If the disk fails, events skip it.

use super::Delivery;
use super::state::{State, copy_front, next_step};
use crate::os::clock;
use crate::os::sync::{MutexGuard, lock};
use crate::spool::{Spooled, Store};
use master_log_core::adapter::{Head, Request, Step, records};
use master_log_core::{Instant, Loss, Outcome};
use std::sync::Arc;
use std::time::Duration;

/// The pause after the disk has failed.
const DISK_RETRY: Duration = Duration::from_secs(1);
/// The worker's engine is fed up to two batches, or this many bytes.
const FEED_BYTES: usize = 8 << 20;

impl State {
    pub(super) fn needs_spool_exchange(&mut self) -> bool {
        let Some(spool) = &self.spool else { return false };
        let has_news = spool.has_news || spool.read_again_at.is_some_and(|at| at <= clock::now());
        let acknowledged = spool.acknowledged;
        self.engine.discard_before(spool.evicted_before, Loss::SpoolFull, clock::now());
        has_news || acknowledged != self.settled()
    }

    pub(super) fn intake_holds_before(&self, mark: u64) -> bool {
        let first = self.spool.as_ref().and_then(|spool| spool.intake.queued_seqs().next());
        first.is_some_and(|seq| seq < mark)
    }

    /// Gives the worker's engine an event, which it has room for, and returns its `seq` there.
    fn feed(&mut self, event: &Spooled, now: Instant) -> u64 {
        let head = Head { deadline: event.deadline, verbatim: true, ..Head::default() };
        let _ = self.engine.push(&head, now, &[&event.json]);
        self.engine.make_due();
        self.engine.next_seq() - 1
    }
}

impl Delivery {
    /// Has the spool's thread look for events that other clients left.
    pub(super) fn rescan_spool(self: &Arc<Self>) {
        let mut state = self.lock();
        let Some(spool) = &mut state.spool else { return };
        spool.syncs_wanted += 1;
        // If no thread can be had now, the first call says so.
        let _ = self.start_front(&mut state);
        self.spool_work.notify_one();
    }

    /// How many more events and bytes the worker's engine should get.
    fn appetite(&self, state: &State) -> (usize, usize) {
        let (count, suspects) = state.engine.queued();
        let (first, second) = state.engine.contents();
        let wanted =
            self.config.batch_size.max(1).saturating_mul(2).saturating_sub(count - suspects);
        // Suspects must not keep out the events whose acceptance would convict them.
        let most =
            FEED_BYTES + if count == suspects { self.config.options.max_queue_bytes } else { 0 };
        let bytes = most.saturating_sub(first.len() + second.len()).min(FEED_BYTES);
        (if bytes == 0 { 0 } else { wanted }, bytes)
    }

    /// Runs `work` on the store, and then `then` under both locks, with what the store has found
    /// out entered in the counters.
    fn with_store<R>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Store) -> R,
        then: impl FnOnce(&mut Store, &mut State, R),
    ) {
        let Some(store) = &self.store else { return };
        let mut store = lock(store);
        let result = work(&mut store);
        let mut state = self.lock();
        then(&mut store, &mut state, result);

        let news = store.take_news();
        let State { engine, spool: Some(spool), unreadable, .. } = &mut *state else { return };
        if news.has_opened {
            spool.left_before += std::mem::take(&mut spool.left);
        }
        spool.adopted += news.adopted + news.found_damaged;
        spool.entered += news.adopted;
        spool.consumed += news.evicted + news.unreadable;
        spool.evicted_before = spool.evicted_before.max(news.evicted_before);
        spool.has_news |= news.adopted > 0;
        spool.is_degraded |= news.has_failed;
        if news.should_read_again {
            spool.read_again_at = Some(clock::now() + DISK_RETRY);
        }
        *unreadable += news.unreadable;
        engine.lose(Loss::Damaged, (news.found_damaged + news.unreadable) as usize, clock::now());
        engine.lose(Loss::SpoolFull, news.evicted as usize, clock::now());
        if !spool.thread.should_stop && (spool.has_news || engine.next_due().is_some()) {
            // Without a thread the events stay on the disk, and a flush says why.
            let _ = self.start_worker(&mut state);
            self.work.notify_one();
        }
        let losses = state.new_losses();
        drop((state, store));
        news.problems.iter().chain(&losses).for_each(|problem| self.report(problem));
        self.signal_progress(&self.lock());
    }

    /// The worker's part. It comes before each request, so a kill repeats one batch at most.
    pub(super) fn exchange_with_spool(self: &Arc<Self>) {
        let read = |store: &mut Store| {
            let mut state = self.lock();
            let (count, bytes) = self.appetite(&state);
            let (queued, settled) = (state.engine.queued_seqs().collect(), state.settled());
            state
                .spool
                .iter_mut()
                .for_each(|spool| (spool.has_news, spool.read_again_at) = (false, None));
            drop(state);
            store.acknowledge(queued);
            (store.read(count, bytes), settled)
        };
        self.with_store(read, |store, state, (events, settled)| {
            let now = clock::now();
            let mut expired = 0;
            for event in &events {
                let is_expired = event.deadline.is_some_and(|deadline| {
                    state.engine.would_have_expired(deadline, event.is_adopted, now)
                });
                expired += usize::from(is_expired);
                store.track(event, (!is_expired).then(|| state.feed(event, now)));
            }
            state.engine.lose(Loss::Expired, expired, now);
            let has_room = self.appetite(state).0 > 0;
            let Some(spool) = &mut state.spool else { return };
            spool.consumed += events.len() as u64;
            spool.acknowledged = settled;
            spool.has_news |= expired > 0;
            if has_room && std::mem::take(&mut spool.is_blocked) {
                spool.intake.hurry();
                self.spool_work.notify_one();
            }
        });
    }

    pub(super) fn run_spool(self: &Arc<Self>) {
        let mut records = Vec::new();
        let mut state = self.lock();
        loop {
            let now = clock::now();
            let State { engine, spool: Some(spool), .. } = &mut *state else { return };
            engine.take_losses(&mut spool.intake, now);
            let (ticket, mark) = (spool.syncs_wanted, spool.sync_mark);
            let (wants_sync, should_stop) = (spool.syncs_done < ticket, spool.thread.should_stop);
            if should_stop {
                spool.intake.make_due();
            }
            // A sync comes as soon as its events are written, however many follow them.
            let step = match wants_sync && !state.intake_holds_before(mark) {
                true => Step::Idle,
                false => next_step(state.front().0, now),
            };
            match step {
                Step::Send(request) => {
                    copy_front(state.front().0, request.len, &mut records);
                    drop(state);
                    self.write_to_spool(&request, &records);
                }
                _ if wants_sync => {
                    drop(state);
                    self.with_store(Store::sync_and_adopt, |_, state, ()| {
                        state.spool.iter_mut().for_each(|spool| spool.syncs_done = ticket);
                    });
                }
                _ if should_stop => {
                    drop(state);
                    if self.let_go_of_spool() {
                        return;
                    }
                }
                _ => {
                    state = self.sleep_spool(state, step);
                    continue;
                }
            }
            state = self.lock();
        }
    }

    fn sleep_spool<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        step: Step,
    ) -> MutexGuard<'a, State> {
        let until = if let Step::Wait(until) = step { Some(until) } else { None };
        self.signal_progress(&state);
        state.front().1.sleep = Some(until);
        state = clock::wait(&self.spool_work, state, until);
        state.front().1.sleep = None;
        state
    }

    fn write_to_spool(self: &Arc<Self>, request: &Request, queued: &[u8]) {
        let (encoder, now) = (self.encoder(self.lock().front().0.next_seq()), clock::now());
        let events = Vec::from_iter(records(queued).map(|record| {
            let mut json = Vec::with_capacity(512);
            encoder.event(record, &mut |bytes: &[u8]| json.extend_from_slice(bytes));
            Spooled::new(json, record.deadline())
        }));
        let write = |store: &mut Store| {
            let (events, oversized): (Vec<_>, Vec<_>) =
                events.into_iter().partition(|e| store.can_hold(e));
            let written = store.append(&events);
            // A kill loses nothing that was written. This is for a power cut during an outage.
            if self.lock().engine.is_failing() {
                store.sync_every(self.config.flush_interval);
            }
            (events, written, oversized)
        };
        self.with_store(write, |_, state, (events, written, oversized)| {
            let is_offline = state.engine.is_failing();
            let has_room = self.appetite(state).0 > 0;
            let is_empty = state.engine.queued().0 == 0;
            let Some(spool) = &mut state.spool else { return };
            // What the disk did not take goes through memory, in its turn. A batch that is partly
            // written cannot be tried again.
            let skips_disk = written > 0 || (has_room && spool.entered == spool.consumed);
            let rest = &events[written..];
            spool.entered += written as u64;
            spool.has_news |= written > 0;
            spool.is_degraded = !rest.is_empty() || (spool.is_degraded && !is_empty);
            spool.is_blocked = !rest.is_empty() && !skips_disk;
            // Only an outage may make the waiting events expire.
            match (spool.is_blocked, is_offline) {
                (true, true) => {
                    return spool.intake.finish(request, Outcome::Unreachable, now, now);
                }
                (true, false) => return spool.intake.postpone(now + DISK_RETRY),
                _ => spool.intake.finish(request, Outcome::Delivered, now, now),
            }
            spool.is_degraded |= !oversized.is_empty();
            rest.iter().for_each(|event| _ = state.feed(event, now));
            // An event that is larger than the whole spool gets its chance from memory.
            for event in &oversized {
                match self.appetite(state).0 {
                    0 => state.engine.lose(Loss::SpoolFull, 1, now),
                    _ => _ = state.feed(event, now),
                }
            }
        });
    }

    /// Leaves the backlog to whoever opens the folder next. Says whether the thread has ended.
    fn let_go_of_spool(self: &Arc<Self>) -> bool {
        let (mut has_ended, mut abandoned) = (false, 0);
        let acknowledge = |store: &mut Store| {
            let queued = self.lock().engine.queued_seqs().collect();
            store.acknowledge(queued);
        };
        self.with_store(acknowledge, |store, state, ()| {
            let State { engine, spool: Some(spool), is_closed, .. } = state else { return };
            has_ended = spool.thread.should_stop;
            spool.thread.is_running = !has_ended;
            let on_disk = store.count_on_disk(engine.queued_seqs().collect());
            let in_memory = engine.queued().0 - on_disk + spool.intake.queued().0;
            // Events that only memory holds keep everything as it is, for a later call to resume.
            if has_ended && (in_memory == 0 || *is_closed) {
                engine.clear();
                spool.intake.clear();
                engine.lose(Loss::Abandoned, in_memory, clock::now());
                spool.left += on_disk as u64 + spool.entered - spool.consumed;
                (spool.consumed, abandoned) = (spool.entered, in_memory);
                store.close();
            }
        });
        self.report_abandoned(abandoned, "the client was dropped");
        has_ended
    }
}
