//! The engine's chores on NOR flash.

use super::pages::{Frame, HEADER_LEN, Pages, Spot, beyond};
use crate::bytes::math::skip_mut;
use crate::engine::stats::Loss;
use crate::engine::{Chore, Ending, Stored};
use crate::logger::Logger;
use crate::logger::gateway::{Arrival, Provenance};
use crate::logger::keeps::Keeps;
use crate::time::clock::{Clock, Instant};
use crate::wire::compact::{CHECKSUM_LEN, Packer, Reader};
use crate::wire::origin::MAX_LABEL_LEN;
use embedded_storage_async::nor_flash::{NorFlash, NorFlashErrorKind as Error};

/// Where things stand on the flash. Numbers are those of [`Frame`].
#[derive(Debug, Default)]
pub(super) struct Cursors {
    is_open: bool,
    is_serving: bool,
    /// Where the next frame goes, and the number of its first event.
    writer: Spot,
    end: u32,
    /// Where the next event to load is looked for, and its number.
    reader: Spot,
    next: u32,
    done: u32,
    /// The first number of this boot.
    boot_start: u32,
    /// A frame whose write has begun. It counts once it has been read back.
    unconfirmed: Option<Frame>,
    /// Writes and erases that have failed since the last good write.
    failures: u32,
}

pub(super) struct Servant<'a, F, L> {
    pub pages: Pages<'a, F>,
    pub at: &'a mut Cursors,
    pub log: &'a L,
}

