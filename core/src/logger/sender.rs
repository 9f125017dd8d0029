//! The sender's half in firmware. It claims the queue, and then reads and decides with interrupts on.

use super::Logger;
use super::keeps::{Keeps, Maybe};
use super::memory::{Memory, kind};
use super::queue::pin;
use super::reading::{Found, Reader, Span};
use super::region::PROGRESS;
use super::shelf::Need;
use super::state::{State, urgency};
use crate::engine::link::{Link, Next, Sight};
use crate::engine::outcome::{Failure, Fault, Verdict};
use crate::engine::request::{Fate, Request};
use crate::engine::settings::Settings;
use crate::engine::stats::Loss;
use crate::time::clock::{Clock, Instant};

/// The microseconds that a call gets to commit, if the sender has interrupted it.
const TIME_TO_COMMIT: u64 = 1000;

/// A request that is out, and the frames that it borrows.
pub(super) struct Claim {
    pub request: Request,
    pub span: Span,
    pub started: Instant,
    turn: u8,
    /// The number of the oldest event at the last look.
    oldest: u32,
}

impl Claim {
    pub const NONE: Self = Self {
        request: Request::EMPTY,
        span: Span::EMPTY,
        started: Instant::ZERO,
        turn: 0,
        oldest: 0,
    };
}

/// Why there is no request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rest {
    /// `NEVER` if nothing is queued.
    Until(Instant),
    Busy,
}

/// A logger, without its clock and sizes in the type.
pub(super) trait Settle {
    /// Ends the request, and says when to poll next.
    fn finish(&self, claim: &Claim, verdict: Verdict) -> Option<Instant>;
}

/// The sender's copies of what it decides by.
struct Copied {
    link: Link,
    settings: Settings,
}

impl Copied {
    const BLANK: Self = Self { link: Link::NEW, settings: Settings::BLANK };
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    #[inline]
    pub(super) fn reader<'a>(&'a self, span: &'a Span) -> Reader<'a, K> {
        Reader { memory: Memory::new(&self.own, span.ring), span }
    }

    #[inline(never)]
    fn copy_in(&self, claim: &Claim, copy: &Copied) -> Option<()> {
        self.lock_for(claim, |state, _| state.link = copy.link)
    }

    #[inline(never)]
    fn copy_out(&self, copy: &mut Copied) {
        self.lock(|state, _| copy.link = state.link);
        self.lock(|state, _| copy.settings = *state.settings());
    }

