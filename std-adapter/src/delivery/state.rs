//! What the lock guards.

use crate::config::{MasterLogConfig, Options};
use crate::os::clock;
use crate::os::host::random;
use crate::queue::Growing;
use crate::report::flushed::{Flushed, Tally};
use crate::report::problem::Problem;
use crate::transport::Answer;
use master_log_core::adapter::{self, Flush, Journal, Milestone};
use master_log_core::{Instant, Loss, Stats};
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

pub(super) type Engine = adapter::Engine<Growing>;

/// However small the queue, this many bytes of a backlog may be in memory.
const LEAST_WINDOW_BYTES: usize = 8 << 20;

/// How far a client is toward its end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Running,
    /// The threads end, until a call or a flush needs them. If a shutdown `has_waited` for what is
    /// pending, the client's end does not wait again.
    Stopped {
        has_waited: bool,
    },
    /// Its last flush is under way, and calls already go to its heir.
    GivingWay,
    /// No clone of it is left. A call that raced with that goes to its heir, if it has one.
    Closed,
}

impl Phase {
    pub fn is_working(self) -> bool {
        matches!(self, Self::Running | Self::GivingWay)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Role {
    Worker,
    Keeper,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Thread {
    Absent,
    Awake,
    /// With the time at which it wakes by itself.
    Asleep(Option<Instant>),
}

/// A flush under way.
pub(super) struct Flushing {
    pub flush: Flush,
    pub before: Tally,
    pub first_request: u64,
    /// The `seq` of the first event that it does not cover.
    pub mark: u64,
}

pub(super) type Listener = dyn Fn(Flushed) + Send + Sync;

/// A flush that a task awaits.
pub(super) struct Awaited {
    pub flushing: Flushing,
    /// The flush is given up if this is gone.
    pub listener: Weak<Listener>,
    pub stops: bool,
    /// How a shutdown's flush ended, and until when it waits for the spool to be let go of.
    pub ended: Option<(Flushed, Instant)>,
}

pub(super) struct State {
    pub engine: Engine,
    pub phase: Phase,
    /// The worker and the keeper.
    pub threads: [Thread; 2],
    /// What the threads that wait for progress want to hear of.
    pub watched: Option<Milestone>,
    /// The flushes that tasks await, and whether a thread watches them.
    pub awaited: Vec<Awaited>,
    pub has_watcher: bool,
    /// How many requests have ended, how the last one did, and the last that cost an event.
    pub requests: u64,
    pub last_answer: Option<Arc<Answer>>,
    pub last_refusal: Option<Arc<Answer>>,
    /// When a request of any kind was last accepted, and whether one has failed since.
    pub accepted_at: Option<SystemTime>,
    pub is_failing: bool,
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
    /// The spool has more of a backlog than is counted as pending.
    pub has_uncounted: bool,
    /// Why some events in the spool cannot be sent, which fails a flush.
    pub stuck_backlog: Option<Problem>,
}

impl State {
    /// A client that never `queues` has no threads.
    pub fn new(config: &MasterLogConfig, queues: bool) -> Self {
        let Options { max_queue_bytes, spool_dir, .. } = &config.options;
        let window_bytes = LEAST_WINDOW_BYTES.max(*max_queue_bytes);
        let journal = (queues && spool_dir.is_some())
            .then(|| Journal::new(Growing::new(usize::MAX), window_bytes, !config.drop_when_full));
        let for_errors = config.room_for_errors();
        let storage = Growing::new(max_queue_bytes.saturating_add(for_errors.bytes));
        let mut engine =
            Engine::new(storage, *max_queue_bytes, journal, config.engine_settings(), random());
        engine.give_errors_room(for_errors);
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
            accepted_at: None,
            is_failing: false,
            flushed: Tally::default(),
            announced: Stats::default(),
            inherited: [0; 2],
            handed_over: 0,
            replaced_workers: 0,
            phase: if queues { Phase::Running } else { Phase::Stopped { has_waited: false } },
            has_uncounted: false,
            stuck_backlog: None,
        }
    }

    pub fn due(&self, role: Role) -> Option<Instant> {
        match role {
            Role::Worker => self.engine.next_due(clock::now()).filter(|_| self.phase.is_working()),
            Role::Keeper => self.engine.next_chore_due(),
        }
    }

    /// It has stopped, and the keeper has yet to let go of the spool.
    pub fn is_releasing(&self) -> bool {
        !self.phase.is_working() && self.engine.has_open_journal()
    }

    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    /// Notes how a request ended, for the client's health.
    pub fn note(&mut self, answer: &Answer) {
        self.is_failing = answer.problem.is_some();
        if !self.is_failing {
            self.accepted_at = Some(SystemTime::now());
        }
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
