//! What the lock guards.

use super::Delivery;
use super::storage::{Growing, KEPT_BYTES};
use crate::config::MasterLogConfig;
use crate::os::clock;
use crate::os::host::random;
use crate::report::problem::Problem;
use crate::transport::Answer;
use master_log_core::adapter::{self, Step};
use master_log_core::{Instant, Loss, Settings, Stats};
use std::sync::Arc;

pub(super) type Engine = adapter::Engine<Growing>;

pub(super) struct State {
    /// What the worker sends from.
    pub engine: Engine,
    pub worker: Thread,
    pub spool: Option<Ledger>,
    /// How many threads wait for progress.
    pub waiters: usize,
    /// How many requests have ended, how the last one did, and the last that cost an event.
    pub requests: u64,
    pub last_answer: Option<Arc<Answer>>,
    pub last_refusal: Option<Arc<Answer>>,
    /// The counters at the end of the previous flush.
    pub flushed: Tally,
    /// The counters as far as `on_error` has heard of them.
    announced: Stats,
    /// Events that another client has taken over.
    pub handed_over: u64,
    /// Events in the spool that were damaged after this client had counted them as pending.
    pub unreadable: u64,
    /// The default client that has replaced this one. A call that raced with that goes there.
    pub heir: Option<Arc<Delivery>>,
    /// No clone of the client is left.
    pub is_closed: bool,
}

/// What a flush compares with the previous one.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub stats: Stats,
    pub unreadable: u64,
    pub handed_over: u64,
}

#[derive(Default)]
pub(super) struct Thread {
    pub is_running: bool,
    pub should_stop: bool,
    /// `Some` while it sleeps, with the time at which it wakes by itself.
    pub sleep: Option<Option<Instant>>,
}

impl Thread {
    /// Whether work that is due at `due` needs a signal. If so it counts as awake from now on.
    #[inline]
    pub fn needs_waking(&mut self, due: impl FnOnce() -> Option<Instant>) -> bool {
        let is_late = |until: &mut Option<Instant>| {
            due().is_some_and(|due| until.is_none_or(|until| due < until))
        };
        self.sleep.take_if(is_late).is_some()
    }
}

/// Where events stand on their way from the callers, through the disk, to the worker's engine.
pub(super) struct Ledger {
    /// What callers append to. Its "requests" are writes to the disk.
    pub intake: Engine,
    pub thread: Thread,
    /// Events that have gone into the spool, and come out of it. The rest wait there.
    pub entered: u64,
    pub consumed: u64,
    /// Events found in the folder.
    pub adopted: u64,
    /// Events left in the folder by the last shutdown, and by earlier ones.
    pub left: u64,
    pub left_before: u64,
    /// Requests to sync the disk and look for a backlog, made and done. They cover the events in
    /// `intake` before `sync_mark`.
    pub syncs_wanted: u64,
    pub syncs_done: u64,
    pub sync_mark: u64,
    /// The spool has events that the worker has not looked for.
    pub has_news: bool,
    /// How many events had left the worker's engine when the disk was last told.
    pub acknowledged: u64,
    /// The cap has deleted what stands before this `seq` in the worker's engine.
    pub evicted_before: u64,
    /// When to try again after a failed read.
    pub read_again_at: Option<Instant>,
    /// The disk fails, and `intake` waits for room in the worker's engine.
    pub is_blocked: bool,
    /// Some events may be in memory only.
    pub is_degraded: bool,
}

