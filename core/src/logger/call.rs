//! A call: its event becomes a record on the stack, and then a frame in the ring.

use super::Logger;
use super::draft::draft;
use super::keeps::Keeps;
use super::memory::{MARK_LEN, Mark, Memory, kind};
use crate::bytes::math::skip;
use crate::engine::admission::{Amount, Applicant, Kind};
use crate::engine::stats::Rejected;
use crate::event::Event;
use crate::queue::record::{HEADER_LEN, Head, MAX_PREFIX_LEN, Record, set_seq};
use crate::queue::severity::Severity;
use crate::time::clock::{Clock, Instant};
use crate::wire::origin::Label;
use crate::wire::view::{BUILD_LEN, View};

/// Room in the ring that a call has to fill and commit.
pub(super) struct Place<'a, K: super::keeps::Stores> {
    pub memory: Memory<'a, K>,
    pub at: usize,
    pub boot: u8,
    pub seq: u32,
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// The most text of one event. A retained region is the queue, so there `N` is no limit.
    pub(super) const MOST_TEXT: usize =
        if K::HAS_REGION || EVENT < N - HEADER_LEN { EVENT } else { N - HEADER_LEN };

    /// The caller's `Display` and `Serialize` run first, on the stack. So no code that can panic or take long
    /// runs while a frame is open.
    #[inline]
    pub(super) fn take(&self, event: &Event<'_>, kind: Kind) -> Result<(), Rejected> {
        // Clearing the space would be a third of the work for a plain event, which needs none.
        let mut memory;
        let space = if event.is_plain() {
            &mut []
        } else {
            memory = [0; EVENT];
            memory.get_mut(..Self::MOST_TEXT).unwrap_or_default()
        };
        let mut head = event.head;
        let taken = match &draft(event, self.most_text(kind), space) {
            Ok(draft) => {
                head.owns_block_key = draft.owns_block_key;
                self.enter(&mut head, &draft.text, kind)
            }
            Err(why) => Err(*why),
        };
        taken.inspect_err(|&why| self.turn_away(why))
    }

    /// Last words are cut to what a small region holds, since nobody can try again.
    #[inline(always)]
    pub(super) fn most_text(&self, kind: Kind) -> usize {
        let room = || self.lock(|state, memory| state.queue.room(memory, true));
        match (K::HAS_REGION, kind) {
            (true, Kind::LastWords) => {
                room().unwrap_or(N).saturating_sub(2 * HEADER_LEN).min(EVENT)
            }
            (true, _) if N - HEADER_LEN < EVENT => {
                room().unwrap_or(N).saturating_sub(HEADER_LEN).min(EVENT)
            }
            _ => Self::MOST_TEXT,
        }
    }

    /// Takes a defmt frame as an event. Only the macro that makes a logger defmt's calls it.
    #[doc(hidden)]
    pub fn log_frame(&self, build: u64, severity: Severity, frame: &[u8]) -> Result<(), Rejected> {
        if !self.is_enabled(severity) {
            return Ok(());
        }
        let mut head = Head { severity, has_frame: true, ..Head::default() };
        let taken = match u16::try_from(BUILD_LEN + frame.len()) {
            Ok(len) if 2 + usize::from(len) <= EVENT => self.enter(
                &mut head,
                &[&len.to_le_bytes(), &build.to_be_bytes(), frame],
                Kind::Call,
            ),
            _ => Err(Rejected::TooLarge),
        };
        taken.inspect_err(|&why| self.turn_away(why))
    }

    /// Counts a defmt frame that could not be logged.
    #[doc(hidden)]
    pub fn refuse_frame(&self, why: Rejected) {
        self.turn_away(why);
    }

    #[cold]
    pub(super) fn turn_away(&self, why: Rejected) {
        let now = self.now();
        self.lock(|state, _| state.queue.lose(why.into(), 1, now));
        self.wake();
    }

    /// Gives the event what it cannot leave to the queue: a new wall time, and a new identity.
    #[inline]
    fn enter(&self, head: &mut Head, text: &[&[u8]; 3], kind: Kind) -> Result<(), Rejected> {
        let now = self.now();
        let mut offset = None;
        let is_plain = self.lock(|state, _| {
            offset = Some(state.names.offset());
            head.wall_offset = state.names.own_offset();
            !state.names.is_renamed() && state.limit.is_none()
        });
        if head.ttl_seconds.is_some() || head.expires_at.is_some() {
            head.set_deadline(now, offset.and_then(|offset| offset.get()));
        }
        if is_plain == Some(true) {
            self.write(head, b"", text, kind, now)
        } else {
            self.enter_with_care(head, text, kind, now)
        }
    }

    #[cold]
    #[inline(never)]
    fn enter_with_care(
        &self,
        head: &mut Head,
        text: &[&[u8]; 3],
        kind: Kind,
        now: Instant,
    ) -> Result<(), Rejected> {
        let found = self.lock(|state, _| {
            let label =
                Label { origin: state.names.origin(), seq: state.queue.next_seq, uptime: now };
            let labels = state.labels.filter(|_| state.names.is_renamed());
            (label, labels, state.limit.filter(|_| kind == Kind::Call), state.limit_bytes)
        });
        let (mut label, labels, limit, most) = found.ok_or(Rejected::QueueFull)?;
        if let Some(limit) = limit {
            let start = &mut [0; MAX_PREFIX_LEN];
            let record = Record(head.prefix(0, now, 0, start));
            if !(limit.fits)(View { record, label, frame: b"", text: b"" }, text, most) {
                return Err(Rejected::TooLarge);
            }
        }
        let mut taken = Ok(());
        let mut write = |label: &[u8]| taken = self.write(head, label, text, kind, now);
        label.origin.wall_offset = None;
        match labels {
            Some(labels) => (labels.write)(&label, &mut write),
            None => write(b""),
        }
        taken
    }

    fn write(
        &self,
        head: &mut Head,
        label: &[u8],
        text: &[&[u8]; 3],
        kind: Kind,
        now: Instant,
    ) -> Result<(), Rejected> {
        let mut start = [0; MAX_PREFIX_LEN];
        head.has_label = !label.is_empty();
        let start_len = head.prefix(0, now, 0, &mut start).len();
        let len = start_len + label.len() + text[0].len() + text[1].len() + text[2].len();
        let place = self.reserve(1, &|memory| memory.size(len), head.severity, kind, now)?;
        set_seq(&mut start, place.seq);
        let start = skip(start.get(..start_len).unwrap_or_default(), MARK_LEN);
        let mark = Mark::new(kind::EVENT, place.boot, len);
        place.memory.fill(place.at, mark, &[start, label, text[0], text[1], text[2]]);
        self.commit(&place, mark, 1, head.severity);
        Ok(())
    }

    /// One frame is displaced at a time, with interrupts on in between.
    #[inline(always)]
    pub(super) fn reserve(
        &self,
        count: usize,
        size: &impl Fn(&Memory<'_, K>) -> usize,
        severity: Severity,
        kind: Kind,
        now: Instant,
    ) -> Result<Place<'_, K>, Rejected> {
        loop {
            let reserved = self.lock(|state, memory| {
                let amount = Amount { count, bytes: size(memory) };
                let applicant = Applicant { amount, is_error: severity >= Severity::Error, kind };
                let (queue, settings) = state.queue_and_settings();
                let Some(at) = queue.reserve(memory, &applicant, settings, now)? else {
                    return Ok(None);
                };
                let seq = queue.next_seq as u32;
                queue.next_seq += u64::from(kind != Kind::Passed);
                Ok(Some(Place { memory: queue.memory(&self.own), at, boot: queue.boot(), seq }))
            });
            if let Some(place) = reserved.unwrap_or(Err(Rejected::QueueFull))? {
                return Ok(place);
            }
        }
    }

    #[inline(always)]
    pub(super) fn commit(
        &self,
        place: &Place<'_, K>,
        mark: Mark,
        count: usize,
        severity: Severity,
    ) {
        let alarm = self.lock(|state, _| {
            state.queue.commit(&place.memory, place.at, mark, count);
            if state.settings().is_urgent(severity) {
                state.queue.line.hurry();
            }
            state.alarm(&place.memory)
        });
        alarm.unwrap_or_default().ring();
    }
}
