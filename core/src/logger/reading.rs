//! Reading queued events with interrupts on. The queue is pinned meanwhile, so they stay where they are.

use super::keeps::{Maybe, Stores};
use super::memory::{MARK_LEN, Mark, Memory, kind};
use super::names::{Boot, Offset};
pub(super) use super::names::{MAX_NAME_FRAME, read_name};
use super::queue::Queue;
use crate::bytes::math::{copy, skip, skip_mut, take};
use crate::bytes::text::{CUT_MARK, whole_characters};
use crate::engine::request::Request;
use crate::queue::record::{HEADER_LEN, MAX_PREFIX_LEN, Record, SEPARATOR};
use crate::time::clock::Instant;
use crate::wire::compact::Packer;
use crate::wire::origin::{Label, MAX_LABEL_LEN, Origin};
use crate::wire::view::View;
use core::sync::atomic::AtomicU32;

/// Reads a label. Only a logger that can have events of another device or boot links it.
pub(super) type ReadLabel = for<'a> fn(&mut Label<'a>, &'a [u8]) -> Option<()>;
pub(super) const LABELS: ReadLabel = |label, bytes| label.read(bytes);

/// Frames that stand in a row, and what is needed to read them. An *offset* counts from their start.
pub(super) struct Span {
    pub start: usize,
    pub len: usize,
    /// The kind of their events: the queue's own, or copies from the flash.
    pub kind: u8,
    /// A frame may still be being written.
    pub has_open: bool,
    pub boot: Boot<'static>,
    pub labels: Option<ReadLabel>,
    /// The retained region that they are in, if any.
    pub ring: Option<&'static [AtomicU32]>,
    next_seq: u64,
    /// The frames before this offset are of earlier boots, and this one has had the region since then.
    earlier: usize,
    started: Instant,
}

impl Span {
    pub const EMPTY: Self = Self {
        start: 0,
        len: 0,
        kind: kind::EVENT,
        has_open: false,
        boot: Boot::UNKNOWN,
        labels: None,
        ring: None,
        next_seq: 0,
        earlier: 0,
        started: Instant::ZERO,
    };

    #[inline]
    pub fn take_queue<K: Stores>(&mut self, queue: &Queue<K>) {
        self.start = queue.front;
        self.len = queue.used;
        self.kind = kind::EVENT;
        self.has_open = queue.open > 0;
        self.next_seq = queue.next_seq;
        if let Some(region) = queue.region.get() {
            self.ring = Some(region.ring);
            self.earlier = region.earlier;
            self.started = region.started;
        }
    }

    /// Makes it the copies from the flash, if those go first.
    #[inline]
    pub fn prefer_copies<K: Stores>(&mut self, queue: &Queue<K>, memory: &Memory<'_, K>) {
        if let Some(shelf) = queue.shelf.get().filter(|shelf| shelf.goes_first()) {
            self.start = memory.after(self.start, memory.capacity() - shelf.copies.lent);
            self.len = shelf.copies.len;
            self.kind = kind::COPY;
            self.has_open = false;
            self.earlier = 0;
        }
    }
}

/// What stands at an offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Found {
    Event(Mark),
    /// No event, of the size that this mark says.
    Other(Mark),
    /// The end, or a frame that is being written.
    Nothing,
}

pub(super) struct Reader<'a, K: Stores> {
    pub memory: Memory<'a, K>,
    pub span: &'a Span,
}

