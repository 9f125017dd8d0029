//! A queue in RAM that start-up does not clear.
//!
//! The region takes the place of the logger's own memory, so there is no second copy and no second count.
//! [`recovery`] finds what earlier boots left, [`pause`] carries a boot through a deep sleep, and [`version_1`]
//! reads what the last release wrote.

mod pause;
mod recovery;
#[cfg(test)]
mod resets;
mod version_1;

use super::Logger;
use super::keeps::{Keeps, Maybe};
use super::memory::{MARK_LEN, Mark, Memory, kind};
use super::names::{MAX_NAME_FRAME, Offset, write_name, write_time};
use super::reading::{Found, LABELS, Span};
use super::region::{
    BACK, COUNT, HEADER_WORDS, Header, LOSSES, NAME_AT, PROGRESS, Region, TIME_AT, store,
};
use super::state::State;
use crate::engine::stats::Loss;
use crate::queue::record::MAX_PREFIX_LEN;
use crate::time::clock::Clock;
use crate::wire::origin::MAX_LABEL_LEN;
use core::sync::atomic::AtomicU32;
use recovery::Recovered;

/// A smaller ring would hold nothing beside what it keeps free.
const LEAST_RING_WORDS: usize = 48;
/// How often `retain` looks again at a call that another core has under way, before it takes that for dead.
const MOST_LOOKS: u32 = 100_000;

/// The header and the ring of a region, if it is large enough.
fn split(region: &'static [AtomicU32]) -> Option<(Header, &'static [AtomicU32])> {
    let (header, ring) = region.split_first_chunk::<HEADER_WORDS>()?;
    let ring = ring.get(..super::region::MAX_NUMBER as usize / 4).unwrap_or(ring);
    (ring.len() >= LEAST_RING_WORDS).then_some((Header(header), ring))
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Makes `region` the queue, with the events that earlier boots left there. Every event whose call then returns
    /// `Ok` outlives a reset. Call it once at start-up. Events that were logged before it move there too.
    ///
    /// An event takes about 22 bytes of the region beyond its text. The region needs 104 words or more, and whatever
    /// else it holds is recognised and ignored.
    ///
    /// ```
    /// use core::sync::atomic::AtomicU32;
    /// use master_log_core::{Logger, MockClock, Retained};
    ///
    /// #[cfg_attr(target_os = "none", unsafe(link_section = ".uninit.log"))]
    /// static KEPT: [AtomicU32; 512] = [const { AtomicU32::new(0) }; 512];
    ///
    /// let log: Logger<_, 1024, 256, Retained> = Logger::new(MockClock::new());
    /// log.retain(&KEPT);
    /// ```
    pub fn retain(&self, region: &'static [AtomicU32]) {
        const { assert!(K::HAS_REGION, "give the logger the type parameter Retained") };
        if self.claim_for_region() {
            if !self.begin_upgrade(region) {
                self.attach(region);
            }
            self.end_claim();
        }
    }

    /// Takes the queue from the sender, whose request is forgotten. Fails if the logger has a region already.
    fn claim_for_region(&self) -> bool {
        let is_first = self.lock(|state, _| {
            let is_first = state.queue.region.get().is_none() && state.old.get().is_none();
            if is_first {
                state.seize();
                // An earlier boot may have been a gateway, or have had a flash.
                state.labels = Some(LABELS);
            }
            is_first
        });
        is_first == Some(true)
    }

    fn end_claim(&self) {
        self.lock(|state, _| state.release());
        self.wake();
    }

    /// Starts a new boot in `region`.
    fn attach(&self, region: &'static [AtomicU32]) {
        let Some((header, ring)) = split(region) else { return };
        let mut found = Recovered::from::<K>(header, ring, self.now());
        found.close_boot::<K>();
        self.move_to(&mut found);
        self.lock(|state, _| {
            if let Some(progress @ 1..) = header.get(PROGRESS) {
                state.link.restore(progress as u8, state.queue.oldest(kind::EVENT));
            }
            if found.region.earlier > 0 {
                state.queue.line.hurry();
            }
            state.queue.ledger.hurry();
        });
        self.keep_name();
        self.keep_time();
    }

    /// Copies the queue's events behind those that were found, and then makes the region the queue. Calls go on
    /// meanwhile, and the queue is pinned.
    fn move_to(&self, found: &mut Recovered) {
        let now = self.now();
        let header = found.region.header;
        for (index, reason) in Loss::ALL.iter().enumerate() {
            let count = header.get(LOSSES + index).unwrap_or(0);
            self.lock(|state, _| state.queue.ledger.lose(*reason, count, now));
        }
        let mut span = Span::EMPTY;
        let mut offset = 0;
        let mut looks = 0;
        let mut left_behind = 0;
        while self.lock(|state, _| {
            span.cover(state);
            span.has_open &= looks < MOST_LOOKS;
            let is_copied = offset >= span.len;
            if is_copied {
                found.install(state);
                state.queue.ledger.lose(Loss::Displaced, left_behind, now);
            }
            is_copied
        }) == Some(false)
        {
            let reader = self.reader(&span);
            match reader.find(offset) {
                Found::Event(mark) => {
                    let at = reader.memory.after(span.start, offset);
                    left_behind += usize::from(!found.append::<K, EVENT>(&reader.memory, at));
                    offset += reader.size(mark);
                }
                Found::Other(mark) => offset += reader.size(mark),
                Found::Nothing => looks += 1,
            }
        }
        for reason in &Loss::ALL {
            self.lock(|state, _| state.queue.keep_loss(*reason));
        }
    }

    /// Writes the queued events' identity to the region's header, from where the next boot takes it.
    #[inline]
    pub(super) fn keep_name(&self) {
        if K::HAS_REGION {
            self.keep_boot(NAME_AT);
        }
    }

    /// The same for their wall time.
    #[inline]
    pub(super) fn keep_time(&self) {
        if K::HAS_REGION {
            self.keep_boot(TIME_AT);
        }
    }

    /// If an interrupt or another core writes the header meanwhile, this one writes it again.
    fn keep_boot(&self, slot: usize) -> Option<()> {
        let mut step = 1;
        loop {
            let (header, number, writes, boot) = self.lock(|state, _| {
                let region = state.queue.region.get_mut()?;
                region.writes = region.writes.wrapping_add(core::mem::take(&mut step));
                Some((region.header, region.boot, region.writes, state.names.queued))
            })??;
            let memory = Memory::<K>::new(&[], Some(header.0));
            let mut bytes = [0; MAX_NAME_FRAME];
            let (kind, bytes) = match &boot.device {
                Some(device) if slot == NAME_AT => (kind::NAME, write_name(device, &mut bytes)),
                _ => (kind::TIME, write_time(&boot, &mut bytes)),
            };
            store(header.0, slot, 0);
            if kind == kind::NAME || (slot == TIME_AT && boot.offset != Offset::UNKNOWN) {
                memory.write(4 * slot, Mark::new(kind, number, MARK_LEN + bytes.len()), &[bytes]);
            }
            let name_size = (kind == kind::NAME).then(|| memory.size(MARK_LEN + bytes.len()));
            let is_settled = self.lock(|state, _| {
                let region =
                    state.queue.region.get_mut().filter(|region| region.writes == writes)?;
                region.closing = name_size.map_or(region.closing, Region::closing_for);
                Some(())
            })?;
            if is_settled.is_some() {
                return None;
            }
        }
    }
}

