//! NOR flash as a second link: a destination that takes messages from the queue, and a source that gives them back.
//!
//! The code is async, and a blocking flash is one that is always ready. When to write is the `shelf`'s rule.

mod loading;
mod mount;
mod note;
mod pages;
mod visit;
mod writing;

use super::Logger;
use super::keeps::{Keeps, Maybe};
use crate::engine::stats::Loss;
use crate::time::clock::Clock;
use core::fmt;
use core::ops::Range;
use core::task::{Context, Poll, Waker};
use embedded_storage::nor_flash::{self as blocking, NorFlashErrorKind};
use embedded_storage_async::nor_flash::{ErrorType, NorFlash, ReadNorFlash};
use pages::{Pages, beyond};
use visit::{Cursors, Visit};

/// Keeps a logger's events in NOR flash while the link is down, through resets and power cuts.
///
/// The sender owns it and calls [`serve`](Self::serve) before each poll; a call to log never touches the flash.
/// Nothing is written while requests succeed, but after [`Logger::store`]. When the flash is full, its oldest
/// page makes room.
///
/// `BUFFER` is the most bytes of one write. It has to exceed the largest event by 60 bytes and the device's name
/// and version, be a multiple of the flash's write size, and not shrink in later firmware.
pub struct FlashStore<F, const BUFFER: usize = 512> {
    flash: F,
    range: Range<u32>,
    cursors: Cursors,
    buffer: Aligned<BUFFER>,
}

/// Some drivers read and write whole words of memory.
#[repr(align(4))]
struct Aligned<const LEN: usize>([u8; LEN]);

impl<F, const BUFFER: usize> FlashStore<F, BUFFER> {
    /// A store in `range` of `flash`, which has to be two or more whole pages. They need not be erased.
    /// Pages of under 256 bytes are used 512 bytes at a time.
    pub fn new(flash: F, range: Range<u32>) -> Self {
        Self { flash, range, cursors: Cursors::default(), buffer: Aligned([0; BUFFER]) }
    }

    /// Does what is due on the flash: finds what earlier boots left, writes, and reads back for sending.
    ///
    /// # Errors
    ///
    /// The range is not whole pages within the flash, or the flash failed. Events then wait in RAM, and are
    /// sent from there.
    pub fn serve<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>>(
        &mut self,
        log: &Logger<C, N, EVENT, K>,
    ) -> Result<(), NorFlashErrorKind>
    where
        F: blocking::NorFlash,
    {
        let flash = &mut Blocking(&mut self.flash);
        let served =
            core::pin::pin!(serve(flash, &self.range, &mut self.buffer.0, &mut self.cursors, log));
        match served.poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(result) => result,
            Poll::Pending => Err(NorFlashErrorKind::Other),
        }
    }

    /// [`serve`](Self::serve), without blocking. It can be cancelled at any point, if the flash driver's
    /// own futures can.
    ///
    /// # Errors
    ///
    /// As for `serve`.
    pub async fn serve_async<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>>(
        &mut self,
        log: &Logger<C, N, EVENT, K>,
    ) -> Result<(), NorFlashErrorKind>
    where
        F: NorFlash,
    {
        serve(&mut self.flash, &self.range, &mut self.buffer.0, &mut self.cursors, log).await
    }
}

async fn serve<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>>(
    flash: &mut impl NorFlash,
    range: &Range<u32>,
    buffer: &mut [u8],
    at: &mut Cursors,
    log: &Logger<C, N, EVENT, K>,
) -> Result<(), NorFlashErrorKind> {
    const { assert!(K::HAS_FLASH, "give the logger the type parameter Flash") };
    let result =
        Visit { pages: Pages { flash, range: range.clone(), buffer }, at, log }.serve().await;
    // The requests may be another task's.
    log.wake();
    result
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Has the next [`FlashStore::serve`] write everything logged so far, even if the link is healthy, as before
    /// the power is switched off.
    pub fn store(&self) {
        const { assert!(K::HAS_FLASH, "give the logger the type parameter Flash") };
        self.lock(|state, _| state.ask_to_store());
        self.wake();
    }

    /// The stored events before `number` are gone.
    fn lose_stored(&self, number: u32, reason: Loss) {
        let now = self.now();
        self.lock(|state, _| {
            let shelf = state.queue.shelf.get_mut()?;
            let count = (beyond(number, shelf.line.oldest()) as usize).min(shelf.line.count());
            (count > 0).then_some(())?;
            let lost = shelf.line.push_out(count);
            // The room stays lent, since the sender may be reading there.
            shelf.copies.count = 0;
            shelf.copies.len = 0;
            state.queue.lose(reason, lost, now);
            state.queue.keep_flash_done();
            Some(())
        });
    }
}

impl<F, const BUFFER: usize> fmt::Debug for FlashStore<F, BUFFER> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlashStore").field("range", &self.range).finish_non_exhaustive()
    }
}

struct Blocking<'a, F>(&'a mut F);

impl<F: ErrorType> ErrorType for Blocking<'_, F> {
    type Error = F::Error;
}

impl<F: blocking::NorFlash> ReadNorFlash for Blocking<'_, F> {
    const READ_SIZE: usize = F::READ_SIZE;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), F::Error> {
        self.0.read(offset, bytes)
    }

    fn capacity(&self) -> usize {
        self.0.capacity()
    }
}

impl<F: blocking::NorFlash> NorFlash for Blocking<'_, F> {
    const WRITE_SIZE: usize = F::WRITE_SIZE;
    const ERASE_SIZE: usize = F::ERASE_SIZE;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), F::Error> {
        self.0.erase(from, to)
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), F::Error> {
        self.0.write(offset, bytes)
    }
}
