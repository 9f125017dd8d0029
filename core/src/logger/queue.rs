//! The callers' half in firmware. Nothing here takes a time that grows with an event or with the ring.
//!
//! A call reserves a frame, fills it with interrupts on, and commits it. Frames leave only from the front.

use super::keeps::{Maybe, Stores};
use super::memory::{Mark, Memory, kind};
use super::region::{BACK, COUNT, FLASH_DONE, FRONT, KNOWS_FLASH};
use super::shelf::Copies;
use crate::engine::admission::{Admission, Amount, Applicant, Kind, Refusal};
use crate::engine::ledger::Ledger;
use crate::engine::line::Line;
use crate::engine::settings::Settings;
use crate::engine::stats::Loss;
use crate::queue::record::{Record, STATE_OFFSET};
use crate::queue::severity::Severity;
use crate::time::clock::Instant;
use core::sync::atomic::AtomicU8;

pub(super) mod pin {
    pub const SENDER: u8 = 1;
    #[cfg(feature = "flash")]
    pub const STORE: u8 = 2;
}

#[repr(C)] // What a call uses comes first, where a Cortex-M reaches it with short instructions.
pub(super) struct Queue<K: Stores> {
    /// Who is reading frames, so that no call may displace one.
    pub pins: u8,
    pub front: usize,
    pub used: usize,
    /// Events that are reserved and not committed. With none, an open frame is one whose call will never return.
    pub open: usize,
    pub line: Line,
    pub region: K::Region,
    pub next_seq: u64,
    pub admission: Admission,
    pub shelf: K::Shelf,
    pub ledger: Ledger,
}

impl<K: Stores> Queue<K> {
    pub const EMPTY: Self = Self {
        front: 0,
        used: 0,
        open: 0,
        pins: 0,
        line: Line::EMPTY,
        next_seq: 0,
        admission: Admission::NEW,
        ledger: Ledger::EMPTY,
        region: K::Region::BLANK,
        shelf: K::Shelf::BLANK,
    };

