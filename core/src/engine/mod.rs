//! Decides what to send and when. It does no I/O and reads no clock.
//!
//! A driver appends events with [`Engine::push`], calls [`Engine::step`] until it is told to send
//! or wait, and reports each request with [`Engine::finish`]. No call of those three walks the
//! queue, so a driver that locks around each one holds the lock for a bounded time.
//!
//! It may use `queue`, `time` and `bytes`.

mod blame;
mod expiry;
mod flush;
mod intake;
pub(crate) mod outcome;
mod pace;
mod report;
mod schedule;
pub(crate) mod settings;
mod settle;
pub(crate) mod stats;

pub use flush::{Flush, FlushStatus};
pub use report::Report;
pub use schedule::{Request, Step};

use crate::engine::settings::Settings;
use crate::engine::stats::Stats;
use crate::in_use::SETTINGS;
use crate::queue::{Queue, Storage};
use crate::time::clock::Instant;
use blame::Blame;
use expiry::Expiry;
use pace::Pace;
use report::Unreported;

/// The queue, the counters and every rule about sending.
#[derive(Debug)]
pub struct Engine<S> {
    queue: Queue<S>,
    settings: Settings,
    /// `taken` is also the next `seq`. `pending` is filled in when asked for.
    stats: Stats,
    /// Events that are on their way but not in the queue.
    unqueued: usize,
    /// Events before this `seq` are due at once.
    flush_mark: u64,
    /// An event found no room since the last batch left.
    crowded: bool,
    phase: Phase,
    batch: Extent,
    pace: Pace,
    blame: Blame,
    expiry: Expiry,
    unreported: Unreported,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Idle,
    /// Removing expired events. The queue has a gap in it.
    Sweeping,
    /// Measuring the next batch.
    Gathering,
    /// The driver is reading the batch, so the front of the queue must stay.
    Reading,
    /// The driver has what it needs, and waits for the outcome.
    Awaiting,
}

/// The records at the front of the queue that make up a batch.
#[derive(Clone, Copy, Debug)]
struct Extent {
    count: usize,
    len: usize,
}

impl Extent {
    const EMPTY: Self = Self { count: 0, len: 0 };

    /// A rough size on the wire: each event gains its member names and the client block.
    fn weight(self) -> usize {
        self.len + self.count * 256
    }
}

impl<S: Storage> Engine<S> {
    /// All zero, so that it takes no flash in a `static`.
    pub(crate) const fn blank(storage: S) -> Self {
        Self {
            queue: Queue::new(storage),
            settings: Settings::BLANK,
            stats: Stats::ZERO,
            unqueued: 0,
            flush_mark: 0,
            crowded: false,
            phase: Phase::Idle,
            batch: Extent::EMPTY,
            pace: Pace::ZERO,
            blame: Blame::NONE,
            expiry: Expiry::ZERO,
            unreported: Unreported::NONE,
        }
    }

    /// An empty engine. `seed` sets its jitter apart from that of other clients.
    pub fn new(storage: S, settings: Settings, seed: u64) -> Self {
        let mut engine = Self::blank(storage);
        engine.configure(settings);
        engine.seed(seed);
        engine
    }

    /// The defaults are not initial values, which would put the whole queue in flash.
    #[inline(always)]
    fn settings(&self) -> &Settings {
        const DEFAULTS: &Settings = &Settings::new();
        if SETTINGS.get() && self.settings.batch_size > 0 { &self.settings } else { DEFAULTS }
    }

    fn estimate(&self) -> u64 {
        if self.pace.has_estimate { self.pace.estimate } else { self.settings().initial_estimate }
    }

    pub(crate) fn configure(&mut self, settings: Settings) {
        self.settings = settings;
    }

    pub(crate) fn seed(&mut self, seed: u64) {
        self.pace.seed(seed);
    }

    /// The counters.
    pub fn stats(&self) -> Stats {
        Stats { pending: (self.queue.count + self.unqueued) as u64, ..self.stats }
    }

    /// The `seq` that the next event gets.
    pub fn next_seq(&self) -> u64 {
        self.stats.taken
    }

    /// How many events are queued, and how many of those were set aside.
    pub fn queued(&self) -> (usize, usize) {
        (self.queue.count, self.queue.suspects)
    }

    /// The queued records, in two pieces. They make sense only if [`Self::is_whole`].
    pub fn contents(&self) -> (&[u8], &[u8]) {
        let first = self.queue.storage.piece(0);
        (first, self.queue.storage.piece(first.len()))
    }

    /// The `seq` of each queued event, under the same condition as [`Self::contents`].
    pub fn queued_seqs(&self) -> impl Iterator<Item = u64> {
        self.queue.peek_all().map(|peek| peek.record().seq(self.next_seq()))
    }

    /// Copies queued bytes from `offset` on.
    pub(crate) fn read(&self, offset: usize, buffer: &mut [u8]) {
        self.queue.read(offset, buffer);
    }

    /// Whether the queue is whole, as [`Self::contents`] needs.
    pub fn is_whole(&self) -> bool {
        self.phase != Phase::Sweeping
    }

    /// Whether the last request failed.
    pub fn is_failing(&self) -> bool {
        self.pace.failures > 0
    }

    /// Microseconds that a caller should pause after an event, to match the pace of delivery.
    pub fn backpressure(&self) -> u64 {
        crate::bytes::math::div_rem(self.estimate(), 1000).0.min(self.settings().max_enqueue_sleep)
    }

    /// Books the start of a request that [`Self::step`] did not ask for, such as a redirect, and
    /// says when it may be.
    pub fn book_request(&mut self, now: Instant) -> Instant {
        let start = now.max(self.pace.earliest);
        self.pace.started(start, self.settings().min_request_interval);
        start
    }
}
