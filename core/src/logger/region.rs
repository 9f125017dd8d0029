//! The header of a retained region, behind which the queue's ring stands. `docs/compact.md` has the layout.

use crate::engine::stats::Loss;
use crate::time::clock::Instant;
use core::sync::atomic::{AtomicU32, Ordering};

/// The first word of a region that has been used before. Its low byte is the version.
pub(super) const MAGIC: u32 = 0x4D4C_5202;

/// The checked words that follow it: of the ring, its bytes, its two ends and its events.
pub(super) const CAPACITY: usize = 1;
pub(super) const FRONT: usize = 2;
pub(super) const BACK: usize = 3;
pub(super) const COUNT: usize = 4;
/// How far the link has come with the oldest event.
pub(super) const PROGRESS: usize = 5;
/// Zero, or [`KNOWS_FLASH`] and the low bits of the number before which the flash's events are accounted for.
pub(super) const FLASH_DONE: usize = 6;
pub(super) const KNOWS_FLASH: u32 = 1 << 23;
/// The losses that the backend has not heard of, with room for one more reason.
pub(super) const LOSSES: usize = 7;
/// Then come two frames, with the present boot's wall time and its identity.
pub(super) const TIME_AT: usize = LOSSES + 12;
pub(super) const NAME_AT: usize = TIME_AT + 6;
pub(super) const HEADER_WORDS: usize = NAME_AT + 28;

pub(super) const MAX_NUMBER: u32 = 0xFF_FFFF;

#[derive(Clone, Copy, Debug)]
pub struct Region {
    pub(super) header: Header,
    pub(super) ring: &'static [AtomicU32],
    /// When this boot began to use it.
    pub(super) started: Instant,
    /// So many bytes at the front of the ring are of earlier boots.
    pub(super) earlier: usize,
    /// The bytes that the next boot needs to put the header's two frames behind this one's events.
    pub(super) closing: usize,
    /// The number of this boot, which wraps.
    pub(super) boot: u8,
    /// How often a write of the header's frames has begun. It wraps.
    pub(super) writes: u8,
}

/// A region of version 1 that is still being read: its words from `at` to `end`, which hold so many events.
#[derive(Clone, Copy, Debug)]
pub struct Old {
    pub(super) words: &'static [AtomicU32],
    pub(super) at: usize,
    pub(super) end: usize,
    pub(super) waiting: usize,
}

impl Region {
    const MOST_CLOSING: usize = Self::closing_for(4 * (HEADER_WORDS - NAME_AT));

    pub(super) fn new(header: Header, ring: &'static [AtomicU32], started: Instant) -> Self {
        Self { header, ring, started, earlier: 0, closing: Self::MOST_CLOSING, boot: 0, writes: 0 }
    }

    /// One more word stays free, so that a full ring never looks empty.
    pub(super) const fn closing_for(name_size: usize) -> usize {
        name_size + 4 * (NAME_AT - TIME_AT + 1)
    }

    pub(super) fn forget_boot(&mut self) {
        self.closing = Self::MOST_CLOSING;
        store(self.header.0, TIME_AT, 0);
        store(self.header.0, NAME_AT, 0);
    }

    /// The bytes that a call leaves free. A quarter of the ring, and at most 384, is kept for last words.
    #[inline(always)]
    pub(super) fn kept_free(&self, is_last_words: bool) -> usize {
        self.closing + if is_last_words { 0 } else { self.ring.len().min(384) }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Header(pub &'static [AtomicU32; HEADER_WORDS]);

impl Header {
    /// A number of 24 bits over a check of 8, so that one store changes it and random memory seldom passes.
    #[inline(always)]
    fn checked(number: u32) -> u32 {
        number << 8 | ((number ^ number >> 8 ^ number >> 16 ^ 0xA5) & 0xFF)
    }

    #[inline(never)]
    pub fn set(self, index: usize, number: usize) {
        store(self.0, index, Self::checked(number.min(MAX_NUMBER as usize) as u32));
    }

    pub fn get(self, index: usize) -> Option<usize> {
        let word = self.0.get(index)?.load(Ordering::Relaxed);
        (word == Self::checked(word >> 8)).then_some((word >> 8) as usize)
    }

    pub fn set_loss(self, reason: Loss, count: usize) {
        self.set(LOSSES + reason as usize, count);
    }
}

/// A store that no earlier one passes, so a reset finds them in order.
#[inline(always)]
pub(super) fn store(words: &[AtomicU32], index: usize, value: u32) {
    if let Some(word) = words.get(index) {
        word.store(value, Ordering::Release);
    }
    #[cfg(test)]
    crate::interrupts::may_reset();
}
