//! A limit in bytes on what leaves: cutting an event at the call, and a batch before it is sent.

use super::Logger;
use super::batch::Source;
use super::draft::{Text, cut};
use super::keeps::Keeps;
use crate::bytes::json::{Buffer, Sink};
use crate::bytes::text::CUT_MARK;
use crate::engine::Request;
use crate::engine::stats::Rejected;
use crate::queue::record::{Head, MAX_PREFIX_LEN, Record};
use crate::time::clock::{Clock, Instant};
use crate::wire::compact::{CHECKSUM_LEN, write_event_start, write_header};
use crate::wire::encode::Encoder;
use crate::wire::origin::{Device, Label, Origin};

/// Only a logger with a limit links the code for its form.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    bytes: usize,
    form: Option<&'static Form>,
}

impl Limit {
    pub const NONE: Self = Self { bytes: 0, form: None };

    pub fn bytes(self) -> usize {
        self.form.map_or(usize::MAX, |_| self.bytes)
    }
}

type Fit = fn(&Head, Option<Device<'_>>, &mut Text<'_>, usize) -> Result<(), Rejected>;

struct Form {
    fit: Fit,
    /// Shortens a request to the limit, and says whether anything is left.
    trim: fn(&dyn Source, &mut Request, usize) -> bool,
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Keeps the body of each [`Batch`](crate::Batch) within `bytes`, of which an event needs about 300.
    ///
    /// From then on a call cuts a body that would not fit alone, and refuses the event if that is not enough.
    /// Call [`identify`](Self::identify) first, since the name takes room.
    pub fn limit_batches(&self, bytes: usize) {
        let form = &Form {
            fit: |head, device, text, most| fit(head, device, text, most, json_len::<EVENT>),
            trim,
        };
        self.lock(|state| state.limit = Limit { bytes, form: Some(form) });
    }

    /// The same for each compact [`Message`](crate::Message), of which an event needs about 40.
    pub fn limit_messages(&self, bytes: usize) {
        let form = &Form {
            fit: |head, device, text, most| fit(head, device, text, most, compact_len),
            trim: |_, _, _| true,
        };
        self.lock(|state| state.limit = Limit { bytes, form: Some(form) });
    }

    /// Cuts the body of an event to the limit. One with a `label` is another device's.
    #[inline]
    pub(super) fn fit(
        &self,
        head: &Head,
        label: Option<&Label<'_>>,
        text: &mut Text<'_>,
    ) -> Result<(), Rejected> {
        match self
            .lock(|state| Some((state.limit.form?, state.limit.bytes, state.identity)))
            .flatten()
        {
            Some((form, bytes, own)) => (form.fit)(
                head,
                label.map_or(own.map(Into::into), |label| label.origin.device),
                text,
                bytes,
            ),
            None => Ok(()),
        }
    }

    #[inline]
    pub(super) fn trim(&self, request: &mut Request) -> bool {
        let Some(Limit { bytes, form: Some(form) }) = self.lock(|state| state.limit) else {
            return true;
        };
        let is_left = (form.trim)(self, request, bytes);
        self.lock(|state| state.engine.keep_first(request.count, request.len));
        is_left
    }
}

fn fit(
    head: &Head,
    device: Option<Device<'_>>,
    text: &mut Text<'_>,
    most: usize,
    len_of: fn(Record<'_>, &Label<'_>, &Text<'_>) -> usize,
) -> Result<(), Rejected> {
    // It is measured with numbers and times as long as they can get in years of running.
    let origin = Origin { device, wall_offset: Some(1 << 51), clock: Some(1 << 47), is_own: false };
    let label = Label { origin, seq: u32::MAX.into(), uptime: Instant::from_micros(1 << 47) };
    let start = &mut [0; MAX_PREFIX_LEN];
    let record = Record(head.prefix(0, Instant::ZERO, 0, start));
    if len_of(record, &label, text) <= most {
        return Ok(());
    }
    let [body, _, rest] = *text;
    let (mut low, mut high, mut fitted) = (CUT_MARK.len(), body.len() + 1, Err(Rejected::TooLarge));
    while low < high {
        let room = low.midpoint(high);
        let [start, mark] = cut(body, usize::MAX, room)?;
        if len_of(record, &label, &[start, mark, rest]) <= most {
            (*text, low, fitted) = ([start, mark, rest], room + 1, Ok(()));
        } else {
            high = room;
        }
    }
    fitted
}

fn measure(write: impl FnOnce(&mut dyn Sink)) -> usize {
    let mut out = Buffer::new(&mut []);
    write(&mut out);
    out.len
}

const FRAME_LEN: usize = Encoder::BATCH_START.len() + Encoder::BATCH_END.len();

fn json_len<const EVENT: usize>(record: Record<'_>, label: &Label<'_>, text: &Text<'_>) -> usize {
    let mut whole = [0; EVENT];
    let mut whole = Buffer::new(&mut whole);
    text.iter().for_each(|piece| whole.put(piece));
    FRAME_LEN
        + measure(|out| {
            Encoder::of_host(b"", 0).labelled_event(record, Some(*label), whole.into_written(), out)
        })
}

fn compact_len(record: Record<'_>, label: &Label<'_>, text: &Text<'_>) -> usize {
    1 + CHECKSUM_LEN
        + measure(|out| {
            write_header(&label.origin, Instant::ZERO, out);
            write_event_start(record, label.seq, label.uptime.as_micros(), out);
            text.iter().for_each(|piece| out.put(piece));
        })
}

fn trim(source: &dyn Source, request: &mut Request, most: usize) -> bool {
    let encoder = source.encoder();
    if request.count == 0 {
        // The reasons that are left out go in the next report.
        while FRAME_LEN + measure(|out| encoder.report(&request.report, out)) > most {
            let Some(count) = request.report.counts.iter_mut().rfind(|count| **count > 0) else {
                break;
            };
            *count = 0;
        }
        return request.report.counts.iter().any(|&count| count > 0);
    }
    let (mut count, mut offset, mut len) = (0, 0, FRAME_LEN - 1);
    while count < request.count {
        let mut record_len = 0;
        len += 1 + measure(|out| record_len = source.write_event(offset, &encoder, out));
        if len > most && count > 0 {
            break;
        }
        (count, offset) = (count + 1, offset + record_len);
        if len > most {
            (request.count, request.len) = (count, offset);
            return false;
        }
    }
    (request.count, request.len) = (count, offset);
    true
}
