//! What to send next, and what an answer means. Events only ever leave from the front.
//!
//! | Phase | Sends | Until |
//! |---|---|---|
//! | Sending | A full request, and always first after a pause | It is refused, or keeps failing |
//! | Checking | The oldest event alone | Once, so that an outage costs few requests |
//! | Sifting | Half of what last failed | All of it has passed, or one event fails alone |
//! | Trying | That event, or a notice | The event passes, notices fail too, or the score drops it |
//!
//! In a trial a coin picks what is sent. A backend that ignores content cannot match the coin for long,
//! whatever its pattern in time: a token bucket, a balancer with dead nodes, load shedding.

use super::size::Size;
use crate::bytes::carry::Carry;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ask {
    /// The oldest events, this many at most.
    Events(usize),
    /// A short event of the client's own, which shows whether the backend takes anything.
    Notice,
}

/// How a request failed: an HTTP status, or one of these. Only the same symptom is evidence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Symptom(pub u16);

impl Symptom {
    /// A search that an earlier run began takes the first symptom that it meets.
    const UNKNOWN: Self = Self(0);
    pub const REFUSED: Self = Self(1);
    pub const TIMED_OUT: Self = Self(2);
    pub const BROKEN: Self = Self(3);
    /// The reply had `Retry-After`.
    pub const HELD: Self = Self(4);
    /// A gateway did not take the message. That can be for its size, but it blames no event.
    pub const UNHEARD: Self = Self(5);
    /// No connection was made, which says nothing about the request.
    pub const UNREACHABLE: Self = Self(6);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Then {
    GoOn,
    /// Back off, as after this many failures in a row.
    Pause(u8),
    DropOldest {
        was_refused: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Sending,
    Checking,
    Sifting,
    TryingEvent,
    TryingNotice,
}

const PAUSES_BEFORE_CHECK: u8 = 4;
/// This many replies in a row with `Retry-After` are only waited out.
const HOLDS_ON_TRUST: u8 = 16;
/// A search ends after this many other failures in a row, since its symptom may have been chance.
const MOST_STRAYS: u8 = 12;
/// The score that drops a refused event, before doubt. Any other failure does not point at the event.
const PROOF_OF_REFUSAL: i8 = 9;
const PROOF_OF_FAILURE: i8 = 16;
/// The range of doubt. At its least, a refused event is dropped after one notice and one more refusal.
const LEAST_DOUBT: i8 = -7;
const MOST_DOUBT: i8 = 32;
/// What a failed notice costs. A backend that ignores content then loses points on average.
const PENALTY: u8 = 3;
/// [`Policy::progress`] is a number of failures below the first, a span below the second, and then a score.
const FIRST_SPAN: u8 = 10;
const FIRST_SCORE: u8 = 24;
pub(crate) const MOST_PROGRESS: u8 = 78;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Policy {
    size: Size,
    /// The cause is among this many of the oldest events, or is their size.
    span: usize,
    symptom: Symptom,
    phase: Phase,
    score: u8,
    /// Failures in a row: of full requests, with another symptom in a search, and with `Retry-After`.
    failures: u8,
    strays: u8,
    holds: u8,
    /// What is added to the proof of a failure, and of a refusal. A drop lowers it, and an acquittal raises it.
    doubts: [i8; 2],
    /// The last notice of this trial was accepted.
    has_witness: bool,
}

impl Policy {
    pub const NEW: Self = Self {
        size: Size::UNLIMITED,
        span: 0,
        symptom: Symptom::UNKNOWN,
        phase: Phase::Sending,
        score: 0,
        failures: 0,
        strays: 0,
        holds: 0,
        doubts: [0; 2],
        has_witness: false,
    };

    /// An ordinary request has `batch` events.
    pub fn ask(&self, batch: usize) -> Ask {
        match self.phase {
            Phase::Sending => Ask::Events(self.size.most()),
            Phase::Sifting if self.span > batch => Ask::Events(batch.max(self.span / 2)),
            Phase::Sifting => Ask::Events(self.span.div_ceil(2)),
            Phase::Checking | Phase::TryingEvent => Ask::Events(1),
            Phase::TryingNotice => Ask::Notice,
        }
    }

    pub fn is_searching(&self) -> bool {
        self.phase != Phase::Sending
    }

    pub fn is_trying(&self) -> bool {
        matches!(self.phase, Phase::TryingEvent | Phase::TryingNotice)
    }

    /// The oldest event has left without a request, so its trial is over.
    pub fn oldest_left(&mut self) {
        if self.is_trying() {
            self.phase = Phase::Sending;
        }
    }

    /// The backend took only a part of an enlarged request, and `most` events would have fitted.
    pub fn cut_to(&mut self, most: usize) {
        self.phase = Phase::Sending;
        self.size.limit(most);
    }

    /// A request with `sent` events was accepted, or with none, a notice.
    pub fn accepted(&mut self, sent: usize, coin: bool) -> Then {
        self.failures = 0;
        self.strays = 0;
        self.holds = 0;
        self.size.accepted(sent, self.phase == Phase::Sending);
        match self.phase {
            Phase::Sending => {}
            Phase::TryingNotice => {
                self.has_witness = true;
                return self.add_proof(coin);
            }
            Phase::TryingEvent => {
                *self.doubt() = (*self.doubt() + MOST_DOUBT / 2).clamp(MOST_DOUBT / 4, MOST_DOUBT);
                self.phase = Phase::Sending;
            }
            _ if sent < self.span => {
                self.span -= sent;
                self.phase = Phase::Sifting;
            }
            _ => {
                self.size.fit_to_passed(self.symptom == Symptom::REFUSED);
                self.phase = Phase::Sending;
            }
        }
        Then::GoOn
    }

    /// The same request failed.
    pub fn failed(&mut self, sent: usize, symptom: Symptom, coin: bool) -> Then {
        if self.symptom == Symptom::UNKNOWN && sent > 0 && symptom != Symptom::UNREACHABLE {
            self.symptom = symptom;
        }
        let is_evidence = self.is_searching() && symptom == self.symptom;
        if symptom == Symptom::HELD && !is_evidence && self.holds < HOLDS_ON_TRUST {
            self.holds += 1;
            return Then::GoOn;
        }
        if !self.is_searching() {
            return self.full_request_failed(sent, symptom);
        }
        if !is_evidence {
            // A limit on requests must not end a search.
            self.strays += 1;
            let is_over = self.strays > MOST_STRAYS || self.symptom == Symptom::UNKNOWN;
            return if is_over { self.start_over() } else { Then::Pause(self.strays) };
        }
        self.strays = 0;
        match self.phase {
            Phase::TryingEvent => self.add_proof(coin),
            Phase::TryingNotice => self.notice_failed(coin),
            _ => self.narrow(sent, Phase::Sifting),
        }
    }

    fn doubt(&mut self) -> &mut i8 {
        &mut self.doubts[usize::from(self.symptom == Symptom::REFUSED)]
    }

    fn full_request_failed(&mut self, sent: usize, symptom: Symptom) -> Then {
        if symptom == Symptom::UNREACHABLE {
            return self.start_over();
        }
        let is_refusal = symptom == Symptom::REFUSED;
        if (is_refusal || self.failures > 0) && self.size.take_back_probe(sent) {
            return Then::GoOn;
        }
        let is_same = core::mem::replace(&mut self.symptom, symptom) == symptom;
        let doubt = *self.doubt();
        if doubt < 0 && self.failures == 0 && (is_same || is_refusal) {
            // Such failures have had a bad event behind them lately.
            return self.narrow(sent, Phase::Sifting);
        }
        let pauses = match symptom {
            _ if doubt > 0 => 2 * PAUSES_BEFORE_CHECK,
            Symptom::TIMED_OUT => PAUSES_BEFORE_CHECK / 2,
            _ => PAUSES_BEFORE_CHECK,
        };
        if is_refusal || self.failures.wrapping_add(1) & (pauses - 1) == 0 {
            self.narrow(sent, Phase::Checking)
        } else {
            self.start_over()
        }
    }

    fn narrow(&mut self, failed: usize, next: Phase) -> Then {
        self.span = failed;
        self.size.forget_passed();
        if failed > 1 {
            self.phase = next;
        } else if self.symptom == Symptom::UNHEARD {
            return self.start_over();
        } else {
            self.phase = Phase::TryingNotice;
            self.score = 0;
            self.has_witness = false;
        }
        Then::GoOn
    }

    /// The event has failed again, or a notice has passed.
    fn add_proof(&mut self, coin: bool) -> Then {
        let was_refused = self.symptom == Symptom::REFUSED;
        let doubt = *self.doubt();
        let proof = doubt + if was_refused { PROOF_OF_REFUSAL } else { PROOF_OF_FAILURE };
        self.score = self.score.saturating_add(1);
        if self.score < proof as u8 {
            // A refusal points at the event, so it needs no coin unless the backend has been erratic.
            self.try_next(coin && (!was_refused || doubt > 0));
        } else if self.phase == Phase::TryingEvent && !(self.has_witness && doubt < 0) {
            self.try_next(true);
        } else {
            *self.doubt() = (doubt - 1).max(LEAST_DOUBT);
            self.phase = Phase::Sending;
            self.size.guess();
            return Then::DropOldest { was_refused };
        }
        Then::GoOn
    }

    fn notice_failed(&mut self, coin: bool) -> Then {
        let doubt = (*self.doubt()).max(self.has_witness.into());
        *self.doubt() = doubt;
        self.has_witness = false;
        if self.score <= PENALTY {
            return self.start_over();
        }
        self.score -= PENALTY;
        self.try_next(coin);
        Then::GoOn
    }

    fn try_next(&mut self, is_notice: bool) {
        self.phase = if is_notice { Phase::TryingNotice } else { Phase::TryingEvent };
    }

    /// A full request goes first after the pause, so that a limit on requests costs no events.
    fn start_over(&mut self) -> Then {
        self.phase = Phase::Sending;
        self.strays = 0;
        // It stays a large number, and keeps the rhythm of the checks.
        self.failures = self.failures.checked_add(1).unwrap_or(128);
        if self.failures > 1 {
            self.size.forget_guess();
        }
        Then::Pause(self.failures)
    }

    /// How far the search for a bad event has come, up to [`MOST_PROGRESS`], for a store to keep.
    pub fn progress(&self) -> u8 {
        match self.phase {
            Phase::Sending => self.failures % (2 * PAUSES_BEFORE_CHECK),
            Phase::Checking | Phase::Sifting => {
                let halvings = usize::BITS - self.span.saturating_sub(1).leading_zeros();
                (FIRST_SPAN + halvings as u8).min(FIRST_SCORE - 1)
            }
            phase => {
                let score = self.score.min((MOST_PROGRESS - FIRST_SCORE) / 2 - 1);
                FIRST_SCORE + 2 * score + u8::from(phase == Phase::TryingNotice)
            }
        }
    }

    /// Goes on from the `progress` of an earlier run. A drop still takes a notice that this run sees accepted.
    pub fn restore(&mut self, progress: u8) {
        self.symptom = Symptom::UNKNOWN;
        self.has_witness = false;
        if let Some(trial) = progress.checked_sub(FIRST_SCORE) {
            self.score = trial / 2;
            self.try_next(trial % 2 == 1);
        } else if let Some(halvings) = progress.checked_sub(FIRST_SPAN) {
            self.span = 1 << halvings;
            self.phase = Phase::Sifting;
        } else {
            self.failures = progress;
        }
    }

    pub fn carry(&mut self, carry: &mut Carry<'_>) {
        use Phase::*;
        self.size.carry(carry);
        carry.count(&mut self.span);
        self.symptom.0 = carry.number(self.symptom.0.into()) as u16;
        let phases = [Sending, Checking, Sifting, TryingEvent, TryingNotice];
        self.phase = *phases.get(carry.number(self.phase as u64) as usize).unwrap_or(&Sending);
        for small in [&mut self.score, &mut self.failures, &mut self.strays, &mut self.holds] {
            carry.small(small);
        }
        for doubt in &mut self.doubts {
            *doubt = carry.number(u64::from(*doubt as u8)) as i8;
        }
        carry.flag(&mut self.has_witness);
    }
}

#[cfg(test)]
mod tests;
