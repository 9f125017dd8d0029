//! The sender's side: stepping the engine, and reading queued records with interrupts on in between.

use super::Logger;
use super::batch::{Batch, Poll, Settle, Source};
use super::keeps::Keeps;
use super::state::State;
use crate::bytes::json::Sink;
use crate::bytes::math::{div_rem, skip};
use crate::engine::outcome::{Outcome, Reply};
use crate::engine::{Request, Step};
use crate::queue::PIECE_LEN;
use crate::queue::record::{MAX_PREFIX_LEN, Record};
use crate::time::clock::{Clock, Instant};
use crate::wire::compact::Packer;
use crate::wire::encode::{Encoder, Stamp};
use crate::wire::origin::{LABELLED, Label, MAX_LABEL_LEN};
use core::time::Duration;

/// Copies the bytes of a record's label, which may be none.
type ReadLabel<'a> = &'a dyn Fn(&mut [u8; MAX_LABEL_LEN]) -> usize;
type WriteStamped<'a> = &'a mut dyn FnMut(&Encoder<'_>, &Stamp);
pub(super) type WriteLabelled = fn(&Encoder<'_>, Record<'_>, ReadLabel<'_>, WriteStamped<'_>);

/// The JSON is left to `write`, so that a node that has labels links none.
pub(super) fn write_labelled(
    encoder: &Encoder<'_>,
    record: Record<'_>,
    read_label: ReadLabel<'_>,
    write: WriteStamped<'_>,
) {
    let mut label = [0; MAX_LABEL_LEN];
    let len = read_label(&mut label);
    let (encoder, stamp) = encoder.for_label(record, label.get(..len).and_then(Label::from_bytes));
    write(&encoder, &stamp);
}

/// Copies a piece of the records that are being sent, or of those that are being stored.
pub(super) type ReadPiece<const N: usize, K> = fn(&State<N, K>, usize, &mut [u8]);

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Says what to do now. Call it again when the time it names has come, and after logging.
    #[inline(never)]
    pub fn poll(&self) -> Poll<'_> {
        loop {
            let now = self.clock.now();
            let mut request = match self.next_request(now) {
                Ok(request) => request,
                Err(Step::Wait(until)) => return Poll::Wait(until),
                Err(Step::Idle) => return Poll::Idle,
                Err(_) => return Poll::Busy,
            };
            if self.trim(&mut request) {
                return Poll::Send(Batch::new(self, request, now));
            }
            self.refuse(&request, now);
        }
    }

    /// The request that is due, or else the step that says why none is.
    #[inline]
    pub(super) fn next_request(&self, now: Instant) -> Result<Request, Step> {
        self.tend_retained();
        loop {
            let step = self.lock(|state| match state.engine.step(now) {
                Step::Wait(_) | Step::Idle => state.rest().map_or(Step::Idle, Step::Wait),
                step => step,
            });
            match step.unwrap_or(Step::Busy) {
                Step::Again => {}
                Step::Send(request) => {
                    self.lock(|state| state.sleeper.rise());
                    return Ok(request);
                }
                step => return Err(step),
            }
        }
    }

    /// Nothing of `request` fits the link, which is what a backend with that limit would say.
    pub(super) fn refuse(&self, request: &Request, now: Instant) {
        self.finish(request, Reply::new(413).into(), now);
    }

    pub(super) fn read_request(state: &State<N, K>, offset: usize, piece: &mut [u8]) {
        state.engine.read(offset, piece);
    }

    fn read(&self, from: ReadPiece<N, K>, mut offset: usize, buffer: &mut [u8]) {
        for piece in buffer.chunks_mut(PIECE_LEN) {
            self.lock(|state| from(state, offset, piece));
            offset += PIECE_LEN;
        }
    }

    /// Passes the start, the label if there is one, and the text of the record at `offset` to `take`.
    #[inline]
    fn with_record<R>(
        &self,
        from: ReadPiece<N, K>,
        offset: usize,
        take: impl FnOnce(Record<'_>, Option<ReadLabel<'_>>, &[u8]) -> R,
    ) -> R {
        let mut start = [0; MAX_PREFIX_LEN + 2];
        self.read(from, offset, &mut start);
        let record = Record(&start);
        let prefix_len = record.prefix_len();
        let label_len = match skip(&start, prefix_len) {
            [LABELLED, len, ..] if record.len() > prefix_len => usize::from(*len),
            _ => 0,
        };
        let mut text = [0; EVENT];
        let text =
            text.get_mut(..record.len().wrapping_sub(prefix_len + label_len)).unwrap_or_default();
        self.read(from, offset + prefix_len + label_len, text);
        let read_label = |label: &mut [u8; MAX_LABEL_LEN]| {
            self.read(from, offset + prefix_len, label.get_mut(..label_len).unwrap_or_default());
            label_len
        };
        take(record, (label_len > 0).then_some(&read_label), text)
    }

    /// Adds at most `count` records to a message, and says how many that were, and of how many bytes.
    pub(super) fn pack(
        &self,
        from: ReadPiece<N, K>,
        count: usize,
        packer: &mut Packer<'_>,
    ) -> (usize, usize) {
        let (encoder, mut packed, mut offset) = (self.current_encoder(), 0, 0);
        while packed < count {
            let added = self.with_record(from, offset, |record, read_label, text| {
                let mut label = [0; MAX_LABEL_LEN];
                let len = read_label.map_or(0, |read| read(&mut label));
                let label = encoder.complete(record, label.get(..len).and_then(Label::from_bytes));
                packer.add(record, &label, text).then_some(record.len())
            });
            let Some(len) = added else { break };
            (packed, offset) = (packed + 1, offset + len);
        }
        (packed, offset)
    }

    pub(super) fn current_encoder(&self) -> Encoder<'static> {
        self.lock(|state| state.encoder()).unwrap_or(Encoder::of_host(b"", 0))
    }
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Settle for Logger<C, N, EVENT, K> {
    fn finish(&self, request: &Request, outcome: Outcome, started: Instant) -> Option<Instant> {
        let now = self.clock.now();
        self.lock(|state| state.engine.finish(request, outcome, started, now));
        self.release_retained();
        // Another task may have found the logger busy, and be waiting.
        self.wake();
        self.lock(State::rest)?
    }
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Source for Logger<C, N, EVENT, K> {
    fn encoder(&self) -> Encoder<'static> {
        self.current_encoder()
    }

    fn write_event(&self, offset: usize, encoder: &Encoder<'_>, out: &mut dyn Sink) -> usize {
        self.with_record(Self::read_request, offset, |record, label, text| {
            match label.and_then(|label| Some((label, self.lock(|state| state.labels)??))) {
                Some((label, labels)) => {
                    (labels.write)(encoder, record, label, &mut |encoder, stamp| {
                        encoder.stamped(record, text, stamp, out);
                    });
                }
                None => encoder.event_in_parts(record, text, out),
            }
            record.len()
        })
    }

    fn release(&self) {
        self.lock(|state| state.engine.release());
    }

    fn unix_seconds(&self) -> Option<u32> {
        let offset = self.lock(|state| state.wall_offset)??;
        Some(div_rem(self.clock.now().as_micros().wrapping_add_signed(offset), 1_000_000).0 as u32)
    }

    fn timeout(&self) -> Duration {
        self.lock(|state| state.engine.timeout()).unwrap_or_default()
    }

    fn now(&self) -> Instant {
        self.clock.now()
    }
}
