//! The engine's messages to and from its journal.

use super::journal::Wants;
use super::sender::Side;
use super::{Chore, Ending, Engine, Journal, Room, Storage, Stored};
use crate::engine::stats::Loss;
use crate::time::clock::Instant;
use core::ops::Range;

/// After this many pauses, an event that the medium can never hold makes way for those behind it.
const PAUSES_OF_OUTAGE: u8 = 4;
/// After this many, about half a minute, the newest events are worth more than the oldest on a full medium.
const PAUSES_OF_LONG_OUTAGE: u8 = 8;

impl<S: Storage> Engine<S> {
    /// Whether there is a journal that has not been closed.
    pub fn has_open_journal(&self) -> bool {
        self.journal.as_ref().is_some_and(|journal| !journal.chores.is_closed())
    }

    /// Has the medium looked at, and used again if it was closed.
    pub fn open_journal(&mut self) {
        self.journal.iter_mut().for_each(|journal| journal.chores.open());
    }

    /// Has the inbox written and the medium closed. A request that is out is given up.
    pub fn close_journal(&mut self, now: Instant) {
        if self.has_open_journal() {
            self.cancel_request(now);
        }
        self.journal.iter_mut().for_each(|journal| journal.chores.close());
    }

    /// A full medium deletes its oldest events only when memory cannot hold the new ones instead. So it never
    /// loses what would have been delivered without it.
    pub(super) fn room(&self, journal: &Journal<S>) -> Room {
        let link = &self.sender.link;
        let is_pressed = self.inbox.is_crowded() || link.pauses() >= PAUSES_OF_LONG_OUTAGE;
        let is_needed =
            journal.chores.is_closing() || self.inbox.holds_before(journal.needed_before);
        match (is_needed || (is_pressed && !journal.is_patient), link.is_down()) {
            (false, _) => Room::Keep,
            (true, false) => Room::Spare,
            (true, true) => Room::Enforce,
        }
    }

    /// Two requests' worth of events. Where requests grow, that is a batch for each millisecond of a round
    /// trip above four, and in a pause, all that the next request can carry.
    fn next_load(&self, journal: &Journal<S>) -> Option<(usize, usize)> {
        let (link, growth) = (&self.sender.link, &self.sender.growth);
        let two_batches = self.settings.batch_size.saturating_mul(2);
        let millis = if growth.is_allowed() { link.deadline().round_trip() >> 10 } else { 0 };
        let wanted = two_batches.saturating_mul(millis.max(4) as usize - 3);
        let bytes = if link.is_down() { growth.reach() } else { 0 };
        journal.backlog.next_load(two_batches, wanted, bytes)
    }

    fn wants(&self, journal: &Journal<S>) -> Wants {
        let is_down = self.sender.link.is_down();
        let write = match self.inbox.due(&self.settings) {
            _ if self.sender.borrows(Side::Inbox) => Instant::NEVER,
            due if due != Instant::NEVER && journal.chores.is_closing() => Instant::ZERO,
            due => due,
        };
        // A kill loses nothing that was written. A sync is for a power cut during an outage.
        let sync = journal.durability.sync_due(self.settings.flush_interval);
        Wants {
            write,
            sync: if is_down { sync } else { Instant::NEVER },
            load: self.next_load(journal),
            adopt: journal.backlog.has_more(),
            room: self.room(journal),
            closing_room: if is_down { Room::Enforce } else { Room::Keep },
        }
    }

    /// When the medium stops holding up a request from `side`. A request waits for the mark of the one
    /// before, so that a kill repeats one batch at most, and for enough events to fill it. Events skip the
    /// medium only if it fails or hangs.
    #[inline]
    pub(super) fn opens(&self, side: Side) -> Instant {
        let Some(journal @ Journal { backlog, chores, .. }) = &self.journal else {
            return Instant::ZERO;
        };
        let waits = chores.owed_mark().is_some()
            || (backlog.is_low() && chores.can_load() && self.next_load(journal).is_some())
            || (side == Side::Inbox && !chores.cannot_write(self.room(journal)));
        let is_crowded =
            self.inbox.is_crowded() && !journal.is_patient && !self.sender.link.is_down();
        if waits { chores.hung_at(is_crowded).unwrap_or(Instant::NEVER) } else { Instant::ZERO }
    }

