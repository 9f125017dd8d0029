//! A call: its event becomes a record on the stack, and then a frame in the ring.

use super::Logger;
use super::draft::{Text, draft};
use super::keeps::Keeps;
use super::memory::{MARK_LEN, Mark, Memory, kind};
use super::names::{Boot, MAX_NAME_FRAME, Offset, write_name};
use crate::bytes::json::{Buffer, Sink};
use crate::engine::admission::{Applicant, Kind, Refusal};
use crate::engine::stats::{Loss, Rejected};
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
    start: &'a mut [u8],
    text: &'a Text<'a>,
    applicant: Applicant,
    severity: Severity,
    now: Instant,
}

impl Call<'_> {
    #[inline(always)]
    fn set_flags(&mut self, flags: u8) {
        if let Some(state) = self.start.get_mut(STATE_OFFSET) {
            *state |= flags;
        }
    }
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// The most text of one event. A retained region is the queue, so there `N` is no limit.
    pub(super) const MOST_TEXT: usize =
        if K::HAS_REGION || EVENT < N - HEADER_LEN { EVENT } else { N - HEADER_LEN };

    /// The caller's `Display` and `Serialize` run first, on the stack. So no code that can panic or take long
    /// runs while a frame is open.
    #[inline]
    pub(super) fn take(&self, event: &Event<'_>, kind: Kind) -> Result<(), Rejected> {
        let most = self.most_text(kind);
        let taken = match event.plain_text() {
            Some(text) if text.len() <= most => {
                self.enter(event, 0, &[text.as_bytes(), b"", b""], kind)
            }
            _ => self.take_drafted(event, most, kind),
        };
        taken.inspect_err(|&why| self.turn_away(why))
    }

    #[inline(never)]
    fn take_drafted(&self, event: &Event<'_>, most: usize, kind: Kind) -> Result<(), Rejected> {
        match &draft(event, most, &mut [0; EVENT]) {
            Ok(draft) => self.enter(
                event,
                u8::from(draft.owns_block_key) * OWNS_BLOCK_KEY,
                &draft.text,
                kind,
            ),
            Err(why) => Err(*why),
        }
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
        self.lose(why.into(), 1, self.now());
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
        let now = self.now();
        let applicant = Applicant::new(1, event.severity, kind);
        let mut write_times = event.times.as_ref().map(|times| times.1);
        let mut offsets = [Offset::UNKNOWN; 2];
        let is_plain = self.lock(|state, _| {
            state.queue.admission.check_rate(&applicant, state.settings(), now)?;
            offsets = state.names.offsets();
            if offsets[0] != offsets[1] {
                write_times = state.names.write_times();
            }
            Ok(!state.names.is_renamed() && state.limit.is_none())
        });
        let is_plain = is_plain.unwrap_or(Err(Rejected::QueueFull))?;
        // Clearing room for times would be a tenth of the work for an event without.
        let (mut header, mut with_times);
        let start: &mut [u8] = match write_times {
            Some(write) => {
                let [latest, queued] = offsets;
                with_times = [0; MAX_PREFIX_LEN];
                let len = write(
                    event.times.as_ref().map(|times| &times.0),
                    event.severity,
                    [latest.get(), latest.get().filter(|_| latest != queued)],
                    now,
                    &mut with_times,
                );
                with_times.get_mut(..len).unwrap_or_default()
            }
            None => {
                header = [0; HEADER_LEN];
                write_header(0, 0, event.severity as u8, now, &mut header);
                &mut header
            }
        };
        let mut call = Call { start, text, applicant, severity: event.severity, now };
        call.set_flags(flags);
        if is_plain { self.write(&mut call) } else { self.write_with_care(&mut call) }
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
        if call.applicant.kind == Kind::Call
            && limit
                .is_some_and(|limit| !(limit.fits)(Record(call.start), &boot, seq, call.text, most))
        {
            return Err(Rejected::TooLarge);
        }
        let Some(device) = boot.device.as_ref().filter(|_| is_renamed) else {
            return self.write(call);
        };
        call.set_flags(HAS_NAME);
        let mut name = [0; MAX_NAME_FRAME];
        let name = write_name(device, &mut name);
        let mut start = [0; MAX_PREFIX_LEN + 1 + MAX_NAME_FRAME];
        let mut out = Buffer::new(&mut start);
        out.put(call.start);
        out.put(&[1 + name.len() as u8]);
        out.put(name);
        let len = out.len;
        self.write(&mut Call { start: start.get_mut(..len).unwrap_or_default(), ..*call })
    }

    fn write(&self, call: &mut Call<'_>) -> Result<(), Rejected> {
        let Call { start, text, applicant, severity, now } = call;
        let rest_len = text[1].len() + text[2].len();
        let len = start.len() + text[0].len() + rest_len;
        let place = self.reserve(applicant, &|memory| memory.size(len), *now)?;
        set_seq(start, place.seq);
        let start = start.get(MARK_LEN..).unwrap_or_default();
        let mark = Mark::new(kind::EVENT, place.boot, len);
        let pieces = [start, text[0], text[1], text[2]];
        place.memory.fill(place.at, mark, if rest_len == 0 { &pieces[..2] } else { &pieces });
        self.commit(&place, mark, applicant, *severity, *now);
        Ok(())
    }

    /// `size` gives the applicant's bytes, which depend on the memory.
    #[inline(always)]
    pub(super) fn reserve(
        &self,
        applicant: &mut Applicant,
        size: &impl Fn(&Memory<'_, K>) -> usize,
        now: Instant,
    ) -> Result<Place<'_, K>, Rejected> {
        loop {
            let reserved = self.lock(|state, memory| {
                applicant.amount.bytes = size(memory);
                let (queue, settings) = state.queue_and_settings();
                let at = queue.reserve(memory, applicant, settings).ok_or(queue.line.oldest())?;
                let seq = queue.next_seq as u32;
                queue.next_seq += u64::from(applicant.kind != Kind::Passed);
                Ok(Place { memory: queue.memory(&self.own), at, boot: queue.boot(), seq })
            });
            match reserved.ok_or(Rejected::QueueFull)? {
                Ok(place) => return Ok(place),
                Err(oldest) => self.make_room(applicant, oldest, now)?,
            }
        }
    }

    /// Displaces one frame at most, in steps with interrupts on in between. If `oldest` has left meanwhile, that
    /// may be room enough.
    #[cold]
    #[inline(never)]
    fn make_room(&self, applicant: &Applicant, oldest: u32, now: Instant) -> Result<(), Rejected> {
        let refusal = self.lock(|state, memory| {
            let (queue, settings) = state.queue_and_settings();
            queue.refusal(memory, applicant, settings)
        });
        let refusal =
            refusal.filter(|&refusal| refusal != Refusal::TooLarge).ok_or(Rejected::TooLarge)?;
        let lost = self.lock(|state, memory| {
            if state.queue.line.oldest() == oldest {
                state.queue.make_room(memory, refusal)
            } else {
                Some(0)
            }
        });
        self.lose(Loss::Displaced, lost.flatten().ok_or(Rejected::QueueFull)?, now);
        Ok(())
    }

    #[inline(never)]
    pub(super) fn lose(&self, reason: Loss, count: usize, now: Instant) {
        self.lock(|state, _| state.queue.lose(reason, count, now));
    }

    #[inline(always)]
    pub(super) fn commit(
        &self,
        place: &Place<'_, K>,
        mark: Mark,
        applicant: &Applicant,
        severity: Severity,
        now: Instant,
    ) {
        let is_asleep = self.lock(|state, _| {
            let (queue, settings) = state.queue_and_settings();
            queue.commit(&place.memory, place.at, mark, applicant.amount.count);
            queue.admission.spend_token(applicant, settings, now);
            if settings.is_urgent(severity) {
                queue.line.hurry();
            }
            state.wake_at > 0
        });
        if is_asleep == Some(true) {
            self.wake();
        }
    }
}
