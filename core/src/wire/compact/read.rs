//! Reading messages. Nothing in one is trusted: what comes out can only make a valid event.

use super::check::check_text;
use super::form::*;
use crate::bytes::binary::Input;
use crate::bytes::json::{Buffer, Sink};
use crate::bytes::text::split_once;
use crate::engine::stats::REASONS;
use crate::queue::record::{Head, MAX_PREFIX_LEN, Record, SEPARATOR};
use crate::queue::severity::Severity;
use crate::time::clock::Instant;
use crate::time::timestamp::Timestamp;
use crate::wire::encode::{
    Encoder, FIRST_NOTICE_SEQ, FIRST_REPORT_SEQ, NOTICE_TTL_SECONDS, write_event, write_losses,
    write_total,
};
use crate::wire::origin::{Label, Origin};
use crate::wire::view::{BUILD_LEN, View};

/// An event of a message.
pub(crate) struct Entry<'a, 'b> {
    pub head: Head,
    /// Its `clock` is as the message has it.
    pub label: Label<'a>,
    /// Its build and its defmt frame, if it has one.
    pub frame: [&'a [u8]; 2],
    /// The body and what follows it. `None` if that does not fit the buffer.
    pub text: Option<(&'b [u8], &'b [u8])>,
    /// The body is only the start of a longer one.
    pub is_cut: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    message: &'a [u8],
    input: Input<'a>,
    pub origin: Origin<'a>,
    /// The `seq`, the uptime and the build of the event before.
    last: (u64, u64),
    build: Option<&'a [u8]>,
}

impl<'a> Reader<'a> {
    /// `message` is without its checksum.
    pub fn new(message: &'a [u8]) -> Option<Self> {
        let mut input = Input(message);
        input.byte().filter(|&version| version == VERSION_1 || version == VERSION_2)?;
        let origin = Origin::read(&mut input)?;
        if let Some(device) = &origin.device {
            str::from_utf8(device.name).and(str::from_utf8(device.version)).ok()?;
        }
        Some(Self { message, input, origin, last: (0, 0), build: None })
    }

    pub fn is_empty(&self) -> bool {
        self.input.0.is_empty()
    }

    /// The next event, with its text in `buffer`. `None` if it is malformed.
    pub fn next<'b>(&mut self, buffer: &'b mut [u8]) -> Option<Entry<'a, 'b>> {
        let flags = self.input.byte()?;
        let mut seq = self.last.0.wrapping_add_signed(self.input.signed()?);
        let uptime = self.last.1.wrapping_add_signed(self.input.signed()?);
        self.last = (seq, uptime);
        let mut head = Head::default();
        let mut start = self.input;
        if flags == REPORT {
            let is_notice = start.0.first() == Some(&END);
            head.severity = if is_notice { Severity::Debug } else { Severity::Warn };
            head.ttl_seconds = is_notice.then_some(NOTICE_TTL_SECONDS);
            seq =
                u64::from(seq as u32) + if is_notice { FIRST_NOTICE_SEQ } else { FIRST_REPORT_SEQ };
        } else {
            head.severity = *Severity::all().get(usize::from(flags & REPORT))?;
            head.ttl_seconds = if flags & HAS_TTL != 0 { Some(start.number()?) } else { None };
            for (bit, time) in
                [(HAS_CREATED_AT, &mut head.created_at), (HAS_EXPIRES_AT, &mut head.expires_at)]
            {
                if flags & bit != 0 {
                    *time = Some(Timestamp::from_unix(start.signed()?, start.number()? as u32));
                }
            }
        }
        if flags & HAS_BUILD != 0 {
            self.build = Some(start.bytes(BUILD_LEN)?);
        }
        head.has_frame = flags & HAS_FRAME != 0;
        let mut frame: [&[u8]; 2] = [b"", b""];
        if head.has_frame {
            let len = start.number()?.try_into().ok()?;
            frame = [self.build?, start.bytes(len)?];
        }
        let message = self.message;
        let expand = |input: &mut Input<'a>, out: &mut dyn Sink| {
            if flags == REPORT { report_text(input, out) } else { text(message, input, out) }
        };

