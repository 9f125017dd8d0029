//! How far into each file the events reach that the client has settled.

use master_log_client::{Loss, Stats};
use std::collections::VecDeque;

/// The reading waits while there are this many. Only a spool or a very long queue holds more events.
const MAX_MARKS: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mark {
    /// It holds once this many of our events are settled.
    pub events: u64,
    pub file: u64,
    /// `None` if the file is gone, and can then be forgotten.
    pub position: Option<u64>,
}

#[derive(Default)]
pub struct Marks {
    waiting: VecDeque<Mark>,
    /// How many events had expired when none was last pending.
    expired: u64,
}

impl Marks {
    pub fn add(&mut self, mark: Mark) {
        match self.waiting.back_mut() {
            Some(last) if last.events == mark.events && last.file == mark.file => *last = mark,
            _ => self.waiting.push_back(mark),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.waiting.len() >= MAX_MARKS
    }

    /// How many of the first `taken` events are surely settled, by `stats` from a later moment.
    ///
    /// Events leave the client in order, so those pending are the last. Only one that expires can
    /// leave from the middle, and then the count says nothing until the queue has emptied.
    pub fn settled(&mut self, taken: u64, stats: &Stats) -> u64 {
        if stats.pending == 0 {
            self.expired = stats.count(Loss::Expired);
        }
        let is_in_order = self.expired == stats.count(Loss::Expired);
        if is_in_order { taken.saturating_sub(stats.pending) } else { 0 }
    }

    /// Takes out the marks that hold once `events` are safe.
    pub fn take(&mut self, events: u64) -> impl Iterator<Item = Mark> {
        self.waiting.drain(..self.waiting.partition_point(|mark| mark.events <= events))
    }
}
