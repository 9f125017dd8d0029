//! A limit in bytes on what leaves. A call refuses what could never fit, and the sender cuts a body that does not.

use super::Logger;
use super::draft::Text;
use super::keeps::{Keeps, Stores};
use super::names::Boot;
use super::reading::Reader;
use super::state::Limit;
use crate::bytes::json::{Buffer, Sink};
use crate::bytes::math::{skip, take};
use crate::bytes::text::CUT_MARK;
use crate::engine::request::Request;
use crate::queue::record::Record;
use crate::time::clock::Clock;
use crate::wire::compact::Packer;
use crate::wire::encode::{Encoder, write_event, write_report};
use crate::wire::origin::Label;
use crate::wire::view::View;

/// What a batch has beside its events.
const FRAME_LEN: usize = Encoder::BATCH_START.len() + Encoder::BATCH_END.len();

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Keeps the body of each [`Batch`](crate::Batch) within `bytes`, of which an event needs about 300.
    ///
    /// A body that does not fit alone is cut, and a call refuses an event for which that would not be enough.
    /// Call [`identify`](Self::identify) first, since the name takes room. If the limit falls so far that a queued
    /// event's title, tags and fields do not fit, it goes without them.
    pub fn limit_batches(&self, bytes: usize) {
        self.limit(
            const { &Limit { fits: fits_batch::<EVENT>, trim: Some(trim::<K, EVENT>) } },
            bytes,
        );
    }

    /// The same for each compact [`Message`](crate::Message), of which an event needs about 25.
    pub fn limit_messages(&self, bytes: usize) {
        self.limit(const { &Limit { fits: fits_message::<EVENT>, trim: None } }, bytes);
    }

    fn limit(&self, limit: &'static Limit<K>, bytes: usize) {
        self.lock(|state, _| {
            state.limit = Some(limit);
            state.limit_bytes = bytes;
        });
    }
}

fn fits_batch<const EVENT: usize>(
    record: Record<'_>,
    boot: &Boot<'_>,
    seq: u64,
    text: &Text<'_>,
    most: usize,
) -> bool {
    with_least_text::<EVENT>(record, boot, seq, text, &|mut view| {
        // The wall time may become known before it is sent.
        view.label.origin.wall_offset = Some((1 << 51) + 1);
        FRAME_LEN + json_len(&view) <= most
    })
}

fn fits_message<const EVENT: usize>(
    record: Record<'_>,
    boot: &Boot<'_>,
    seq: u64,
    text: &Text<'_>,
    most: usize,
) -> bool {
    with_least_text::<EVENT>(record, boot, seq, text, &|view| {
        Packer::measure(&view, view.label.uptime) <= most
    })
}

/// Asks `fits` about an event whose body is cut as far as it can be.
fn with_least_text<const EVENT: usize>(
    record: Record<'_>,
    boot: &Boot<'_>,
    seq: u64,
    text: &Text<'_>,
    fits: &dyn Fn(View<'_>) -> bool,
) -> bool {
    let label = Label { origin: boot.origin(), seq, uptime: record.logged_at() };
    let mut whole = [0; EVENT];
    let mut whole = Buffer::new(&mut whole);
    let is_cut = !record.has_frame() && text[0].len() > CUT_MARK.len();
    for (index, piece) in text.iter().enumerate() {
        whole.put(match index {
            0 if is_cut => CUT_MARK.as_bytes(),
            1 if is_cut => b"",
            _ => piece,
        });
    }
    let whole = whole.into_written();
    let frame_end = if record.has_frame() { whole.len() } else { 0 };
    fits(View {
        frame: skip(take(whole, frame_end), 2),
        text: skip(whole, frame_end),
        record,
        label,
    })
}

fn measure(write: impl FnOnce(&mut dyn Sink)) -> usize {
    let mut out = Buffer::new(&mut []);
    write(&mut out);
    out.len
}

fn json_len(view: &View<'_>) -> usize {
    measure(|out| write_event(view, out))
}

fn trim<K: Stores, const EVENT: usize>(
    reader: &Reader<'_, K>,
    request: &mut Request,
    most: usize,
) -> usize {
    if request.count == 0 {
        // The reasons that are left out go in the next report.
        while FRAME_LEN
            + measure(|out| write_report(&request.report, &reader.span.boot.origin(), out))
            > most
        {
            let mut counts = request.report.counts.iter_mut().filter(|count| **count > 0);
            let (Some(last), Some(_)) = (counts.next_back(), counts.next()) else { return 0 };
            *last = 0;
        }
        return EVENT;
    }
    let buffer = &mut [0; EVENT];
    let mut len = FRAME_LEN - 1;
    let mut room = EVENT;
    reader.gather(request, request.count, &mut |offset| {
        let is_first = len < FRAME_LEN;
        let fits = reader.view(offset, buffer, &mut |view| {
            len += 1 + json_len(view);
            len <= most
        });
        if is_first && !fits {
            room = reader
                .cut_to_fit(offset, buffer, &mut |view| FRAME_LEN + json_len(view) <= most)
                .unwrap_or(0);
        }
        fits || is_first
    });
    room
}
