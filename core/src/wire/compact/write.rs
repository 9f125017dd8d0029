//! Writing messages.

use super::form::*;
use crate::bytes::binary::{put_number, put_signed};
use crate::bytes::json::{Buffer, Sink};
use crate::bytes::math::{common_len, skip, take};
use crate::engine::request::Report;
use crate::time::clock::Instant;
use crate::time::timestamp::Timestamp;
use crate::wire::origin::Origin;
use crate::wire::view::{BUILD_LEN, View};

/// A shorter repeat would save nothing.
const MIN_REPEAT: usize = 4;

/// Fills a buffer with one message, but for its checksum, for which it leaves room. Without a buffer it measures.
pub(crate) struct Packer<'a> {
    out: Buffer<'a>,
    /// `clock` in the message is the origin's uptime at this instant of ours.
    reference: Instant,
    /// The `seq` and the uptime of the last event, and where the last build stands.
    last: (u64, u64),
    build_at: usize,
}

impl<'a> Packer<'a> {
    pub fn new(buffer: &'a mut [u8], reference: Instant) -> Self {
        let room = buffer.len().saturating_sub(CHECKSUM_LEN);
        let out = Buffer::new(buffer.get_mut(..room).unwrap_or_default());
        Self { out, reference, last: (0, 0), build_at: usize::MAX }
    }

    pub fn len(&self) -> usize {
        self.out.len
    }

    pub fn clear(&mut self) {
        self.out.len = 0;
        self.last = (0, 0);
        self.build_at = usize::MAX;
    }

    /// Writes the header, or says whether the one that it has is the same.
    fn open(&mut self, origin: &Origin<'_>) -> bool {
        let clock = origin.clock.map(|clock| clock.wrapping_add(self.reference.as_micros() as i64));
        let is_first = self.out.len == 0;
        let mut at = 1;
        let mut is_same = true;
        if is_first {
            self.out.put(&[VERSION_1]);
        }
        Origin { clock, ..*origin }.write(&mut |bytes: &[u8]| {
            if is_first {
                self.out.put(bytes);
            }
            is_same &= common_len(skip(self.out.bytes, at), bytes) == bytes.len();
            at += bytes.len();
        });
        is_first || is_same
    }

    /// Adds an event if it fits and shares the origin of those before. After one that does not, add no more.
    pub fn add(&mut self, view: &View<'_>) -> bool {
        let start = self.out.len;
        let fits = self.write(view) && self.keep_if_fits(start);
        if let (true, [_, ..], [version, ..]) = (fits, view.frame, &mut *self.out.bytes) {
            *version = VERSION_2;
        }
        fits
    }

    /// How long a message with only this event is at most.
    pub fn measure(view: &View<'_>, reference: Instant) -> usize {
        let mut packer = Packer::new(&mut [], reference);
        packer.write(view);
        packer.len() + 1 + CHECKSUM_LEN
    }

    fn write(&mut self, View { record, label, frame, text }: &View<'_>) -> bool {
        if !self.open(&label.origin) {
            return false;
        }
        let (ttl, created_at, expires_at) =
            (record.ttl_seconds(), record.given_time(), record.expires_at());
        let (build, frame) = (take(frame, BUILD_LEN), skip(frame, BUILD_LEN));
        let is_new_build = common_len(skip(self.out.bytes, self.build_at), build) < build.len();
        let has = |part: bool, bit| u8::from(part) * bit;
        let out = &mut self.out;
        out.put(&[record.severity() as u8
            | has(ttl.is_some(), HAS_TTL)
            | has(created_at.is_some(), HAS_CREATED_AT)
            | has(expires_at.is_some(), HAS_EXPIRES_AT)
            | has(!build.is_empty(), HAS_FRAME)
            | has(is_new_build, HAS_BUILD)]);
        put_signed(label.seq.wrapping_sub(self.last.0) as i64, out);
        put_signed(label.uptime.as_micros().wrapping_sub(self.last.1) as i64, out);
        self.last = (label.seq, label.uptime.as_micros());
        if let Some(ttl) = ttl {
            put_number(ttl, out);
        }
        put_time(&created_at, out);
        put_time(&expires_at, out);
        if is_new_build {
            self.build_at = out.len;
            out.put(build);
        }
        if !build.is_empty() {
            put_number(frame.len() as u64, out);
            out.put(frame);
        }
        self.put_text(text);
        true
    }

    /// Writes as many of the report's reasons as fit, and takes the others out of it. Says whether that
    /// leaves it what it was, a report or a notice.
    pub fn add_report(&mut self, origin: &Origin<'_>, report: &mut Report) -> bool {
        let was_notice = report.is_notice();
        self.open(origin);
        self.out.put(&[REPORT]);
        put_signed(report.number.into(), &mut self.out);
        put_signed(report.since.as_micros() as i64, &mut self.out);
        for (reason, count) in report.counts.iter_mut().enumerate() {
            let start = self.out.len;
            self.out.put(&[reason as u8]);
            put_number((*count).into(), &mut self.out);
            if *count == 0 || self.out.len >= self.out.bytes.len() {
                *count = 0;
                self.out.len = start;
            }
        }
        self.keep_if_fits(0) && report.is_notice() == was_notice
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
            let mut len = 0;
            let mut distance = 0;
            // The version may still change, so it is never repeated.
            let mut back = earlier.len().saturating_sub(1).min(255);
            while back > len {
                let same = common_len(skip(earlier, earlier.len() - back), text);
                if same > len {
                    len = same;
                    distance = back;
                }
                back -= 1;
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

fn put_time(time: &Option<Timestamp>, out: &mut dyn Sink) {
    if let Some((seconds, nanos)) = time.map(Timestamp::parts) {
        put_signed(seconds, out);
        put_number(nanos.into(), out);
    }
}
