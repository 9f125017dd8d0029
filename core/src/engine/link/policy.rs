//! What to send next, and what an answer means. Events only ever leave from the front.
//!
//! | Phase | Sends | Until |
//! |---|---|---|
//! | Sending | A full request, and always first after a pause | It is refused, or keeps failing |
//! | Falling back | A size that has worked, right after a larger one failed | Once |
//! | Checking | The oldest event alone | Once, so that an outage costs few requests |
//! | Sifting | A part of what last failed | All of it has passed, or one event fails alone |
//! | Trying | That event, or a notice | The event passes, notices fail too, or the score drops it |
//!
//! In a trial a coin picks what is sent. A backend that ignores content cannot match the coin for long,
//! whatever its pattern in time: a token bucket, a balancer with dead nodes, load shedding.

use super::size::Size;
use crate::bytes::carry::Carry;
use crate::engine::outcome::Symptom;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ask {
    /// The oldest events, this many at most.
    Events(usize),
    /// A short event of the client's own, which shows whether the backend takes anything.
    Notice,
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
    FallingBack,
    Checking,
    /// Half of the span goes, and then perhaps all the rest of it.
    Sifting,
    SiftingRest,
    TryingEvent,
    TryingNotice,
    /// A second notice in a row earns no point, and the event follows it.
    TryingNoticeAgain,
}

const PAUSES_BEFORE_CHECK: u8 = 4;
/// This many replies in a row with `Retry-After` are only waited out, and so many erratic refusals only repeated.
const FREE_TRIES: u8 = 16;
/// A search ends after this many other failures in a row, since its own symptom may have been chance.
const MOST_STRAYS: u8 = 12;
/// The score that drops a refused event, before doubt. Any other failure does not point at the event.
const PROOF_OF_REFUSAL: i8 = 8;
const PROOF_OF_FAILURE: i8 = 14;
/// The range of doubt. At its least, a refused event is dropped after one notice and one more refusal.
const LEAST_DOUBT: i8 = -6;
const MOST_DOUBT: i8 = 32;
/// From this doubt on, a trial counts only notices, and needs so many more than the doubt's quarter.
const ERRATIC: i8 = 8;
const PROOF_OF_ERRATIC: i8 = 12;
/// [`Policy::progress`] is a number of failures below the first, a span below the second, and then a score.
const FIRST_SPAN: u8 = 10;
const FIRST_SCORE: u8 = 24;
const MOST_PROGRESS: u8 = 78;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Policy {
    size: Size,
    /// The cause is among this many of the oldest events, or is their size.
    span: usize,
    /// How the full request failed. Only the same symptom is evidence.
    symptom: Symptom,
    phase: Phase,
    score: u8,
    /// Failures in a row: of full requests, with another symptom in a search, and those that were free.
    failures: u8,
    strays: u8,
    free_tries: u8,
    /// For each symptom, what is added to the proof. Below zero, bad events have been behind it lately. Above,
    /// the backend has shown it at random.
    doubts: [i8; Symptom::DOUBTED],
    /// The last notice of this trial was accepted, or a half in this sifting.
    has_witness: bool,
}

impl Policy {
    pub const NEW: Self = Self {
        size: Size::UNLIMITED,
        span: 0,
        symptom: Symptom::Unknown,
        phase: Phase::Sending,
        score: 0,
        failures: 0,
        strays: 0,
        free_tries: 0,
        doubts: [0; Symptom::DOUBTED],
        has_witness: false,
    };

    pub fn ask(&self) -> Ask {
        match self.phase {
            Phase::Sending => Ask::Events(self.size.most()),
            Phase::FallingBack | Phase::SiftingRest => Ask::Events(self.span),
            Phase::Sifting => Ask::Events(self.span.div_ceil(2)),
            Phase::Checking | Phase::TryingEvent => Ask::Events(1),
            Phase::TryingNotice | Phase::TryingNoticeAgain => Ask::Notice,
        }
    }

    pub fn is_searching(&self) -> bool {
        self.phase != Phase::Sending
    }

    pub fn is_trying(&self) -> bool {
        self.phase as u8 >= Phase::TryingEvent as u8
    }

    /// So many of the oldest events have left without a request.
    pub fn oldest_left(&mut self, count: usize) {
        self.score = 0;
        if self.is_trying() || (count >= self.span && *self.doubt() < 0) {
            self.phase = Phase::Sending;
        } else if count >= self.span && self.phase == Phase::Sifting {
            // Only their size can still matter.
            self.span = self.span.div_ceil(2);
            self.phase = Phase::SiftingRest;
        }
    }

    /// The backend took only a part of an enlarged request, and `most` events would have fitted.
    pub fn fix_size(&mut self, most: usize) {
        self.cut_to(most);
        self.size.hold();
    }

    fn cut_to(&mut self, most: usize) {
        self.phase = Phase::Sending;
        self.size.limit(most, self.symptom);
    }

