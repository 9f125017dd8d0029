//! An event as it waits in the queue. Retained RAM keeps this layout, so it is a stored format.
//!
//! ```text
//! length: u32 | seq: u32 | state: u8 | logged at: u56 | [options: u8, times] | text
//! ```
//!
//! The text is the body, the title, the comma-joined tags and the members of the metadata object,
//! with [`SEPARATOR`] between them. Empty parts at the end are left out, so a plain event takes
//! 16 bytes more than its body.

use crate::bytes::json::Sink;
use crate::bytes::math::{copy, skip, skip_mut, take};
use crate::queue::severity::Severity;
use crate::time::clock::Instant;
use crate::time::timestamp::Timestamp;

/// Stands between the parts of a record's text. UTF-8 never contains it.
pub const SEPARATOR: u8 = 0xFF;

pub(crate) const HEADER_LEN: usize = 16;
/// The header, the options and the deadline: all that the engine reads.
pub(crate) const PEEK_LEN: usize = HEADER_LEN + 9;
/// The most that can stand before the text.
pub(crate) const MAX_PREFIX_LEN: usize = PEEK_LEN + 40;

pub(crate) const STATE_OFFSET: usize = 8;
const SEVERITY_BITS: u8 = 0b111;
const HAS_OPTIONS: u8 = 0b1000;
/// On a device, the text may start with a label or the device's identity, and then with a defmt frame.
const HAS_LABEL: u8 = 1 << 4;
pub(crate) const HAS_FRAME: u8 = 1 << 5;
pub(crate) const HAS_NAME: u8 = 1 << 6;
pub(crate) const OWNS_BLOCK_KEY: u8 = 1 << 7;

// The bits of the options byte. Those that announce a time are in the order of the times.
const DEADLINE: u8 = 1;
const TTL: u8 = 1 << 1;
const WALL_OFFSET: u8 = 1 << 2;
const CREATED: u8 = 1 << 3;
const EXPIRES: u8 = 1 << 4;
/// The lengths of those times, a hexadecimal digit each from the lowest up.
const TIME_LENS: usize = 0xCC888;
const SORTED_TAGS: u8 = 1 << 5;
const VERBATIM: u8 = 1 << 7;

/// Everything about an event but its text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Head {
    /// How serious it is.
    pub severity: Severity,
    /// The text starts with a label, which says whose event it is.
    pub has_label: bool,
    /// Next comes a defmt frame.
    pub has_frame: bool,
    /// When it expires during an outage.
    pub deadline: Option<Instant>,
    /// Its `ttl_seconds`.
    pub ttl_seconds: Option<u64>,
    /// Wall time minus monotonic time in microseconds, if it differs from the encoder's.
    pub wall_offset: Option<i64>,
    /// Its `created_at`, if that is not to be worked out from when it was logged.
    pub created_at: Option<Timestamp>,
    /// Its `expires_at`.
    pub expires_at: Option<Timestamp>,
    /// The tags are trimmed, unique and in order already.
    pub sorted_tags: bool,
    /// The caller's metadata has a member named like the client block.
    pub owns_block_key: bool,
    /// The text is a whole event in JSON, to be sent as it is.
    pub verbatim: bool,
}

impl Head {
    /// Fixes the deadline on the monotonic clock, where no later jump of the wall clock moves it.
    /// `wall_offset` is wall time minus monotonic time in microseconds.
    #[inline]
    pub fn set_deadline(&mut self, now: Instant, wall_offset: Option<i64>) {
        self.deadline = self.ttl_seconds.map(|ttl| now.after(ttl.saturating_mul(1_000_000)));
        if let (Some(expires_at), Some(offset)) = (self.expires_at, wall_offset) {
            let at = expires_at.as_unix_micros().wrapping_sub(offset).max(0);
            let at = Instant::from_micros(at as u64);
            self.deadline = Some(at.min(self.deadline.unwrap_or(Instant::NEVER)));
        }
    }

