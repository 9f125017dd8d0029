//! Writing messages.

use super::{
    CHECKSUM_LEN, END, HAS_CREATED_AT, HAS_EXPIRES_AT, HAS_TTL, REPEAT, REPORT, VERSION_1,
};
use crate::bytes::binary::{crc32, put_number, put_signed};
use crate::bytes::json::{Buffer, Sink};
use crate::bytes::math::{skip, take};
use crate::engine::Report;
use crate::queue::record::Record;
use crate::time::clock::Instant;
use crate::wire::origin::{Label, Origin};

/// A shorter repeat would save nothing.
const MIN_REPEAT: usize = 4;

/// `clock` in the message is the origin's uptime at our `reference`.
pub(crate) fn write_header(origin: &Origin<'_>, reference: Instant, out: &mut dyn Sink) {
    out.put(&[VERSION_1]);
    let clock = origin.clock.map(|clock| clock.wrapping_add(reference.as_micros() as i64));
    Origin { clock, ..*origin }.write(out);
}

/// Writes what stands before an event's text. `seq` and `uptime` count from those of the event before.
pub(crate) fn write_event_start(record: Record<'_>, seq: u64, uptime: u64, out: &mut dyn Sink) {
    let (ttl, times) = (record.ttl_seconds(), [record.given_time(), record.expires_at()]);
    let has = |part: bool, bit| u8::from(part) * bit;
    out.put(&[record.severity() as u8
        | has(ttl.is_some(), HAS_TTL)
        | has(times[0].is_some(), HAS_CREATED_AT)
        | has(times[1].is_some(), HAS_EXPIRES_AT)]);
    put_signed(seq as i64, out);
    put_signed(uptime as i64, out);
    if let Some(ttl) = ttl {
        put_number(ttl, out);
    }
    for (seconds, nanos) in times.into_iter().flatten().map(|time| time.parts()) {
        put_signed(seconds, out);
        put_number(nanos.into(), out);
    }
}

/// Fills a buffer with one message, but for its checksum, for which it leaves room.
pub(crate) struct Packer<'a> {
    out: Buffer<'a>,
    reference: Instant,
    /// The checksum of the header, and the `seq` and uptime of the last event.
    header: Option<u32>,
    last: (u64, u64),
}

impl<'a> Packer<'a> {
    pub fn new(buffer: &'a mut [u8], reference: Instant) -> Self {
        let room = buffer.len().saturating_sub(CHECKSUM_LEN);
        Self {
            out: Buffer::new(buffer.get_mut(..room).unwrap_or_default()),
            reference,
            header: None,
            last: (0, 0),
        }
    }

    pub fn len(&self) -> usize {
        self.out.len
    }

    /// Adds an event if it fits and shares the origin of those before. `label` has to be complete.
    pub fn add(&mut self, record: Record<'_>, label: &Label<'_>, text: &[u8]) -> bool {
        let (start, mut header) = (self.out.len, 0);
        write_header(&label.origin, self.reference, &mut |bytes: &[u8]| {
            header = crc32(header, bytes)
        });
        match self.header.replace(header) {
            None => write_header(&label.origin, self.reference, &mut self.out),
            Some(earlier) if earlier != header => return false,
            Some(_) => {}
        }
        let now = (label.seq, label.uptime.as_micros());
        let last = core::mem::replace(&mut self.last, now);
        write_event_start(
            record,
            now.0.wrapping_sub(last.0),
            now.1.wrapping_sub(last.1),
            &mut self.out,
        );
        self.put_text(text);
        self.keep_if_fits(start)
    }

    /// Writes as many of the report's reasons as fit, and takes the others out of it.
    pub fn add_report(&mut self, origin: &Origin<'_>, report: &mut Report) {
        write_header(origin, self.reference, &mut self.out);
        self.out.put(&[REPORT]);
        put_signed(report.number.into(), &mut self.out);
        put_signed(report.since.as_micros() as i64, &mut self.out);
        for (reason, count) in (0..).zip(&mut report.counts).filter(|(_, count)| **count > 0) {
            let start = self.out.len;
            self.out.put(&[reason]);
            put_number((*count).into(), &mut self.out);
            *count *= u32::from(self.keep_if_fits(start));
            self.out.len -= usize::from(*count > 0);
        }
        self.out.put(&[END]);
    }

    fn keep_if_fits(&mut self, start: usize) -> bool {
        self.out.put(&[END]);
        let fits = self.out.len <= self.out.bytes.len();
        if !fits {
            self.out.len = start;
        }
        fits
    }

    /// Readings repeat their keys, so text that the last 255 bytes have had is not written again.
    fn put_text(&mut self, mut text: &[u8]) {
        while let [first, ..] = text {
            let earlier = take(self.out.bytes, self.out.len);
            let (mut len, mut distance) = (0, 0);
            for back in 1..=earlier.len().min(255) {
                let same = skip(earlier, earlier.len() - back)
                    .iter()
                    .zip(text)
                    .take_while(|(a, b)| a == b)
                    .count();
                if same > len {
                    (len, distance) = (same, back);
                }
            }
            if len >= MIN_REPEAT {
                self.out.put(&[REPEAT, distance as u8, len as u8]);
            } else {
                self.out.put(&[*first]);
                len = 1;
            }
            text = skip(text, len);
        }
    }
}