impl State {
    pub fn new(config: &MasterLogConfig, has_spool: bool) -> Self {
        let settings = engine_settings(config);
        let bounded = |settings| {
            Engine::new(Growing::new(config.options.max_queue_bytes), settings, random())
        };
        let spool = has_spool.then(|| Ledger {
            intake: bounded(settings.min_request_interval(Default::default())),
            thread: Thread::default(),
            entered: 0,
            consumed: 0,
            adopted: 0,
            left: 0,
            left_before: 0,
            read_again_at: None,
            is_blocked: false,
            syncs_wanted: 0,
            syncs_done: 0,
            sync_mark: 0,
            has_news: false,
            acknowledged: 0,
            evicted_before: 0,
            is_degraded: false,
        });
        // Behind a spool, it is the feeding that bounds the engine.
        let unbounded = |s: Settings| s.max_queue_size(0).rate_limit(0, 0).error_reserve_percent(0);
        let engine = match spool {
            Some(_) => Engine::new(Growing::new(usize::MAX), unbounded(settings), random()),
            None => bounded(settings),
        };
        Self {
            engine,
            worker: Thread::default(),
            spool,
            waiters: 0,
            requests: 0,
            last_answer: None,
            last_refusal: None,
            flushed: Tally::default(),
            unreadable: 0,
            heir: None,
            announced: Stats::default(),
            handed_over: 0,
            is_closed: false,
        }
    }

    /// The engine that callers append to, and the thread that empties it.
    #[inline]
    pub fn front(&mut self) -> (&mut Engine, &mut Thread) {
        match &mut self.spool {
            Some(spool) => (&mut spool.intake, &mut spool.thread),
            None => (&mut self.engine, &mut self.worker),
        }
    }

    pub fn stats(&mut self) -> Stats {
        if let Some(spool) = &mut self.spool {
            self.engine.take_losses(&mut spool.intake, clock::now());
        }
        let mut stats = self.engine.stats();
        if let Some(spool) = &self.spool {
            let intake = spool.intake.stats();
            stats.taken = intake.taken + spool.adopted - spool.left_before;
            stats.pending += intake.pending + (spool.entered - spool.consumed) + spool.left;
        }
        stats.taken -= self.handed_over;
        stats
    }

    pub fn tally(&mut self) -> Tally {
        Tally { stats: self.stats(), unreadable: self.unreadable, handed_over: self.handed_over }
    }

    /// How many events have left the worker's engine.
    pub fn settled(&self) -> u64 {
        let stats = self.engine.stats();
        stats.taken - stats.pending
    }

    /// A problem for each reason that has cost events since the last call. Those that a caller
    /// meets, or that end the client, are reported there.
    pub fn new_losses(&mut self) -> Vec<Problem> {
        use Loss::*;
        let now = self.stats();
        let before = std::mem::replace(&mut self.announced, now);
        let reasons = [Refused, Poison, Expired, Displaced, SpoolFull, Damaged].into_iter();
        reasons.filter(|&r| now.count(r) > before.count(r)).map(Problem::loss).collect()
    }
}

/// Steps `engine` until it has something to say. Its queue is whole again by then, so no other
/// thread ever sees it otherwise.
pub(super) fn next_step(engine: &mut Engine, now: Instant) -> Step {
    loop {
        match engine.step(now) {
            Step::Again => {}
            step => return step,
        }
    }
}

/// Replaces `records` with the first `len` bytes of the queue.
pub(super) fn copy_front(engine: &Engine, len: usize, records: &mut Vec<u8>) {
    let (first, second) = engine.contents();
    records.clear();
    records.shrink_to(len.max(KEPT_BYTES));
    records.extend_from_slice(&first[..len.min(first.len())]);
    records.extend_from_slice(&second[..(len - records.len()).min(second.len())]);
}

fn engine_settings(config: &MasterLogConfig) -> Settings {
    let estimate =
        std::time::Duration::try_from_secs_f64(config.initial_send_seconds_per_log.max(0.0));
    let crate::config::Options { rate_limit, rate_burst, .. } = config.options;
    Settings::new()
        .batch_size(config.chosen_batch_size().unwrap_or(100))
        .flush_interval(config.flush_interval)
        .min_request_interval(config.min_request_interval)
        .max_queue_size(config.max_queue_size)
        .drop_oldest(config.options.drop_oldest)
        .error_reserve_percent(config.options.error_reserve_percent)
        .rate_limit(rate_limit, rate_burst.unwrap_or(rate_limit))
        .initial_send_time_per_log(estimate.unwrap_or(std::time::Duration::MAX))
        .max_enqueue_sleep(config.max_enqueue_sleep)
}
