//! Finding what earlier boots left in the flash.

use super::note::Note;
use super::pages::{Frame, NOTE, Pages, Spot, beyond};
use super::visit::Visit;
use crate::engine::stats::Loss;
use crate::logger::Logger;
use crate::logger::keeps::{Keeps, Maybe};
use crate::logger::memory::kind;
use crate::logger::reading::LABELS;
use crate::logger::region::{FLASH_DONE, KNOWS_FLASH};
use crate::logger::shelf::Noted;
use crate::time::clock::Clock;
use embedded_storage_async::nor_flash::{NorFlash, NorFlashErrorKind as Error};

impl<F: NorFlash, C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>>
    Visit<'_, F, Logger<C, N, EVENT, K>>
{
    /// Nothing is counted before the last await, since a mount that is cancelled or fails starts over.
    pub async fn mount(&mut self) -> Result<(), Error> {
        if !self.confirm().await? {
            return Ok(());
        }
        let mut newest: Option<(Frame, u32)> = None;
        for page in 0..self.pages.count() {
            let Some(first) = self.pages.find(Spot { page, offset: 0 }).await? else { continue };
            let serial = self.note(&first).map_or(0, |note| note.serial);
            let is_newer =
                |(other, its): (Frame, u32)| match first.age().wrapping_sub(other.age()) as i32 {
                    0 => serial > its,
                    ahead => ahead > 0,
                };
            if newest.is_none_or(is_newer) {
                newest = Some((first, serial));
            }
        }
        let mut note = Note::default();
        let mut damaged = 0;
        let mut done = 0;
        self.at.writer = Spot { page: self.pages.count() - 1, offset: Pages::<F>::LEN };
        self.at.end = 0;
        if let Some((first, _)) = newest
            && let Some(last) = self.last_of(first.spot, &mut note).await?
        {
            (self.at.writer, damaged) = self.pages.clean_from(Pages::<F>::behind(&last)).await?;
            self.at.end = last.end();
            done = last.done;
        }
        // Pages that hold only settled events are not read through.
        let mut oldest = self.at.end;
        self.at.reader = self.pages.later(self.at.writer.page, 1);
        for page in 0..self.pages.count() * u32::from(done != self.at.end) {
            let Some(first) = self.pages.find(Spot { page, offset: 0 }).await? else { continue };
            let is_settled = |number| beyond(number, done) == 0;
            let is_better = match (is_settled(first.first), is_settled(oldest)) {
                (true, true) => beyond(first.first, oldest) > 0,
                (_, is_found) => !is_found && beyond(oldest, first.first) > 0,
            };
            if is_better {
                oldest = first.first;
                self.at.reader = first.spot;
            }
        }
        self.adopt(&note, done, damaged);
        self.log.lose_stored(oldest, Loss::SpoolFull);
        Ok(())
    }

    /// The note that was just found, if it is one.
    pub fn note(&self, frame: &Frame) -> Option<Note> {
        (frame.kind == NOTE).then(|| Note::read(self.pages.content(frame)))
    }

    /// The newest frame of a page, and its last note.
    pub async fn last_of(
        &mut self,
        mut spot: Spot,
        note: &mut Note,
    ) -> Result<Option<Frame>, Error> {
        let mut last: Option<Frame> = None;
        while let Some(frame) = self.pages.find(spot).await? {
            spot = Pages::<F>::behind(&frame);
            if last.is_none_or(|last| beyond(last.age(), frame.age()) == 0) {
                *note = self.note(&frame).unwrap_or(*note);
                last = Some(frame);
            }
        }
        Ok(last)
    }

    /// Each fact has one owner. A logger or a retained region that has seen this flash knows all that its last
    /// `note` does, and more. Otherwise the power has been off, and the note is all there is.
    #[inline(never)]
    fn adopt(&mut self, note: &Note, noted_done: u32, mut damaged: usize) {
        let (log, now, end) = (self.log, self.log.now(), self.at.end);
        let known = log.lock(|state, _| match state.queue.shelf.get() {
            Some(shelf) if shelf.is_mounted => Some(shelf.line.oldest()),
            _ => Some(state.queue.region.get()?.header.get(FLASH_DONE)? as u32)
                .filter(|&word| word >= KNOWS_FLASH),
        });
        let known = known.flatten();
        let since_note = known.map_or(0, |done| done.wrapping_sub(noted_done) % KNOWS_FLASH);
        let is_in_range = since_note <= beyond(end, noted_done);
        let done = noted_done.wrapping_add(if is_in_range { since_note } else { 0 });
        let is_torn = damaged > 0;
        if known.is_some() {
            // The events of a torn frame are still in the queue.
            damaged = 0;
        }
        // Events that are outside the range now show as a gap in the numbers, unless they were the newest.
        let range = &self.pages.range;
        let has_shrunk =
            note.start < note.end && (note.start < range.start || note.end > range.end);
        if has_shrunk && self.at.writer.page + 1 == self.pages.count() {
            damaged = damaged.max(1);
        }
        for (reason, &count) in Loss::ALL.iter().zip(&note.losses).filter(|_| known.is_none()) {
            log.lock(|state, _| state.queue.lose(*reason, count as usize, now));
        }
        // What was found wrong makes a note due at once, so that it is counted once.
        let losses = if is_torn || damaged > 0 { Noted::UNKNOWN } else { note.sum() };
        let is_first = log.lock(|state, _| {
            let shelf = state.queue.shelf.get_mut()?;
            let is_first = !core::mem::replace(&mut shelf.is_mounted, true);
            shelf.line.renumber(done, beyond(end, done) as usize);
            shelf.copies.count = 0;
            shelf.copies.len = 0;
            shelf.noted = Noted { done: noted_done, losses };
            shelf.is_stalled = false;
            state.labels = Some(LABELS);
            state.is_changed = true;
            state.queue.keep_flash_done();
            is_first.then_some(())
        });
        if is_first.flatten().is_some() {
            log.lock(|state, _| {
                state.queue.lose(Loss::Damaged, damaged, now);
                let oldest = state.queue.oldest(kind::COPY);
                match (done == end, known) {
                    (true, None) => state.queue.ledger.hurry(),
                    (true, _) => {}
                    (false, None) => state.link.restore(note.progress as u8, oldest),
                    (false, _) => state.link.renumber(oldest),
                }
                if done != end {
                    state.link.has_waited(now);
                }
            });
        }
        self.at.serial = note.serial.wrapping_add(1);
        self.at.is_mounted = true;
    }
}
