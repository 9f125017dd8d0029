//! Frames in a ring of NOR flash pages. `docs/compact.md` has the layout.
//!
//! Frames are only ever appended, each word once, and a page is erased just before it is used. So a power cut
//! can tear only the frame that is being written, or the page whose events were making room.

use crate::bytes::binary::crc32_start;
use crate::bytes::math::{copy, skip, take};
use crate::wire::compact::{CHECKSUM_LEN, seal, unseal};
use core::ops::Range;
use embedded_storage_async::nor_flash::{NorFlash, NorFlashError, NorFlashErrorKind as Error};

/// The first byte of a frame: of version 1, of events, and of a note. UTF-8 never contains them.
const VERSION_1: u8 = 0xF6;
pub(super) const EVENTS: u8 = 0xF7;
pub(super) const NOTE: u8 = 0xF8;
pub(super) const HEADER_LEN: usize = 12;
/// What stands in for a word that cannot be read.
const UNREADABLE: u8 = 0x55;
/// A torn frame may reach this far beyond its last byte that looks written.
const MARGIN: usize = 16;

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
    pub kind: u8,
    /// With its header and checksum.
    pub len: u16,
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

    /// It never shrinks from one frame to the next.
    pub fn age(&self) -> u32 {
        self.end().wrapping_add(self.done)
    }

    /// The frame that `bytes` seem to start, if it has at most `room` bytes.
    fn parse(bytes: &[u8], spot: Spot, room: usize) -> Option<Self> {
        let &[kind @ VERSION_1..=NOTE, count, l0, l1, f0, f1, f2, f3, d0, d1, d2, d3] =
            bytes.first_chunk()?
        else {
            return None;
        };
        let len = u16::from_le_bytes([l0, l1]);
        let first = u32::from_le_bytes([f0, f1, f2, f3]);
        let done = u32::from_le_bytes([d0, d1, d2, d3]);
        let fits = (HEADER_LEN + CHECKSUM_LEN..=room).contains(&len.into());
        fits.then_some(Self { spot, kind, len, first, count, done })
    }
}

/// How far number `a` is beyond `b`, or zero.
pub(super) fn beyond(a: u32, b: u32) -> u32 {
    (a.wrapping_sub(b) as i32).max(0) as u32
}