    /// Runs `work` in the critical section, unless last words have voided `claim`.
    #[inline(always)]
    fn lock_for<R>(
        &self,
        claim: &Claim,
        work: impl FnOnce(&mut State<K>, &Memory<'_, K>) -> R,
    ) -> Option<R> {
        self.lock(|state, memory| (state.turn == claim.turn).then(|| work(state, memory)))?
    }

    /// Fills in `claim` with the request that is due, if it `may_send`. Otherwise it says when one will be.
    #[inline(never)]
    pub(super) fn plan(&self, claim: &mut Claim, may_send: bool) -> Result<(), Rest> {
        let is_ours = self.lock(|state, _| {
            let is_free = !state.is_claimed && state.queue.pins == 0;
            claim.turn = state.turn;
            state.is_claimed |= is_free;
            state.wake_at = if is_free { 0 } else { urgency::UNPINNED };
            is_free
        });
        if is_ours != Some(true) {
            return Err(Rest::Busy);
        }
        let mut copy = Copied::BLANK;
        self.copy_out(&mut copy);
        claim.started = self.now();
        // The first look leaves calls free to displace, since most polls end with it.
        let mut pins = 0;
        let (mut due, seen) = loop {
            let (next, due, seen) = self.look(claim, &mut copy, pins).ok_or(Rest::Busy)?;
            if !may_send || due > claim.started {
                break (due, seen);
            } else if pins == 0 {
                pins = pin::SENDER;
            } else if self.gather(claim, next, &mut copy) {
                return self.copy_in(claim, &copy).ok_or(Rest::Busy);
            } else {
                // The flash has to be served first, or else a call has to commit.
                let is_copy = K::HAS_FLASH && claim.span.kind == kind::COPY;
                break (claim.started.after(if is_copy { 0 } else { TIME_TO_COMMIT }), seen);
            }
        };
        // In a backoff only a flush brings a request forward. A flash still wants each batch as it falls due.
        let is_held = !K::HAS_FLASH && copy.link.is_down() && seen >= urgency::EVENTS;
        if K::HAS_FLASH {
            due = due.min(self.flash_due(&copy.link).unwrap_or(Instant::NEVER));
        }
        self.copy_in(claim, &copy);
        let is_late = self.rest(claim, if is_held { urgency::NEWS } else { seen + 1 });
        Err(Rest::Until(if is_late { claim.started } else { due }))
    }

    /// Gives up the claim. A call that has reached `wake_at` since the last look shows here, and any later one rings.
    #[inline(never)]
    fn rest(&self, claim: &Claim, wake_at: u8) -> bool {
        let is_late = self.lock_for(claim, |state, memory| {
            state.release();
            state.wake_at = state.wake_at.max(wake_at * u8::from(state.is_heard));
            state.urgency(memory) >= wake_at
        });
        is_late == Some(true)
    }

    /// Drops what has expired or is no event, and then gives what is next, its time, and the urgency that it saw.
    /// Without `pins`, the front may be displaced as it is read, so nothing is dropped unless it is still there.
    fn look(
        &self,
        claim: &mut Claim,
        Copied { link, settings }: &mut Copied,
        pins: u8,
    ) -> Option<(Next, Instant, u8)> {
        let now = claim.started;
        loop {
            self.upgrade();
            self.catch_up();
            let turn = claim.turn;
            let (seen, count) = self.lock(|state, memory| {
                (state.turn == turn).then_some(())?;
                if core::mem::take(&mut state.is_flushed) {
                    link.hurry();
                }
                state.is_changed = false;
                claim.span.cover(state);
                claim.span.prefer_copies(&state.queue, memory);
                if K::HAS_FLASH && state.queue.pins & !pin::SENDER != 0 {
                    // Another core is serving the flash.
                    claim.span.len = 0;
                }
                state.queue.pins |= pins;
                claim.oldest = state.queue.oldest(claim.span.kind);
                Some((state.urgency(memory), state.queue.line_of(claim.span.kind).count()))
            })??;
            let report_due = self.lock(|state, _| {
                claim.span.boot = state.names.queued;
                state.queue.ledger.report_due(settings)
            })?;
            link.see(claim.oldest);
            let mut sight =
                Sight { events_due: Instant::NEVER, report_due, expires: Instant::NEVER };
            let span = &claim.span;
            let reader = self.reader(span);
            let mut logged_at = Instant::ZERO;
            match reader.find(0) {
                Found::Event(_) => (logged_at, sight.expires) = reader.times(0),
                Found::Other(mark) => {
                    self.lock_for(claim, |state, memory| {
                        let is_there = state.queue.front == span.start || span.kind == kind::COPY;
                        is_there.then(|| state.queue.discard(memory, span.kind, mark))
                    });
                    continue;
                }
                Found::Nothing if K::HAS_REGION && count > 0 && self.is_ring_empty(claim) => {
                    // Damage since start-up has taken them.
                    self.drop_oldest(claim, Loss::Damaged);
                    continue;
                }
                Found::Nothing => {}
            }
            if count > 0 {
                let is_due = seen >= urgency::BATCH || (K::HAS_FLASH && span.kind == kind::COPY);
                sight.events_due =
                    if is_due { Instant::ZERO } else { logged_at.after(settings.flush_interval) };
            }
            match link.next(&sight, now) {
                (Next::Expire, due) if due <= now => self.drop_oldest(claim, Loss::Expired),
                (next, due) => return Some((next, due, seen)),
            }
        }
    }

    fn is_ring_empty(&self, claim: &Claim) -> bool {
        claim.span.kind == kind::EVENT
            && claim.span.len == 0
            && self.lock(|state, _| state.queue.used) == Some(0)
    }

    /// Drops the event that was the oldest at the last look, if it still is.
    #[inline(never)]
    fn drop_oldest(&self, claim: &Claim, reason: Loss) {
        self.lock_for(claim, |state, memory| {
            if state.queue.oldest(claim.span.kind) == claim.oldest {
                state.queue.lose(reason, 1, claim.started);
                state.queue.pop(memory, claim.span.kind);
            }
        });
    }

    /// Says whether there is anything to send.
    fn gather(
        &self,
        claim: &mut Claim,
        next: Next,
        Copied { link, settings }: &mut Copied,
    ) -> bool {
        let Claim { request, span, started, .. } = claim;
        *request = Request::EMPTY;
        link.begin(next, request, *started);
        if let Next::Events(most) = next {
            self.reader(span).gather(request, most.min(settings.batch_size), &mut |_| true);
            request.is_cut_short = most < settings.batch_size;
        }
        request.timeout = link.timeout(request.len, settings);
        if next == Next::Report {
            self.lock(|state, _| state.queue.ledger.fill(&mut request.report));
        }
        request.count > 0 || !matches!(next, Next::Events(_))
    }

    /// The request has its final events. `is_read` says that they will not be read again, so they may be displaced.
    pub(super) fn launch(&self, claim: &Claim, is_read: bool) {
        self.lock_for(claim, |state, _| {
            state.queue.line_of(claim.span.kind).send(claim.request.records);
            if is_read || claim.request.count == 0 {
                state.queue.pins &= !pin::SENDER;
            }
        });
    }

    /// Nothing of the request fits the link. Its first event never will, and its report waits for a larger limit.
    pub(super) fn give_up(&self, claim: &Claim) {
        if claim.request.count > 0 {
            self.drop_oldest(claim, Loss::Refused);
            self.rest(claim, 0);
        } else {
            self.settle(claim, Verdict::Failed(Failure::REFUSAL));
        }
    }

    fn settle(&self, claim: &Claim, verdict: Verdict) -> Option<()> {
        let Claim { request, span, .. } = claim;
        let mut copy = Copied::BLANK;
        self.copy_out(&mut copy);
        let Copied { link, settings } = &mut copy;
        let now = self.now();
        let progress = link.progress();
        let mut fate = link.settle(request, verdict, (claim.started, now), settings);
        let leaving = self.lock_for(claim, |state, _| {
            let queue = &mut state.queue;
            queue.pins |= pin::SENDER;
            if matches!(fate, Fate::DropOldest(_)) && !link.is_oldest(queue.oldest(span.kind)) {
                fate = request.without_drop();
            }
            let why = if K::HAS_FLASH && span.kind == kind::COPY {
                Loss::SpoolFull
            } else {
                Loss::Displaced
            };
            let sent = queue.line_of(span.kind).recall();
            queue.ledger.settle(request, fate, sent, why, now)
        })?;
        let mut counts = request.report.counts.iter();
        for reason in &Loss::ALL {
            let count =
                counts.next().filter(|_| request.has_reported(fate)).map_or(0, |count| *count);
            self.lock(|state, _| {
                state.queue.ledger.strike_off(*reason, count, now);
                state.queue.keep_loss(*reason);
            });
        }
        for _ in 0..leaving {
            while !self.lock_for(claim, |state, memory| state.queue.pop(memory, span.kind))? {}
        }
        // A long outage must not wear the flash, and one in which nothing is sent shows nothing.
        let has_progress =
            link.progress() != progress && link.pauses() <= 2 && link.fault() != Fault::Unreachable;
        let progress = link.progress();
        self.copy_in(claim, &copy);
        self.lock_for(claim, |state, _| {
            if request.leaves_rest_due(fate) {
                state.queue.line.hurry();
            }
            state.queue.keep(PROGRESS, progress.into());
            state
                .queue
                .shelf
                .get_mut()
                .into_iter()
                .for_each(|shelf| shelf.has_progress |= has_progress);
            state.is_flushed = false;
            state.release();
        })
    }

    /// When the sender next has work, or `None` if only a call can give it any. Unlike a poll it starts no request,
    /// so a device can ask before it powers its radio. With a flash store, serve that first.
    pub fn next_due(&self) -> Option<Instant> {
        let mut claim = Claim::NONE;
        match self.plan(&mut claim, false) {
            Err(Rest::Until(due)) if due != Instant::NEVER => Some(self.on_own_clock(due)),
            _ => None,
        }
    }

    /// How the queue and the link stand, for the flash.
    pub(super) fn need(&self, is_troubled: bool) -> Option<Need> {
        let mut span = Span::EMPTY;
        let (mut need, has_batch) = self.lock(|state, memory| {
            span.cover(state);
            let is_filling = span.len > state.queue.room(memory, false) / 4;
            let flush_interval = state.settings().flush_interval;
            let need = Need {
                batch_due: Instant::NEVER,
                is_filling,
                is_troubled,
                has_failed: state.link.fault() != Fault::None,
                losses: 0,
                flush_interval,
            };
            (need, state.has_batch(memory))
        })?;
        need.losses = self.lock(|state, _| state.queue.ledger.unreported_sum())?;
        let reader = self.reader(&span);
        let mut offset = 0;
        if reader.next_event(&mut offset).is_some() {
            need.batch_due = if has_batch {
                Instant::ZERO
            } else {
                reader.times(offset).0.after(need.flush_interval)
            };
        }
        Some(need)
    }

    fn flash_due(&self, link: &Link) -> Option<Instant> {
        let need = self.need(link.is_troubled())?;
        self.lock(|state, _| Some(state.queue.shelf.get()?.due(&need)))?
    }
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Settle for Logger<C, N, EVENT, K> {
    fn finish(&self, claim: &Claim, verdict: Verdict) -> Option<Instant> {
        self.settle(claim, verdict);
        self.wake();
        self.next_due()
    }
}
