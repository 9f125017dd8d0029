//! The journal: events that a medium keeps, be it files, flash or retained RAM.
//!
//! The engine knows how many there are, and holds a copy of the oldest in a window, from which the link
//! sends. It never touches the medium. It hands out [`chores`], and a driver says how each ended.
//!
//! An event belongs to the inbox until its write has ended well, so a medium that fails or hangs loses
//! nothing: the link then sends from the inbox. Each event that enters the window gets a *ticket*, its
//! place in the order of reading, and keeps it where an event of the inbox has its `seq`.

mod chores;
mod flush;
mod news;

pub use chores::{Chore, Ending, Room};
pub(super) use flush::StoredFlush;
pub use news::Stored;

use super::stats::Stats;
use super::{Engine, Side};
use crate::queue::record::Record;
use crate::queue::{Queue, Storage};
use crate::time::clock::Instant;
use core::ops::Range;

/// When events go to the medium, and what happens when it is full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keeping {
    /// Only while requests fail, which spares a medium that wears. The oldest make room.
    InOutages,
    /// Before they are sent. The oldest make room.
    Always,
    /// Before they are sent. While the backend accepts, new events wait for room.
    AlwaysWithPatience,
}

/// What the engine knows of a medium.
#[derive(Debug)]
pub struct Journal<S> {
    pub(super) window: Queue<S>,
    /// The window takes no further event once it has this many bytes.
    window_bytes: usize,
    keeping: Keeping,
    /// Events on the medium that have not entered the window.
    unread: u64,
    next_ticket: u64,
    /// Events found on the medium, less those that were left there. It wraps.
    adopted: u64,
    /// Events left there by the last close. They stay pending until the medium is used again.
    left: u64,
    /// Tickets of events that the medium has lost.
    gone: Range<u64>,
    /// The last chore, and, while it is out, when it counts as hung.
    chore: Chore,
    hung_at: Option<Instant>,
    /// Events before this `seq` are to be written at once.
    store_mark: u64,
    /// The inbox's count of changes when the last write began.
    inbox_changes: u32,
    /// When to try again after a failure.
    write_again: Option<Instant>,
    load_again: Option<Instant>,
    look_again: Option<Instant>,
    /// How many fresh events the last load aimed at.
    read_ahead: usize,
    /// Counts that wrap, by which a flush tells that a chore has come after it.
    syncs_wanted: u32,
    syncs_begun: u32,
    syncs_done: u32,
    marks: u32,
    closes: u32,
    next_sync: Instant,
    state: State,
    /// The window has changed since the medium was last told.
    needs_mark: bool,
    /// Loads and writes take turns.
    was_loading: bool,
    is_unsynced: bool,
    /// A sync has failed, so nothing on the medium is sure until all of it has gone.
    is_unsure: bool,
    /// The medium has more of a backlog than it has counted so far.
    has_more: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Closed,
    Open,
    Closing,
}

/// A [`Journal`], an optional one, or `()` for an engine whose code for one is compiled away.
pub trait MaybeJournal<S> {
    /// The journal, if there is one.
    fn get(&self) -> Option<&Journal<S>>;
    /// The same, to change it.
    fn get_mut(&mut self) -> Option<&mut Journal<S>>;
}

impl<S> MaybeJournal<S> for () {
    #[inline(always)]
    fn get(&self) -> Option<&Journal<S>> {
        None
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut Journal<S>> {
        None
    }
}

impl<S> MaybeJournal<S> for Journal<S> {
    #[inline(always)]
    fn get(&self) -> Option<&Journal<S>> {
        Some(self)
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut Journal<S>> {
        Some(self)
    }
}

impl<S> MaybeJournal<S> for Option<Journal<S>> {
    #[inline(always)]
    fn get(&self) -> Option<&Journal<S>> {
        self.as_ref()
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut Journal<S>> {
        self.as_mut()
    }
}

impl<S: Storage> Journal<S> {
    /// A journal whose medium is yet to be looked at. `window` needs room for `window_bytes` and one
    /// event more.
    pub fn new(window: S, window_bytes: usize, keeping: Keeping) -> Self {
        Self { window_bytes, keeping, syncs_wanted: 1, state: State::Open, ..Self::closed(window) }
    }