impl<F: NorFlash, C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>>
    Servant<'_, F, Logger<C, N, EVENT, K>>
{
    pub async fn serve(&mut self) -> Result<(), Error> {
        self.pages.check()?;
        let (log, was_open) = (self.log, core::mem::replace(&mut self.at.is_open, true));
        let is_resumed = log.lock(|state| {
            let is_resumed = was_open && state.engine.has_open_journal();
            if !is_resumed {
                state.allow_labels();
                state.engine.forget_journal(log.clock.now());
                state.engine.open_journal();
            }
            is_resumed
        });
        if is_resumed != Some(true) {
            *self.at = Cursors { is_open: true, ..Cursors::default() };
        }
        if core::mem::replace(&mut self.at.is_serving, true) {
            // The last call was cancelled in the middle of a chore, which is no fault of the flash's.
            let ending = self.confirm().await;
            self.end_chore(ending.unwrap_or(Ending::Failed));
            log.lock(|state| state.engine.retry_chores());
        }
        let mut result = Ok(());
        loop {
            let now = log.clock.now();
            while log.lock(|state| state.engine.tidy(now)) == Some(true) {}
            log.tend_retained();
            let ending = match log.lock(|state| state.engine.chore(now)).flatten() {
                None => break,
                Some(Chore::Sync { looks: true }) => self.mount().await,
                Some(Chore::Write(_)) => self.write().await,
                Some(Chore::Load { count, .. }) => self.load(count).await,
                Some(Chore::Mark) => self.mark().await,
                Some(Chore::Sync { .. } | Chore::Adopt | Chore::Close(_)) => Ok(Ending::Done),
            };
            result = result.and(ending.map(drop));
            self.end_chore(ending.unwrap_or(Ending::Failed));
        }
        self.at.is_serving = false;
        result
    }

    fn end_chore(&mut self, ending: Ending) {
        let now = self.log.clock.now();
        self.log.lock(|state| {
            // Flash cannot take a write back, so its events are sent twice.
            if let (false, Ending::Written(count)) = (state.engine.end_chore(ending, now), ending) {
                state.engine.adopt(count as u64, false);
            }
        });
    }

    /// Finds the newest frame, and from it the oldest event that is not settled.
    async fn mount(&mut self) -> Result<Ending, Error> {
        let full = Spot { page: self.pages.count() - 1, offset: F::ERASE_SIZE };
        (self.at.writer, self.at.failures) = (full, u32::MAX);
        if !self.pages.answers().await {
            return Err(Error::Other);
        }
        self.at.failures = 0;
        let mut newest: Option<Frame> = None;
        for page in 0..self.pages.count() {
            let first = self.pages.find(Spot { page, offset: 0 }).await;
            newest = first
                .filter(|first| newest.is_none_or(|other| beyond(first.age(), other.age()) > 0))
                .or(newest);
        }
        let Some(mut newest) = newest else { return Ok(Ending::Done) };
        while let Some(later) = self.pages.find(Pages::<F>::behind(&newest)).await {
            newest = later;
        }
        let (mut writer, mut end) = (Pages::<F>::behind(&newest), newest.end());
        if !self.pages.is_erased_from(writer).await {
            // How far a torn frame reaches is unknown, so its page is closed. It counts as one damaged event.
            (writer.offset, end) = (F::ERASE_SIZE, end.wrapping_add(1));
        }
        (self.at.writer, self.at.reader) = (writer, self.pages.later(writer.page, 1));
        (self.at.end, self.at.boot_start, self.at.next, self.at.done) =
            (end, end, newest.done, newest.done);
        // Pages that hold only settled events are not read through.
        for steps in 1..=self.pages.count() {
            let first = self.pages.find(self.pages.later(writer.page, steps)).await;
            self.at.reader = first
                .filter(|first| beyond(first.first, newest.done) == 0)
                .map_or(self.at.reader, |first| first.spot);
        }
        let oldest = self.oldest_after(writer.page).await;
        // Nothing is counted before the last await, since a cancelled mount starts over.
        self.log.lock(|state| state.engine.adopt(beyond(end, newest.done).into(), false));
        self.lose_before(oldest.map_or(newest.done, |oldest| oldest.first), Loss::SpoolFull);
        Ok(Ending::Done)
    }

    /// The first frame of the pages that follow `page`, up to the writer's.
    async fn oldest_after(&mut self, page: u32) -> Option<Frame> {
        for steps in 1..=self.pages.count() {
            let spot = self.pages.later(page, steps);
            let first = self.pages.find(spot).await;
            if first.is_some() || spot.page == self.at.writer.page {
                return first;
            }
        }
        None
    }

    /// The events before `number` are gone from the flash.
    fn lose_before(&mut self, number: u32, reason: Loss) {
        let number = self.at.end.wrapping_sub(beyond(self.at.end, number));
        let (unread, kept, now) =
            (beyond(number, self.at.next), beyond(self.at.next, number), self.log.clock.now());
        self.at.next = self.at.next.wrapping_add(unread);
        self.log.lock(|state| {
            let tickets = state.engine.tickets();
            if reason == Loss::SpoolFull {
                state.engine.lose_loaded(tickets.start..tickets.end.saturating_sub(kept.into()));
            }
            state.engine.lose_unread(reason, unread.into(), now);
        });
    }

    /// Erases the next page for the writer, if it holds only settled events or `may_evict`, and says whether it did.
    async fn turn_page(&mut self, may_evict: bool) -> Result<bool, Error> {
        // A flash that keeps failing must not be worn out, or be emptied page by page.
        if self.at.failures > self.pages.count() {
            return Err(Error::Other);
        }
        let page = self.pages.later(self.at.writer.page, 1);
        let survivor = self.oldest_after(page.page).await.map_or(self.at.end, |frame| frame.first);
        let is_used = self.pages.find(page).await.is_some() && beyond(survivor, self.at.done) > 0;
        if is_used && !(may_evict && self.at.failures < 2) {
            return Ok(false);
        }
        (self.at.writer, self.at.failures) =
            (Spot { offset: F::ERASE_SIZE, ..page }, self.at.failures + 1);
        if is_used {
            self.lose_before(survivor, Loss::SpoolFull);
        }
        if self.at.reader.page == page.page {
            self.at.reader = self.pages.later(page.page, 1);
        }
        self.pages.erase(page.page).await?;
        (self.at.writer, self.at.failures) = (page, self.at.failures - 1);
        Ok(true)
    }

    async fn write(&mut self) -> Result<Ending, Error> {
        let count = self
            .log
            .lock(|state| state.engine.read_inbox(0, &mut []))
            .unwrap_or(0)
            .min(u8::MAX.into());
        // What would not fit an empty page must not cost one.
        if self.pack(Spot::default(), 1).0 == 0 {
            return Ok(Ending::TooLarge);
        }
        loop {
            if let (count @ 1.., len) = self.pack(self.at.writer, count) {
                return self.append(count as u8, len).await;
            } else if !self.turn_page(true).await? {
                return Ok(Ending::Failed);
            }
        }
    }

    /// Puts at most `count` events of the inbox in the buffer, and says how many, and the message's length.
    fn pack(&mut self, spot: Spot, count: usize) -> (usize, usize) {
        let room = self.pages.room(spot).min(u16::MAX.into());
        let mut packer = Packer::new(
            skip_mut(self.pages.buffer.get_mut(..room).unwrap_or_default(), HEADER_LEN),
            Instant::ZERO,
        );
        let (count, _) = self.log.pack(
            |state, offset, piece| _ = state.engine.read_inbox(offset, piece),
            count,
            &mut packer,
        );
        (count, packer.len())
    }

    /// The number of the oldest event that is not settled.
    fn unsettled(&self) -> u32 {
        let tickets = self.log.lock(|state| state.engine.tickets());
        tickets.map_or(self.at.done, |tickets| {
            self.at.next.wrapping_sub((tickets.end - tickets.start) as u32)
        })
    }

    async fn append(&mut self, count: u8, message_len: usize) -> Result<Ending, Error> {
        let len = HEADER_LEN + message_len + CHECKSUM_LEN;
        let frame =
            Frame { spot: self.at.writer, len, first: self.at.end, count, done: self.at.done };
        self.at.unconfirmed = Some(frame);
        // Only reading it back tells whether it is there.
        let _ = self.pages.write(&frame).await;
        self.confirm().await
    }

    async fn confirm(&mut self) -> Result<Ending, Error> {
        let Some(frame) = self.at.unconfirmed else { return Ok(Ending::Failed) };
        let is_there = self.pages.find(frame.spot).await == Some(frame);
        self.at.unconfirmed = None;
        if !is_there {
            (self.at.writer.offset, self.at.failures) = (F::ERASE_SIZE, self.at.failures + 1);
            return Err(Error::Other);
        }
        if self.at.next == self.at.end {
            self.at.reader = frame.spot;
        }
        (self.at.writer, self.at.end, self.at.failures) =
            (Pages::<F>::behind(&frame), frame.end(), 0);
        Ok(if frame.count == 0 { Ending::Done } else { Ending::Written(frame.count.into()) })
    }

    /// Writes a frame without events. If that would cost events, a reset repeats some instead.
    async fn mark(&mut self) -> Result<Ending, Error> {
        let done = self.unsettled();
        // In an outage only losses settle events. Unmarked, those are still reported after a reset.
        if beyond(done, self.at.done) == 0
            || self.log.lock(|state| state.engine.is_down()) != Some(false)
        {
            return Ok(Ending::Done);
        }
        self.at.done = done;
        let len = (HEADER_LEN + CHECKSUM_LEN).next_multiple_of(Pages::<F>::UNIT);
        if self.pages.room(self.at.writer) >= len || self.turn_page(false).await? {
            return self.append(0, 0).await;
        }
        Ok(Ending::Done)
    }

    async fn load(&mut self, count: usize) -> Result<Ending, Error> {
        let mut turns = 0;
        let frame = loop {
            match self.pages.find(self.at.reader).await {
                Some(frame)
                    if frame.count > 0
                        && beyond(frame.end(), self.at.next) > 0
                        && beyond(frame.end(), self.at.end) == 0 =>
                {
                    break frame;
                }
                Some(frame) => self.at.reader = Pages::<F>::behind(&frame),
                None if self.at.reader.page == self.at.writer.page
                    || turns == self.pages.count() =>
                {
                    self.lose_before(self.at.end, Loss::Damaged);
                    return Ok(Ending::Done);
                }
                None => {
                    (self.at.reader, turns) = (self.pages.later(self.at.reader.page, 1), turns + 1)
                }
            }
        };
        self.at.reader = frame.spot;
        self.lose_before(frame.first, Loss::Damaged);
        if self.load_from(&frame, count).is_none() {
            self.lose_before(frame.end(), Loss::Damaged);
        }
        Ok(Ending::Done)
    }

    /// Loads at most `count` events of the frame that was just found. `None` if the rest cannot be read.
    #[inline(never)]
    fn load_from(&mut self, frame: &Frame, count: usize) -> Option<()> {
        let (log, now, mut text) = (self.log, self.log.clock.now(), [0; EVENT]);
        let is_adopted = beyond(self.at.boot_start, frame.first) > 0;
        let provenance = if is_adopted { Provenance::EarlierBoot } else { Provenance::ThisBoot };
        let (mut reader, loaded) =
            (Reader::new(self.pages.message(frame))?, beyond(self.at.next, frame.first) as usize);
        for index in 0..usize::from(frame.count).min(loaded.saturating_add(count)) {
            let entry = reader.next(&mut text)?;
            if index < loaded {
                continue;
            }
            let (arrival, mut label_bytes) =
                (log.arrival(entry, provenance, now), [0; MAX_LABEL_LEN]);
            let has_room = log.lock(|state| match arrival {
                Ok(Arrival { head, label, text, logged_at, len }) => {
                    state.engine.has_room_to_load(len).then(|| {
                        let text = &[label.to_bytes(&mut label_bytes), text[0], text[1], text[2]];
                        state.engine.load(
                            &Stored { head, text, logged_at: Some(logged_at), is_adopted },
                            now,
                        );
                    })
                }
                Err(_) => {
                    state.engine.lose_unread(Loss::Damaged, 1, now);
                    Some(())
                }
            });
            if has_room.flatten().is_none() {
                break;
            }
            self.at.next = self.at.next.wrapping_add(1);
        }
        Some(())
    }
}
