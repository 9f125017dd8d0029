//! The flash as a destination, which takes messages from the front of the queue, and notes.

use super::note::Note;
use super::pages::{EVENTS, Frame, HEADER_LEN, NOTE, Pages, Spot, beyond};
use super::visit::{PASSING_FAILURES, Visit, Written};
use crate::bytes::json::Buffer;
use crate::bytes::math::skip_mut;
use crate::engine::request::Request;
use crate::engine::stats::Loss;
use crate::logger::Logger;
use crate::logger::keeps::{Keeps, Maybe};
use crate::logger::memory::kind;
use crate::logger::names::Offset;
use crate::logger::reading::Span;
use crate::logger::shelf::Noted;
use crate::time::clock::{Clock, Instant};
use crate::wire::compact::{CHECKSUM_LEN, Packer};
use embedded_storage_async::nor_flash::{NorFlash, NorFlashErrorKind as Error};

type Draft = (Frame, Written);

/// What the flash is to be told next.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Task {
    /// A note that waits if the flash is full. A reset meanwhile repeats some events, which costs less than a page.
    Note,
    /// A note that stands before events, or was asked for. It may cost the oldest events their page.
    VitalNote,
    Events,
}

impl<F: NorFlash, C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>>
    Visit<'_, F, Logger<C, N, EVENT, K>>
{
    /// Writes all that is due.
    pub async fn write(&mut self) -> Result<(), Error> {
        let mut is_fresh_page = false;
        while self.confirm().await? {
            let next = self.pinned(|visit, now| visit.draft(is_fresh_page, now));
            let Some((task, mut draft)) = next.flatten() else { break };
            if draft.is_some() {
                is_fresh_page &= task != Task::Events;
            } else if is_fresh_page {
                self.at.failures = self.at.failures.max(PASSING_FAILURES);
                return Err(Error::OutOfBounds);
            } else if let Some(page) = self.turn_page(task != Task::Note).await? {
                // Each page starts with a note, so the newest is never erased.
                draft = self.draft_note(page);
                is_fresh_page = true;
            } else {
                self.skip_note();
            }
            if let Some((frame, written)) = draft {
                self.at.unconfirmed = Some((frame, written));
                self.at.is_cancelled = true;
                self.pages.write(&frame).await;
                self.at.is_cancelled = false;
            }
        }
        Ok(())
    }

    /// What is due, and its frame if that fits the writer's page. The content is in the buffer.
    #[inline(never)]
    fn draft(&mut self, is_fresh_page: bool, now: Instant) -> Option<(Task, Option<Draft>)> {
        let need = self.log.need(self.log.lock(|state, _| state.link.is_troubled())?)?;
        let shelf = self.shelf(|shelf| *shelf)?;
        let has_events = shelf.write_due(&need) <= now;
        let is_noted = shelf.noted == Noted { done: shelf.line.oldest(), losses: need.losses };
        if has_events && is_noted && shelf.boot.is_some() && !shelf.is_redated {
            Some((Task::Events, self.pack(is_fresh_page)))
        } else if has_events || shelf.note_due(&need) <= now {
            let is_vital = has_events || shelf.asked.is_some();
            let task = if is_vital { Task::VitalNote } else { Task::Note };
            Some((task, self.draft_note(self.at.writer)))
        } else {
            self.shelf(|shelf| shelf.asked = None);
            None
        }
    }

    /// The frame for `len` bytes of content, which are in the buffer.
    fn frame(&self, spot: Spot, kind: u8, count: usize, len: usize, done: u32) -> Option<Frame> {
        let len =
            Some(HEADER_LEN + len + CHECKSUM_LEN).filter(|&len| len <= self.pages.room(spot))?;
        Some(Frame { spot, kind, len: len as u16, first: self.at.end, count: count as u8, done })
    }

    /// Puts the queue's oldest events in the buffer. One is cut only if no frame would hold it.
    #[inline(never)]
    fn pack(&mut self, is_fresh_page: bool) -> Option<Draft> {
        let mut span = Span::EMPTY;
        let (oldest, done) = self.log.lock(|state, _| {
            span.cover(state);
            span.boot = state.names.queued;
            Some((state.queue.line.oldest(), state.queue.shelf.get()?.noted.done))
        })??;
        let room = self.pages.room(self.at.writer);
        let may_cut = is_fresh_page || room == self.pages.buffer.len();
        let mut packer =
            Packer::new(skip_mut(self.pages.buffer.get_mut(..room)?, HEADER_LEN), Instant::ZERO);
        let mut request = Request { count: u8::MAX.into(), ..Request::EMPTY };
        self.log.reader(&span).pack(&mut request, &mut packer, &mut [0; EVENT], may_cut);
        let len = Some(packer.len()).filter(|_| request.count > 0)?;
        Some((
            self.frame(self.at.writer, EVENTS, request.count, len, done)?,
            Written::Events(oldest),
        ))
    }

    fn facts(&self) -> Option<(Note, Noted)> {
        let range = &self.pages.range;
        let mut note =
            Note { serial: self.at.serial, start: range.start, end: range.end, ..Note::default() };
        let done = self.log.lock(|state, _| {
            let shelf = state.queue.shelf.get()?;
            note.boot = shelf.boot.unwrap_or(self.at.end);
            note.dating =
                if shelf.is_redated { state.names.queued.offset } else { Offset::UNKNOWN };
            note.progress = state.link.progress().into();
            note.losses = *state.queue.ledger.all_unreported();
            Some(shelf.line.oldest())
        })??;
        Some((note, Noted { done, losses: note.sum() }))
    }

    #[inline(never)]
    fn draft_note(&mut self, spot: Spot) -> Option<Draft> {
        let (note, noted) = self.facts()?;
        let most = self.pages.buffer.len().saturating_sub(HEADER_LEN + CHECKSUM_LEN);
        let mut out = Buffer::new(skip_mut(self.pages.buffer, HEADER_LEN));
        note.write(&mut out);
        let len = out.len.min(most);
        Some((self.frame(spot, NOTE, 0, len, noted.done)?, Written::Note(noted)))
    }

    /// The note comes with the next page.
    fn skip_note(&mut self) {
        self.at.writer.offset = Pages::<F>::LEN;
        let noted = self.facts().map(|(_, noted)| noted);
        self.shelf(|shelf| {
            shelf.noted = noted.unwrap_or(shelf.noted);
            shelf.has_progress = false;
            shelf.has_skipped = true;
        });
    }

    fn take_note(&mut self, noted: Noted) {
        let (now, end) = (self.log.now(), self.at.end);
        self.shelf(|shelf| {
            shelf.noted = noted;
            shelf.noted_at = now;
            shelf.has_progress = false;
            shelf.is_redated = false;
            shelf.has_skipped = false;
            shelf.boot = shelf.boot.or(Some(end));
        });
    }

    /// Erases the next page and gives it, unless it has events and the store may not evict them. A page that
    /// fails is passed over, but only for one that is free.
    async fn turn_page(&mut self, may_evict: bool) -> Result<Option<Spot>, Error> {
        let mut failure = None;
        // Every other try leaves out the first page, which may erase well and then take no write.
        let skips_first = self.at.failures > PASSING_FAILURES && self.at.failures.is_multiple_of(2);
        for steps in 1 + u32::from(skips_first)..self.pages.count() {
            let page = self.pages.later(self.at.writer.page, steps);
            let last = self.last_of(page, &mut Note::default()).await?;
            let end = last.map(|last| last.end()).filter(|&end| beyond(end, self.done()) > 0);
            if end.is_some() && !(may_evict && steps == 1) {
                break;
            }
            failure = self.pages.erase(page).await.err();
            if failure.is_none() {
                end.inspect(|&end| self.log.lose_stored(end, Loss::SpoolFull));
                if self.at.reader.page == page.page {
                    self.at.reader = self.pages.later(page.page, 1);
                }
                return Ok(Some(page));
            }
        }
        failure.or(may_evict.then_some(Error::Other)).map_or(Ok(None), Err)
    }

    /// Reads back the frame that was last written, perhaps by a call that was cancelled. `false` means that the
    /// sender has its events, so it has to wait.
    pub async fn confirm(&mut self) -> Result<bool, Error> {
        let Some((frame, written)) = self.at.unconfirmed else { return Ok(true) };
        if self.pages.find(frame.spot).await? != Some(frame) {
            let (clean, _) = self.pages.clean_from(frame.spot).await?;
            self.at.unconfirmed = None;
            let is_first = frame.spot.offset == 0;
            if is_first && !self.at.is_cancelled {
                self.at.failures = self.at.failures.max(PASSING_FAILURES);
            }
            let is_given_up = is_first || self.at.failures >= PASSING_FAILURES;
            self.at.writer.offset = if is_given_up { Pages::<F>::LEN } else { clean.offset };
            return if self.at.is_cancelled { Ok(true) } else { Err(Error::Other) };
        }
        match written {
            Written::Note(noted) => {
                self.at.serial = self.at.serial.wrapping_add(1);
                self.take_note(noted);
            }
            Written::Events(first)
                if self.pinned(|visit, now| visit.hand_over(&frame, first, now)).is_some() => {}
            Written::Events(_) => return Ok(false),
        }
        self.at.unconfirmed = None;
        self.at.writer = Pages::<F>::behind(&frame);
        self.at.end = frame.end();
        self.at.failures = 0;
        Ok(true)
    }

    /// The events of `frame` leave the queue for the flash. The first had the number `first` there.
    fn hand_over(&mut self, frame: &Frame, first: u32, now: Instant) {
        if self.done() == frame.first {
            self.at.reader = frame.spot;
        }
        for index in 0..u32::from(frame.count) {
            while self.log.lock(|state, memory| {
                let queue = &mut state.queue;
                let oldest = queue.oldest(kind::EVENT);
                // It may have been sent or displaced during the write.
                let is_queued = oldest == first.wrapping_add(index);
                if is_queued && !queue.pop(memory, kind::EVENT) {
                    return None;
                }
                let shelf = queue.shelf.get_mut()?;
                let is_oldest = shelf.line.count() == 0;
                shelf.line.join(1);
                shelf.line.leave((is_oldest && !is_queued).into());
                shelf.asked = shelf.asked.map(|count| count.saturating_sub(1));
                if !is_oldest && !is_queued && !shelf.is_stalled {
                    // It was displaced, and arrives after all.
                    queue.ledger.strike_off(Loss::Displaced, 1, now);
                    queue.keep_loss(Loss::Displaced);
                }
                if is_oldest && is_queued && state.link.is_oldest(oldest) {
                    state.link.renumber(queue.oldest(kind::COPY));
                }
                Some(())
            }) == Some(None)
            {}
        }
    }
}