/// Some flash erases to ones, and some to zeros.
fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| matches!(byte, 0 | 0xFF) && Some(byte) == bytes.first())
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
    /// Pages that are too small for an event are used several at a time.
    pub const LEN: usize =
        if F::ERASE_SIZE < 256 { 512usize.next_multiple_of(F::ERASE_SIZE) } else { F::ERASE_SIZE };

    pub fn check(&self) -> Result<(), Error> {
        let is_aligned = |at: u32| (at as usize).is_multiple_of(F::ERASE_SIZE);
        if !is_aligned(self.range.start)
            || !is_aligned(self.range.end)
            || !self.buffer.len().is_multiple_of(Self::UNIT)
        {
            return Err(Error::NotAligned);
        }
        let fits = self.count() >= 2 && self.range.end as usize <= self.flash.capacity();
        if fits { Ok(()) } else { Err(Error::OutOfBounds) }
    }

    pub fn count(&self) -> u32 {
        (self.range.len() / Self::LEN) as u32
    }

    /// The start of the page that comes `steps` after `page`, at most once round.
    pub fn later(&self, page: u32, steps: u32) -> Spot {
        Spot { page: (page + steps).checked_sub(self.count()).unwrap_or(page + steps), offset: 0 }
    }

    pub fn behind(frame: &Frame) -> Spot {
        Spot {
            offset: frame.spot.offset + usize::from(frame.len).next_multiple_of(Self::UNIT),
            ..frame.spot
        }
    }

    /// The most bytes that a frame at `spot` can have.
    pub fn room(&self, spot: Spot) -> usize {
        Self::LEN
            .saturating_sub(spot.offset)
            .min(self.buffer.len())
            .min(0xFFFF / Self::UNIT * Self::UNIT)
    }

    fn address(&self, spot: Spot) -> u32 {
        self.range.start + (spot.page as usize * Self::LEN + spot.offset) as u32
    }

    /// Fills the buffer from `spot` on, and says how far. A torn word can fail to read for good. So a word that
    /// fails twice, while another page reads, counts as damage. Any other failure is the flash's, and may pass.
    async fn read(&mut self, spot: Spot) -> Result<usize, Error> {
        let (address, len) = (self.address(spot), self.room(spot));
        let neighbour = self.address(self.later(spot.page, 1));
        let buffer = self.buffer.get_mut(..len).unwrap_or_default();
        if self.flash.read(address, buffer).await.is_ok() {
            return Ok(len);
        }
        let mut at = 0;
        while let Some(word) = buffer.get_mut(at..at + Self::UNIT) {
            if self.flash.read(address + at as u32, word).await.is_err() {
                // The neighbour's first word may be torn too.
                if self.flash.read(neighbour, word).await.is_err() {
                    let last = neighbour + (Self::LEN - Self::UNIT) as u32;
                    self.flash.read(last, word).await.map_err(|error| error.kind())?;
                }
                if self.flash.read(address + at as u32, word).await.is_err() {
                    word.fill(UNREADABLE);
                }
            }
            at += Self::UNIT;
        }
        Ok(len)
    }

    /// The first intact frame of the page from `spot` on.
    pub async fn find(&mut self, mut spot: Spot) -> Result<Option<Frame>, Error> {
        while spot.offset + HEADER_LEN + CHECKSUM_LEN <= Self::LEN {
            let len = self.read(spot).await?;
            match self.search(spot, len) {
                Ok(frame) => return Ok(Some(frame)),
                Err(step) => spot.offset += step,
            }
        }
        Ok(None)
    }

    /// The frame that starts the `len` bytes that were read at `spot`, or else how much further one may start.
    #[inline(never)]
    fn search(&self, spot: Spot, len: usize) -> Result<Frame, usize> {
        let bytes = take(self.buffer, len);
        if spot.offset == 0 && is_blank(take(bytes, HEADER_LEN)) {
            return Err(Self::LEN);
        }
        let is_intact = |frame: &Frame| {
            let bytes = take(bytes, frame.len.into());
            // Version 1 started its checksum from the frame's page and offset, and the range may have moved since.
            let start = || {
                bytes
                    .split_last_chunk()
                    .map(|(content, sum)| crc32_start(content, u32::from_le_bytes(*sum)))
            };
            match frame.kind {
                VERSION_1 => start()
                    .is_some_and(|start| start as usize % (1 << 20) == spot.offset % F::ERASE_SIZE),
                _ => unseal(bytes, 0).is_some(),
            }
        };
        Frame::parse(bytes, spot, len).filter(is_intact).ok_or_else(|| {
            let may_start = |&at: &usize| match skip(bytes, at) {
                rest @ [VERSION_1..=NOTE, ..] => {
                    rest.len() < HEADER_LEN || Frame::parse(rest, spot, self.buffer.len()).is_some()
                }
                _ => false,
            };
            (Self::UNIT..len).step_by(Self::UNIT).find(may_start).unwrap_or(len.max(Self::UNIT))
        })
    }

    /// What stands between the header and the checksum of the frame that was just found.
    pub fn content(&self, frame: &Frame) -> &[u8] {
        skip(take(self.buffer, usize::from(frame.len) - CHECKSUM_LEN), HEADER_LEN)
    }

    /// Where the page can be written from `start` on, and how many events a torn frame before that had.
    pub async fn clean_from(&mut self, start: Spot) -> Result<(Spot, usize), Error> {
        let (mut spot, mut clean) = (start, start);
        let mut torn = 0;
        while spot.offset < Self::LEN {
            let len = self.read(spot).await?;
            let bytes = take(self.buffer, len);
            let mut dirty = bytes
                .chunks(Self::UNIT)
                .rposition(|unit| !is_blank(unit))
                .map(|at| (at + 1) * Self::UNIT + MARGIN);
            if spot == start && !is_blank(take(bytes, HEADER_LEN)) {
                let frame = Frame::parse(bytes, spot, len);
                torn = frame
                    .map_or(usize::from(bytes.first() != Some(&NOTE)), |frame| frame.count.into());
                dirty = dirty.max(frame.map(|frame| frame.len.into()));
            }
            clean.offset =
                dirty.map_or(clean.offset, |len| spot.offset + len.next_multiple_of(Self::UNIT));
            spot.offset += len.max(Self::UNIT);
        }
        Ok((clean, torn))
    }

    pub async fn erase(&mut self, page: Spot) -> Result<(), Error> {
        let start = self.address(page);
        self.flash.erase(start, start + Self::LEN as u32).await.map_err(|error| error.kind())
    }

    /// Writes `frame`, whose content is in the buffer behind the room for its header. Only reading it back tells
    /// whether it is there.
    pub async fn write(&mut self, frame: &Frame) {
        let [l0, l1] = frame.len.to_le_bytes();
        let [f0, f1, f2, f3] = frame.first.to_le_bytes();
        let [d0, d1, d2, d3] = frame.done.to_le_bytes();
        copy(self.buffer, &[frame.kind, frame.count, l0, l1, f0, f1, f2, f3, d0, d1, d2, d3]);
        let len = seal(self.buffer, usize::from(frame.len) - CHECKSUM_LEN);
        let address = self.address(frame.spot);
        if let Some(bytes) = self.buffer.get_mut(..len.next_multiple_of(Self::UNIT)) {
            bytes.iter_mut().skip(len).for_each(|padding| *padding = 0);
            let _ = self.flash.write(address, bytes).await;
        }
    }
}
