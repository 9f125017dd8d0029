//! A region of version 1, whose frames are messages. `docs/compact.md` has its layout.
//!
//! Its events are copied to the logger's own memory, as far as that has room and later as the sender makes room.
//! The region stays as it is until all are out of it, so a reset meanwhile repeats some and loses none of them.

use super::split;
use crate::bytes::binary::crc32;
use crate::engine::stats::{Loss, Rejected};
use crate::logger::Logger;
use crate::logger::keeps::{Keeps, Maybe};
use crate::logger::region::{Old, store};
use crate::time::clock::Clock;
use crate::wire::compact::{CHECKSUM_LEN, Reader};
use crate::wire::origin::{MAX_LABEL_LEN, Origin};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

const MAGIC: u32 = 0x4D4C_5201;
const ACCOUNTED: usize = 1;
const LOSSES: usize = 2;
const HEADER_WORDS: usize = 16;
/// The top of a frame's first word, with the two bits of its kind.
const EVENT_FRAME: u32 = 0xC1A5 << 2;
const NAMING_FRAME: u32 = EVENT_FRAME + 1;
const DATING_FRAME: u32 = EVENT_FRAME + 2;
const KIND_SHIFT: u32 = 14;
const MAX_MESSAGE_LEN: usize = 4096;
/// Indexes and counts have 24 bits.
const LOW_BITS: u32 = 0xFF_FFFF;
/// At most what a record has more than the message that it came in.
const GROWTH: usize = 48;

#[derive(Clone, Copy)]
struct Frame {
    at: usize,
    kind: u32,
    len: usize,
    boot: u8,
    index: u32,
}

impl Frame {
    fn end(&self) -> usize {
        self.at + 2 + self.len.div_ceil(4)
    }
}

/// How far index `a` is beyond `b`, if it is not before it.
fn beyond(a: u32, b: u32) -> Option<u32> {
    Some(a.wrapping_sub(b) & LOW_BITS).filter(|&distance| distance <= LOW_BITS / 2)
}

