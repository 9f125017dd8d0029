//! Sending in the compact form, which links neither JSON nor HTTP.

use super::Logger;
use super::fragments::Fragments;
use super::keeps::Keeps;
use super::sender::{Claim, Rest, Settle};
use crate::bytes::json::Sink;
use crate::bytes::math::take;
use crate::engine::outcome::{Outcome, Symptom, Verdict, verdict};
use crate::time::clock::{Clock, Instant};
use crate::wire::compact::{Packer, seal, write_line};
use crate::wire::writer::{WriteError, Writer};
use core::fmt;
use core::mem::ManuallyDrop;

/// What [`Logger::poll_message`] wants done. The cases are those of [`Poll`](crate::Poll).
#[derive(Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
#[allow(clippy::large_enum_variant)] // There is no heap to box it in.
pub enum MessagePoll<'a> {
    /// Send this message.
    Send(Message<'a>),
    /// Poll again at this time, or sooner if an event is logged.
    Wait(Instant),
    /// Nothing is queued. Poll again after the next event.
    Idle,
    /// A message from an earlier poll is still out.
    Busy,
}

/// Events in the compact form, for a gateway's [`forward`](Logger::forward). They stay queued until
/// the message is delivered, and dropping it counts as a failure.
///
/// ```
/// use master_log_core::{Event, Identity, Logger, MessagePoll, MockClock, Outcome};
///
/// let node: Logger<_, 512> = Logger::new(MockClock::new());
/// node.identify(Identity::new("tank-3", "1.0", 7));
/// node.log(&Event::new("reading").fields(&[("litres", &412)]))?;
/// node.flush();
///
/// let gateway: Logger<_, 4096> = Logger::new(MockClock::new());
/// if let MessagePoll::Send(message) = node.poll_message(&mut [0; 242]) {
///     let is_taken = gateway.forward(message.bytes()).is_ok(); // your radio goes here
///     message.finish(if is_taken { Outcome::Delivered } else { Outcome::Unreachable });
/// }
/// assert_eq!((node.stats().delivered, gateway.stats().pending), (1, 1));
/// # Ok::<(), master_log_core::Rejected>(())
/// ```
#[must_use]
pub struct Message<'a> {
    logger: &'a dyn Settle,
    bytes: &'a [u8],
    claim: Claim,
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// [`poll`](Self::poll), for a message in the compact form that fills at most `buffer`. Send it soon: a
    /// gateway dates the events of a node without wall time from when the message reaches it.
    pub fn poll_message<'a>(&'a self, buffer: &'a mut [u8]) -> MessagePoll<'a> {
        let limit = self.lock(|state, _| state.limit.map(|_| state.limit_bytes)).flatten();
        let most = limit.unwrap_or(usize::MAX).min(buffer.len());
        let buffer = buffer.get_mut(..most).unwrap_or_default();
        let mut claim = Claim::NONE;
        loop {
            match self.plan(&mut claim, true) {
                Ok(()) => {}
                Err(Rest::Until(Instant::NEVER)) => return MessagePoll::Idle,
                Err(Rest::Until(due)) => return MessagePoll::Wait(self.on_own_clock(due)),
                Err(Rest::Busy) => return MessagePoll::Busy,
            }
            let Claim { request, span, started, .. } = &mut claim;
            let mut packer = Packer::new(buffer, *started);
            let is_packed = if request.count == 0 {
                packer.add_report(&span.boot.origin(), &mut request.report)
            } else {
                self.reader(span).pack(request, &mut packer, &mut [0; EVENT], true);
                // If none fits, the first is given up.
                request.count = request.count.max(1);
                packer.len() > 0
            };
            if is_packed {
                let len = packer.len();
                let len = seal(buffer, len);
                self.launch(&claim, true);
                return MessagePoll::Send(Message {
                    logger: self,
                    bytes: take(buffer, len),
                    claim,
                });
            }
            self.give_up(&claim);
        }
    }
}

impl<'a> Message<'a> {
    /// What to send.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Reports how it went, and returns when to poll next, as [`Batch::finish`](crate::Batch::finish) does.
    pub fn finish(self, outcome: impl Into<Outcome>) -> Option<Instant> {
        ManuallyDrop::new(self).settle(outcome.into())
    }

    fn settle(&self, outcome: Outcome) -> Option<Instant> {
        let mut verdict = verdict(outcome);
        if let (Verdict::Failed(failure), Outcome::Unreachable) = (&mut verdict, outcome) {
            failure.symptom = Symptom::Unheard;
        }
        self.logger.finish(&self.claim, verdict)
    }

    /// It in pieces, for a link whose packets are too small for it.
    pub fn fragments(&self) -> Fragments<'a> {
        Fragments::new(self.bytes)
    }

    /// Writes it as one line of text, for a serial line to `mlog pipe`, and finishes it. It counts as
    /// delivered once the writer has taken and flushed it.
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
        write_line(self.bytes, &mut out);
        let written = out.finish();
        self.finish(if written.is_ok() { Outcome::Delivered } else { Outcome::Unreachable });
        written
    }
}

impl Drop for Message<'_> {
    fn drop(&mut self) {
        self.settle(Outcome::Unreachable);
    }
}

impl fmt::Debug for Message<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message").field("bytes", &self.bytes.len()).finish_non_exhaustive()
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Message<'_> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Message({=usize} bytes)", self.bytes.len());
    }
}
