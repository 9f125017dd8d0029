//! Finding what earlier boots left in a region. No call can reach it yet, so this needs no critical section.
//!
//! Every change that counts is one store of a word, so a reset leaves only whole frames and open ones. Anything
//! else is damage. It is counted, and then cleared so that the next boot does not count it again.

use crate::engine::stats::Loss;
use crate::logger::keeps::Stores;
use crate::logger::memory::{Mark, Memory, kind};
use crate::logger::region::*;
use crate::time::clock::Instant;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub(super) struct Recovered {
    /// Its `boot` is that of the last frame.
    pub region: Region,
    pub front: usize,
    pub used: usize,
    /// How many events it has.
    pub count: usize,
    /// Events stand behind the last identity or wall time.
    is_open: bool,
}

impl Recovered {
    pub fn from<K: Stores>(header: Header, whole: &'static [AtomicU32], now: Instant) -> Self {
        let has_magic = header.0[0].load(Relaxed) == MAGIC;
        let capacity = header.get(CAPACITY);
        let is_known = has_magic || capacity == Some(4 * whole.len());
        let read = |index| header.get(index).filter(|_| is_known);
        // A region that has grown keeps its old size while it has events, since those wrap there.
        let old_ring =
            read(CAPACITY).and_then(|bytes| whole.get(..bytes / 4)).filter(|ring| !ring.is_empty());
        let ring = old_ring.unwrap_or(whole);
        let place = |index| read(index).filter(|&at| at < 4 * ring.len() && at % 4 == 0);
        let region = Region::new(header, ring, now);
        let mut found = Self { region, front: 0, used: 0, count: 0, is_open: false };
        found.front = place(FRONT).or(place(BACK)).unwrap_or(0);
        let len = place(FRONT).and(old_ring).and(place(BACK)).map(|back| {
            Memory::<K>::new(&[], Some(ring)).after(back, 4 * ring.len() - found.front)
        });
        let gaps = found.walk::<K>(len);

        let mut damaged = gaps.max(read(COUNT).unwrap_or(0).saturating_sub(found.count));
        let mut is_damaged = found.used > 0 && !(has_magic && len.is_some());
        for index in COUNT..TIME_AT {
            if read(index).is_none() {
                is_damaged |= is_known;
                header.set(index, 0);
            }
        }
        let slots = Memory::<K>::new(&[], Some(header.0));
        for slot in [TIME_AT, NAME_AT] {
            let mark = slots.mark(4 * slot);
            if !(is_known && slots.is_intact(4 * slot, mark, 4 * (HEADER_WORDS - slot))) {
                is_damaged |= is_known && found.is_open && mark.0 != 0;
                store(header.0, slot, 0);
            }
        }
        damaged = damaged.max(is_damaged.into());
        header.set_loss(
            Loss::Damaged,
            damaged + header.get(LOSSES + Loss::Damaged as usize).unwrap_or(0),
        );
        header.set(COUNT, found.count);
        header.set(FRONT, found.front);
        found.keep_back::<K>();
        if found.used == 0 {
            found.region.ring = whole;
        }
        header.set(CAPACITY, 4 * found.region.ring.len());
        store(header.0, 0, MAGIC);
        found
    }

    fn keep_back<K: Stores>(&self) {
        let memory = Memory::<K>::new(&[], Some(self.region.ring));
        self.region.header.set(BACK, memory.after(self.front, self.used));
    }

    /// Goes through `len` bytes from the front, or all of the ring if its ends are unknown. Leaves the queue at the
    /// intact frames, and says how many gaps of damage it had.
    fn walk<K: Stores>(&mut self, len: Option<usize>) -> usize {
        let memory = Memory::<K>::new(&[], Some(self.region.ring));
        let (start, end) = (self.front, len.unwrap_or(memory.capacity()));
        let mut first = None;
        let mut behind_last = 0;
        let mut offset = 0;
        let mut gaps = 0;
        let mut is_in_gap = len.is_none();
        while offset < end {
            let at = memory.after(start, offset);
            let mark = memory.mark(at);
            let mut size = memory.size(memory.len_of(mark));
            if matches!(mark.kind(), kind::EVENT | kind::NAME | kind::TIME)
                && memory.is_intact(at, mark, end - offset)
            {
                // From the end, so that a reset meanwhile still finds the mark of an open frame.
                for between in (first.map_or(offset, |_| behind_last)..offset).step_by(4).rev() {
                    memory.set_mark(memory.after(start, between), Mark(0));
                }
                behind_last = offset + size;
                self.used = behind_last - *first.get_or_insert(offset);
                self.is_open = mark.kind() == kind::EVENT;
                self.count += usize::from(self.is_open);
                self.region.boot = mark.boot();
                is_in_gap = len.is_none();
            } else if is_in_gap
                || !matches!(mark.kind(), kind::OPEN | kind::VOID)
                || size > end - offset
            {
                gaps += usize::from(!is_in_gap && mark.0 != 0);
                is_in_gap |= mark.0 != 0;
                size = 4;
            }
            offset += size;
        }
        self.front = memory.after(start, first.unwrap_or(0));
        gaps
    }

    /// Puts the last boot's identity and wall time behind its events, before those of a new boot replace them.
    pub fn close_boot<K: Stores>(&mut self) {
        let memory = Memory::<K>::new(&[], Some(self.region.ring));
        let slots = Memory::<K>::new(&[], Some(self.region.header.0));
        for slot in [TIME_AT, NAME_AT] {
            let mark = slots.mark(4 * slot);
            let size = slots.size(slots.len_of(mark));
            if self.is_open
                && mark.0 != 0
                && mark.boot() == self.region.boot
                && self.used + size < memory.capacity()
            {
                for offset in (0..size).step_by(4) {
                    memory.set_mark(
                        memory.after(self.front, self.used + offset),
                        slots.mark(4 * slot + offset),
                    );
                }
                self.used += size;
            }
        }
        self.keep_back::<K>();
        // What a deep sleep left there is of no use now.
        memory.set_mark(memory.after(self.front, self.used), Mark(0));
        self.region.forget_boot();
        self.region.earlier = self.used;
        self.region.boot = self.region.boot.wrapping_add(1);
    }
}
