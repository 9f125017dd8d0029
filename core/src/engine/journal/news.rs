//! What a store tells the engine during a chore: the events that it has found, read and lost.

use super::MaybeJournal;
use crate::engine::Engine;
use crate::engine::stats::Loss;
use crate::queue::Storage;
use crate::queue::record::{Head, MAX_PREFIX_LEN};
use crate::time::clock::Instant;
use core::ops::Range;

/// An event that was read from the medium.
#[derive(Clone, Copy, Debug)]
pub struct Stored<'a> {
    /// Everything but its text.
    pub head: Head,
    /// Its text, in pieces.
    pub text: &'a [&'a [u8]],
    /// When it was logged, if that is not to count as now.
    pub logged_at: Option<Instant>,
    /// An earlier run left it, so it has sat through an outage.
    pub is_adopted: bool,
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// The medium has `count` events that another run left, and may have more.
    pub fn adopt(&mut self, count: u64, has_more: bool) {
        if let Some(journal) = self.journal.get_mut() {
            journal.adopted = journal.adopted.wrapping_add(count);
            (journal.unread, journal.has_more) = (journal.unread + count, has_more);
        }
    }

    /// Another run has lost `count` events on the medium, and left it to this one to say so.
    pub fn adopt_loss(&mut self, reason: Loss, count: u64, now: Instant) {
        if let Some(journal) = self.journal.get_mut() {
            journal.adopted = journal.adopted.wrapping_add(count);
            self.lose(reason, count as usize, now);
        }
    }

    /// The medium has lost `count` events that were not loaded yet.
    pub fn lose_unread(&mut self, reason: Loss, count: u64, now: Instant) {
        if let Some(journal) = self.journal.get_mut() {
            let count = count.min(journal.unread);
            (journal.unread, journal.next_ticket) =
                (journal.unread - count, journal.next_ticket + count);
            self.lose(reason, count as usize, now);
        }
    }

    /// The medium has lost the events with these tickets. While the backend accepts, the window's
    /// copies still go.
    pub fn lose_loaded(&mut self, tickets: Range<u64>) {
        if let Some(journal) = self.journal.get_mut().filter(|_| !tickets.is_empty()) {
            let earlier = if journal.holds_lost() { journal.gone.clone() } else { tickets.clone() };
            journal.gone = earlier.start.min(tickets.start)..earlier.end.max(tickets.end);
            journal.window.watch(Instant::ZERO);
        }
    }

    /// Whether the window can take a record of `len` bytes. If not, no load is due until it can.
    #[cfg(feature = "flash")]
    pub(crate) fn has_room_to_load(&mut self, len: usize) -> bool {
        self.journal.get_mut().is_some_and(|journal| {
            journal.window_bytes = (journal.window.storage.capacity() + 1).saturating_sub(len);
            journal.has_room()
        })
    }

    /// The ticket of the oldest event that is not settled, and that of the next to be loaded.
    #[cfg(feature = "flash")]
    pub(crate) fn tickets(&self) -> Range<u64> {
        self.journal
            .get()
            .map_or(0..0, |journal| journal.window.oldest(journal.next_ticket)..journal.next_ticket)
    }

    /// Takes the next event of a [load](super::Chore::Load), and returns its ticket.
    pub fn load(&mut self, event: &Stored<'_>, now: Instant) -> u64 {
        // It is dropped if it would have been, had it waited in the inbox.
        let cutoff = if event.is_adopted { now.after(1) } else { self.link.expiry.last_failure };
        let Some(journal) = self.journal.get_mut() else { return 0 };
        let text_len = event.text.iter().map(|piece| piece.len()).sum();
        let (ticket, mut buffer) = (journal.next_ticket, [0; MAX_PREFIX_LEN]);
        let prefix =
            event.head.prefix(ticket, event.logged_at.unwrap_or(now), text_len, &mut buffer);
        let storage = &journal.window.storage;
        let loss = if event.head.deadline.is_some_and(|deadline| deadline < cutoff) {
            Loss::Expired
        } else if prefix.len() + text_len > storage.capacity() - storage.used() {
            Loss::Damaged
        } else {
            (journal.unread, journal.next_ticket) = (journal.unread.saturating_sub(1), ticket + 1);
            journal.window.push(prefix, event.text, &event.head);
            return ticket;
        };
        journal.needs_mark = true;
        self.lose_unread(loss, 1, now);
        ticket
    }

    /// The ticket and the strikes of each event in the window.
    pub fn held(&self) -> impl Iterator<Item = (u64, u8)> {
        self.journal.get().into_iter().flat_map(|journal| {
            let records = journal.window.peek_all();
            records.map(|peek| (peek.record().seq(journal.next_ticket), peek.record().strikes()))
        })
    }
}