    /// A request with `sent` events was accepted, or with none, a notice.
    pub fn accepted(&mut self, sent: usize, batch: usize, coin: bool) -> Then {
        let is_retry = self.failures > 0 || self.free_tries > 0;
        if sent > 0 {
            self.score = 0;
        }
        self.failures = 0;
        self.strays = 0;
        self.free_tries = 0;
        self.size.accepted(sent, self.phase == Phase::Sending);
        match self.phase {
            Phase::Sending if !is_retry => {}
            Phase::Sending => {
                self.raise_doubt(1);
                // Under a limit on requests the next one fails whatever its size. Under one on events, a batch may not.
                if sent > batch && matches!(self.symptom, Symptom::Held | Symptom::Busy) {
                    self.span = batch;
                    self.phase = Phase::FallingBack;
                }
            }
            Phase::FallingBack => self.cut_to(self.span),
            Phase::TryingNoticeAgain => self.phase = Phase::TryingEvent,
            Phase::TryingNotice => {
                self.has_witness = true;
                return self.add_proof(coin);
            }
            Phase::TryingEvent => {
                *self.doubt() = (*self.doubt() + MOST_DOUBT / 2).clamp(MOST_DOUBT / 2, MOST_DOUBT);
                self.phase = Phase::Sending;
                self.size.forget_limit(self.symptom);
            }
            _ if sent < self.span => {
                self.span -= sent;
                // Where bad events are usual, or the rest has failed before, it is sure to fail.
                let may_pass =
                    self.phase == Phase::Sifting && !self.has_witness && *self.doubt() >= 0;
                self.has_witness |= may_pass;
                self.phase = if may_pass { Phase::SiftingRest } else { Phase::Sifting };
            }
            _ => self.cut_to(self.size.passed()),
        }
        Then::GoOn
    }

    /// The same request failed. An ordinary one has `batch` events.
    pub fn failed(&mut self, sent: usize, batch: usize, symptom: Symptom, coin: bool) -> Then {
        if self.symptom == Symptom::Unknown && sent > 0 && symptom != Symptom::Unreachable {
            self.symptom = symptom;
        }
        if self.phase == Phase::FallingBack
            && self.symptom == Symptom::Refused
            && symptom != self.symptom
        {
            return self.stray(sent, symptom);
        }
        if matches!(self.phase, Phase::Sending | Phase::FallingBack) {
            return self.full_request_failed(sent, batch, symptom);
        }
        if symptom != self.symptom {
            return self.stray(sent, symptom);
        }
        self.strays = 0;
        let is_erratic = *self.doubt() >= ERRATIC;
        // Without a witness the coin says how long a round is, or each round could meet the same dead nodes.
        if is_erratic && (self.has_witness || coin) && self.is_trying() && self.take_free_try() {
            // Failures show nothing of such a backend. What counts is that the coin gives every success to a notice.
            self.phase = if coin { Phase::TryingNotice } else { Phase::TryingEvent };
            return Then::GoOn;
        }
        match self.phase {
            Phase::TryingEvent if !is_erratic => self.add_proof(coin),
            _ if self.is_trying() => {
                self.raise_doubt(ERRATIC);
                self.start_over()
            }
            _ => self.narrow(sent, Phase::Sifting),
        }
    }

    fn doubt(&mut self) -> &mut i8 {
        let index = self.symptom as usize;
        &mut self.doubts[if index < Symptom::DOUBTED { index } else { 0 }]
    }

    fn raise_doubt(&mut self, least: i8) {
        *self.doubt() = least.max(*self.doubt());
    }

    fn take_free_try(&mut self) -> bool {
        self.free_tries = self.free_tries.saturating_add(1);
        self.free_tries <= FREE_TRIES
    }

    fn full_request_failed(&mut self, sent: usize, batch: usize, symptom: Symptom) -> Then {
        let has_fallen_back =
            core::mem::replace(&mut self.phase, Phase::Sending) == Phase::FallingBack;
        if symptom == Symptom::Unreachable {
            return self.start_over();
        }
        let is_first = self.failures == 0 || symptom != self.symptom;
        if self.failures > 0
            && symptom != self.symptom
            && (self.symptom.is_passing() || symptom == Symptom::Refused)
        {
            self.raise_doubt(1);
        }
        self.symptom = symptom;
        self.has_witness = false;
        let doubt = *self.doubt();
        if doubt < 0 {
            return self.narrow(sent, Phase::Sifting);
        }
        // A smaller request at once shows whether the size was at fault. After a hold it would also find a new token.
        let tries = self.failures.saturating_add(self.free_tries);
        let first_try = u8::from(symptom == Symptom::Held);
        if let Some(smaller) = self
            .size
            .fallback(sent, batch, symptom, tries.wrapping_sub(first_try))
            .filter(|_| !has_fallen_back)
        {
            self.span = smaller;
            self.phase = Phase::FallingBack;
            return Then::GoOn;
        }
        let is_refusal = symptom == Symptom::Refused;
        if (symptom == Symptom::Held || (is_refusal && doubt > 0)) && self.take_free_try() {
            return Then::GoOn;
        }
        let pauses = match symptom {
            _ if doubt > 0 => 2 * PAUSES_BEFORE_CHECK,
            Symptom::TimedOut => PAUSES_BEFORE_CHECK / 2,
            _ => PAUSES_BEFORE_CHECK,
        };
        if is_refusal && is_first && doubt <= 0 {
            self.narrow(sent, Phase::Sifting)
        } else if is_refusal || self.failures.wrapping_add(1) & (pauses - 1) == 0 {
            self.narrow(sent, Phase::Checking)
        } else {
            self.start_over()
        }
    }