    /// Writes what stands before `text_len` bytes of text, and returns it.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub(crate) fn prefix<'a>(
        &self,
        seq: u64,
        now: Instant,
        text_len: usize,
        buffer: &'a mut [u8; MAX_PREFIX_LEN],
    ) -> &'a [u8] {
        let mut options =
            (u8::from(self.sorted_tags) * SORTED_TAGS) | (u8::from(self.verbatim) * VERBATIM);
        let mut len = HEADER_LEN + 1;
        let mut put = |bit, bytes: &[u8]| {
            options |= bit;
            len += copy(skip_mut(buffer, len), bytes);
        };
        if let Some(deadline) = self.deadline {
            put(DEADLINE, &deadline.as_micros().to_le_bytes());
        }
        if let Some(ttl) = self.ttl_seconds {
            put(TTL, &ttl.to_le_bytes());
        }
        if let Some(offset) = self.wall_offset {
            put(WALL_OFFSET, &offset.to_le_bytes());
        }
        if let Some(time) = &self.created_at {
            put(CREATED, &time.to_bytes());
        }
        if let Some(time) = &self.expires_at {
            put(EXPIRES, &time.to_bytes());
        }
        buffer[HEADER_LEN] = options;
        len -= usize::from(options == 0);

        let state = self.severity as u8
            | (u8::from(self.has_label) * HAS_LABEL)
            | (u8::from(self.has_frame) * HAS_FRAME)
            | (u8::from(self.owns_block_key) * OWNS_BLOCK_KEY)
            | if options == 0 { 0 } else { HAS_OPTIONS };
        write_header(len + text_len, seq, state, now, buffer);
        take(buffer, len)
    }

    /// Writes a whole record, for an event that is sent without being queued.
    pub fn write_record(&self, seq: u64, now: Instant, text: &[&[u8]], out: &mut impl Sink) {
        let text_len = text.iter().map(|part| part.len()).sum();
        out.put(self.prefix(seq, now, text_len, &mut [0; MAX_PREFIX_LEN]));
        text.iter().for_each(|part| out.put(part));
    }
}

/// Writes the part that every record has. `state` is its severity and flags.
#[inline(always)]
pub(crate) fn write_header(len: usize, seq: u64, state: u8, now: Instant, buffer: &mut [u8]) {
    let sizes = u64::from(len as u32) | seq << 32;
    let times = u64::from(state) | now.as_micros().min(u64::MAX >> 8) << 8;
    if let [first, second, ..] = buffer.as_chunks_mut().0 {
        *first = sizes.to_le_bytes();
        *second = times.to_le_bytes();
    }
}

/// Writes all that stands before the text of a device's event with times, and says how long that is. It is given
/// the wall offset, and the one that the event has to carry.
pub(crate) type WriteTimes =
    fn(Option<&Head>, Severity, [Option<i64>; 2], Instant, &mut [u8; MAX_PREFIX_LEN]) -> usize;

/// Only firmware that gives an event times, or has a wall time, links this.
pub(crate) const WRITE_TIMES: WriteTimes = |times, severity, [offset, wall_offset], now, buffer| {
    let mut head = Head { severity, wall_offset, ..times.copied().unwrap_or_default() };
    head.set_deadline(now, offset);
    head.prefix(0, now, 0, buffer).len()
};

/// The bytes of a record, or at least the first `PEEK_LEN` of them. Bytes that are missing read
/// as zero.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a>(pub(crate) &'a [u8]);

/// The records that stand one after another in `bytes`.
pub fn records(mut bytes: &[u8]) -> impl Iterator<Item = Record<'_>> {
    core::iter::from_fn(move || {
        let record;
        (record, bytes) = bytes.split_at_checked(Record(bytes).len().max(HEADER_LEN))?;
        Some(Record(record))
    })
}

impl<'a> Record<'a> {
    #[inline]
    fn bytes<const N: usize>(self, at: usize) -> [u8; N] {
        skip(self.0, at).first_chunk().copied().unwrap_or([0; N])
    }

    #[inline]
    fn word(self, at: usize) -> u64 {
        u64::from_le_bytes(self.bytes(at))
    }

    #[inline]
    fn state(self) -> u8 {
        self.0.get(STATE_OFFSET).copied().unwrap_or(0)
    }

    #[inline]
    fn options(self) -> u8 {
        if self.state() & HAS_OPTIONS == 0 { 0 } else { self.bytes::<1>(HEADER_LEN)[0] }
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        u32::from_le_bytes(self.bytes(0)) as usize
    }

