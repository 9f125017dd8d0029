//! Frames in a ring of atomics. It only loads and stores, so it needs no compare-and-swap and no `unsafe`.
//!
//! ```text
//! mark: u32 | [checksum: u32] | a record, without its length
//! ```
//!
//! The ring is the logger's own bytes, or the words of a retained region. Only there does a frame have a
//! checksum, and padding to a whole word. A place is in bytes in either.

use super::keeps::{Maybe, Stores};
use super::region::store;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU8, AtomicU32};

/// What a frame is: the top byte of its mark.
pub(super) mod kind {
    /// Reserved, and still being written.
    pub const OPEN: u8 = 0xA5;
    pub const EVENT: u8 = 0x5A;
    /// It has left the queue.
    pub const VOID: u8 = 0xC3;
    /// A copy of an event that is in flash.
    pub const COPY: u8 = 0x3C;
    /// The identity and the wall time of a boot.
    pub const NAME: u8 = 0x66;
    pub const TIME: u8 = 0x99;
    /// What a deep sleep carries.
    pub const PAUSE: u8 = 0x0F;
}

pub(super) const MARK_LEN: usize = 4;

/// A frame's kind, and its length with the mark and without the checksum. In a region the length has 16 bits,
/// and the number of the boot stands between the two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mark(pub u32);

impl Mark {
    #[inline(always)]
    pub fn new(kind: u8, boot: u8, len: usize) -> Self {
        Self(u32::from(kind) << 24 | u32::from(boot) << 16 | len as u32)
    }

    #[inline(always)]
    pub fn kind(self) -> u8 {
        (self.0 >> 24) as u8
    }

    #[inline(always)]
    pub fn boot(self) -> u8 {
        (self.0 >> 16) as u8
    }

    #[inline(always)]
    pub fn with_kind(self, kind: u8) -> Self {
        Self(self.0 & 0xFF_FFFF | u32::from(kind) << 24)
    }
}

pub(super) struct Memory<'a, K: Stores> {
    own: &'a [AtomicU8],
    words: K::Words,
}

impl<'a, K: Stores> Memory<'a, K> {
    #[inline(always)]
    pub fn new(own: &'a [AtomicU8], words: Option<&'static [AtomicU32]>) -> Self {
        let mut memory = Self { own, words: K::Words::BLANK };
        if let Some(words) = words {
            memory.words.set(words);
        }
        memory
    }

    #[inline(always)]
    pub fn capacity(&self) -> usize {
        self.words.get().map_or(self.own.len(), |words| 4 * words.len())
    }

    /// The most that a mark can say.
    #[inline(always)]
    pub fn max_len(&self) -> usize {
        if self.words.get().is_some() { 0xFFFF } else { 0xFF_FFFF }
    }

    #[inline(always)]
    pub fn len_of(&self, mark: Mark) -> usize {
        mark.0 as usize & self.max_len()
    }

    /// The bytes that a frame of this length takes.
    #[inline(always)]
    pub fn size(&self, len: usize) -> usize {
        if self.words.get().is_some() { (len + 7) & !3 } else { len }
    }

    /// The length of the frame that takes `size` bytes.
    #[inline(always)]
    pub fn len_for(&self, size: usize) -> usize {
        size - self.size(0)
    }

    /// The most of `bytes` that frames can fill.
    #[cfg(feature = "flash")]
    pub fn whole_frames(&self, bytes: usize) -> usize {
        if self.words.get().is_some() { bytes & !3 } else { bytes }
    }

    /// The place `bytes` after `at`, at most once round.
    #[inline(always)]
    pub fn after(&self, at: usize, bytes: usize) -> usize {
        if at + bytes < self.capacity() { at + bytes } else { at + bytes - self.capacity() }
    }

    /// The kind is read first and written last, so whoever sees it sees the whole frame.
    pub fn mark(&self, at: usize) -> Mark {
        if let Some(words) = self.words.get() {
            return Mark(words.get(at / 4).map_or(0, |word| word.load(Acquire)));
        }
        let mut mark = 0;
        let mut at = self.after(at, MARK_LEN);
        for _ in 0..MARK_LEN {
            at = if at == 0 { self.own.len() } else { at }.wrapping_sub(1);
            mark = mark << 8 | self.own.get(at).map_or(0, |byte| byte.load(Acquire).into());
        }
        Mark(mark)
    }

    pub fn set_mark(&self, at: usize, Mark(mark): Mark) {
        match (self.words.get(), self.own.get(at..)) {
            (Some(words), _) => store(words, at / 4, mark),
            (_, Some([a, b, c, kind, ..])) => {
                a.store(mark as u8, Relaxed);
                b.store((mark >> 8) as u8, Relaxed);
                c.store((mark >> 16) as u8, Relaxed);
                kind.store((mark >> 24) as u8, Release);
            }
            _ => {
                let [len @ .., kind] = mark.to_le_bytes();
                let at = self.put(at, &len);
                core::sync::atomic::fence(Release);
                self.put(at, &[kind]);
            }
        }
    }

