//! A copy of the inbox in RAM that start-up does not clear.
//!
//! A call writes its event to the [`region`] before it returns, and the frame stays until the event has left
//! the inbox. What an earlier boot left is fed to the inbox as that has room, and new events wait behind it.

mod region;
#[cfg(test)]
mod resets;

pub(super) use region::Region;

use super::Logger;
use super::draft::Text;
use super::gateway::{Arrival, Provenance};
use super::keeps::{Keeps, MaybeRegion};
use super::state::{State, Urgency};
use crate::bytes::json::Sink;
use crate::engine::stats::{Loss, Rejected};
use crate::queue::record::{Head, MAX_PREFIX_LEN, Record};
use crate::time::clock::{Clock, Instant};
use crate::wire::compact::{END, Reader, unseal, write_event_start, write_header};
use crate::wire::origin::{Label, MAX_LABEL_LEN, Origin};
use core::sync::atomic::AtomicU32;
use region::{Frame, Kind, MAX_MESSAGE_LEN, Words};

/// A quarter of the ring, and at most this many words, is kept for last words.
const MAX_RESERVE: usize = 96;

impl<const N: usize, K: Keeps<N>> State<N, K> {
    pub(super) fn retain_event(
        &mut self,
        head: &Head,
        now: Instant,
        label: Option<Label<'_>>,
        text: &Text<'_>,
        urgency: Urgency,
    ) -> Result<(), Rejected> {
        let (encoder, start) = (self.encoder(), &mut [0; MAX_PREFIX_LEN]);
        let record = Record(head.prefix(encoder.next_seq, now, 0, start));
        let full = encoder.complete(record, label);
        let write = |out: &mut dyn Sink| {
            write_header(&full.origin, Instant::ZERO, out);
            write_event_start(record, full.seq, full.uptime.as_micros(), out);
            text.iter().for_each(|piece| out.put(piece));
            out.put(&[END]);
        };
        let (frame, is_next) = loop {
            let region = self.region.get().ok_or(Rejected::QueueFull)?;
            let reserve = if urgency == Urgency::LastWords {
                0
            } else {
                (region.words.len() / 4).min(MAX_RESERVE)
            };
            match region.stage(Kind::Event, reserve, &write) {
                Ok(frame) => break (frame, region.waiting == 0),
                Err(frame)
                    if frame.words() + reserve > region.words.len()
                        || frame.len > MAX_MESSAGE_LEN =>
                {
                    return Err(Rejected::TooLarge);
                }
                Err(_) if self.free_some(now, urgency) => {}
                Err(_) => return Err(Rejected::QueueFull),
            }
        };
        let is_fed = match urgency {
            Urgency::LastWords => is_next && self.push(head, now, label, text, urgency).is_ok(),
            _ if is_next => self.push(head, now, label, text, urgency).map(|()| true)?,
            Urgency::Ordinary => self.engine.pass_rate_limit(now).map(|()| false)?,
            Urgency::Forwarded => false,
        };
        self.region.get().into_iter().for_each(|region| region.commit(frame, is_fed));
        Ok(())
    }

    /// Frees a frame, or drops an event so that one can be, if the settings or the urgency allow that.
    fn free_some(&mut self, now: Instant, urgency: Urgency) -> bool {
        let oldest = self.engine.oldest_seq();
        if self.region.get().is_some_and(|region| region.release(oldest)) {
            return true;
        } else if !self.engine.ask_for_room() && urgency != Urgency::LastWords {
            return false;
        }
        let has_dropped = self.engine.displace_oldest(false, now)
            || (self.engine.is_inbox_empty() && self.pass_waiting(Loss::Displaced, now));
        self.retain_losses();
        has_dropped
    }

    /// Moves past the next word or frame that waits, if there is one. An event is lost for `reason`.
    fn pass_waiting(&mut self, reason: Loss, now: Instant) -> bool {
        let Some(region) = self.region.get().filter(|region| region.unfed().1 > 0) else {
            return false;
        };
        let lost = region.lost;
        region.pass(false);
        let count = region.lost - lost;
        self.engine.lose(reason, count as usize, now);
        true
    }

    /// No frame waits, so no event can.
    fn write_off_waiting(&mut self, now: Instant) -> bool {
        if let Some(region) = self.region.get() {
            let count = core::mem::take(&mut region.waiting);
            region.lost += count;
            self.engine.lose(Loss::Damaged, count as usize, now);
        }
        false
    }

    /// A reset must not make a loss silent either.
    pub(super) fn retain_losses(&mut self) {
        self.region.get().inspect(|region| region.save_losses(self.engine.unreported()));
    }

