//! Records become the JSON of the wire. The same code measures and writes.

use super::origin::{Device, Label, Origin};
use crate::bytes::json::{Sink, integer, string};
use crate::bytes::math::div_rem;
use crate::bytes::text::{derived_title, split_once, trim};
use crate::engine::Report;
use crate::engine::stats::{REASON_NAMES, REASONS};
use crate::queue::record::{Record, SEPARATOR};
use crate::queue::severity::Severity;
use crate::time::clock::Instant;
use crate::time::timestamp::{Timestamp, write_rfc3339};

/// The member of `metadata` that holds the client block.
pub const BLOCK_KEY: &str = "rust_client";
/// Where the block goes if the caller uses [`BLOCK_KEY`].
pub const SPARE_BLOCK_KEY: &str = "_rust_client";

const CREATED_AT: &[u8] = br#","created_at":""#;

/// Loss reports count from here, far from any event's `seq` and still exact as a double.
pub(crate) const FIRST_REPORT_SEQ: u64 = 1_000_000_000_000_000;

/// Who is logging. It is stored once, and sent in the `rust_client` block of every event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Identity {
    pub(crate) name: &'static str,
    pub(crate) firmware_version: &'static str,
    pub(crate) boot_id: u64,
}

impl Identity {
    /// `name` is sent as `hostname` and `boot_id` as `run_id`.
    ///
    /// Make `boot_id` differ between boots and between devices, such as a random number or a
    /// serial number and a boot count. With `seq` it tells a resent event from a new one, and it
    /// seeds the jitter that keeps a fleet from retrying in step.
    pub const fn new(name: &'static str, firmware_version: &'static str, boot_id: u64) -> Self {
        Self { name, firmware_version, boot_id }
    }
}

/// What the client block says besides the library and `seq`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum ClientBlock<'a> {
    /// Members in JSON, each followed by a comma.
    Members(&'a [u8]),
    /// A device, which may not have said who it is.
    Device(Option<Device<'a>>),
}

/// Writes events.
#[derive(Clone, Copy, Debug)]
pub struct Encoder<'a> {
    /// Who logged them.
    pub(crate) block: ClientBlock<'a>,
    /// Wall time minus monotonic time in microseconds, to date events that carry no time.
    pub wall_offset: Option<i64>,
    /// A `seq` after that of every record.
    pub(crate) next_seq: u64,
    /// A record from before this goes by `wall_offset` even if it has its own, which was wrong.
    pub(crate) corrected_at: Instant,
}

/// What an event says about when it was logged.
#[derive(Clone, Copy, Debug)]
pub struct Stamp {
    seq: u64,
    created_at: Option<Timestamp>,
    uptime: Instant,
}

impl<'a> Encoder<'a> {
    /// One for a host, whose events have their own times. Each of its `members` is followed by a comma.
    pub fn of_host(members: &'a [u8], next_seq: u64) -> Self {
        Self {
            block: ClientBlock::Members(members),
            wall_offset: None,
            next_seq,
            corrected_at: Instant::ZERO,
        }
    }