impl<K: Stores> Reader<'_, K> {
    #[inline]
    fn place(&self, offset: usize) -> usize {
        self.memory.after(self.span.start, offset)
    }

    #[inline]
    pub fn size(&self, mark: Mark) -> usize {
        self.memory.size(self.memory.len_of(mark)).max(1)
    }

    pub fn find(&self, offset: usize) -> Found {
        let Some(room @ 1..) = self.span.len.checked_sub(offset) else { return Found::Nothing };
        let mark = self.memory.mark(self.place(offset));
        match mark.kind() {
            kind::OPEN if self.span.has_open => Found::Nothing,
            kind::OPEN | kind::VOID if self.size(mark) <= room => Found::Other(mark),
            // A damaged mark has no length to trust, so the next frame is looked for word by word.
            _ if K::HAS_REGION && !self.memory.is_intact(self.place(offset), mark, room) => {
                Found::Other(Mark(0))
            }
            kind if kind == self.span.kind => Found::Event(mark),
            _ => Found::Other(mark),
        }
    }

    /// The next event from `offset` on, which is moved to it.
    pub fn next_event(&self, offset: &mut usize) -> Option<Mark> {
        loop {
            match self.find(*offset) {
                Found::Event(mark) => return Some(mark),
                // What is skipped here has to be of a size that its mark says, since it leaves by that.
                Found::Other(mark) if mark == self.memory.mark(self.place(*offset)) => {
                    *offset += self.size(mark)
                }
                _ => return None,
            }
        }
    }

    /// The same for the next event that `request` carries. Gives its size.
    pub fn next_live(&self, request: &Request, offset: &mut usize) -> Option<usize> {
        loop {
            let size = self.size(self.next_event(offset).filter(|_| *offset < request.len)?);
            if request.is_live(self.times(*offset).1) {
                return Some(size);
            }
            *offset += size;
        }
    }

    /// Makes `request` span the first `most` events that have not expired, as far as `takes` each one's offset.
    pub fn gather(&self, request: &mut Request, most: usize, takes: &mut dyn FnMut(usize) -> bool) {
        request.clear();
        let mut offset = 0;
        while let Some(mark) = self.next_event(&mut offset).filter(|_| request.count < most) {
            let deadline = self.times(offset).1;
            if request.is_live(deadline) && !takes(offset) {
                request.is_cut_short = true;
                break;
            }
            offset += self.size(mark);
            request.add(offset - request.len, deadline);
        }
    }

    #[inline]
    fn start<'b>(&self, offset: usize, buffer: &'b mut [u8; MAX_PREFIX_LEN]) -> Record<'b> {
        // What it reads beyond a short record is never looked at.
        let len = self
            .memory
            .len_of(self.memory.mark(self.place(offset)))
            .clamp(HEADER_LEN, MAX_PREFIX_LEN);
        self.memory.read(
            self.place(offset),
            MARK_LEN,
            buffer.get_mut(MARK_LEN..len).unwrap_or_default(),
        );
        Record(buffer)
    }

    /// When the event at `offset` was logged, and when it expires.
    pub fn times(&self, offset: usize) -> (Instant, Instant) {
        let start = &mut [0; MAX_PREFIX_LEN];
        let record = self.start(offset, start);
        match record.deadline() {
            Some(deadline) if K::HAS_REGION && offset < self.span.earlier => {
                (Instant::ZERO, self.carried_deadline(offset, record, deadline))
            }
            deadline => (record.logged_at(), deadline.unwrap_or(Instant::NEVER)),
        }
    }

    /// A deadline of an earlier boot goes on by wall time if both boots know that, and otherwise starts over.
    fn carried_deadline(&self, offset: usize, record: Record<'_>, deadline: Instant) -> Instant {
        let name = &mut [0; MAX_NAME_FRAME];
        let theirs = self.earlier_boot(offset, name).offset.get();
        match theirs.zip(self.span.boot.offset.get()) {
            Some((theirs, ours)) => Instant::from_micros(
                deadline.as_micros().saturating_add_signed(theirs.wrapping_sub(ours)),
            ),
            None => self
                .span
                .started
                .after(deadline.as_micros().saturating_sub(record.logged_at().as_micros())),
        }
    }

    /// What the frames behind an earlier boot's events say of it. Damage leaves that unknown, and never wrong.
    fn earlier_boot<'b>(&self, event: usize, name: &'b mut [u8; MAX_NAME_FRAME]) -> Boot<'b> {
        let number = self.memory.mark(self.place(event)).boot();
        let mut offset = event;
        let mut boot = Boot::UNKNOWN;
        let mut name_len = 0;
        while offset < self.span.earlier {
            let mark = self.memory.mark(self.place(offset));
            let next = offset + self.size(mark);
            match mark.kind() {
                kind::EVENT | kind::NAME | kind::TIME if mark.boot() != number => break,
                kind::NAME | kind::TIME if self.find(offset) != Found::Other(mark) => break,
                kind::NAME => {
                    name_len = self.memory.len_of(mark) - MARK_LEN;
                    self.memory.read(self.place(offset), MARK_LEN, name);
                }
                kind::TIME => {
                    let mut times = [[0; 8]; 2];
                    self.memory.read(self.place(offset), MARK_LEN, times.as_flattened_mut());
                    boot.offset = Offset(u64::from_le_bytes(times[0]));
                    boot.corrected_at = Instant::from_micros(u64::from_le_bytes(times[1]));
                }
                _ => {}
            }
            offset = next;
        }
        Boot { device: read_name(take(name, name_len)), ..boot }
    }

    /// Passes the event at `offset` to `take`, with its text in `buffer` and cut to that. A defmt frame cannot be
    /// cut, so one that does not fit is left out.
    pub fn view(
        &self,
        offset: usize,
        buffer: &mut [u8],
        take: &mut dyn FnMut(&View<'_>) -> bool,
    ) -> bool {
        let at = self.place(offset);
        let start = &mut [0; MAX_PREFIX_LEN];
        let record = self.start(offset, start);
        let is_earlier = K::HAS_REGION && offset < self.span.earlier;
        let seq = record.seq(if is_earlier { u32::MAX.into() } else { self.span.next_seq });
        let mut label = Label { origin: Origin::OWN, seq, uptime: record.logged_at() };
        let mut from = record.prefix_len();
        let mut label_bytes;
        if record.has_label() || record.has_name() {
            label_bytes = [0; MAX_LABEL_LEN];
            let len = self.memory.byte(at, from).into();
            let bytes = label_bytes.get_mut(..len).unwrap_or_default();
            self.memory.read(at, from, bytes);
            from += len;
            match self.span.labels.filter(|_| record.has_label()) {
                Some(read) => _ = read(&mut label, bytes),
                None => label.origin.device = read_name(skip(bytes, 1)),
            }
        }
        let mut name;
        if is_earlier {
            name = [0; MAX_NAME_FRAME];
            self.earlier_boot(offset, &mut name).complete(&mut label, record);
            label.origin.is_own = false;
            label.origin.clock = None;
        } else {
            self.span.boot.complete(&mut label, record);
        }
        let len = self.memory.len_of(self.memory.mark(at)).saturating_sub(from);
        let is_whole = len <= buffer.len();
        let mut text =
            self.text(at, from, if is_whole || !record.has_frame() { len } else { 0 }, buffer);
        let mut frame: &[u8] = b"";
        if let (true, [low, high, rest @ ..]) = (record.has_frame(), text) {
            let len = usize::from(u16::from_le_bytes([*low, *high]));
            frame = crate::bytes::math::take(rest, len);
            text = skip(rest, len);
        }
        take(&View { record, label, frame, text })
    }

    /// Reads `len` bytes of text. If they do not fit, the body is cut, and failing that, all that follows it goes.
    fn text<'b>(&self, at: usize, from: usize, len: usize, buffer: &'b mut [u8]) -> &'b [u8] {
        let mut kept = len.min(buffer.len());
        self.memory.read(at, from, buffer.get_mut(..kept).unwrap_or_default());
        if kept < len {
            let mut body_len = 0;
            while body_len < len && self.memory.byte(at, from + body_len) != SEPARATOR {
                body_len += 1;
            }
            let room = kept.saturating_sub(CUT_MARK.len());
            let rest_len = if len - body_len <= room { len - body_len } else { 0 };
            kept = whole_characters(buffer, body_len.min(room - rest_len)).len();
            kept += copy(skip_mut(buffer, kept), CUT_MARK.as_bytes());
            self.memory.read(
                at,
                from + body_len,
                buffer.get_mut(kept..kept + rest_len).unwrap_or_default(),
            );
            kept += rest_len;
        }
        take(buffer, kept)
    }

    /// Finds the most of `buffer` with which `fits` takes the event at `offset`, and leaves it at that.
    pub fn cut_to_fit(
        &self,
        offset: usize,
        buffer: &mut [u8],
        fits: &mut dyn FnMut(&View<'_>) -> bool,
    ) -> Option<usize> {
        let mut low = CUT_MARK.len();
        let mut high = buffer.len();
        loop {
            let room = (low + high).div_ceil(2);
            let is_taken = self.view(offset, buffer.get_mut(..room)?, &mut |view| {
                view.record.has_frame() != view.frame.is_empty() && fits(view)
            });
            match (is_taken, low >= high) {
                (_, true) => return is_taken.then_some(room),
                (true, _) => low = room,
                (false, _) => high = room - 1,
            }
        }
    }

    /// Fills `packer` with as many events of `request` as fit, and shortens that to them. The first is cut if it
    /// has to be and `may_cut`.
    pub fn pack(
        &self,
        request: &mut Request,
        packer: &mut Packer<'_>,
        buffer: &mut [u8],
        may_cut: bool,
    ) {
        self.gather(request, request.count, &mut |offset| {
            let is_first = packer.len() == 0;
            let mut add = |view: &View<'_>| {
                if is_first {
                    packer.clear();
                }
                packer.add(view)
            };
            self.view(offset, buffer, &mut add)
                || (is_first && may_cut && self.cut_to_fit(offset, buffer, &mut add).is_some())
        });
    }
}
