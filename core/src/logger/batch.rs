//! A request's worth of events, read straight from the queue as JSON.

use crate::bytes::json::Sink;
use crate::bytes::math::{copy, skip, skip_mut};
use crate::engine::Request;
use crate::engine::outcome::Outcome;
use crate::time::clock::Instant;
use crate::wire::encode::Encoder;
use crate::wire::writer::{WriteError, Writer};
use core::fmt;
use core::mem::ManuallyDrop;
use core::time::Duration;

/// What [`Logger::poll`](crate::Logger::poll) wants done.
#[derive(Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
pub enum Poll<'a> {
    /// Send this batch.
    Send(Batch<'a>),
    /// Poll again at this time, or sooner if an event is logged.
    Wait(Instant),
    /// Nothing is queued. Poll again after the next event.
    Idle,
    /// A batch from an earlier poll is still out.
    Busy,
}

/// A logger, without its clock and sizes in the type. This much links no JSON.
pub(crate) trait Settle {
    fn finish(&self, request: &Request, outcome: Outcome, started: Instant) -> Option<Instant>;
}

pub(crate) trait Source: Settle {
    fn encoder(&self) -> Encoder<'static>;
    /// Writes the event at `offset` in the request, and returns the length of its record.
    fn write_event(&self, offset: usize, encoder: &Encoder<'_>, out: &mut dyn Sink) -> usize;
    /// Lets a full queue displace the batch.
    fn release(&self);
    /// The wall time, if it is known.
    fn unix_seconds(&self) -> Option<u32>;
    fn timeout(&self) -> Duration;
    fn now(&self) -> Instant;
}

/// The body of one request, `{"logs":[...]}`. Its events stay queued until they are accepted.
///
/// Hand it to [`Http::send`](crate::Http::send), or call [`write_line`](Self::write_line). With a
/// transport of your own, take the body with [`write_to`](Self::write_to) or [`read`](Self::read),
/// then call [`finish`](Self::finish). Dropping a batch counts as a failed request.
#[must_use]
pub struct Batch<'a> {
    source: &'a dyn Source,
    request: Request,
    /// Fixed for the life of the batch, so that it reads the same each time.
    encoder: Encoder<'static>,
    started: Instant,
    /// Where `read` goes on: a record, and a number of bytes into its JSON.
    offset: usize,
    taken: usize,
    /// Some of it may have reached the backend.
    has_started: bool,
}

impl<'a> Batch<'a> {
    pub(crate) fn new(source: &'a dyn Source, request: Request, started: Instant) -> Self {
        let encoder = source.encoder();
        Self { source, request, encoder, started, offset: 0, taken: 0, has_started: false }
    }

    /// How many events it holds.
    pub fn events(&self) -> usize {
        self.request.count.max(1)
    }

    /// How long to let this request take, if your transport can vary that. It is 2 s at first, and
    /// lengthens to at most a minute while the link is slow.
    pub fn timeout(&self) -> Duration {
        self.source.timeout()
    }

    /// The length of the body in bytes, for a `Content-Length`. It encodes the batch to find out.
    pub fn content_length(&self) -> usize {
        let mut len = 0;
        self.encode(&mut |bytes: &[u8]| len += bytes.len());
        len
    }

    /// Writes one event with what stands around it, and returns the offset of the next, if any.
    fn encode_one(&self, offset: usize, out: &mut dyn Sink) -> Option<usize> {
        out.put(if offset == 0 { Encoder::BATCH_START } else { b"," });
        if self.request.count == 0 {
            self.encoder.report(&self.request.report, out);
        } else {
            let next = offset + self.source.write_event(offset, &self.encoder, out);
            if offset < next && next < self.request.len {
                return Some(next);
            }
        }
        out.put(Encoder::BATCH_END);
        None
    }

    pub(crate) fn encode(&self, out: &mut dyn Sink) {
        let mut offset = Some(0);
        while let Some(at) = offset {
            offset = self.encode_one(at, out);
        }
    }

    /// Writes the whole body to `writer` in small pieces, and flushes it.
    ///
    /// # Errors
    ///
    /// The writer failed, or took no bytes.
    pub fn write_to<W: embedded_io::Write>(
        &self,
        writer: &mut W,
    ) -> Result<(), WriteError<W::Error>> {
        let mut out = Writer::new(writer);
        self.encode(&mut out);
        out.finish()
    }

    /// Fills `buffer` with the next part of the body, and says how many bytes that is. Zero means
    /// the end. Each call encodes its first event from the start, so a larger buffer is faster.
    pub fn read(&mut self, buffer: &mut [u8]) -> usize {
        const END: usize = usize::MAX;
        let mut filled = 0;
        while filled < buffer.len() && self.offset != END {
            let (before, mut seen) = (filled, 0);
            let next = self.encode_one(self.offset, &mut |bytes: &[u8]| {
                let new = skip(bytes, self.taken.saturating_sub(seen));
                filled += copy(skip_mut(buffer, filled), new);
                seen += bytes.len();
            });
            self.taken += filled - before;
            if self.taken == seen {
                (self.offset, self.taken) = (next.unwrap_or(END), 0);
            }
        }
        filled
    }

    /// Writes the body as one line, for a UART or a file, and finishes the batch. It counts as
    /// delivered once the writer has taken and flushed it. `mlog pipe` forwards such lines.
    ///
    /// # Errors
    ///
    /// The writer failed, or took no bytes. The events stay queued.
    pub fn write_line<W: embedded_io::Write>(
        self,
        writer: &mut W,
    ) -> Result<(), WriteError<W::Error>> {
        let mut out = Writer::new(writer);
        if self.request.is_retry {
            // Ends whatever the failed attempt left on the line.
            out.put(b"\n");
        }
        self.encode(&mut out);
        out.put(b"\n");
        let written = out.finish();
        self.finish(if written.is_ok() { Outcome::Delivered } else { Outcome::Unreachable });
        written
    }

    /// Reports how the request ended, and returns when to poll next. That time may have passed
    /// already; `None` means that nothing is queued.
    pub fn finish(self, outcome: impl Into<Outcome>) -> Option<Instant> {
        ManuallyDrop::new(self).settle(outcome.into())
    }

    /// The caller must keep the batch from being dropped afterwards.
    pub(crate) fn settle(&self, outcome: Outcome) -> Option<Instant> {
        self.source.finish(&self.request, outcome, self.started)
    }

    /// The request starts now, which may be well after the poll if a connection had to be made.
    pub(crate) fn start(&mut self) {
        (self.started, self.offset, self.taken) = (self.source.now(), 0, 0);
        self.has_started = true;
    }

    /// The body will not be read again.
    pub(crate) fn release(&self) {
        self.source.release();
    }

    pub(crate) fn unix_seconds(&self) -> Option<u32> {
        self.source.unix_seconds()
    }
}

impl Drop for Batch<'_> {
    #[inline(never)]
    fn drop(&mut self) {
        self.settle(if self.has_started { Outcome::Broken } else { Outcome::Unreachable });
    }
}

impl fmt::Debug for Batch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("events", &self.events()).finish_non_exhaustive()
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Batch<'_> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Batch({=usize} events)", self.events());
    }
}