        // The rest has to be whole, so the body gets the room that it leaves.
        let mut body_len = 0;
        let mut len = 0;
        let mut is_body = true;
        self.input = start;
        expand(&mut self.input, &mut |piece: &[u8]| {
            let (body, rest) = split_once(piece, SEPARATOR);
            body_len += if is_body { body.len() } else { 0 };
            len += piece.len();
            is_body &= rest.is_none();
        })?;
        let label = Label { origin: self.origin, seq, uptime: Instant::from_micros(uptime) };
        let Some(room) = buffer.len().checked_sub(len - body_len) else {
            return Some(Entry { head, label, frame, text: None, is_cut: true });
        };
        let kept = body_len.min(room);
        let mut out = Buffer::new(buffer);
        let mut at = 0;
        expand(&mut start, &mut |piece: &[u8]| {
            for &byte in piece {
                if !(kept..body_len).contains(&at) {
                    out.put(&[byte]);
                }
                at += 1;
            }
        })?;
        let (body, rest) = out.into_written().split_at_checked(kept)?;
        let is_cut = kept < body_len;
        let body = match str::from_utf8(body) {
            Ok(_) => body,
            Err(error) if is_cut && error.error_len().is_none() => {
                body.get(..error.valid_up_to())?
            }
            Err(_) => return None,
        };
        head.owns_block_key = check_text(rest)?;
        Some(Entry { head, label, frame, text: Some((body, rest)), is_cut })
    }
}

/// Writes a text with its repeats filled in.
fn text(message: &[u8], input: &mut Input<'_>, out: &mut dyn Sink) -> Option<()> {
    loop {
        let here = message.len() - input.0.len();
        match input.byte()? {
            END => return Some(()),
            REPEAT => {
                let (distance, len) = (input.byte()?, input.byte()?);
                out.put(message.get(here.checked_sub(distance.into())?..here)?.get(..len.into())?);
            }
            byte => out.put(&[byte]),
        }
    }
}

/// Writes the text of the event that a loss report becomes. Reasons of later versions add to its total.
fn report_text(input: &mut Input<'_>, out: &mut dyn Sink) -> Option<()> {
    let (mut counts, mut total) = ([0; REASONS], 0u64);
    while let Some(reason) = Some(input.byte()?).filter(|&byte| byte != END) {
        let count = u32::try_from(input.number()?).ok()?;
        total = total.saturating_add(count.into());
        counts.get_mut(usize::from(reason)).into_iter().for_each(|slot| *slot = count);
    }
    write_total(total, out);
    out.put(b"\xFF\xFFmaster-log-client\xFF");
    if counts.iter().any(|&count| count > 0) {
        write_losses(&counts, out);
    }
    Some(())
}

/// Writes the events of a message that has just arrived as a batch in JSON, or gives `None` if it is
/// damaged or unknown. `now` dates those of a node without a wall clock. Texts pass through `buffer`.
pub fn to_json(
    message: &[u8],
    now: Timestamp,
    buffer: &mut [u8],
    out: &mut dyn Sink,
) -> Option<()> {
    let mut reader = Reader::new(unseal(message, 0)?).filter(|reader| !reader.is_empty())?;
    let mut before = Encoder::BATCH_START;
    while !reader.is_empty() {
        let Entry { head, mut label, frame, text, is_cut } = reader.next(buffer)?;
        let len = text.filter(|_| !is_cut).map(|(body, rest)| body.len() + rest.len())?;
        let (text, free) = buffer.split_at_mut_checked(len)?;
        let mut joined = Buffer::new(free);
        frame.iter().for_each(|piece| joined.put(piece));
        label.origin.wall_offset = label.origin.wall_offset_given(Some(now.as_unix_micros()));
        let start = &mut [0; MAX_PREFIX_LEN];
        let record = Record(head.prefix(0, Instant::ZERO, 0, start));
        out.put(core::mem::replace(&mut before, b","));
        write_event(&View { record, label, frame: joined.bytes.get(..joined.len)?, text }, out);
    }
    out.put(Encoder::BATCH_END);
    Some(())
}