    /// Notes the identity, or the wall time too, for the events that were written without.
    pub(super) fn amend_retained(&mut self, is_dating: bool) {
        let origin = Origin {
            device: self.identity.map(Into::into),
            wall_offset: self.wall_offset,
            ..Origin::OWN
        };
        let kind = if is_dating { Kind::Dating } else { Kind::Naming };
        if let Some(region) = self.region.get().filter(|region| !region.is_empty())
            && let Ok(frame) =
                region.stage(kind, 0, &|out| write_header(&origin, Instant::ZERO, out))
        {
            region.commit(frame, region.waiting == 0);
        }
    }
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Keeps a copy of each event in `region`, and queues those that earlier boots left there. Every event whose
    /// call then returns `Ok` outlives a reset. Call it once at start-up, before logging.
    ///
    /// An event takes about 30 bytes of the region beyond its text, name and version. Whatever else the region
    /// holds is recognised and cleared.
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
        let now = self.clock.now();
        self.lock(|state| {
            state.allow_labels();
            let Some(slot @ None) = state.region.slot() else { return };
            let (mut region, losses) = Region::open(region, state.engine.next_seq());
            for (reason, count) in Loss::ALL.into_iter().zip(losses) {
                region.lost += if (reason as usize) < Loss::QueueFull as usize { count } else { 0 };
                state.engine.lose(reason, count as usize, now);
            }
            *slot = Some(region);
        });
        self.wake();
    }

    /// Frees the frames of events that have left the inbox.
    #[inline]
    pub(super) fn release_retained(&self) {
        if K::HAS_REGION {
            let oldest = self.lock(|state| {
                state.retain_losses();
                state.engine.oldest_seq()
            });
            while let Some(oldest) = oldest
                && self.lock(|state| Some(state.region.get()?.release(oldest))) == Some(Some(true))
            {
            }
        }
    }

    /// The same, and feeds the inbox what waits, as far as it has room.
    #[inline]
    pub(super) fn tend_retained(&self) {
        self.release_retained();
        while K::HAS_REGION && self.feed_next() == Some(true) {}
    }

    fn feed_next(&self) -> Option<bool> {
        let (words, boot, unfed) = self.lock(|state| {
            state.region.get().map(|region| (region.words, region.boot, region.unfed()))
        })??;
        let frame = words.frame(unfed.0).filter(|frame| frame.kind == Kind::Event && unfed.1 > 0);
        let Some(frame) = frame else {
            // Damage since start-up can have taken an event that was counted.
            let now = self.clock.now();
            return self.lock(|state| {
                state.pass_waiting(Loss::Damaged, now) || state.write_off_waiting(now)
            });
        };
        let provenance =
            if frame.boot == boot { Provenance::ThisBoot } else { Provenance::EarlierBoot };
        // The stack that it takes follows the size of the event, which another build may have written.
        match frame.len {
            ..=192 => self.feed::<192>(words, frame, unfed.1, provenance),
            193..=512 => self.feed::<512>(words, frame, unfed.1, provenance),
            _ => self.feed::<MAX_MESSAGE_LEN>(words, frame, unfed.1, provenance),
        }
    }

    #[inline(never)]
    fn feed<const LEN: usize>(
        &self,
        words: Words,
        frame: Frame,
        unfed: usize,
        provenance: Provenance,
    ) -> Option<bool> {
        self.feed_through(&mut [0; LEN], words, frame, unfed, provenance)
    }

    #[inline(never)]
    fn feed_through(
        &self,
        buffer: &mut [u8],
        words: Words,
        frame: Frame,
        unfed: usize,
        provenance: Provenance,
    ) -> Option<bool> {
        let (now, mut text, mut naming) = (self.clock.now(), [0; EVENT], [0; MAX_LABEL_LEN]);
        let arrival = read(words, frame, buffer).and_then(|mut reader| {
            if reader.origin.is_own && provenance == Provenance::EarlierBoot {
                amend(&mut reader.origin, words, frame, unfed, &mut naming);
            }
            self.arrival(reader.next(&mut text)?, provenance, now).ok()
        });
        self.lock(|state| {
            // Last words may have displaced it meanwhile.
            if state.region.get().is_none_or(|region| words.frame(region.unfed().0) != Some(frame))
            {
                return true;
            }
            state.engine.ask_for_room();
            let pushed = arrival.ok_or(Rejected::TooLarge).and_then(
                |Arrival { head, label, text, logged_at, len }| {
                    if !state.engine.has_room(1, len) {
                        return Err(Rejected::QueueFull);
                    }
                    state.push(&head, logged_at, Some(label), &text, Urgency::Forwarded)
                },
            );
            match pushed {
                Ok(()) => state.region.get().map(|region| region.pass(true)).is_some(),
                Err(Rejected::QueueFull) if !state.engine.is_inbox_empty() => false,
                Err(_) => state.pass_waiting(Loss::Damaged, now),
            }
        })
    }
}

fn read(words: Words, frame: Frame, buffer: &mut [u8]) -> Option<Reader<'_>> {
    buffer.iter_mut().zip(words.bytes(frame)).for_each(|(slot, byte)| *slot = byte);
    Reader::new(unseal(buffer.get(..frame.len)?, frame.seed())?)
}

/// Fills in what the boot of `event` learnt after it, from the `unfed` words that start with it.
fn amend<'a>(
    origin: &mut Origin<'a>,
    words: Words,
    event: Frame,
    unfed: usize,
    buffer: &'a mut [u8],
) {
    let (mut offset, mut naming) = (0, None);
    while offset < unfed {
        let frame = words.frame(event.at + offset);
        offset += frame.map_or(1, |frame| frame.words());
        match frame {
            Some(frame) if frame.boot != event.boot => break,
            Some(frame @ Frame { kind: Kind::Naming, .. }) => naming = Some(frame),
            Some(frame @ Frame { kind: Kind::Dating, .. }) => {
                origin.wall_offset = read(words, frame, buffer)
                    .map_or(origin.wall_offset, |later| later.origin.wall_offset);
            }
            _ => {}
        }
    }
    origin.device =
        origin.device.or(naming.and_then(|frame| read(words, frame, buffer)?.origin.device));
}