    pub(crate) fn device(&self) -> Option<Device<'a>> {
        if let ClientBlock::Device(device) = self.block { device } else { None }
    }

    /// The wall offset that dates one of the logger's own records.
    #[inline]
    pub(crate) fn wall_offset_of(&self, record: Record<'_>) -> Option<i64> {
        record
            .wall_offset()
            .filter(|_| record.logged_at() >= self.corrected_at)
            .or(self.wall_offset)
    }

    /// The label of `record`, or what stands in for one, with all that the logger knows filled in.
    pub(crate) fn complete(&self, record: Record<'_>, label: Option<Label<'a>>) -> Label<'a> {
        let mut label = label.unwrap_or(Label {
            origin: Origin::OWN,
            seq: record.seq(self.next_seq),
            uptime: record.logged_at(),
        });
        if label.origin.is_own {
            label.origin.device = label.origin.device.or(self.device());
            label.origin.wall_offset = self.wall_offset_of(record);
        }
        label.origin.wall_offset = label.origin.wall_offset_given(self.wall_offset);
        label
    }

    /// What stands before the first event of a batch.
    pub const BATCH_START: &'static [u8] = br#"{"logs":["#;
    /// What stands after the last.
    pub const BATCH_END: &'static [u8] = b"]}";

    /// Writes one event.
    pub fn event<S: Sink + ?Sized>(&self, record: Record<'_>, out: &mut S) {
        self.event_in_parts(record, record.text(), out);
    }

    /// The same, for a record whose text was copied apart from its start.
    pub(crate) fn event_in_parts<S: Sink + ?Sized>(
        &self,
        start: Record<'_>,
        text: &[u8],
        out: &mut S,
    ) {
        if start.is_verbatim() {
            return out.put(text);
        }
        self.stamped(start, text, &self.stamp(start), out);
    }

    /// Writes an event with this `text` up to the end of its members. The caller may add more, each
    /// followed by a comma, and then calls [`Self::close_event`].
    #[inline]
    pub fn begin_event<S: Sink + ?Sized>(
        &self,
        start: Record<'_>,
        text: &[u8],
        out: &mut S,
    ) -> Stamp {
        let stamp = self.stamp(start);
        write_own_parts(start, text, &stamp, out);
        stamp
    }

    #[inline(always)]
    fn stamp(&self, start: Record<'_>) -> Stamp {
        let uptime = start.logged_at();
        let created_at =
            start.given_time().or_else(|| Some(Timestamp::at(uptime, self.wall_offset_of(start)?)));
        Stamp { seq: start.seq(self.next_seq), created_at, uptime }
    }

    /// The same, for a record with a label.
    pub(crate) fn labelled_event(
        &self,
        start: Record<'_>,
        label: Option<Label<'a>>,
        text: &[u8],
        out: &mut dyn Sink,
    ) {
        let (encoder, stamp) = self.for_label(start, label);
        encoder.stamped(start, text, &stamp, out);
    }

    /// The encoder and the stamp that a record with a label is written with.
    pub(crate) fn for_label(&self, start: Record<'_>, label: Option<Label<'a>>) -> (Self, Stamp) {
        let label = self.complete(start, label);
        let stamp =
            Stamp { seq: label.seq, created_at: label.created_at(start), uptime: label.uptime };
        (Self { block: ClientBlock::Device(label.origin.device), ..*self }, stamp)
    }

    #[inline]
    pub(crate) fn stamped<S: Sink + ?Sized>(
        &self,
        start: Record<'_>,
        text: &[u8],
        stamp: &Stamp,
        out: &mut S,
    ) {
        write_own_parts(start, text, stamp, out);
        self.close_event(start.owns_block_key(), stamp, out);
    }

    /// Writes the loss report as an event.
    #[inline(never)] // Keeps its stack out of the frame that every event is written under.
    pub fn report<S: Sink + ?Sized>(&self, report: &Report, out: &mut S) {
        open_event(Severity::Warn, out);
        for follows in [&br#"","title":"#[..], br#"","tags":["master-log-client"]"#] {
            out.put(b"\"");
            write_total(report.counts.iter().map(|&count| u64::from(count)).sum(), out);
            out.put(follows);
        }
        let created_at = self.wall_offset.map(|offset| Timestamp::at(report.since, offset));
        write_time(CREATED_AT, created_at, out);
        out.put(br#","metadata":{"#);
        write_losses(&report.counts, out);
        out.put(b",");
        let stamp = Stamp {
            seq: FIRST_REPORT_SEQ + u64::from(report.number),
            created_at,
            uptime: report.since,
        };
        self.close_event(false, &stamp, out);
    }

    /// Writes the client block, which ends an event.
    pub fn close_event<S: Sink + ?Sized>(&self, spare_key: bool, stamp: &Stamp, out: &mut S) {
        out.put(if spare_key { b"\"_" } else { b"\"" });
        out.put(br#"rust_client":{"#);
        match &self.block {
            ClientBlock::Members(members) => out.put(members),
            ClientBlock::Device(device) => {
                if let Some(device) = device {
                    out.put(br#""hostname":"#);
                    string(device.name, out);
                    out.put(br#","firmware_version":"#);
                    string(device.version, out);
                    out.put(br#","run_id":""#);
                    integer(device.boot_id, out);
                    out.put(b"\",");
                }
                if stamp.created_at.is_none() {
                    out.put(br#""uptime_ms":"#);
                    integer(div_rem(stamp.uptime.as_micros(), 1000).0, out);
                    out.put(b",");
                }
            }
        }
        const LIBRARY: &str = concat!(
            r#""library":"master-log-client","library_version":""#,
            env!("CARGO_PKG_VERSION"),
            r#"","seq":"#
        );
        out.put(LIBRARY.as_bytes());
        integer(stamp.seq, out);
        out.put(b"}}}");
    }
}

/// Writes all of an event that comes before the client block.
#[inline(always)]
fn write_own_parts<S: Sink + ?Sized>(start: Record<'_>, text: &[u8], stamp: &Stamp, out: &mut S) {
    let (body, rest) = split_once(text, SEPARATOR);
    let (title, rest) = split_once(rest.unwrap_or_default(), SEPARATOR);
    let (tags, members) = split_once(rest.unwrap_or_default(), SEPARATOR);
    let title = match trim(title) {
        [] => derived_title(body),
        title => title,
    };

    open_event(start.severity(), out);
    string(body, out);
    out.put(br#","title":"#);
    string(if title.is_empty() { b"Rust log event" } else { title }, out);
    out.put(br#","tags":["#);
    write_tags(tags, start.has_sorted_tags(), out);
    out.put(b"]");
    if let Some(ttl) = start.ttl_seconds() {
        out.put(br#","ttl_seconds":"#);
        integer(ttl, out);
    }
    write_time(CREATED_AT, stamp.created_at, out);
    write_time(br#","expires_at":""#, start.expires_at(), out);
    out.put(br#","metadata":{"#);
    if let Some(members @ [_, ..]) = members {
        out.put(members);
        out.put(b",");
    }
}

/// The body of a loss report.
pub(crate) fn write_total<S: Sink + ?Sized>(total: u64, out: &mut S) {
    out.put(b"Master Log client lost ");
    integer(total, out);
    out.put(if total == 1 { b" event" } else { b" events" });
}

/// The member of a loss report's metadata. At least one count has to be above zero.
pub(crate) fn write_losses<S: Sink + ?Sized>(counts: &[u32; REASONS], out: &mut S) {
    let mut before: &[u8] = br#""lost":{"#;
    let mut names = REASON_NAMES.as_bytes();
    for &count in counts {
        let (name, rest) = split_once(names, b' ');
        names = rest.unwrap_or_default();
        if count > 0 {
            out.put(core::mem::replace(&mut before, b","));
            string(name, out);
            out.put(b":");
            integer(count.into(), out);
        }
    }
    out.put(b"}");
}

fn open_event<S: Sink + ?Sized>(severity: Severity, out: &mut S) {
    out.put(br#"{"severity":""#);
    out.put(severity.as_str().as_bytes());
    out.put(br#"","body":"#);
}

fn write_time<S: Sink + ?Sized>(member: &[u8], time: Option<Timestamp>, out: &mut S) {
    if let Some(time) = time {
        out.put(member);
        write_rfc3339(time, out);
        out.put(b"\"");
    }
}

/// Writes comma-joined tags, trimmed, unique and in byte order. Picking the least one that is left,
/// again and again, needs no memory.
fn write_tags<S: Sink + ?Sized>(mut tags: &[u8], sorted: bool, out: &mut S) {
    let mut last: &[u8] = b"";
    loop {
        let mut least: &[u8] = b"";
        let mut rest = tags;
        while !rest.is_empty() {
            let (tag, after) = split_once(rest, b',');
            let tag = trim(tag);
            rest = after.unwrap_or_default();
            if sorted {
                (least, tags) = (tag, rest);
                break;
            }
            if is_before(last, tag) && (least.is_empty() || is_before(tag, least)) {
                least = tag;
            }
        }
        if least.is_empty() {
            return;
        }
        if !last.is_empty() {
            out.put(b",");
        }
        string(least, out);
        last = least;
    }
}

/// `a < b`, without linking `memcmp`.
fn is_before(a: &[u8], b: &[u8]) -> bool {
    a.iter().zip(b).find(|(a, b)| a != b).map_or(a.len() < b.len(), |(a, b)| a < b)
}
