//! One call of `serve`: the order of its work, and what follows a failure.

use super::pages::{Frame, Pages, Spot};
use crate::logger::Logger;
use crate::logger::keeps::{Keeps, Maybe};
use crate::logger::names::Offset;
use crate::logger::queue::pin;
use crate::logger::shelf::{Noted, Shelf};
use crate::time::clock::{Clock, Instant};
use core::ops::Range;
use embedded_storage_async::nor_flash::{NorFlash, NorFlashErrorKind as Error};

/// The microseconds after a failure. They double once there have been this many in a row, or one that wears the flash.
const RETRY: u64 = 1_000_000;
pub(super) const PASSING_FAILURES: u8 = 32;
const MOST_DOUBLINGS: u8 = 12;

/// Where things stand on the flash. Numbers are those of [`Frame`].
#[derive(Debug, Default)]
pub(super) struct Cursors {
    pub is_mounted: bool,
    pub failures: u8,
    /// Where the next frame goes, the number of its first event, and that of the next note.
    pub writer: Spot,
    pub end: u32,
    pub serial: u32,
    /// No event that is still to be sent stands before this.
    pub reader: Spot,
    /// A frame whose write has begun. It counts once it has been read back.
    pub unconfirmed: Option<(Frame, Written)>,
    /// That write never ended, so it is no failure of the flash if the frame is not there.
    pub is_cancelled: bool,
    /// The events with these numbers are of one earlier boot. Those before `dated` have this wall offset.
    pub searched: Range<u32>,
    pub dated: u32,
    pub dating: Offset,
}

/// What a frame takes off the logger's hands.
#[derive(Clone, Copy, Debug)]
pub(super) enum Written {
    /// Events of the queue, from the one with this number there.
    Events(u32),
    Note(Noted),
}

pub(super) struct Visit<'a, F, L> {
    pub pages: Pages<'a, F>,
    pub at: &'a mut Cursors,
    pub log: &'a L,
}

impl<F: NorFlash, C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>>
    Visit<'_, F, Logger<C, N, EVENT, K>>
{
    pub async fn serve(&mut self) -> Result<(), Error> {
        self.pages.check()?;
        let Some(shelf) = self.shelf(|shelf| {
            shelf.is_awake = true;
            *shelf
        }) else {
            return Ok(());
        };
        // The first microsecond stands for "at once", even on a clock that has not started.
        let is_pausing = shelf.retry_at > self.log.now().max(Instant::from_micros(1));
        let mut result = Ok(());
        if shelf.is_stalled || !self.at.is_mounted {
            if is_pausing {
                return Ok(());
            }
            self.mount().await.inspect_err(|_| self.fail(true))?;
        }
        // The second round is for an event that needs the room of those in the queue.
        for _ in 0..2 {
            if !is_pausing && result.is_ok() {
                result = self.write().await.inspect_err(|_| self.fail(false));
            }
            if self.load().await.inspect_err(|_| self.fail(true))? {
                return result;
            }
            self.log.store();
        }
        self.fail(true);
        result
    }

    /// A failure is never final. If the stored events cannot be had, those in the queue go ahead meanwhile.
    fn fail(&mut self, is_stalled: bool) {
        self.at.failures = self.at.failures.saturating_add(1);
        let doublings = self.at.failures.saturating_sub(PASSING_FAILURES).min(MOST_DOUBLINGS);
        let retry_at = self.log.now().after(RETRY << doublings);
        self.shelf(|shelf| {
            shelf.retry_at = retry_at;
            shelf.is_stalled |= is_stalled;
            if self.at.unconfirmed.is_some() {
                shelf.noted.losses = Noted::UNKNOWN;
            }
        });
    }

    #[inline(always)]
    pub fn shelf<R>(&self, work: impl FnOnce(&mut Shelf) -> R) -> Option<R> {
        self.log.lock(|state, _| state.queue.shelf.get_mut().map(work))?
    }

    /// The number of the oldest event that is not settled.
    pub fn done(&self) -> u32 {
        self.shelf(|shelf| shelf.line.oldest()).unwrap_or(self.at.end)
    }

    /// Runs `work` with the queue pinned, unless the sender is reading it or has its events on the wire.
    pub fn pinned<R>(&mut self, work: impl FnOnce(&mut Self, Instant) -> R) -> Option<R> {
        self.log.lock(|state, _| {
            let is_free = state.queue.pins == 0 && !state.queue.line.is_sent();
            is_free.then(|| state.queue.pins = pin::STORE)
        })??;
        let result = work(self, self.log.now());
        self.log.lock(|state, _| state.unpin(pin::STORE));
        Some(result)
    }
}
