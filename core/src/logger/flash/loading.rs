//! The flash as a source, which puts copies of its oldest events before the front of the queue.

use super::pages::{Frame, Pages, Spot, beyond};
use super::visit::Visit;
use crate::engine::stats::Loss;
use crate::logger::Logger;
use crate::logger::arrival::Arrival;
use crate::logger::keeps::{Keeps, Maybe};
use crate::logger::memory::{Mark, kind};
use crate::logger::names::Offset;
use crate::logger::shelf::Copies;
use crate::time::clock::{Clock, Instant};
use crate::wire::compact::Reader;
use core::ops::Range;
use embedded_storage_async::nor_flash::{NorFlash, NorFlashErrorKind as Error};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Copying {
    GoesOn,
    Ends,
    /// The oldest event does not fit beside those in the queue.
    LacksRoom,
}

impl<F: NorFlash, C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>>
    Visit<'_, F, Logger<C, N, EVENT, K>>
{
    /// Makes copies in up to half of the queue's room. `false` means that there was too little for the first.
    pub async fn load(&mut self) -> Result<bool, Error> {
        let mut spot = self.at.reader;
        let mut copying = if self.borrow().is_some() { Copying::GoesOn } else { Copying::Ends };
        while let (Copying::GoesOn, Some((next, is_first))) = (copying, self.next_to_copy()) {
            let frame = self.next_frame(spot).await?;
            let first = frame.map_or(self.at.end, |frame| frame.first);
            match frame {
                Some(frame)
                    if frame.count == 0
                        || beyond(frame.end(), next) == 0
                        || beyond(frame.end(), self.at.end) > 0 =>
                {
                    spot = Pages::<F>::behind(&frame);
                }
                // A gap in the numbers is counted once it is at the front.
                _ if beyond(first, next) > 0 && is_first => {
                    self.log.lose_stored(first, Loss::Damaged)
                }
                Some(frame) if beyond(first, next) == 0 => {
                    spot = frame.spot;
                    if is_first {
                        self.at.reader = spot;
                    }
                    if !self.is_searched(first) && !self.is_of_this_boot(first) {
                        self.search_dating(&frame).await?;
                    } else {
                        copying = self
                            .pinned(|visit, now| visit.copy(&frame, now))
                            .unwrap_or(Copying::Ends);
                    }
                }
                _ => break,
            }
        }
        Ok(copying != Copying::LacksRoom)
    }

    /// Has room lent anew, unless the copies that are there are as many as can be.
    fn borrow(&mut self) -> Option<()> {
        self.log.lock(|state, memory| {
            let queue = &mut state.queue;
            let room = queue.room(memory, false);
            let lent = memory.whole_frames((room / 2).min(room.saturating_sub(queue.used)));
            let shelf = queue.shelf.get_mut().filter(|_| !state.is_claimed)?;
            let has_enough = shelf.copies.count > 0 && shelf.copies.lent >= lent;
            if shelf.copies.count == shelf.line.count() || has_enough {
                return None;
            }
            shelf.copies = Copies { lent, len: 0, count: 0 };
            Some(())
        })?
    }

    /// The number of the next event to copy, and whether that is the oldest.
    fn next_to_copy(&self) -> Option<(u32, bool)> {
        let (line, copied) = self.shelf(|shelf| (shelf.line, shelf.copies.count))?;
        (copied < line.count()).then_some((line.oldest().wrapping_add(copied as u32), copied == 0))
    }

    fn is_searched(&self, number: u32) -> bool {
        let Range { start, end } = self.at.searched;
        number.wrapping_sub(start) < end.wrapping_sub(start)
    }

    fn is_of_this_boot(&self, number: u32) -> bool {
        self.shelf(|shelf| shelf.boot).flatten().is_some_and(|boot| beyond(boot, number) == 0)
    }

    /// The first frame from `spot` on, up to the writer's page.
    async fn next_frame(&mut self, mut spot: Spot) -> Result<Option<Frame>, Error> {
        loop {
            let frame = self.pages.find(spot).await?;
            if frame.is_some() || spot.page == self.at.writer.page {
                return Ok(frame);
            }
            spot = self.pages.later(spot.page, 1);
        }
    }

    /// Looks through the later notes of the boot that wrote `events`, for a wall time that it learnt after them.
    async fn search_dating(&mut self, events: &Frame) -> Result<(), Error> {
        let mut last = *events;
        let mut searched = self.at.end;
        self.at.searched = 0..0;
        self.at.dated = events.first;
        while let Some(frame) = self.next_frame(Pages::<F>::behind(&last)).await? {
            last = frame;
            let Some(note) = self.note(&frame).filter(|_| beyond(frame.first, events.first) > 0)
            else {
                continue;
            };
            if beyond(note.boot, events.first) > 0 {
                searched = note.boot;
                break;
            } else if note.dating != Offset::UNKNOWN {
                self.at.dating = note.dating;
                self.at.dated = frame.first;
            }
        }
        self.at.searched = events.first..searched;
        Ok(())
    }

    /// Copies events of the frame that was just found.
    #[inline(never)]
    fn copy(&mut self, frame: &Frame, now: Instant) -> Copying {
        let is_this_boot = self.is_of_this_boot(frame.first);
        let dating = self
            .at
            .dating
            .get()
            .filter(|_| !is_this_boot && beyond(self.at.dated, frame.first) > 0);
        let mut reader = Reader::new(self.pages.content(frame));
        if let Some(Reader { origin, .. }) = reader.as_mut().filter(|_| !is_this_boot) {
            origin.wall_offset = if origin.is_own {
                dating.or(origin.wall_offset)
            } else {
                origin.wall_offset_given(dating)
            };
            origin.is_own = false;
            origin.clock = None;
        }
        let mut text = [0; EVENT];
        for index in 0..u32::from(frame.count) {
            let entry = reader.as_mut().and_then(|reader| reader.next(&mut text));
            let number = frame.first.wrapping_add(index);
            let Some((next, is_first)) = self.next_to_copy() else { break };
            if beyond(next, number) > 0 {
                continue;
            }
            let arrival =
                entry.filter(|_| number == next).and_then(|entry| Arrival::new(entry).ok());
            match arrival
                .ok_or(Loss::Damaged)
                .and_then(|mut arrival| self.copy_one(&mut arrival, is_first, now))
            {
                Ok(Copying::GoesOn) => {}
                Ok(ending) => return ending,
                Err(reason) if is_first && number == next => {
                    self.log.lose_stored(number.wrapping_add(1), reason)
                }
                Err(_) => return Copying::Ends,
            }
        }
        Copying::GoesOn
    }

    fn copy_one(
        &self,
        arrival: &mut Arrival<'_>,
        is_first: bool,
        now: Instant,
    ) -> Result<Copying, Loss> {
        let log = self.log;
        let found = log.lock(|state, memory| {
            let most_len = state
                .queue
                .room(memory, false)
                .saturating_sub(memory.size(3))
                .min(memory.max_len());
            (
                most_len,
                state.names.queued.device,
                state.names.offset().get(),
                state.link.cutoff(now),
            )
        });
        let Some((most_len, device, offset, cutoff)) = found else { return Ok(Copying::Ends) };
        arrival.set_deadline(offset, now);
        if is_first && arrival.head.deadline.is_some_and(|deadline| deadline < cutoff) {
            return Err(Loss::Expired);
        }
        let origin = &mut arrival.label.origin;
        if origin.is_own {
            arrival.head.wall_offset = origin.wall_offset.take();
            arrival.head.has_label = origin.device.is_some() && origin.device != device;
        }
        let copying = arrival.lay_out((EVENT, most_len), now, &mut |len, pieces| {
            let place = log.lock(|state, memory| {
                let queue = &mut state.queue;
                let free = queue.room(memory, false).saturating_sub(queue.used);
                let (front, size) = (queue.front, memory.size(len));
                let shelf = queue.shelf.get_mut().filter(|_| !state.is_claimed);
                let copies = &mut shelf.ok_or(Copying::Ends)?.copies;
                if is_first && size > free {
                    return Err(Copying::LacksRoom);
                } else if is_first {
                    copies.lent = copies.lent.max(size);
                } else if copies.len + size > copies.lent {
                    return Err(Copying::Ends);
                }
                let at = memory.after(front, memory.capacity() - copies.lent + copies.len);
                copies.len += size;
                copies.count += 1;
                Ok((queue.memory(&log.own), at))
            });
            match place.unwrap_or(Err(Copying::Ends)) {
                Ok((memory, at)) => memory.write(at, Mark::new(kind::COPY, 0, len), pieces),
                Err(ending) => return ending,
            }
            Copying::GoesOn
        });
        copying.map_err(|_| Loss::Damaged)
    }
}
