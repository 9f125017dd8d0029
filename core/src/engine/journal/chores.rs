//! What the medium has to do next, and what follows from how it went.

use super::{Journal, Keeping, MaybeJournal, State};
use crate::engine::stats::Loss;
use crate::engine::{Engine, Side};
use crate::queue::Storage;
use crate::time::clock::Instant;

/// Microseconds after which a chore counts as hung, and before one that failed is tried again.
const HUNG: u64 = 2_000_000;
const RETRY: u64 = 1_000_000;
/// A medium that cannot even be looked at is tried this seldom, since nothing may be waiting for it.
const RETRY_LOOK: u64 = 30_000_000;
/// The most bytes of one load, and of fresh events that are read ahead.
const LOAD_BYTES: usize = 256 << 10;
const READ_AHEAD_BYTES: usize = 8 << 20;
/// How far ahead of a failing event a search can look.
const SEARCH_AHEAD: usize = 10_000;
/// An event that the medium can never hold makes way after this many failed requests.
const FAILURES_OF_OUTAGE: u32 = 4;

/// Work for the medium. One is out at a time, until [`Engine::end_chore`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chore {
    /// Record that every loaded event but those of [`Engine::held`] is settled, and their strikes.
    Mark,
    /// Append some records from the front of the inbox, as from [`Engine::copy_inbox`].
    Write(Room),
    /// Pass the next events to [`Engine::load`].
    Load {
        /// At most this many.
        count: usize,
        /// No more once they take this many bytes of the window.
        bytes: usize,
    },
    /// Make what was written durable.
    Sync {
        /// Also look for events that others have left, or taken.
        looks: bool,
    },
    /// Count some more of a backlog that was found.
    Adopt,
    /// Sync, and leave the events to whoever uses the medium next.
    Close(Room),
}

/// What a store may do about its limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    /// Delete nothing. A write that does not fit fails.
    Keep,
    /// Delete the oldest events if new ones cannot be had otherwise.
    Spare,
    /// Requests fail, so no room will come by itself: delete whatever is over the limit.
    Enforce,
}

