//! A call: its event becomes a record on the stack, and then a frame in the ring.

use super::Logger;
use super::draft::{Text, draft};
use super::keeps::Keeps;
use super::memory::{MARK_LEN, Mark, Memory, kind};
use super::names::{Boot, MAX_NAME_FRAME, write_name};
use crate::bytes::math::take;
use crate::engine::admission::{Amount, Applicant, Kind};
use crate::engine::stats::Rejected;
use crate::event::Event;
use crate::queue::record::*;
use crate::queue::severity::Severity;
use crate::time::clock::{Clock, Instant};
use crate::wire::view::BUILD_LEN;

/// Room in the ring that a call has to fill and commit.
pub(super) struct Place<'a, K: super::keeps::Stores> {
    pub memory: Memory<'a, K>,
    pub at: usize,
    pub boot: u8,
    pub seq: u32,
}

/// An event on its way into the ring.
struct Call<'a> {
    /// What stands before its text.
    start: [u8; MAX_PREFIX_LEN],
    start_len: usize,
    text: &'a Text<'a>,
    kind: Kind,
    now: Instant,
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
        let taken = match &draft(event, self.most_text(kind), space) {
            Ok(draft) => {
                let flags = u8::from(draft.owns_block_key) * OWNS_BLOCK_KEY;
                self.enter(event, flags, &draft.text, kind)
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
        let taken = match u16::try_from(BUILD_LEN + frame.len()) {
            Ok(len) if 2 + usize::from(len) <= EVENT => {
                let text = [&len.to_le_bytes(), &build.to_be_bytes()[..], frame];
                self.enter(&Event::new("").severity(severity), HAS_FRAME, &text, Kind::Call)
            }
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

    /// Gives the event what it cannot leave to the queue: its own times, a new wall time, and a new identity.
    #[inline]
    fn enter(
        &self,
        event: &Event<'_>,
        flags: u8,
        text: &Text<'_>,
        kind: Kind,
    ) -> Result<(), Rejected> {
        let mut call =
            Call { start: [0; MAX_PREFIX_LEN], start_len: HEADER_LEN, text, kind, now: self.now() };
        let mut write_times = event.write_times;
        let mut offsets = [None; 2];
        let is_plain = self.lock(|state, _| {
            write_times = write_times.or(state.names.write_times());
            if write_times.is_some() {
                offsets = [state.names.offset().get(), state.names.own_offset()];
            }
            !state.names.is_renamed() && state.limit.is_none()
        });
        match write_times {
            Some(write) => call.start_len = write(&event.head, offsets, call.now, &mut call.start),
            None => write_header(0, 0, event.head.severity as u8, call.now, &mut call.start),
        }
        call.start[STATE_OFFSET] |= flags;
        if is_plain == Some(true) {
            self.write(&mut call, b"")
        } else {
            self.write_with_care(&mut call)
        }
    }

    /// Its stack is not in the way of an ordinary call.
    #[cold]
    #[inline(never)]
    fn write_with_care(&self, call: &mut Call<'_>) -> Result<(), Rejected> {
        let mut boot = Boot::UNKNOWN;
        let found = self.lock(|state, _| {
            boot = state.names.latest();
            (state.names.is_renamed(), state.limit, state.limit_bytes, state.queue.next_seq)
        });
        let (is_renamed, limit, most, seq) = found.ok_or(Rejected::QueueFull)?;
        if call.kind == Kind::Call
            && limit.is_some_and(|limit| {
                !(limit.fits)(Record(&call.start), &boot, seq, call.text, most)
            })
        {
            return Err(Rejected::TooLarge);
        }
        let mut name = [0; 1 + MAX_NAME_FRAME];
        let mut len = 0;
        if let (true, Some(device), [first, rest @ ..]) = (is_renamed, &boot.device, &mut name) {
            len = 1 + write_name(device, rest).len();
            *first = len as u8;
            call.start[STATE_OFFSET] |= HAS_NAME;
        }
        self.write(call, take(&name, len))
    }

    fn write(&self, call: &mut Call<'_>, name: &[u8]) -> Result<(), Rejected> {
        let Call { start, start_len, text, kind, now } = call;
        let severity = Record::severity_in(start[STATE_OFFSET]);
        let len = *start_len + name.len() + text[0].len() + text[1].len() + text[2].len();
        let place = self.reserve(1, &|memory| memory.size(len), severity, *kind, *now)?;
        set_seq(start, place.seq);
        let start = start.get(MARK_LEN..*start_len).unwrap_or_default();
        let mark = Mark::new(kind::EVENT, place.boot, len);
        place.memory.fill(place.at, mark, &[start, name, text[0], text[1], text[2]]);
        self.commit(&place, mark, 1, severity);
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
