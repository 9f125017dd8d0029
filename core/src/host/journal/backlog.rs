//! How many events the medium holds, and a window on the oldest, from which the link sends.
//!
//! Each event that is read gets a *ticket*, its place in the order of reading. The window keeps that where
//! the inbox keeps a `seq`.

use crate::host::deque::{Deque, Peek, Storage};
use crate::queue::record::{Head, MAX_PREFIX_LEN};
use crate::time::clock::Instant;
use core::ops::Range;

/// The most bytes of one load, and of all that is read ahead.
const LOAD_BYTES: usize = 256 << 10;
const READ_AHEAD_BYTES: usize = 8 << 20;

/// An event that was read from the medium.
#[derive(Clone, Copy, Debug)]
pub struct Stored<'a> {
    /// Everything but its text.
    pub head: Head,
    /// Its text.
    pub text: &'a [u8],
    /// How far an earlier run came in blaming it.
    pub progress: u8,
    /// An earlier run left it, so it has sat through an outage.
    pub is_adopted: bool,
}

#[derive(Debug)]
pub(in crate::host) struct Backlog<S> {
    pub window: Deque<S>,
    window_bytes: usize,
    /// Events on the medium that have not entered the window.
    unread: u64,
    next_ticket: u64,
    /// Events left there by the last close. They stay pending until the medium is used again.
    left: u64,
    /// Tickets of events that the medium has lost. While the backend accepts, the window's copies still go.
    gone: Range<u64>,
    /// How many events the last load aimed at.
    aim: usize,
    /// The medium has more than it has counted so far.
    has_more: bool,
}

impl<S: Storage> Backlog<S> {
    pub fn new(window: S, window_bytes: usize) -> Self {
        let window = Deque::new(window);
        Self {
            window,
            window_bytes,
            unread: 0,
            next_ticket: 0,
            left: 0,
            gone: 0..0,
            aim: 0,
            has_more: false,
        }
    }

    pub fn pending(&self) -> u64 {
        self.window.line.count() as u64 + self.unread + self.left
    }

    pub fn has_more(&self) -> bool {
        self.has_more
    }

    /// The ticket after that of the newest event, once all are counted.
    pub fn end(&self) -> Option<u64> {
        (!self.has_more).then_some(self.next_ticket + self.unread)
    }

    /// Whether an event before this ticket, or with `None` one that is not counted yet, has still to be loaded.
    pub fn has_to_load(&self, ticket: Option<u64>) -> bool {
        self.unread > 0 && ticket.map_or(self.has_more, |mark| self.next_ticket < mark)
    }

    pub fn holds_before(&self, ticket: u64) -> bool {
        self.next_ticket < ticket || self.window.holds_before(ticket, self.next_ticket)
    }

    /// The tickets in the window.
    pub fn tickets(&self) -> impl Iterator<Item = u64> {
        self.window.peek_all().map(|peek| peek.record().seq(self.next_ticket))
    }

    pub fn written(&mut self, count: u64) {
        self.unread += count;
    }

    pub fn adopt(&mut self, count: u64, has_more: bool) {
        self.unread += count;
        self.has_more = has_more;
    }

    /// The medium was looked at, so what was left there has been counted again.
    pub fn reopened(&mut self) {
        self.left = 0;
    }

    /// Writes off at most `count` events that were not loaded yet, and says how many.
    pub fn skip(&mut self, count: u64) -> u64 {
        let count = count.min(self.unread);
        self.unread -= count;
        self.next_ticket += count;
        count
    }

    pub fn next_ticket(&self) -> u64 {
        self.next_ticket
    }

    pub fn load(&mut self, event: &Stored<'_>, now: Instant) {
        let mut buffer = [0; MAX_PREFIX_LEN];
        let prefix = event.head.prefix(self.next_ticket, now, event.text.len(), &mut buffer);
        self.window.push(prefix, &[event.text], prefix.len() + event.text.len());
        self.unread = self.unread.saturating_sub(1);
        self.next_ticket += 1;
    }

    /// The load that brings the window to `wanted` events, or failing that to `bytes`. The aim doubles at
    /// most, so that one slow reply costs no memory.
    pub fn next_load(&self, least: usize, wanted: usize, bytes: usize) -> Option<(usize, usize)> {
        let held = self.window.held();
        let aim = wanted.min(self.aim.saturating_mul(2)).max(least);
        let most_bytes = self.window_bytes.min(READ_AHEAD_BYTES);
        let count =
            if held.bytes < bytes { aim.max(held.count) } else { aim.saturating_sub(held.count) };
        let has_room = held.count == 0 || held.bytes < most_bytes;
        let room = most_bytes.saturating_sub(held.bytes).clamp(1, LOAD_BYTES);
        (self.unread > 0 && count > 0 && has_room).then_some((count, room))
    }

    pub fn loading(&mut self, count: usize) {
        self.aim = self.window.line.count() + count;
    }

    /// Whether the window has so few events that a request should wait for a load.
    pub fn is_low(&self) -> bool {
        self.window.line.count() < self.aim.div_ceil(2).max(1)
    }

    pub fn lose_loaded(&mut self, tickets: Range<u64>) {
        if !self.holds_lost() {
            self.gone = tickets;
        } else if !tickets.is_empty() {
            self.gone = self.gone.start.min(tickets.start)..self.gone.end.max(tickets.end);
        }
    }

    fn is_lost(&self, peek: &Peek) -> bool {
        self.gone.contains(&peek.record().seq(self.next_ticket))
    }

    pub fn has_lost_oldest(&self) -> bool {
        self.window.front().is_some_and(|front| self.is_lost(&front))
    }

    pub fn holds_lost(&self) -> bool {
        !self.gone.is_empty() && self.window.peek_all().any(|peek| self.is_lost(&peek))
    }

    /// Leaves the events to whoever uses the medium next, and says how many of them it has lost.
    pub fn let_go(&mut self) -> usize {
        let lost = self.window.peek_all().filter(|peek| self.is_lost(peek)).count();
        let held = self.window.held();
        self.window.pop_measured(held.count, held.bytes);
        self.left += (held.count - lost) as u64 + core::mem::take(&mut self.unread);
        self.has_more = false;
        lost
    }
}
