//! Decides what to send, store and drop, and when. It does no I/O and reads no clock.
//!
//! ```text
//! call -> inbox ----------------------> link -> request -> outcome
//!           `-> journal -> window -----'
//! ```
//!
//! The inbox or the journal owns an event, and everything else borrows it. A driver appends with
//! [`Engine::push`], calls [`Engine::step`] until it is told to send or wait, and reports each
//! request with [`Engine::finish`]. No call of those three walks a queue, so a driver that locks
//! around each one holds the lock for a bounded time. With a journal it also performs the chores of
//! [`Engine::chore`].
//!
//! It may use `queue`, `time` and `bytes`.

mod flush;
mod inbox;
mod journal;
mod link;
pub(crate) mod outcome;
mod report;
pub(crate) mod settings;
pub(crate) mod stats;

pub use flush::{Flush, FlushStatus, Milestone};
pub use journal::{Chore, Ending, Journal, Keeping, MaybeJournal, Room, Stored};
pub use link::{Request, Step};
pub use report::Report;

use crate::queue::{Queue, Storage};
use crate::time::clock::Instant;
use link::Link;
use report::Unreported;
use settings::Settings;
use stats::Stats;

/// The queues, the counters and every rule about them. `J` is `()` or a [`Journal`].
#[derive(Debug)]
pub struct Engine<S, J = ()> {
    inbox: Queue<S>,
    journal: J,
    link: Link,
    settings: Settings,
    /// `taken` counts calls alone, so it is also the next `seq`. `pending` is filled in when asked for.
    stats: Stats,
    unreported: Unreported,
    /// Events that are on their way but not in a queue.
    unqueued: usize,
    /// Events before this `seq` are due at once.
    flush_mark: u64,
    /// An event found no room since the last ones left the inbox.
    crowded: bool,
    /// When the rate limit's bucket will be full again.
    bucket_full_at: Instant,
}

/// One of the two queues that the link sends from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Inbox,
    /// The oldest events of the journal.
    Window,
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// All zero, so that it takes no flash in a `static`.
    pub(crate) const fn blank(storage: S, journal: J) -> Self {
        Self {
            inbox: Queue::new(storage),
            journal,
            link: Link::IDLE,
            settings: Settings::BLANK,
            stats: Stats::ZERO,
            unreported: Unreported::NONE,
            unqueued: 0,
            flush_mark: 0,
            crowded: false,
            bucket_full_at: Instant::ZERO,
        }
    }

    /// An empty engine. `seed` sets its jitter apart from that of other clients.
    pub fn new(storage: S, journal: J, settings: Settings, seed: u64) -> Self {
        let mut engine = Self::blank(storage, journal);
        engine.configure(settings);
        engine.seed(seed);
        engine
    }

    /// The defaults are not initial values, which would put the whole queue in flash.
    #[inline]
    fn settings(&self) -> &Settings {
        const DEFAULTS: &Settings = &Settings::new();
        if self.settings.batch_size > 0 { &self.settings } else { DEFAULTS }
    }

    pub(crate) fn configure(&mut self, settings: Settings) {
        self.settings = settings;
    }

    #[inline(always)]
    fn queue(&self, side: Side) -> &Queue<S> {
        match (side, self.journal.get()) {
            (Side::Window, Some(journal)) => &journal.window,
            _ => &self.inbox,
        }
    }

    #[inline(always)]
    fn queue_mut(&mut self, side: Side) -> &mut Queue<S> {
        match (side, self.journal.get_mut()) {
            (Side::Window, Some(journal)) => journal.window_mut(),
            _ => &mut self.inbox,
        }
    }

    /// The counters.
    pub fn stats(&self) -> Stats {
        let mut stats = Stats { pending: (self.inbox.count + self.unqueued) as u64, ..self.stats };
        if let Some(journal) = self.journal.get() {
            journal.add_to(&mut stats);
        }
        stats
    }

    /// The `seq` that the next event gets.
    pub fn next_seq(&self) -> u64 {
        self.stats.taken
    }

    /// Whether no event waits in the inbox.
    pub(crate) fn is_inbox_empty(&self) -> bool {
        self.inbox.count == 0
    }
}