    /// When [`Self::chore`] next has one, or `None` if only a call or a request can give it any.
    pub fn next_chore_due(&self) -> Option<Instant> {
        let journal = self.journal.as_ref()?;
        let due = journal.chores.next(&self.wants(journal), Instant::ZERO).err();
        Some(due.unwrap_or(Instant::ZERO)).filter(|&due| due != Instant::NEVER)
    }

    /// Starts the chore that is due.
    pub fn chore(&mut self, now: Instant) -> Option<Chore> {
        let wants = self.wants(self.journal.as_ref()?);
        let journal = self.journal.as_mut()?;
        let chore = journal.chores.next(&wants, now).ok()?;
        journal.chores.begin(chore, now);
        match chore {
            Chore::Write(_) => self.inbox.pin(),
            Chore::Load { count, .. } => journal.backlog.loading(count),
            _ => {}
        }
        Some(chore)
    }

    /// Ends the chore. `false` means that a write came too late, since the link has used its events in
    /// the meantime. The driver should take it back, or a later run will send them again.
    #[must_use]
    pub fn end_chore(&mut self, ending: Ending, now: Instant) -> bool {
        let is_late = self.inbox.unpin() || self.sender.borrows(Side::Inbox);
        let Some(journal) = &mut self.journal else { return true };
        let is_blocking = self.inbox.deque.line.count() > 1
            && (self.sender.link.pauses() >= PAUSES_OF_OUTAGE || journal.chores.is_closing());
        let has_failed = ending == Ending::Failed || (ending == Ending::TooLarge && !is_blocking);
        let Some((chore, number)) = journal.chores.end(has_failed, now) else { return false };
        if is_late && matches!(chore, Chore::Write(_)) {
            return !matches!(ending, Ending::Written(_));
        }
        journal.durability.ended(chore, number, ending, journal.backlog.pending() == 0, now);
        match (chore, ending) {
            (_, Ending::Written(count)) => {
                journal.backlog.written(count as u64);
                self.inbox.deque.pop(count);
            }
            (_, Ending::TooLarge) if is_blocking => {
                self.inbox.deque.pop(1);
                self.lose(Loss::SpoolFull, 1, now);
            }
            (Chore::Sync { .. }, _) => journal.backlog.reopened(),
            (Chore::Close(_), _) => self.let_go(now),
            _ => {}
        }
        true
    }

    fn let_go(&mut self, now: Instant) {
        if self.sender.borrows(Side::Window) {
            self.cancel_request(now);
        }
        let lost = self.journal.as_mut().map_or(0, |journal| journal.backlog.let_go());
        self.lose(Loss::SpoolFull, lost, now);
    }

    /// The medium has `count` events that another run left, and may have more.
    pub fn adopt(&mut self, count: u64, has_more: bool) {
        self.journal.iter_mut().for_each(|journal| journal.backlog.adopt(count, has_more));
    }

    /// The medium has lost `count` events that were not loaded yet.
    pub fn lose_unread(&mut self, reason: Loss, count: u64, now: Instant) {
        let count = self.journal.as_mut().map_or(0, |journal| journal.backlog.skip(count));
        self.lose(reason, count as usize, now);
    }

    /// The medium has lost the events with these tickets.
    pub fn lose_loaded(&mut self, tickets: Range<u64>) {
        self.journal.iter_mut().for_each(|journal| journal.backlog.lose_loaded(tickets.clone()));
    }

    /// Takes the next event of a [load](Chore::Load), and returns its ticket.
    pub fn load(&mut self, event: &Stored<'_>, now: Instant) -> u64 {
        let Some(journal) = &mut self.journal else { return 0 };
        let ticket = journal.backlog.next_ticket();
        if event.is_adopted && event.head.deadline.is_some_and(|deadline| deadline <= now) {
            journal.chores.ask_for_mark();
            self.lose_unread(Loss::Expired, 1, now);
            return ticket;
        }
        journal.backlog.load(event, now);
        let is_oldest = journal.backlog.window.line.count() == 1;
        if is_oldest && event.progress > 0 && !self.has_request_out() {
            self.sender.link.restore(event.progress, self.oldest(Side::Window));
        }
        ticket
    }

    /// The ticket of each event in the window, and how far the link has come in blaming it.
    pub fn held(&self) -> impl Iterator<Item = (u64, u8)> {
        let link = &self.sender.link;
        let mut progress =
            if link.is_oldest(self.oldest(Side::Window)) { link.progress() } else { 0 };
        let tickets = self.journal.iter().flat_map(|journal| journal.backlog.tickets());
        tickets.map(move |ticket| (ticket, core::mem::take(&mut progress)))
    }
}
