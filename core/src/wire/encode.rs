//! Records become the JSON of the wire. The same code measures and writes.

use super::origin::{Device, Origin};
use super::view::{BUILD_LEN, View};
use crate::bytes::json::{Sink, hex, integer, string};
use crate::bytes::math::div_rem;
use crate::bytes::text::{derived_title, split_once, trim};
use crate::engine::request::Report;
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

/// Loss reports and notices count from these, far from any event's `seq` and still exact as a double.
pub(crate) const FIRST_REPORT_SEQ: u64 = 1_000_000_000_000_000;
pub(crate) const FIRST_NOTICE_SEQ: u64 = 2 * FIRST_REPORT_SEQ;
const NOTICE: &str =
    "Master Log client is checking whether the backend takes events, since a request failed";
pub(crate) const NOTICE_TTL_SECONDS: u64 = 60;

/// What the client block says besides the library and `seq`.
#[derive(Clone, Copy, Debug)]
enum ClientBlock<'a> {
    /// Members in JSON, each followed by a comma.
    Members(&'a [u8]),
    /// A device, which may not have said who it is.
    Device(Option<&'a Device<'a>>),
}

/// Writes the events of a host, which have their own times.
#[derive(Clone, Copy, Debug)]
pub struct Encoder<'a> {
    members: &'a [u8],
    /// A `seq` after that of every record.
    next_seq: u64,
}

/// What an event says about when it was logged.
#[derive(Clone, Copy, Debug)]
pub struct Stamp {
    seq: u64,
    created_at: Option<Timestamp>,
    uptime: Instant,
}

impl<'a> Encoder<'a> {
    /// What stands before the first event of a batch.
    pub const BATCH_START: &'static [u8] = br#"{"logs":["#;
    /// What stands after the last.
    pub const BATCH_END: &'static [u8] = b"]}";

    /// Each of the `members` of the client block is followed by a comma.
    pub fn of_host(members: &'a [u8], next_seq: u64) -> Self {
        Self { members, next_seq }
    }

    /// Writes one event.
    pub fn event<S: Sink + ?Sized>(&self, record: Record<'_>, out: &mut S) {
        if record.is_verbatim() {
            return out.put(record.text());
        }
        let stamp = self.begin_event(record, record.text(), out);
        self.close_event(record.owns_block_key(), &stamp, out);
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
        let uptime = start.logged_at();
        let created_at =
            start.given_time().or_else(|| Some(Timestamp::at(uptime, start.wall_offset()?)));
        let stamp = Stamp { seq: start.seq(self.next_seq), created_at, uptime };
        write_own_parts(start, split_once(text, SEPARATOR), &stamp, out);
        stamp
    }

    /// Writes the client block, which ends an event.
    pub fn close_event<S: Sink + ?Sized>(&self, spare_key: bool, stamp: &Stamp, out: &mut S) {
        write_block(ClientBlock::Members(self.members), spare_key, stamp, out);
    }

    /// Writes the loss report or a notice. `wall_offset` is wall time minus monotonic time in microseconds.
    pub fn report<S: Sink + ?Sized>(&self, report: &Report, wall_offset: Option<i64>, out: &mut S) {
        let stamp = begin_report(report, wall_offset, out);
        self.close_event(false, &stamp, out);
    }
}

/// Writes an event of a device.
pub(crate) fn write_event(view: &View<'_>, out: &mut dyn Sink) {
    let View { record, label, frame, text } = view;
    let created_at = record
        .given_time()
        .or_else(|| Some(Timestamp::at(label.uptime, label.origin.wall_offset?)));
    let stamp = Stamp { seq: label.seq, created_at, uptime: label.uptime };
    let (body, rest) = split_once(text, SEPARATOR);
    let frame = frame.split_at_checked(BUILD_LEN);
    write_own_parts(*record, (frame.map_or(body, |_| b"defmt frame"), rest), &stamp, out);
    if let Some((build, bytes)) = frame {
        for (before, bytes) in [(&br#""defmt":{"build":""#[..], build), (br#"","frame":""#, bytes)]
        {
            out.put(before);
            bytes.iter().for_each(|&byte| out.put(&[hex(byte >> 4), hex(byte)]));
        }
        out.put(b"\"},");
    }
    write_block(
        ClientBlock::Device(label.origin.device.as_ref()),
        record.owns_block_key(),
        &stamp,
        out,
    );
}

/// Writes the loss report or a notice of a device.
#[inline(never)] // Keeps its stack out of the frame that every event is written under.
pub(crate) fn write_report(report: &Report, origin: &Origin<'_>, out: &mut dyn Sink) {
    let stamp = begin_report(report, origin.wall_offset, out);
    write_block(ClientBlock::Device(origin.device.as_ref()), false, &stamp, out);
}

fn begin_report<S: Sink + ?Sized>(report: &Report, wall_offset: Option<i64>, out: &mut S) -> Stamp {
    let total = report.counts.iter().map(|&count| u64::from(count)).sum();
    open_event(if total == 0 { Severity::Debug } else { Severity::Warn }, out);
    for follows in [&br#"","title":"#[..], br#"","tags":["master-log-client"]"#] {
        out.put(b"\"");
        write_total(total, out);
        out.put(follows);
    }
    let created_at = wall_offset.map(|offset| Timestamp::at(report.since, offset));
    write_time(CREATED_AT, created_at, out);
    let first_seq = if total == 0 {
        out.put(br#","ttl_seconds":60,"metadata":{"#);
        FIRST_NOTICE_SEQ
    } else {
        out.put(br#","metadata":{"#);
        write_losses(&report.counts, out);
        out.put(b",");
        FIRST_REPORT_SEQ
    };
    Stamp { seq: first_seq + u64::from(report.number), created_at, uptime: report.since }
}

#[inline]
fn write_block<S: Sink + ?Sized>(
    block: ClientBlock<'_>,
    spare_key: bool,
    stamp: &Stamp,
    out: &mut S,
) {
    out.put(if spare_key { b"\"_" } else { b"\"" });
    out.put(br#"rust_client":{"#);
    match block {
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

/// Writes all of an event that comes before the client block.
#[inline(always)]
fn write_own_parts<S: Sink + ?Sized>(
    start: Record<'_>,
    (body, rest): (&[u8], Option<&[u8]>),
    stamp: &Stamp,
    out: &mut S,
) {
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

/// The body of a loss report, or with no losses, of a notice.
pub(crate) fn write_total<S: Sink + ?Sized>(total: u64, out: &mut S) {
    if total == 0 {
        return out.put(NOTICE.as_bytes());
    }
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