    /// Another failure is only a pause, so that a limit on requests does not end a search.
    fn stray(&mut self, sent: usize, symptom: Symptom) -> Then {
        if symptom == Symptom::Held && self.take_free_try() {
            return Then::GoOn;
        }
        self.strays += 1;
        if symptom == Symptom::Refused && sent > 0 {
            self.symptom = symptom;
            return self.narrow(sent, Phase::Sifting);
        }
        let is_sure = self.symptom == Symptom::Refused || *self.doubt() < 0 || symptom.is_passing();
        if self.strays > if is_sure { MOST_STRAYS } else { MOST_STRAYS / 4 }
            || self.symptom == Symptom::Unknown
        {
            return self.start_over();
        }
        Then::Pause(self.strays)
    }

    fn narrow(&mut self, failed: usize, next: Phase) -> Then {
        self.span = failed;
        self.strays = 0;
        self.size.forget_passed();
        if failed > 1 {
            self.phase = next;
        } else if self.symptom == Symptom::Unheard {
            return self.start_over();
        } else {
            self.phase = Phase::TryingNotice;
            // An erratic backend may break a trial off, which then goes on where it was.
            self.score = if *self.doubt() >= ERRATIC { self.score.saturating_sub(1) } else { 0 };
            self.has_witness = false;
        }
        Then::GoOn
    }

    /// The event has failed again, or a notice has passed.
    fn add_proof(&mut self, coin: bool) -> Then {
        let was_refused = self.symptom == Symptom::Refused;
        let was_event = self.phase == Phase::TryingEvent;
        let doubt = *self.doubt();
        let proof = match doubt {
            ERRATIC.. => PROOF_OF_ERRATIC + doubt / 4,
            _ => doubt + if was_refused { PROOF_OF_REFUSAL } else { PROOF_OF_FAILURE },
        };
        self.score = self.score.saturating_add(1);
        if self.score < proof as u8 {
            // A refusal points at the event, so it needs no coin unless the backend has been erratic.
            self.phase = match (coin && (!was_refused || doubt > 0), was_event || doubt >= ERRATIC)
            {
                (false, _) => Phase::TryingEvent,
                (true, true) => Phase::TryingNotice,
                (true, false) => Phase::TryingNoticeAgain,
            };
        } else if was_event && !(self.has_witness && doubt < 0) {
            self.phase = Phase::TryingNotice;
        } else {
            *self.doubt() = (doubt - 1 - doubt.max(0) / 4).max(LEAST_DOUBT);
            self.phase = Phase::Sending;
            self.score = 0;
            self.size.guess();
            return Then::DropOldest { was_refused };
        }
        Then::GoOn
    }

    /// A full request goes first after the pause, so that a limit on requests costs no events.
    fn start_over(&mut self) -> Then {
        self.phase = Phase::Sending;
        self.strays = 0;
        // It stays a large number, and keeps the rhythm of the checks.
        self.failures = self.failures.checked_add(1).unwrap_or(128);
        if self.failures >= 2 * PAUSES_BEFORE_CHECK {
            self.size.forget_guess();
        }
        Then::Pause(self.failures)
    }

    /// How far the search for a bad event has come, up to 78, for a store to keep.
    pub fn progress(&self) -> u8 {
        match self.phase {
            Phase::Sending | Phase::FallingBack => self.failures % (2 * PAUSES_BEFORE_CHECK),
            Phase::Checking | Phase::Sifting | Phase::SiftingRest => {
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
        self.symptom = Symptom::Unknown;
        self.has_witness = false;
        if let Some(trial) = progress.checked_sub(FIRST_SCORE) {
            self.score = trial / 2;
            self.phase = if trial % 2 == 1 { Phase::TryingNotice } else { Phase::TryingEvent };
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
        self.symptom.carry(carry);
        let phases = [
            Sending,
            FallingBack,
            Checking,
            Sifting,
            SiftingRest,
            TryingEvent,
            TryingNotice,
            TryingNoticeAgain,
        ];
        self.phase = *phases.get(carry.number(self.phase as u64) as usize).unwrap_or(&Sending);
        for small in [&mut self.score, &mut self.failures, &mut self.strays, &mut self.free_tries] {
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
