//! A request's worth of events, read straight from the queue as JSON.

use super::Logger;
use super::keeps::Keeps;
use super::sender::{Claim, Rest, Settle};
use crate::bytes::json::Sink;
use crate::bytes::math::{copy, div_rem, skip, skip_mut};
use crate::engine::outcome::{Outcome, verdict};
use crate::time::clock::{Clock, Instant};
use crate::wire::encode::{Encoder, write_event, write_report};
use crate::wire::view::View;
use crate::wire::writer::{WriteError, Writer};
use core::fmt;
use core::mem::ManuallyDrop;
use core::time::Duration;

/// What [`Logger::poll`](crate::Logger::poll) wants done.
#[derive(Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
#[allow(clippy::large_enum_variant)] // There is no heap to box it in.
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

/// A logger that is read as JSON, without its clock and sizes in the type.
trait Source: Settle {
    /// Passes the first event from `offset` on that `claim` carries to `take`, with at most `room` bytes of text.
    /// Gives the offset behind it.
    fn view(
        &self,
        claim: &Claim,
        offset: usize,
        room: usize,
        take: &mut dyn FnMut(&View<'_>) -> bool,
    ) -> Option<usize>;
    /// Lets a full queue displace the batch.
    fn release(&self, claim: &Claim);
    /// The logger's time, and its wall offset.
    fn time(&self) -> (Instant, Option<i64>);
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Source for Logger<C, N, EVENT, K> {
    fn view(
        &self,
        claim: &Claim,
        mut offset: usize,
        room: usize,
        take: &mut dyn FnMut(&View<'_>) -> bool,
    ) -> Option<usize> {
        let reader = self.reader(&claim.span);
        let size = reader.next_live(&claim.request, &mut offset)?;
        reader.view(offset, [0; EVENT].get_mut(..room)?, take);
        Some(offset + size)
    }

    fn release(&self, claim: &Claim) {
        self.launch(claim, true);
    }

    fn time(&self) -> (Instant, Option<i64>) {
        (self.now(), self.lock(|state, _| state.names.offset().get()).flatten())
    }
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Says what to do now. Call it again when the time it names has come, and after logging.
    #[inline(never)]
    pub fn poll(&self) -> Poll<'_> {
        loop {
            let mut batch = ManuallyDrop::new(Batch {
                source: self,
                claim: Claim::NONE,
                room: EVENT,
                offset: 0,
                taken: 0,
                has_started: false,
            });
            match self.plan(&mut batch.claim, true) {
                Ok(()) => {}
                Err(Rest::Until(Instant::NEVER)) => return Poll::Idle,
                Err(Rest::Until(due)) => return Poll::Wait(self.on_own_clock(due)),
                Err(Rest::Busy) => return Poll::Busy,
            }
            let limit =
                self.lock(|state, _| Some((state.limit?.trim?, state.limit_bytes))).flatten();
            if let Some((trim, most)) = limit {
                let mut request = batch.claim.request;
                batch.room = trim(&self.reader(&batch.claim.span), &mut request, most);
                batch.claim.request = request;
            }
            if limit.is_none() || batch.room > 0 {
                self.launch(&batch.claim, false);
                return Poll::Send(ManuallyDrop::into_inner(batch));
            }
            self.give_up(&batch.claim);
        }
    }
}

/// The body of one request, `{"logs":[...]}`. Its events stay queued until they are accepted.
///
/// Hand it to [`Http::send`](crate::Http::send), or call [`write_line`](Self::write_line). With a
/// transport of your own, take the body with [`write_to`](Self::write_to) or [`read`](Self::read),
/// then call [`finish`](Self::finish). Dropping a batch counts as a failed request.
#[must_use]
pub struct Batch<'a> {
    source: &'a dyn Source,
    /// Fixed for the life of the batch, so that it reads the same each time.
    claim: Claim,
    /// The most text of an event, which is less than `EVENT` if one had to be cut to a limit.
    room: usize,
    /// Where `read` goes on: a record, and a number of bytes into its JSON.
    offset: usize,
    taken: usize,
    /// Some of it may have reached the backend.
    has_started: bool,
}

impl Batch<'_> {
    /// How many events it holds.
    pub fn events(&self) -> usize {
        self.claim.request.count.max(1)
    }

    /// How long to let this request take, if your transport can vary that. It is 2 s at first, and
    /// lengthens to at most a minute while the link is slow.
    pub fn timeout(&self) -> Duration {
        self.claim.request.timeout()
    }

    /// The length of the body in bytes, for a `Content-Length`. It encodes the batch to find out.
    pub fn content_length(&self) -> usize {
        let mut len = 0;
        self.encode(&mut |bytes: &[u8]| len += bytes.len());
        len
    }

    /// Writes one event with what stands before it, and returns the offset behind it. Or it writes the end.
    fn encode_one(&self, offset: usize, out: &mut dyn Sink) -> Option<usize> {
        let Claim { request, span, .. } = &self.claim;
        if request.count == 0 {
            out.put(Encoder::BATCH_START);
            write_report(&request.report, &span.boot.origin(), out);
        }
        let next = self.source.view(&self.claim, offset, self.room, &mut |view| {
            out.put(if offset == 0 { Encoder::BATCH_START } else { b"," });
            write_event(view, out);
            true
        });
        if next.is_none() {
            out.put(Encoder::BATCH_END);
        }
        next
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
                self.offset = next.unwrap_or(END);
                self.taken = 0;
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
        if self.claim.request.is_retry {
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
        self.source.finish(&self.claim, verdict(outcome))
    }

    /// The request starts now, which may be well after the poll if a connection had to be made.
    pub(crate) fn start(&mut self) {
        self.claim.started = self.source.time().0;
        self.offset = 0;
        self.taken = 0;
        self.has_started = true;
    }

    /// The body will not be read again.
    pub(crate) fn release(&self) {
        self.source.release(&self.claim);
    }

    pub(crate) fn unix_seconds(&self) -> Option<u32> {
        let (now, offset) = self.source.time();
        Some(div_rem(now.as_micros().wrapping_add_signed(offset?), 1_000_000).0 as u32)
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