impl Recovered {
    /// Adds a copy of the frame at `at` in the logger's own memory, if there is room.
    #[inline(never)]
    fn append<K: super::keeps::Stores, const EVENT: usize>(
        &mut self,
        own: &Memory<'_, K>,
        at: usize,
    ) -> bool {
        const START_LEN: usize = MAX_PREFIX_LEN + MAX_LABEL_LEN;
        let memory = Memory::<K>::new(&[], Some(self.region.ring));
        let len = own.len_of(own.mark(at));
        if self.used + memory.size(len) + self.region.closing > memory.capacity()
            || len > memory.max_len()
        {
            return false;
        }
        let (mut start, mut text) = ([0; START_LEN], [0; EVENT]);
        let start =
            start.get_mut(..len.saturating_sub(MARK_LEN).min(START_LEN)).unwrap_or_default();
        let text = text.get_mut(..len.saturating_sub(MARK_LEN + START_LEN)).unwrap_or_default();
        own.read(at, MARK_LEN, start);
        own.read(at, MARK_LEN + START_LEN, text);
        memory.write(
            memory.after(self.front, self.used),
            Mark::new(kind::EVENT, self.region.boot, len),
            &[start, text],
        );
        self.used += memory.size(len);
        self.count += 1;
        self.region.header.set(BACK, memory.after(self.front, self.used));
        self.region.header.set(COUNT, self.count);
        true
    }

    fn install<K: super::keeps::Stores>(&self, state: &mut State<K>) {
        let queue = &mut state.queue;
        queue.region.set(self.region);
        queue.front = self.front;
        queue.used = self.used;
        queue.open = 0;
        queue.drop_copies();
        queue.line.replace_all(self.count);
    }
}
