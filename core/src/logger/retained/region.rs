//! A ring of frames in memory that outlives a reset. `docs/compact.md` has the layout.
//!
//! Every change that counts is one store of a word: a frame exists once its first word is written, and
//! is gone once that is zero. So a reset at any instruction leaves only whole frames.

use crate::bytes::binary::crc32;
use crate::bytes::json::Sink;
use crate::engine::stats::{Loss, REASONS, Stats};
use crate::wire::compact::CHECKSUM_LEN;
use core::sync::atomic::{AtomicU32, Ordering};

/// The first word of a region that has been used before. Its low byte is the version.
const MARKER: u32 = 0x4D4C_5201;
/// The second word is the index before which every frame is settled or counted as lost. Then come the
/// losses that the backend has not heard of, with room for more reasons.
const ACCOUNTED: usize = 1;
const LOSSES: usize = 2;
const HEADER_WORDS: usize = LOSSES + 14;

/// The first word of a frame has these bits, its kind, and the length of its message.
const FRAME: u32 = 0xC1A5 << 16;
const KIND_SHIFT: u32 = 14;
pub(super) const MAX_MESSAGE_LEN: usize = 4096;
/// Indexes and counts have 24 bits.
const LOW_BITS: u32 = 0xFF_FFFF;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Event,
    /// Says what the boot's earlier events lack: the identity, and in a `Dating` also the wall time.
    Naming,
    Dating,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Frame {
    /// Where it starts in the ring.
    pub at: usize,
    pub kind: Kind,
    pub len: usize,
    pub boot: u8,
    index: u32,
}

impl Frame {
    pub fn words(&self) -> usize {
        2 + self.len.div_ceil(4)
    }

    fn first_word(&self) -> u32 {
        FRAME | (self.kind as u32) << KIND_SHIFT | self.len as u32
    }

    fn second_word(&self) -> u32 {
        u32::from(self.boot) << 24 | self.index
    }

    /// Makes the message's checksum cover the two words too.
    pub fn seed(&self) -> u32 {
        self.second_word() ^ (self.kind as u32) << 30
    }
}

/// How far index `a` is beyond `b`, if it is not before it.
fn beyond(a: u32, b: u32) -> Option<u32> {
    Some(a.wrapping_sub(b) & LOW_BITS).filter(|&distance| distance <= LOW_BITS / 2)
}