    /// All zero, so that it takes no flash in a `static`.
    pub(crate) const fn closed(window: S) -> Self {
        Self {
            window: Queue::new(window),
            window_bytes: 0,
            keeping: Keeping::InOutages,
            unread: 0,
            next_ticket: 0,
            adopted: 0,
            left: 0,
            gone: 0..0,
            chore: Chore::Mark,
            hung_at: None,
            store_mark: 0,
            inbox_changes: 0,
            write_again: None,
            load_again: None,
            look_again: None,
            read_ahead: 0,
            syncs_wanted: 0,
            syncs_begun: 0,
            syncs_done: 0,
            marks: 0,
            closes: 0,
            next_sync: Instant::ZERO,
            state: State::Closed,
            needs_mark: false,
            was_loading: false,
            is_unsynced: false,
            is_unsure: false,
            has_more: false,
        }
    }

    /// The link changes the window only through this, so the medium hears of every change.
    pub(super) fn window_mut(&mut self) -> &mut Queue<S> {
        self.needs_mark = true;
        &mut self.window
    }

    /// The chore that is out, and when it counts as hung.
    fn out(&self) -> Option<(Chore, Instant)> {
        Some((self.chore, self.hung_at?))
    }

    fn holds(&self) -> u64 {
        self.window.count as u64 + self.unread
    }

    pub(super) fn add_to(&self, stats: &mut Stats) {
        stats.taken = stats.taken.wrapping_add(self.adopted) + self.left;
        stats.pending += self.holds() + self.left;
    }

    pub(super) fn has_lost(&self, record: Record<'_>) -> bool {
        self.gone.contains(&record.seq(self.next_ticket))
    }

    fn holds_lost(&self) -> bool {
        !self.gone.is_empty() && self.window.peek_all().any(|peek| self.has_lost(peek.record()))
    }

    fn has_room(&self) -> bool {
        self.window.count == 0 || self.window.storage.used() < self.window_bytes
    }

    fn ask_for_sync(&mut self) -> u32 {
        self.syncs_wanted = self.syncs_begun.wrapping_add(1);
        self.syncs_wanted
    }
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// The queue with the oldest events that are worth a request.
    #[inline]
    pub(super) fn source(&self) -> Side {
        match self.journal.get().map(|journal| &journal.window) {
            Some(window) if window.fresh() + window.triable > 0 => Side::Window,
            Some(window) if window.count > 0 && self.inbox.fresh() + self.inbox.triable == 0 => {
                Side::Window
            }
            _ => Side::Inbox,
        }
    }

    /// Whether events may be sent without passing through the medium.
    pub(super) fn is_inbox_open(&self) -> bool {
        self.journal.get().is_none_or(|journal| {
            let is_jammed = journal.window.fresh() == 0 && !journal.has_room();
            let may_skip = journal.keeping == Keeping::InOutages || journal.write_again.is_some();
            (may_skip || is_jammed) && !self.is_being_written()
        })
    }

    pub(super) fn is_being_written(&self) -> bool {
        matches!(self.journal.get().and_then(|journal| journal.out()), Some((Chore::Write(_), _)))
    }

    /// When the medium stops holding up a request from `side`. A request waits for the mark of the one
    /// before, so that a kill repeats one batch at most, and for enough events to fill it.
    #[inline]
    pub(super) fn opens(&self, side: Side) -> Instant {
        let Some(journal) = self.journal.get() else { return Instant::ZERO };
        let waits = journal.needs_mark
            || matches!(journal.out(), Some((Chore::Mark, _)))
            || (self.wants_load()
                && journal.window.fresh() < journal.read_ahead.div_ceil(2).max(1))
            || (self.wants_load() && self.link.blame.is_searching())
            || (side == Side::Inbox && !self.is_inbox_open());
        match journal.out() {
            _ if !waits => Instant::ZERO,
            Some((_, hung_at)) => hung_at,
            None => Instant::NEVER,
        }
    }
}
