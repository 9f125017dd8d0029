//! Frames in a ring of NOR flash pages. `docs/compact.md` has the layout.
//!
//! Frames are only ever appended, each word once, and a page is erased just before it is used. So a power cut
//! can tear only the frame that is being written, or the page whose events were making room.

use crate::bytes::math::{copy, skip, take};
use crate::wire::compact::{CHECKSUM_LEN, seal, unseal};
use core::ops::Range;
use embedded_storage_async::nor_flash::{NorFlash, NorFlashError, NorFlashErrorKind as Error};

/// The first byte of a frame, which also says version 1. UTF-8 never contains it.
const FRAME: u8 = 0xF6;
pub(super) const HEADER_LEN: usize = 12;
const ERASED: u8 = 0xFF;

/// Where a frame starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Spot {
    pub page: u32,
    pub offset: usize,
}

/// Events are numbered as they are stored. The numbers wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Frame {
    pub spot: Spot,
    /// With its header and checksum.
    pub len: usize,
    /// The number of its first event, and how many it has.
    pub first: u32,
    pub count: u8,
    /// Every event before this number was settled when it was written.
    pub done: u32,
}

impl Frame {
    pub fn end(&self) -> u32 {
        self.first.wrapping_add(self.count.into())
    }

    /// It grows with each frame, since each has new events or says that more are settled.
    pub fn age(&self) -> u32 {
        self.end().wrapping_add(self.done)
    }

    /// Makes a frame that turns up at another place invalid.
    fn seed(&self) -> u32 {
        self.spot.page << 20 ^ self.spot.offset as u32
    }
}

/// How far number `a` is beyond `b`, or zero.
pub(super) fn beyond(a: u32, b: u32) -> u32 {
    (a.wrapping_sub(b) as i32).max(0) as u32
}

pub(super) struct Pages<'a, F> {
    pub flash: &'a mut F,
    pub range: Range<u32>,
    /// Holds the frame that was found last, or the one to be written.
    pub buffer: &'a mut [u8],
}

impl<F: NorFlash> Pages<'_, F> {
    /// Frames start at multiples of this.
    pub const UNIT: usize = if F::READ_SIZE > F::WRITE_SIZE { F::READ_SIZE } else { F::WRITE_SIZE };

    pub fn check(&self) -> Result<(), Error> {
        let is_aligned = [self.range.start, self.range.end]
            .iter()
            .all(|&at| (at as usize).is_multiple_of(F::ERASE_SIZE));
        if !is_aligned || !self.buffer.len().is_multiple_of(Self::UNIT) {
            return Err(Error::NotAligned);
        }
        let fits = self.count() >= 2 && self.range.end as usize <= self.flash.capacity();
        if fits { Ok(()) } else { Err(Error::OutOfBounds) }
    }

    pub fn count(&self) -> u32 {
        (self.range.len() / F::ERASE_SIZE) as u32
    }

    /// The start of the page that comes `steps` after `page`.
    pub fn later(&self, page: u32, steps: u32) -> Spot {
        Spot { page: (page + steps).checked_rem(self.count()).unwrap_or(0), offset: 0 }
    }

    pub fn behind(frame: &Frame) -> Spot {
        Spot { offset: frame.spot.offset + frame.len.next_multiple_of(Self::UNIT), ..frame.spot }
    }

    /// The most bytes that a frame at `spot` can have.
    pub fn room(&self, spot: Spot) -> usize {
        F::ERASE_SIZE.saturating_sub(spot.offset).min(self.buffer.len())
    }

    fn address(&self, spot: Spot) -> u32 {
        self.range.start + (spot.page as usize * F::ERASE_SIZE + spot.offset) as u32
    }

    /// A word that was torn can fail to read for good, so an error that repeats counts as damage.
    async fn read(&mut self, spot: Spot, len: usize) -> Option<&[u8]> {
        let (address, len) = (self.address(spot), len.next_multiple_of(Self::UNIT));
        let fits = len <= self.room(spot);
        let bytes = self.buffer.get_mut(..len).filter(|_| fits)?;
        for _ in 0..2 {
            if self.flash.read(address, bytes).await.is_ok() {
                return Some(bytes);
            }
        }
        None
    }

    /// Whether any page can be read. If none can, the flash only looks empty.
    pub async fn answers(&mut self) -> bool {
        for page in 0..self.count() {
            if self.read(Spot { page, offset: 0 }, 1).await.is_some() {
                return true;
            }
        }
        false
    }

    /// The first intact frame of the page from `spot` on.
    pub async fn find(&mut self, mut spot: Spot) -> Option<Frame> {
        while spot.offset + HEADER_LEN + CHECKSUM_LEN <= F::ERASE_SIZE {
            match self
                .read(spot, HEADER_LEN)
                .await
                .and_then(|bytes| bytes.first_chunk::<HEADER_LEN>())
            {
                Some([ERASED, ERASED, ERASED, ERASED, ERASED, ERASED, ERASED, ERASED, ..]) => {
                    return None;
                }
                Some(&[FRAME, count, l0, l1, f0, f1, f2, f3, d0, d1, d2, d3]) => {
                    let (first, done) = (
                        u32::from_le_bytes([f0, f1, f2, f3]),
                        u32::from_le_bytes([d0, d1, d2, d3]),
                    );
                    let frame = Frame {
                        spot,
                        len: u16::from_le_bytes([l0, l1]).into(),
                        first,
                        count,
                        done,
                    };
                    let bytes = self
                        .read(spot, frame.len)
                        .await
                        .filter(|_| frame.len >= HEADER_LEN + CHECKSUM_LEN);
                    if bytes
                        .and_then(|bytes| unseal(take(bytes, frame.len), frame.seed()))
                        .is_some()
                    {
                        return Some(frame);
                    }
                }
                _ => {}
            }
            spot.offset += Self::UNIT;
        }
        None
    }

    /// The message of the frame that was just found.
    pub fn message(&self, frame: &Frame) -> &[u8] {
        skip(take(self.buffer, frame.len - CHECKSUM_LEN), HEADER_LEN)
    }

    pub async fn is_erased_from(&mut self, mut spot: Spot) -> bool {
        while let len @ 1.. = self.room(spot) {
            if !self
                .read(spot, len)
                .await
                .is_some_and(|bytes| bytes.iter().all(|&byte| byte == ERASED))
            {
                return false;
            }
            spot.offset += len;
        }
        true
    }

    pub async fn erase(&mut self, page: u32) -> Result<(), Error> {
        let start = self.address(Spot { page, offset: 0 });
        self.flash.erase(start, start + F::ERASE_SIZE as u32).await.map_err(|error| error.kind())
    }

    /// Writes `frame`, whose message is in the buffer behind the room for its header.
    pub async fn write(&mut self, frame: &Frame) -> Result<(), Error> {
        let ([l0, l1], [f0, f1, f2, f3], [d0, d1, d2, d3]) =
            ((frame.len as u16).to_le_bytes(), frame.first.to_le_bytes(), frame.done.to_le_bytes());
        copy(self.buffer, &[FRAME, frame.count, l0, l1, f0, f1, f2, f3, d0, d1, d2, d3]);
        seal(self.buffer, frame.len - CHECKSUM_LEN, frame.seed());
        let address = self.address(frame.spot);
        let bytes = self
            .buffer
            .get_mut(..frame.len.next_multiple_of(Self::UNIT))
            .ok_or(Error::OutOfBounds)?;
        bytes.iter_mut().skip(frame.len).for_each(|padding| *padding = 0);
        self.flash.write(address, bytes).await.map_err(|error| error.kind())
    }
}
