//! A deep sleep that resets the chip, as a pause within one boot.
//!
//! What has to go on is written to the free room behind the queue. A call after that writes over it, and the
//! next start is then a new boot, which loses no event.

use super::recovery::Recovered;
use super::split;
use crate::bytes::binary::Input;
use crate::bytes::carry::Carry;
use crate::bytes::json::Buffer;
use crate::bytes::math::{micros, take};
use crate::bytes::text::whole_characters;
use crate::engine::link::Link;
use crate::logger::Logger;
use crate::logger::keeps::{Keeps, Maybe};
use crate::logger::memory::{MARK_LEN, Mark, Memory, kind};
use crate::logger::names::Names;
use crate::logger::reading::{MAX_NAME_FRAME, read_name};
use crate::logger::region::{BACK, CAPACITY, Header, MAGIC, NAME_AT};
use crate::time::clock::{Clock, Instant};
use crate::wire::origin::{MAX_NAME_LEN, MAX_VERSION_LEN};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use core::time::Duration;

/// The first number that is carried. A release that carries anything else changes it, and then starts a new boot.
const LAYOUT: u64 = 1;
const MAX_LEN: usize = 240;

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Prepares a deep sleep that resets the chip, and says how long it may last before the sender has work. With
    /// `None` that is as long as you like. Call it last, and [`resume`](Self::resume) on waking.
    ///
    /// ```
    /// use core::{sync::atomic::AtomicU32, time::Duration};
    /// use master_log_core::{Event, Logger, MockClock, Retained, Settings};
    ///
    /// static KEPT: [AtomicU32; 512] = [const { AtomicU32::new(0) }; 512];
    /// let wake = |slept| {
    ///     let log: Logger<_, 256, 64, Retained> = Logger::new(MockClock::new());
    ///     log.configure(Settings::new().flush_interval(Duration::from_secs(3600)));
    ///     if !log.resume(&KEPT, Duration::from_secs(slept)) {
    ///         log.retain(&KEPT);
    ///     }
    ///     log.log(&Event::new("reading")).unwrap();
    ///     log.pause()
    /// };
    /// assert_eq!(wake(0), Some(Duration::from_secs(3600)));
    /// assert_eq!(wake(900), Some(Duration::from_secs(2700)));
    /// ```
    pub fn pause(&self) -> Option<Duration> {
        const { assert!(K::HAS_REGION, "give the logger the type parameter Retained") };
        let sleep = self.next_due().map(|due| due.duration_since(self.clock.now()));
        let mut bytes = [0; MAX_LEN];
        let mut carry = Carry::Save(Buffer::new(&mut bytes));
        carry.number(LAYOUT);
        carry.number(self.now().as_micros());
        let back = self.lock(|state, _| (state.queue.next_seq, state.queue.used));
        self.carry(&mut carry);
        if let Carry::Save(out) = carry {
            self.write_pause(out.into_written(), back);
        }
        sleep
    }

    /// The frame is reserved like any other while it is written, and then given back.
    fn write_pause(&self, bytes: &[u8], back: Option<(u64, usize)>) -> Option<()> {
        let len = MARK_LEN + bytes.len();
        let (memory, at, boot) = self.lock(|state, memory| {
            let queue = &mut state.queue;
            let is_still = back == Some((queue.next_seq, queue.used))
                && !state.is_claimed
                && !state.names.is_renamed();
            let has_room = queue.used + memory.size(len) < memory.capacity();
            let boot = queue.region.get().filter(|_| is_still && has_room)?.boot;
            queue.drop_copies();
            Some((queue.memory(&self.own), queue.take_room(memory, memory.size(len), 1), boot))
        })??;
        let mark = Mark::new(kind::PAUSE, boot, len);
        memory.fill(at, mark, &[bytes]);
        self.lock(|state, _| {
            let queue = &mut state.queue;
            queue.open = queue.open.saturating_sub(1);
            if memory.after(at, memory.size(len)) == memory.after(queue.front, queue.used) {
                queue.used -= memory.size(len);
                queue.keep(BACK, at);
                memory.set_mark(at, mark);
            } else {
                memory.set_mark(at, mark.with_kind(kind::VOID));
            }
        })
    }

    /// Goes on from [`pause`](Self::pause) in place of [`retain`](Self::retain), when the chip has `slept` so long.
    /// The `run_id`, `seq`, wall time, timers and backoff are as they were, and [`stats`](Self::stats) start over.
    ///
    /// Call [`identify`](Self::identify) before it, and log only after it. If it gives `false`, call `retain`: the
    /// logger did not pause there, or had another name or version.
    #[must_use]
    pub fn resume(&self, region: &'static [AtomicU32], slept: Duration) -> bool {
        const { assert!(K::HAS_REGION, "give the logger the type parameter Retained") };
        let mut bytes = [0; MAX_LEN];
        let Some((header, ring)) = split(region) else { return false };
        let Some((bytes, boot)) = self.read_pause(header, ring, &mut bytes) else { return false };
        let mut carry = Carry::Restore(Input(bytes));
        if carry.number(0) != LAYOUT || !self.claim_for_region() {
            return false;
        }
        let now = Instant::from_micros(carry.number(0)).after(micros(slept));
        let skew = now.as_micros().saturating_sub(self.clock.now().as_micros());
        if let Some([low, high]) = self.skew.get() {
            low.store(skew as u32, Relaxed);
            high.store((skew >> 32) as u32, Relaxed);
        }
        let set_since = self.lock(|state, _| state.names.offset().get()).flatten();
        let mut found = Recovered::from::<K>(header, ring, now);
        found.region.boot = boot;
        self.move_to(&mut found);
        self.carry(&mut carry);
        self.lock(|state, _| state.link.renumber(state.queue.oldest(kind::EVENT)));
        if let Some(offset) = set_since {
            self.date(offset.wrapping_sub(skew as i64), false);
        }
        self.end_claim();
        true
    }

    /// What a pause of this firmware left, and the number of its boot. It can be read only once.
    fn read_pause<'a>(
        &self,
        header: Header,
        ring: &'static [AtomicU32],
        buffer: &'a mut [u8],
    ) -> Option<(&'a [u8], u8)> {
        let memory = Memory::<K>::new(&[], Some(ring.get(..header.get(CAPACITY)? / 4)?));
        let at = header.get(BACK).filter(|_| header.0[0].load(Relaxed) == MAGIC)?;
        let mark = memory.mark(at);
        let (ours, is_unused) =
            self.lock(|state, _| (state.names.queued.device, state.queue.next_seq == 0))?;
        if mark.kind() != kind::PAUSE
            || !memory.is_intact(at, mark, memory.capacity())
            || !is_unused
        {
            return None;
        }
        let slots = Memory::<K>::new(&[], Some(header.0));
        let mut name = [0; MAX_NAME_FRAME];
        slots.read(4 * NAME_AT, MARK_LEN, &mut name);
        let theirs =
            read_name(take(&name, slots.len_of(slots.mark(4 * NAME_AT)).saturating_sub(MARK_LEN)));
        let is_same = |ours: &[u8], theirs, most| whole_characters(ours, most) == theirs;
        let is_same_firmware = match (ours, theirs) {
            (Some(ours), Some(theirs)) => {
                is_same(ours.name, theirs.name, MAX_NAME_LEN)
                    && is_same(ours.version, theirs.version, MAX_VERSION_LEN)
            }
            (ours, theirs) => ours.is_none() && theirs.is_none(),
        };
        let buffer =
            buffer.get_mut(..memory.len_of(mark) - MARK_LEN).filter(|_| is_same_firmware)?;
        memory.read(at, MARK_LEN, buffer);
        memory.set_mark(at, Mark(0));
        Some((buffer, mark.boot()))
    }

    /// Each part is copied out, carried with interrupts on, and after a sleep copied back.
    fn carry(&self, carry: &mut Carry<'_>) -> Option<()> {
        let is_restoring = matches!(carry, Carry::Restore(_));
        let mut link: Link = self.lock(|state, _| state.link)?;
        let mut names: Names = self.lock(|state, _| state.names)?;
        let (mut admission, mut line, mut next_seq, mut wait) = self.lock(|state, _| {
            let queue = &state.queue;
            (queue.admission, queue.line, queue.next_seq, queue.ledger.wait())
        })?;
        let (mut region, mut flash_boot) = self.lock(|state, _| {
            Some((*state.queue.region.get()?, state.queue.shelf.get().and_then(|shelf| shelf.boot)))
        })??;
        link.carry(carry);
        names.carry(carry);
        admission.carry(carry);
        line.carry(carry);
        next_seq = carry.number(next_seq);
        wait.0.carry(carry);
        carry.flag(&mut wait.1);
        carry.count(&mut region.earlier);
        carry.count(&mut region.closing);
        region.started.carry(carry);
        flash_boot = carry
            .number(flash_boot.map_or(0, |boot| u64::from(boot) + 1))
            .checked_sub(1)
            .map(|boot| boot as u32);
        if is_restoring {
            self.lock(|state, _| state.link = link);
            self.lock(|state, _| state.names = names);
            self.lock(|state, _| {
                let queue = &mut state.queue;
                queue.admission = admission;
                queue.line.take_urgency(&line);
                queue.next_seq += next_seq;
                queue.ledger.set_wait(wait);
                queue.region.set(region);
                queue.shelf.get_mut().into_iter().for_each(|shelf| shelf.boot = flash_boot);
            });
        }
        Some(())
    }
}