#[derive(Clone, Copy)]
struct Words(&'static [AtomicU32]);

impl Words {
    fn len(self) -> usize {
        self.0.len().saturating_sub(HEADER_WORDS)
    }

    fn in_ring(self, at: usize) -> u32 {
        self.0
            .get(HEADER_WORDS + at.checked_rem(self.len()).unwrap_or(0))
            .map_or(0, |word| word.load(Relaxed))
    }

    fn number(self, index: usize) -> Option<u32> {
        let word = self.0.get(index)?.load(Relaxed);
        let number = word & LOW_BITS;
        (word == (number ^ number >> 8 ^ number >> 16 ^ 0xA5) << 24 | number).then_some(number)
    }

    fn bytes(self, frame: Frame) -> impl Iterator<Item = u8> {
        (0..frame.len).map(move |at| (self.in_ring(frame.at + 2 + at / 4) >> (at % 4 * 8)) as u8)
    }

    /// How many frames seem to hold an event.
    fn events(self) -> usize {
        (0..self.len()).filter(|&at| self.in_ring(at) >> KIND_SHIFT == EVENT_FRAME).count()
    }

    /// The first intact frame that starts in this range.
    fn find(self, mut range: core::ops::Range<usize>) -> Option<Frame> {
        // What every message gives, with its checksum behind it.
        const RESIDUE: u32 = 0x2144_DF1C;
        range.find_map(|at| {
            let (first, second) = (self.in_ring(at), self.in_ring(at + 1));
            let len = first as usize % (1 << KIND_SHIFT);
            let frame = Frame {
                at,
                kind: first >> KIND_SHIFT,
                len,
                boot: (second >> 24) as u8,
                index: second & LOW_BITS,
            };
            let seed = second ^ frame.kind << 30;
            let is_intact = (EVENT_FRAME..=DATING_FRAME).contains(&frame.kind)
                && (CHECKSUM_LEN + 1..=MAX_MESSAGE_LEN).contains(&len)
                && self.bytes(frame).fold(seed, |crc, byte| crc32(crc, &[byte])) == RESIDUE;
            is_intact.then_some(frame)
        })
    }

    fn frames(self, from: usize, to: usize) -> impl Iterator<Item = Frame> {
        core::iter::successors(self.find(from..to), move |frame| self.find(frame.end()..to))
    }

    fn read(self, frame: Frame, buffer: &mut [u8]) -> Option<Reader<'_>> {
        buffer.iter_mut().zip(self.bytes(frame)).for_each(|(slot, byte)| *slot = byte);
        Reader::new(buffer.get(..frame.len - CHECKSUM_LEN)?)
    }

    /// Fills in what the boot of `event` learnt after it.
    fn amend<'a>(self, origin: &mut Origin<'a>, event: Frame, end: usize, buffer: &'a mut [u8]) {
        let mut naming = None;
        for frame in self.frames(event.end(), end).take_while(|frame| frame.boot == event.boot) {
            if frame.kind == NAMING_FRAME {
                naming = Some(frame);
            } else if frame.kind == DATING_FRAME {
                origin.wall_offset = self
                    .read(frame, buffer)
                    .map_or(origin.wall_offset, |later| later.origin.wall_offset);
            }
        }
        origin.device =
            origin.device.or(naming.and_then(|frame| self.read(frame, buffer)?.origin.device));
    }
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Says whether `region` is of version 1 and is being read. Without the reader, its events count as damaged.
    pub(super) fn begin_upgrade(&self, region: &'static [AtomicU32]) -> bool {
        let words = Words(region);
        if region.first().is_none_or(|word| word.load(Relaxed) != MAGIC) {
            return false;
        }
        let now = self.now();
        for (index, reason) in Loss::ALL.iter().enumerate() {
            let count = words.number(LOSSES + index).unwrap_or(0);
            self.lock(|state, _| state.queue.ledger.lose(*reason, count as usize, now));
        }
        let mut damaged = words.events();
        if K::READS_VERSION_1 {
            let is_older =
                |a: Frame, b: Frame| if beyond(b.index, a.index).is_some() { a } else { b };
            let oldest = words.frames(0, words.len()).reduce(is_older);
            let at = oldest.map_or(0, |frame| frame.at);
            let mut old = Old { words: region, at, end: at + words.len(), waiting: 0 };
            // Damage shows as a gap in the indexes, or as a frame whose checksum is wrong.
            let mut next = words.number(ACCOUNTED).or(oldest.map(|frame| frame.index)).unwrap_or(0);
            let mut gaps = 0;
            for frame in words.frames(old.at, old.end) {
                gaps += beyond(frame.index, next).inspect(|_| next = frame.index + 1).unwrap_or(0)
                    as usize;
                old.waiting += usize::from(frame.kind == EVENT_FRAME);
            }
            damaged = damaged.saturating_sub(old.waiting).max(gaps);
            self.lock(|state, _| state.old.set(old));
        }
        self.lock(|state, _| state.queue.ledger.lose(Loss::Damaged, damaged, now));
        self.upgrade();
        K::READS_VERSION_1
    }

    /// Takes as many old events as there is room for, and after the last, starts to use the region. The sender's
    /// claim has to be held.
    #[inline(always)]
    pub(in crate::logger) fn upgrade(&self) {
        while K::READS_VERSION_1 && self.take_next_old().is_some() {}
    }

    fn take_next_old(&self) -> Option<()> {
        let (mut old, used, count, most) = self.lock(|state, _| {
            let queue = &state.queue;
            Some((
                *state.old.get()?,
                queue.used + queue.lent(),
                queue.line.count(),
                state.settings().limit(N).count,
            ))
        })??;
        let words = Words(old.words);
        let Some(frame) = words.frames(old.at, old.end).find(|frame| frame.kind == EVENT_FRAME)
        else {
            // A frame grows by at most seven bytes there. Half of the ring is certain to be for events.
            let room = split(old.words).map_or(0, |(_, ring)| 2 * ring.len());
            (used + 7 * count <= room).then_some(())?;
            self.lock(|state, _| state.old = K::Old::BLANK);
            if room == 0 {
                store(old.words, 0, 0);
            }
            self.attach(old.words);
            self.lock(|state, _| state.queue.line.hurry());
            return None;
        };
        (used == 0 || (used + frame.len + GROWTH <= N && count < most)).then_some(())?;
        // The stack that it takes follows the size of the event, which another build wrote.
        let taken = match frame.len {
            ..=512 => self.take_old::<512>(frame, &old),
            _ => self.take_old::<MAX_MESSAGE_LEN>(frame, &old),
        };
        (taken != Err(Rejected::QueueFull)).then_some(())?;
        old.at = frame.end();
        old.waiting = old.waiting.saturating_sub(1);
        let now = self.now();
        self.lock(|state, _| {
            state.old.set(old);
            state.queue.line.hurry();
            state.queue.ledger.lose(Loss::Damaged, taken.is_err().into(), now);
        })
    }

    #[inline(never)]
    fn take_old<const LEN: usize>(&self, frame: Frame, old: &Old) -> Result<(), Rejected> {
        let (mut message, mut naming) = ([0; LEN], [0; MAX_LABEL_LEN]);
        let words = Words(old.words);
        let mut reader = words
            .read(frame, &mut message)
            .filter(|reader| !reader.is_empty())
            .ok_or(Rejected::BadMessage)?;
        if core::mem::take(&mut reader.origin.is_own) {
            words.amend(&mut reader.origin, frame, old.end, &mut naming);
        }
        reader.origin.clock = None;
        self.take_message(reader, &|mut arrival, take| take(&mut arrival), self.now())
    }
}