/// The words themselves, which can be read outside the critical section.
#[derive(Clone, Copy, Debug)]
pub(super) struct Words(&'static [AtomicU32]);

impl Words {
    /// How many the ring has.
    pub fn len(self) -> usize {
        self.0.len().saturating_sub(HEADER_WORDS)
    }

    fn place(self, at: usize) -> usize {
        HEADER_WORDS + at.checked_rem(self.len()).unwrap_or(0)
    }

    fn load(self, place: usize) -> u32 {
        self.0.get(place).map_or(0, |word| word.load(Ordering::Relaxed))
    }

    /// The fence keeps the compiler from changing the order. One core sees its own stores in order.
    fn store(self, place: usize, value: u32) {
        core::sync::atomic::compiler_fence(Ordering::SeqCst);
        self.0.get(place).inspect(|word| word.store(value, Ordering::Relaxed));
        #[cfg(test)]
        crate::interrupts::may_reset();
    }

    /// A number of 24 bits under a check of 8.
    fn checked(value: u32) -> u32 {
        (value ^ value >> 8 ^ value >> 16 ^ 0xA5) << 24 | value
    }

    fn load_number(self, place: usize) -> Option<u32> {
        Some(self.load(place))
            .filter(|&word| word == Self::checked(word & LOW_BITS))
            .map(|word| word & LOW_BITS)
    }

    /// The frame that seems to start at `at`.
    pub fn frame(self, at: usize) -> Option<Frame> {
        let (first, second) = (self.load(self.place(at)), self.load(self.place(at + 1)));
        let kind =
            *[Kind::Event, Kind::Naming, Kind::Dating].get((first >> KIND_SHIFT & 3) as usize)?;
        let len = first as usize & ((1 << KIND_SHIFT) - 1);
        let frame = Frame {
            at: at.checked_rem(self.len())?,
            kind,
            len,
            boot: (second >> 24) as u8,
            index: second & LOW_BITS,
        };
        (frame.first_word() == first && len <= MAX_MESSAGE_LEN && frame.words() <= self.len())
            .then_some(frame)
    }

    pub fn bytes(self, frame: Frame) -> impl Iterator<Item = u8> {
        (2..frame.words())
            .flat_map(move |word| self.load(self.place(frame.at + word)).to_le_bytes())
            .take(frame.len)
    }

    fn is_intact(self, frame: Frame) -> bool {
        // What every message gives, with its checksum behind it.
        const RESIDUE: u32 = 0x2144_DF1C;
        frame.len > CHECKSUM_LEN
            && self.bytes(frame).fold(frame.seed(), |crc, byte| crc32(crc, &[byte])) == RESIDUE
    }

    fn clear(self, at: usize, count: usize) {
        (at..at + count).for_each(|at| self.store(self.place(at), 0));
    }
}

/// Writes a message behind the last frame, as far as there is room.
pub(super) struct Draft {
    words: Words,
    frame: Frame,
    room: usize,
    word: u32,
    crc: u32,
}

impl Sink for Draft {
    fn put(&mut self, bytes: &[u8]) {
        self.crc = crc32(self.crc, bytes);
        for &byte in bytes {
            self.word = self.word >> 8 | u32::from(byte) << 24;
            self.frame.len += 1;
            if self.frame.len.is_multiple_of(4) && self.frame.words() <= self.room {
                self.words
                    .store(self.words.place(self.frame.at + self.frame.words() - 1), self.word);
            }
        }
    }
}

/// The ring, from its oldest frame at `head`: `fed` words of frames that the inbox has been given, and
/// then, up to `used`, those that wait for room there.
#[derive(Debug)]
pub struct Region {
    pub(super) words: Words,
    head: usize,
    fed: usize,
    used: usize,
    /// The number in the inbox of the oldest frame that was fed.
    head_seq: u64,
    next_index: u32,
    pub(super) boot: u8,
    /// How many events wait.
    pub(in crate::logger) waiting: u32,
    /// Events that were lost without ever being in the inbox.
    pub(super) lost: u32,
}

impl Region {
    /// Finds the frames that earlier boots left, clears everything else, and gives their unreported losses.
    pub(super) fn open(words: &'static [AtomicU32], next_seq: u64) -> (Self, [u32; REASONS]) {
        let words = Words(words);
        let was_used = words.load(0) == MARKER;
        let mut losses = core::array::from_fn(|reason| {
            words.load_number(LOSSES + reason).filter(|_| was_used).unwrap_or(0)
        });
        let intact = (0..words.len())
            .filter_map(|at| words.frame(at).filter(|&frame| words.is_intact(frame)));
        let oldest = intact.reduce(|a, b| if beyond(b.index, a.index).is_some() { a } else { b });
        let accounted = words
            .load_number(ACCOUNTED)
            .filter(|_| was_used)
            .or(oldest.map(|frame| frame.index))
            .unwrap_or(0);
        let head = oldest.map_or(0, |frame| frame.at);
        let mut region = Self {
            words,
            head,
            fed: 0,
            used: 0,
            head_seq: next_seq,
            next_index: accounted,
            boot: 0,
            waiting: 0,
            lost: 0,
        };

        // Damage shows as a gap in the indexes, or as a frame whose checksum is wrong.
        let (mut offset, mut damaged, mut broken) = (0, 0, 0);
        while offset < words.len() {
            let frame = words.frame(head + offset);
            let Some(frame) = frame
                .filter(|&frame| offset + frame.words() <= words.len() && words.is_intact(frame))
            else {
                (offset, broken) = (offset + 1, broken + u32::from(was_used && frame.is_some()));
                continue;
            };
            let gap = beyond(frame.index, region.next_index)
                .inspect(|_| region.next_index = (frame.index + 1) & LOW_BITS);
            damaged += gap.unwrap_or(0).max(core::mem::take(&mut broken));
            words.clear(head + region.used, offset - region.used);
            offset += frame.words();
            (region.used, region.boot) = (offset, frame.boot.wrapping_add(1));
            region.waiting += u32::from(frame.kind == Kind::Event);
        }
        // What stands behind the newest frame also stands before the oldest.
        let leading_gap = oldest.and_then(|frame| beyond(frame.index, accounted)).unwrap_or(0);
        losses[Loss::Damaged as usize] += damaged + broken.saturating_sub(leading_gap);
        words.clear(head + region.used, words.len() - region.used);
        region.save_losses(&losses);
        words.store(ACCOUNTED, Words::checked(region.next_index));
        words.store(0, MARKER);
        (region, losses)
    }

    pub(super) fn save_losses(&self, losses: &[u32; REASONS]) {
        for (reason, &count) in losses.iter().enumerate() {
            self.words.store(LOSSES + reason, Words::checked(count.min(LOW_BITS)));
        }
    }

    pub(in crate::logger) fn add_to(&self, stats: &mut Stats) {
        stats.taken += u64::from(self.waiting) + u64::from(self.lost);
        stats.pending += u64::from(self.waiting);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.used == 0
    }

    /// Writes all but the first word of a frame. It is `Err` if that would leave less than `reserve` words.
    pub(super) fn stage(
        &self,
        kind: Kind,
        reserve: usize,
        write: &dyn Fn(&mut dyn Sink),
    ) -> Result<Frame, Frame> {
        let frame = Frame {
            at: self.head + self.used,
            kind,
            len: 0,
            boot: self.boot,
            index: self.next_index,
        };
        let room = (self.words.len() - self.used).saturating_sub(reserve);
        let mut draft = Draft { words: self.words, frame, room, word: 0, crc: frame.seed() };
        write(&mut draft);
        draft.put(&draft.crc.to_le_bytes());
        let frame = draft.frame;
        draft.put(crate::bytes::math::take(&[0; 3], frame.len.wrapping_neg() % 4));
        if frame.words() > room || frame.len > MAX_MESSAGE_LEN {
            return Err(frame);
        }
        self.words.store(self.words.place(frame.at + 1), frame.second_word());
        Ok(frame)
    }

    /// Makes a staged frame exist. `is_fed` says that the inbox has its event.
    pub(super) fn commit(&mut self, frame: Frame, is_fed: bool) {
        self.words.store(self.words.place(frame.at), frame.first_word());
        // RAM with ECC may hold back its last write until the next.
        self.words.store(0, MARKER);
        (self.used, self.next_index) = (self.used + frame.words(), (frame.index + 1) & LOW_BITS);
        if is_fed {
            self.fed = self.used;
        } else {
            self.waiting += u32::from(frame.kind == Kind::Event);
        }
    }

    /// Where the frames that wait start, and how many words they have.
    pub(super) fn unfed(&self) -> (usize, usize) {
        (self.head + self.fed, self.used - self.fed)
    }

    /// Moves past the next word or frame that waits. An event that the inbox did not take is lost.
    pub(super) fn pass(&mut self, is_fed: bool) {
        let frame = self.words.frame(self.head + self.fed);
        let words = frame.map_or(1, |frame| frame.words()).min(self.used - self.fed);
        if frame.is_some_and(|frame| frame.kind == Kind::Event) {
            (self.waiting, self.lost) =
                (self.waiting.saturating_sub(1), self.lost + u32::from(!is_fed));
            if !is_fed {
                self.words.clear(self.head + self.fed, words);
            }
        }
        self.fed += words;
    }

    /// Frees the oldest word or frame if the inbox has nothing before `oldest_seq`, and says whether it did.
    pub(super) fn release(&mut self, oldest_seq: u64) -> bool {
        let frame = self.words.frame(self.head);
        let is_event = frame.is_some_and(|frame| frame.kind == Kind::Event);
        if self.fed == 0 || (is_event && self.head_seq >= oldest_seq) {
            return false;
        }
        let accounted = self.words.load_number(ACCOUNTED).unwrap_or(0);
        if let Some(frame) = frame.filter(|frame| beyond(frame.index, accounted).is_some()) {
            self.words.store(ACCOUNTED, Words::checked((frame.index + 1) & LOW_BITS));
        }
        let words = frame.map_or(1, |frame| frame.words()).min(self.fed);
        self.words.clear(self.head, words);
        self.head = self.words.place(self.head + words) - HEADER_WORDS;
        (self.fed, self.used, self.head_seq) =
            (self.fed - words, self.used - words, self.head_seq + u64::from(is_event));
        true
    }
}
