//! What the lock guards.

use super::Delivery;
use super::storage::Growing;
use super::threads::Thread;
use crate::config::{MasterLogConfig, Options};
use crate::os::host::random;
use crate::report::flushed::Tally;
use crate::report::problem::Problem;
use crate::transport::Answer;
use master_log_core::adapter::{self, Journal, Keeping};
use master_log_core::{Loss, Settings, Stats};
use std::sync::Arc;
use std::time::Duration;

pub(super) type Engine = adapter::Engine<Growing, Option<Journal<Growing>>>;

/// However small the queue, this many bytes of a backlog may be in memory.
const LEAST_WINDOW_BYTES: usize = 8 << 20;

pub(super) struct State {
    pub engine: Engine,
    /// The worker and the keeper.
    pub threads: [Thread; 2],
    /// Threads wait for progress. Accepted requests are no news to them while the inbox has events
    /// before this `seq`.
    pub watched: Option<u64>,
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
    /// The default client that has replaced this one. A call that raced with that goes there.
    pub heir: Option<Arc<Delivery>>,
    /// A shutdown has waited for the events before this `seq`.
    pub waited_for: Option<u64>,
    /// The worker is to end, until a call or a flush needs it.
    pub is_stopped: bool,
    /// The spool has more of a backlog than is counted as pending.
    pub has_uncounted: bool,
    /// No clone of the client is left.
    pub is_closed: bool,
}

impl State {
    /// A client that never `queues` has no threads.
    pub fn new(config: &MasterLogConfig, queues: bool) -> Self {
        let Options { max_queue_bytes, spool_dir, .. } = &config.options;
        let keeping =
            if config.drop_when_full { Keeping::Always } else { Keeping::AlwaysWithPatience };
        let window_bytes = LEAST_WINDOW_BYTES.max(*max_queue_bytes);
        let journal = (queues && spool_dir.is_some())
            .then(|| Journal::new(Growing::new(usize::MAX), window_bytes, keeping));
        let mut engine =
            Engine::new(Growing::new(*max_queue_bytes), journal, settings(config), random());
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
            heir: None,
            waited_for: None,
            is_stopped: !queues,
            has_uncounted: false,
            is_closed: false,
        }
    }

    pub fn stats(&self) -> Stats {
        let mut stats = self.engine.stats();
        stats.taken -= self.handed_over;
        stats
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

fn settings(config: &MasterLogConfig) -> Settings {
    let estimate = Duration::try_from_secs_f64(config.initial_send_seconds_per_log.max(0.0));
    let Options { rate_limit, rate_burst, .. } = config.options;
    Settings::new()
        .batch_size(config.batch_size)
        .timeout(config.chosen_timeout().unwrap_or_default())
        .flush_interval(config.flush_interval)
        .min_request_interval(config.min_request_interval)
        .max_queue_size(config.max_queue_size)
        .drop_oldest(config.options.drop_oldest)
        .error_reserve_percent(config.options.error_reserve_percent)
        .rate_limit(rate_limit, rate_burst.unwrap_or(rate_limit))
        .initial_send_time_per_log(estimate.unwrap_or(Duration::MAX))
        .max_enqueue_sleep(config.max_enqueue_sleep)
}