    /// Writes to the logger's own memory, and gives the place behind that.
    #[inline(never)]
    fn put(&self, mut at: usize, mut bytes: &[u8]) -> usize {
        loop {
            match (self.own.get(at..), bytes) {
                (Some([a, b, c, d, ..]), [w, x, y, z, rest @ ..]) => {
                    a.store(*w, Relaxed);
                    b.store(*x, Relaxed);
                    c.store(*y, Relaxed);
                    d.store(*z, Relaxed);
                    at += 4;
                    bytes = rest;
                }
                (Some([slot, ..]), [byte, rest @ ..]) => {
                    slot.store(*byte, Relaxed);
                    at += 1;
                    bytes = rest;
                }
                (_, [_, ..]) if at > 0 => at = 0,
                _ => return at,
            }
        }
    }

    /// The byte at `offset` in the frame at `at`, where its mark counts as four.
    #[inline(never)]
    pub fn byte(&self, at: usize, offset: usize) -> u8 {
        let at = self.after(at, self.size(0) + offset);
        match self.words.get() {
            Some(words) => {
                words.get(at / 4).map_or(0, |word| word.load(Relaxed) >> (at % 4 * 8)) as u8
            }
            None => self.own.get(at).map_or(0, |byte| byte.load(Relaxed)),
        }
    }

    /// Copies the bytes from there on.
    #[inline(never)]
    pub fn read(&self, at: usize, mut offset: usize, buffer: &mut [u8]) {
        for slot in buffer {
            *slot = self.byte(at, offset);
            offset += 1;
        }
    }

    /// Writes all of the frame at `at` but its `mark`.
    #[inline(always)]
    pub fn fill(&self, at: usize, mark: Mark, pieces: &[&[u8]]) {
        if let Some(words) = self.words.get() {
            return fill_words(words, at / 4, mark, pieces);
        }
        let mut at = self.after(at, MARK_LEN);
        for piece in pieces {
            if !piece.is_empty() {
                at = self.put(at, piece);
            }
        }
    }

    /// Writes a whole frame.
    pub fn write(&self, at: usize, mark: Mark, pieces: &[&[u8]]) {
        self.fill(at, mark, pieces);
        self.set_mark(at, mark);
    }

    /// Whether the frame at `at` takes at most `room` bytes and is as it was written.
    pub fn is_intact(&self, at: usize, mark: Mark, room: usize) -> bool {
        let size = self.size(self.len_of(mark));
        let is_summed = |at: usize| {
            let mut sum = mark.0;
            for offset in (8..size).step_by(4) {
                sum = add_to_sum(sum, self.mark(self.after(at, offset)).0);
            }
            sum == self.mark(self.after(at, 4)).0
        };
        self.len_of(mark) > MARK_LEN
            && size <= room
            && (self.words.get().is_none() || is_summed(at))
    }
}

/// Each step is one-to-one, so damage to any single word changes the sum.
#[inline(always)]
fn add_to_sum(sum: u32, word: u32) -> u32 {
    (sum ^ word).wrapping_mul(0x9E37_79B1).rotate_left(15)
}

/// Writes as many words as both slices have, and adds them to `sum`. It is most of a call, so it stands alone.
#[inline(never)]
fn put_words(slots: &[AtomicU32], fours: &[[u8; 4]], sum: &mut u32) {
    let mut total = *sum;
    let count = slots.len().min(fours.len());
    let mut index = 0;
    while index < count {
        let word = u32::from_le_bytes(fours[index]);
        slots[index].store(word, Relaxed);
        #[cfg(test)]
        crate::interrupts::may_reset();
        total = add_to_sum(total, word);
        index += 1;
    }
    *sum = total;
}

#[inline(never)]
fn fill_words(words: &[AtomicU32], start: usize, mark: Mark, pieces: &[&[u8]]) {
    let sum_at = if start + 1 < words.len() { start + 1 } else { 0 };
    let mut ahead = words.get(sum_at + 1..).unwrap_or_default();
    let mut sum = mark.0;
    let mut put = |fours: &[[u8; 4]]| {
        put_words(ahead, fours, &mut sum);
        let mut written = fours.len();
        if let Some(wrapped @ [_, ..]) = fours.get(ahead.len()..) {
            put_words(words, wrapped, &mut sum);
            written = wrapped.len();
            ahead = words;
        }
        ahead = ahead.get(written..).unwrap_or_default();
    };
    // The bytes that make no whole word yet.
    let mut partial = [0; 4];
    let mut len = 0;
    for &(mut piece) in pieces {
        while let [byte, rest @ ..] = piece {
            if len == 0 && piece.len() >= 4 {
                let fours;
                (fours, piece) = piece.as_chunks();
                put(fours);
                continue;
            }
            partial[len % 4] = *byte;
            piece = rest;
            len = (len + 1) % 4;
            if len == 0 {
                put(&[core::mem::take(&mut partial)]);
            }
        }
    }
    if len > 0 {
        put(&[partial]);
    }
    store(words, sum_at, sum);
}
