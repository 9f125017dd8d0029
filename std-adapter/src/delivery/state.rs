//! What the lock guards.

use super::Delivery;
use super::threads::Thread;
use crate::config::{MasterLogConfig, Options};
use crate::os::host::random;
use crate::queue::Growing;
use crate::report::flushed::Tally;
use crate::report::problem::Problem;
use crate::transport::Answer;
use master_log_core::adapter::{self, Journal, Milestone};
use master_log_core::{Loss, Stats};
use std::sync::Arc;
use std::time::Duration;

pub(super) type Engine = adapter::Engine<Growing>;

/// However small the queue, this many bytes of a backlog may be in memory.
const LEAST_WINDOW_BYTES: usize = 8 << 20;

pub(super) struct State {
    pub engine: Engine,
    /// The worker and the keeper.
    pub threads: [Thread; 2],
    /// What the threads that wait for progress want to hear of.
    pub watched: Option<Milestone>,
    /// The flushes that tasks await, and whether a thread watches them.
    pub awaited: Vec<super::awaited::Awaited>,
    pub has_watcher: bool,
    /// How many requests have ended, how the last one did, and the last that cost an event.
    pub requests: u64,
    pub last_answer: Option<Arc<Answer>>,
    pub last_refusal: Option<Arc<Answer>>,
    /// The counters at the end of the previous flush.
    pub flushed: Tally,
    /// The counters as far as `on_error` has heard of them.
    announced: Stats,
    /// What an earlier run lost in the spool, which fails no flush: to the cap, and to damage.
    pub inherited: [u64; 2],
    /// Events that another client has taken over.
    pub handed_over: u64,
    /// How many workers have been replaced, since their request hung.
    pub replaced_workers: u32,
    /// The default client that has replaced this one. A call that raced with that goes there.
    pub heir: Option<Arc<Delivery>>,
    /// A shutdown has waited for the events before this `seq`.
    pub waited_for: Option<u64>,
    /// The worker is to end, until a call or a flush needs it.
    pub is_stopped: bool,
    /// The spool has more of a backlog than is counted as pending.
    pub has_uncounted: bool,
    /// Why some events in the spool cannot be sent, which fails a flush.
    pub stuck_backlog: Option<Problem>,
    /// No clone of the client is left.
    pub is_closed: bool,
}

impl State {
    /// A client that never `queues` has no threads.
    pub fn new(config: &MasterLogConfig, queues: bool) -> Self {
        let Options { max_queue_bytes, spool_dir, .. } = &config.options;
        let window_bytes = LEAST_WINDOW_BYTES.max(*max_queue_bytes);
        let journal = (queues && spool_dir.is_some())
            .then(|| Journal::new(Growing::new(usize::MAX), window_bytes, !config.drop_when_full));
        let storage = Growing::new(*max_queue_bytes);
        let mut engine =
            Engine::new(storage, *max_queue_bytes, journal, config.engine_settings(), random());
        if crate::transport::may_start_gzip(config) {
            engine.let_compression_start();
        }
        if config.chosen_batch_size().is_none() {
            engine.let_requests_grow(if config.drop_when_full {
                Duration::MAX
            } else {
                config.queue_timeout
            });
        }
        Self {
            engine,
            threads: [Thread::Absent; 2],
            watched: None,
            awaited: Vec::new(),
            has_watcher: false,
            requests: 0,
            last_answer: None,
            last_refusal: None,
            flushed: Tally::default(),
            announced: Stats::default(),
            inherited: [0; 2],
            handed_over: 0,
            replaced_workers: 0,
            heir: None,
            waited_for: None,
            is_stopped: !queues,
            has_uncounted: false,
            stuck_backlog: None,
            is_closed: false,
        }
    }

    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    pub fn tally(&self) -> Tally {
        Tally { stats: self.stats(), inherited: self.inherited, handed_over: self.handed_over }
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