    #[inline(always)]
    pub fn memory<'a>(&self, own: &'a [AtomicU8]) -> Memory<'a, K> {
        Memory::new(own, self.region.get().map(|region| region.ring))
    }

    #[inline(always)]
    pub fn boot(&self) -> u8 {
        self.region.get().map_or(0, |region| region.boot)
    }

    /// The bytes that events may fill.
    #[inline(always)]
    pub fn room(&self, memory: &Memory<'_, K>, is_last_words: bool) -> usize {
        let kept_free = self.region.get().map_or(0, |region| region.kept_free(is_last_words));
        memory.capacity().saturating_sub(kept_free)
    }

    #[inline(always)]
    pub fn lent(&self) -> usize {
        self.shelf.get().map_or(0, |shelf| shelf.copies.lent)
    }

    #[inline(always)]
    pub fn drop_copies(&mut self) {
        if let Some(shelf) = self.shelf.get_mut() {
            shelf.copies = Copies::default();
        }
    }

    #[inline(always)]
    pub fn keep(&self, index: usize, number: usize) {
        if let Some(region) = self.region.get() {
            region.header.set(index, number);
        }
    }

    /// The most that the queue may hold with `applicant`.
    #[inline(always)]
    fn limit(&self, memory: &Memory<'_, K>, applicant: &Applicant, settings: &Settings) -> Amount {
        settings.limit(self.room(memory, applicant.kind == Kind::LastWords))
    }

    /// Reserves the applicant's bytes if there is room, and gives their place.
    #[inline(always)]
    pub fn reserve(
        &mut self,
        memory: &Memory<'_, K>,
        applicant: &Applicant,
        settings: &Settings,
    ) -> Option<usize> {
        let Amount { count, bytes } = applicant.amount;
        let held = Amount { count: self.line.count() + self.open, bytes: self.used + self.lent() };
        let fits = bytes <= memory.max_len()
            && applicant.fits(held, self.limit(memory, applicant, settings), settings);
        if fits { Some(self.take_room(memory, bytes, count)) } else { None }
    }

    /// What follows if there is not. What waits is then due at once.
    pub fn refusal(
        &mut self,
        memory: &Memory<'_, K>,
        applicant: &Applicant,
        settings: &Settings,
    ) -> Refusal {
        let refusal = applicant.refusal(self.limit(memory, applicant, settings), settings);
        if refusal == Refusal::TooLarge || applicant.amount.bytes > memory.max_len() {
            return Refusal::TooLarge;
        }
        self.line.hurry();
        refusal
    }

    /// Opens a frame of `bytes` at the back, for `count` events.
    #[inline(always)]
    pub fn take_room(&mut self, memory: &Memory<'_, K>, bytes: usize, count: usize) -> usize {
        let at = memory.after(self.front, self.used);
        memory.set_mark(at, Mark::new(kind::OPEN, 0, memory.len_for(bytes)));
        self.used += bytes;
        self.open += count;
        self.keep(BACK, memory.after(at, bytes));
        at
    }

    /// Hands `count` events to the sender, of which the first is at `at`.
    #[inline(always)]
    pub fn commit(&mut self, memory: &Memory<'_, K>, at: usize, mark: Mark, count: usize) {
        memory.set_mark(at, mark);
        self.open = self.open.saturating_sub(count);
        self.line.join(count);
        // This also pushes out the mark, which RAM with ECC may hold back until the next write.
        self.keep(COUNT, self.line.count());
    }

    /// Makes a little room if it may: by taking back what it has lent, or else by removing the first frame. Says how
    /// many events that has lost, which the caller has to count.
    pub fn make_room(&mut self, memory: &Memory<'_, K>, refusal: Refusal) -> Option<usize> {
        if self.pins != 0 {
            return None;
        }
        if self.lent() > 0 {
            self.drop_copies();
            return Some(0);
        }
        let (Refusal::Displace { spares_errors }, 1..) = (refusal, self.used) else { return None };
        let mark = memory.mark(self.front);
        let mut lost = 0;
        match mark.kind() {
            kind::OPEN if self.open > 0 => return None,
            kind::EVENT if spares_errors && self.is_error_at_front(memory) => return None,
            kind::EVENT => lost = self.line.push_out(1),
            _ => {}
        }
        // The region hears of it first, so that a reset now does not make the loss silent.
        self.keep_loss_with(Loss::Displaced, lost);
        self.remove_front(memory, mark);
        Some(lost)
    }

    fn is_error_at_front(&self, memory: &Memory<'_, K>) -> bool {
        Record::severity_in(memory.byte(self.front, STATE_OFFSET)) >= Severity::Error
    }

    /// Frees the first frame, whose event has left the line already. After damage, that is one word.
    pub fn remove_front(&mut self, memory: &Memory<'_, K>, mark: Mark) {
        let size = memory.size(memory.len_of(mark)).max(1).min(self.used);
        self.keep(COUNT, self.line.count());
        self.used -= size;
        let front = memory.after(self.front, size);
        if let Some(region) = self.region.get_mut() {
            region.earlier = region.earlier.saturating_sub(size);
            // A search of the whole ring, after damage to the header, must not find it.
            memory.set_mark(self.front, mark.with_kind(kind::VOID));
            region.header.set(FRONT, front);
        }
        self.front = front;
    }

    pub fn lose(&mut self, reason: Loss, count: usize, now: Instant) {
        self.ledger.lose(reason, count, now);
        self.keep_loss(reason);
    }

    /// A reset must not make a loss silent. It would also be the end of events that are only on the wire.
    #[inline]
    pub fn keep_loss(&self, reason: Loss) {
        self.keep_loss_with(reason, 0);
    }

    #[inline(always)]
    fn keep_loss_with(&self, reason: Loss, more: usize) {
        if let Some(region) = self.region.get() {
            let on_the_wire = if reason == Loss::Displaced { self.line.pushed_out() } else { 0 };
            let count =
                (self.ledger.unreported(reason) as usize).saturating_add(on_the_wire + more);
            region.header.set_loss(reason, count);
        }
    }

    /// The header's identity and wall time are about to change. Until they have, a reset leaves new events
    /// with none, rather than with wrong ones.
    #[inline]
    pub fn forget_boot(&mut self) {
        if let Some(region) = self.region.get_mut() {
            region.forget_boot();
        }
    }

    /// No request that is out will end.
    pub fn forget_request(&mut self) {
        self.ledger.lose(Loss::Displaced, self.line.recall().1, Instant::ZERO);
        if let Some(shelf) = self.shelf.get_mut() {
            self.ledger.lose(Loss::SpoolFull, shelf.line.recall().1, Instant::ZERO);
        }
    }

    /// No open frame will be committed, and the flash may never be served again.
    pub fn abandon(&mut self) {
        self.open = 0;
        self.drop_copies();
        if let Some(shelf) = self.shelf.get_mut() {
            shelf.is_stalled = true;
            shelf.retry_at = Instant::ZERO;
        }
    }

    pub fn pending(&self) -> usize {
        let pending = |line: &Line| line.count() + line.pushed_out();
        pending(&self.line) + self.shelf.get().map_or(0, |shelf| pending(&shelf.line))
    }

    /// The line of the queue's own events, or of those in flash.
    #[inline]
    pub fn line_of(&mut self, kind: u8) -> &mut Line {
        match self.shelf.get_mut() {
            Some(shelf) if kind == kind::COPY => &mut shelf.line,
            _ => &mut self.line,
        }
    }

    /// A number for the oldest event of one of those, which is far from any of the other's.
    #[inline]
    pub fn oldest(&mut self, kind: u8) -> u32 {
        self.line_of(kind).oldest() ^ u32::from(K::HAS_FLASH && kind == kind::COPY) << 31
    }

    /// Removes the first frame of one of those, and says whether it was an event.
    pub fn pop(&mut self, memory: &Memory<'_, K>, kind: u8) -> bool {
        if let Some(shelf) = self.shelf.get_mut().filter(|_| kind == kind::COPY) {
            let copies = &mut shelf.copies;
            if copies.count > 0 {
                let at = memory.after(self.front, memory.capacity() - copies.lent);
                let size = memory.size(memory.len_of(memory.mark(at))).min(copies.len);
                copies.lent -= size;
                copies.len -= size;
                copies.count -= 1;
            }
            shelf.line.leave(1);
            self.keep_flash_done();
            return true;
        }
        let mark = memory.mark(self.front);
        let is_event = mark.kind() == kind::EVENT || self.used == 0;
        self.line.leave(is_event.into());
        self.drop_copies();
        self.remove_front(memory, mark);
        is_event
    }

    pub fn keep_flash_done(&self) {
        if let Some(shelf) = self.shelf.get() {
            self.keep(FLASH_DONE, (shelf.line.oldest() % KNOWS_FLASH + KNOWS_FLASH) as usize);
        }
    }

    /// Removes a first frame that is no event.
    pub fn discard(&mut self, memory: &Memory<'_, K>, kind: u8, mark: Mark) {
        self.drop_copies();
        if kind == kind::EVENT {
            self.remove_front(memory, mark);
        }
    }
}