/// How a chore ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It was done.
    Done,
    /// This many records are on the medium.
    Written(usize),
    /// It failed, or there was no room.
    Failed,
    /// The first record is larger than the whole medium.
    TooLarge,
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// Whether there is a journal that has not been closed.
    pub fn has_open_journal(&self) -> bool {
        self.journal.get().is_some_and(|journal| journal.state != State::Closed)
    }

    /// Has the medium looked at, and used again if it was closed.
    pub fn open_journal(&mut self) {
        if let Some(journal) = self.journal.get_mut() {
            journal.state = State::Open;
            journal.ask_for_sync();
        }
    }

    /// Has the inbox written and the medium closed. The outcome of a request on its way is ignored.
    pub fn close_journal(&mut self, now: Instant) {
        if self.has_open_journal() {
            self.cancel_request(now);
        }
        if let Some(journal) = self.journal.get_mut().filter(|journal| journal.state == State::Open)
        {
            journal.state = State::Closing;
            self.retry_chores();
        }
    }

    /// Lets go of the medium at once, whatever it was doing. What is on it stays there.
    pub(crate) fn forget_journal(&mut self, now: Instant) {
        if let Some(journal) = self.journal.get_mut() {
            (journal.state, journal.hung_at) = (State::Closed, None);
            self.let_go(now);
        }
    }

    /// Ends the pause after a chore that has failed.
    pub(crate) fn retry_chores(&mut self) {
        if let Some(journal) = self.journal.get_mut() {
            (journal.write_again, journal.load_again) = (None, None);
            journal.look_again = journal.look_again.map(|_| Instant::ZERO);
        }
    }

    /// Has everything taken so far written, even if the link is healthy.
    pub(crate) fn store_all(&mut self) {
        let mark = self.next_seq();
        if let Some(journal) = self.journal.get_mut() {
            journal.store_mark = mark;
        }
        self.retry_chores();
    }

    /// Two requests' worth of fresh events. Where requests grow, that is a batch for each millisecond
    /// of a round trip above four, approached by doubling so that one slow reply costs no memory.
    fn read_ahead(&self, journal: &Journal<S>) -> usize {
        let (size, two_batches) = (&self.link.size, self.settings().batch_size.saturating_mul(2));
        let batches = if size.grows() { (size.round_trip >> 10).max(4) as usize - 3 } else { 1 };
        let wanted = two_batches.saturating_mul(batches).min(journal.read_ahead.saturating_mul(2));
        let is_narrow = self.link.blame.is_narrowed();
        wanted.max(two_batches).max(if is_narrow { SEARCH_AHEAD } else { 0 })
    }

    pub(super) fn wants_load(&self) -> bool {
        self.journal.get().is_some_and(|journal| {
            let fresh = journal.window.fresh();
            journal.unread > 0
                && journal.state == State::Open
                && journal.load_again.is_none()
                && journal.has_room()
                && fresh < self.read_ahead(journal)
                && (fresh == 0 || journal.window.storage.used() < READ_AHEAD_BYTES)
        })
    }

    fn write_due(&self, journal: &Journal<S>) -> Instant {
        let is_wanted = journal.keeping != Keeping::InOutages
            || (self.is_down() && !self.link.blame.is_searching())
            || (self.crowded && journal.holds() > 0);
        if self.inbox.count == 0 || self.is_borrowed(Side::Inbox) || journal.write_again.is_some() {
            Instant::NEVER
        } else if journal.state == State::Closing
            || (journal.store_mark > 0
                && self.inbox.holds_before(journal.store_mark, self.next_seq()))
        {
            Instant::ZERO
        } else if is_wanted {
            self.inbox_due()
        } else {
            Instant::NEVER
        }
    }

    /// The chore that is due at `now`, or else when one will be.
    fn next_chore(&self, now: Instant) -> Result<Chore, Instant> {
        let is_free = |journal: &&Journal<S>| {
            self.is_whole() && journal.out().is_none() && journal.state != State::Closed
        };
        let journal = self.journal.get().filter(is_free).ok_or(Instant::NEVER)?;
        let (write_due, is_closing) = (self.write_due(journal), journal.state == State::Closing);
        // A kill loses nothing that was written. This is for a power cut during an outage.
        let sync_due =
            if journal.is_unsynced && self.is_down() { journal.next_sync } else { Instant::NEVER };
        let room = |usual| if self.is_down() { Room::Enforce } else { usual };
        Ok(if journal.needs_mark {
            Chore::Mark
        } else if journal.syncs_wanted != journal.syncs_begun || sync_due <= now {
            Chore::Sync { looks: journal.syncs_wanted != journal.syncs_begun }
        } else if self.wants_load() && !(journal.was_loading && write_due <= now) {
            let count = self.read_ahead(journal) - journal.window.fresh();
            let room = journal.window_bytes.saturating_sub(journal.window.storage.used());
            Chore::Load { count, bytes: room.clamp(1, LOAD_BYTES) }
        } else if write_due <= now {
            let waits = journal.keeping == Keeping::AlwaysWithPatience && !is_closing;
            Chore::Write(room(if waits { Room::Keep } else { Room::Spare }))
        } else if is_closing {
            Chore::Close(room(Room::Keep))
        } else if journal.has_more {
            Chore::Adopt
        } else {
            let write_again = journal.write_again.filter(|_| self.inbox.count > 0);
            let retries =
                write_again.into_iter().chain(journal.load_again).chain(journal.look_again);
            return Err(retries.fold(write_due.min(sync_due), Instant::min));
        })
    }

    /// When [`Self::chore`] next has one, or `None` if only a call or a request can give it any.
    pub fn next_chore_due(&self) -> Option<Instant> {
        let due = self.next_chore(Instant::ZERO).err().unwrap_or(Instant::ZERO);
        Some(due).filter(|&due| due != Instant::NEVER)
    }

    /// Starts the chore that is due. None is during a sweep: see [`Self::tidy`].
    pub fn chore(&mut self, now: Instant) -> Option<Chore> {
        let journal = self.journal.get_mut()?;
        journal.write_again.take_if(|at| *at <= now);
        journal.load_again.take_if(|at| *at <= now);
        if journal.look_again.take_if(|at| *at <= now).is_some() {
            journal.ask_for_sync();
        }
        let chore = self.next_chore(now).ok()?;
        let read_ahead = self.read_ahead(self.journal.get()?);
        let journal = self.journal.get_mut()?;
        (journal.chore, journal.hung_at) = (chore, Some(now.after(HUNG)));
        journal.was_loading &= chore == Chore::Mark;
        match chore {
            Chore::Write(_) => journal.inbox_changes = self.inbox.changes,
            Chore::Load { .. } => (journal.read_ahead, journal.was_loading) = (read_ahead, true),
            Chore::Mark => journal.needs_mark = false,
            Chore::Sync { .. } => journal.syncs_begun = journal.syncs_wanted,
            Chore::Adopt | Chore::Close(_) => {}
        }
        Some(chore)
    }

    /// Ends the chore. `false` means that a write came too late, since the link has used its events in
    /// the meantime. The driver should take it back, or a later run will send them again.
    #[must_use]
    pub fn end_chore(&mut self, ending: Ending, now: Instant) -> bool {
        let (is_borrowed, interval) =
            (self.is_borrowed(Side::Inbox), self.settings().flush_interval);
        let is_outage = self.is_down() && self.link.pace.failures >= FAILURES_OF_OUTAGE;
        let Some(journal) = self.journal.get_mut() else { return true };
        let Some(chore) = journal.hung_at.take().map(|_| journal.chore) else { return false };
        let is_late = is_borrowed || journal.inbox_changes != self.inbox.changes;
        let is_blocking = (is_outage || journal.state == State::Closing) && self.inbox.count > 1;
        match (chore, ending) {
            (Chore::Write(_), _) if is_late => return !matches!(ending, Ending::Written(_)),
            (_, Ending::Written(count)) => {
                journal.is_unsure &= journal.holds() > 0;
                (journal.unread, journal.is_unsynced) = (journal.unread + count as u64, true);
                (0..count).for_each(|_| self.inbox.pop(1, self.inbox.peek(0).record().len()));
                self.crowded = false;
            }
            (_, Ending::TooLarge) if is_blocking => {
                self.inbox.pop(1, self.inbox.peek(0).record().len());
                self.lose(Loss::SpoolFull, 1, now);
            }
            (Chore::Write(_), _) => journal.write_again = Some(now.after(RETRY)),
            (Chore::Load { .. }, Ending::Failed) => journal.load_again = Some(now.after(RETRY)),
            // A mark may have made room. If it failed, a later run repeats some events, which loses nothing.
            (Chore::Mark, _) => {
                (journal.marks, journal.write_again) = (journal.marks.wrapping_add(1), None)
            }
            (Chore::Sync { looks }, _) => {
                (journal.syncs_done, journal.next_sync) =
                    (journal.syncs_begun, now.after(interval));
                let has_failed = ending == Ending::Failed;
                journal.is_unsure |= core::mem::take(&mut journal.is_unsynced) && has_failed;
                journal.look_again = has_failed
                    .then(|| now.after(RETRY_LOOK))
                    .or(journal.look_again.filter(|_| !looks));
                journal.left = 0;
            }
            (Chore::Close(_), _) => self.let_go(now),
            (Chore::Load { .. } | Chore::Adopt, _) => {}
        }
        true
    }

    fn let_go(&mut self, now: Instant) {
        if self.is_borrowed(Side::Window) {
            self.cancel_request(now);
        }
        let Some(journal) = self.journal.get_mut() else { return };
        let lost = journal.window.peek_all().filter(|peek| journal.has_lost(peek.record())).count();
        let left = (journal.window.clear() - lost) as u64 + core::mem::take(&mut journal.unread);
        (journal.left, journal.adopted) = (journal.left + left, journal.adopted.wrapping_sub(left));
        (journal.has_more, journal.needs_mark, journal.is_unsynced) = (false, false, false);
        journal.closes = journal.closes.wrapping_add(1);
        if journal.state == State::Closing {
            journal.state = State::Closed;
        }
        self.lose(Loss::SpoolFull, lost, now);
    }
}