    /// Only the low half of the number is stored. The rest follows from `next_seq`, since no
    /// queue holds four billion events.
    #[inline]
    pub fn seq(self, next_seq: u64) -> u64 {
        next_seq.wrapping_sub((next_seq as u32).wrapping_sub(self.low_seq()).into())
    }

    #[inline]
    pub(crate) fn low_seq(self) -> u32 {
        u32::from_le_bytes(self.bytes(4))
    }

    /// When it was queued.
    #[inline]
    pub fn logged_at(self) -> Instant {
        Instant::from_micros(self.word(STATE_OFFSET) >> 8)
    }

    /// How serious the event is.
    #[inline]
    pub fn severity(self) -> Severity {
        Self::severity_in(self.state())
    }

    /// The severity in the byte at [`STATE_OFFSET`].
    #[inline]
    pub(crate) fn severity_in(state: u8) -> Severity {
        match state & SEVERITY_BITS {
            0 => Severity::Trace,
            1 => Severity::Debug,
            2 => Severity::Info,
            3 => Severity::Warn,
            4 => Severity::Error,
            _ => Severity::Fatal,
        }
    }

    #[inline]
    pub(crate) fn has_label(self) -> bool {
        self.state() & HAS_LABEL != 0
    }

    #[inline]
    pub(crate) fn has_name(self) -> bool {
        self.state() & HAS_NAME != 0
    }

    #[inline]
    pub(crate) fn has_frame(self) -> bool {
        self.state() & HAS_FRAME != 0
    }

    /// When the event expires during an outage.
    #[inline]
    pub fn deadline(self) -> Option<Instant> {
        (self.options() & DEADLINE != 0).then(|| Instant::from_micros(self.word(HEADER_LEN + 1)))
    }

    /// Where the time that `bit` announces stands, or would. The text stands at [`SORTED_TAGS`].
    #[inline]
    fn offset_of(self, bit: u8) -> usize {
        let options = self.options();
        let mut at = HEADER_LEN + usize::from(options != 0);
        let (mut before, mut lens) = (options & (bit - 1), TIME_LENS);
        while before != 0 {
            at += usize::from(before & 1) * (lens & 0xF);
            (before, lens) = (before >> 1, lens >> 4);
        }
        at
    }

    #[inline]
    fn find(self, bit: u8) -> Option<usize> {
        (self.options() & bit != 0).then(|| self.offset_of(bit))
    }

    #[inline]
    pub(crate) fn ttl_seconds(self) -> Option<u64> {
        self.find(TTL).map(|at| self.word(at))
    }

    /// Its `created_at`, if that is not to be worked out from when it was logged.
    #[inline]
    pub(crate) fn given_time(self) -> Option<Timestamp> {
        self.time(CREATED)
    }

    #[inline]
    pub(crate) fn wall_offset(self) -> Option<i64> {
        self.find(WALL_OFFSET).map(|at| self.word(at) as i64)
    }

    #[inline]
    pub(crate) fn expires_at(self) -> Option<Timestamp> {
        self.time(EXPIRES)
    }

    #[inline]
    fn time(self, bit: u8) -> Option<Timestamp> {
        self.find(bit).map(|at| {
            Timestamp::from_unix(self.word(at) as i64, u32::from_le_bytes(self.bytes(at + 8)))
        })
    }

    #[inline]
    pub(crate) fn has_sorted_tags(self) -> bool {
        self.options() & SORTED_TAGS != 0
    }

    #[inline]
    pub(crate) fn owns_block_key(self) -> bool {
        self.state() & OWNS_BLOCK_KEY != 0
    }

    /// Whether its text is a whole event in JSON.
    #[inline]
    pub fn is_verbatim(self) -> bool {
        self.options() & VERBATIM != 0
    }

    /// How many bytes stand before the text.
    #[inline]
    pub(crate) fn prefix_len(self) -> usize {
        self.offset_of(SORTED_TAGS)
    }

    /// What follows the header and the times.
    #[inline]
    pub fn text(self) -> &'a [u8] {
        skip(self.0, self.prefix_len())
    }
}

/// Changes the low half of the `seq` at the start of a record.
#[inline(always)]
pub(crate) fn set_seq(start: &mut [u8], seq: u32) {
    if let Some([_, _, _, _, bytes @ ..]) = start.first_chunk_mut::<8>() {
        *bytes = seq.to_le_bytes();
    }
}
