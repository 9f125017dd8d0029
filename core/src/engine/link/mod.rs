//! The sender's half: one request at a time, of the oldest events.
//!
//! A driver shows the link a [`Sight`] of its queue, does what [`Link::next`] says, and tells
//! [`Link::settle`] how the request ended. The link asks [`policy`] what to send, [`pace`] when, and
//! [`deadline`] for how long.

pub(crate) mod deadline;
mod pace;
pub(crate) mod policy;
mod size;

use super::outcome::{Failure, Fault, Symptom, Verdict};
use super::request::{Fate, Request};
use super::settings::Settings;
use super::stats::Loss;
use crate::bytes::carry::Carry;
use crate::time::clock::Instant;
use deadline::Deadline;
use pace::Pace;
use policy::{Ask, Policy, Then};

/// While events are due, the loss report is one request in this many, so that it costs them little.
const REQUESTS_FOR_A_REPORT: u8 = 64;

/// What waits. An instant is `NEVER` if there is no such thing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sight {
    /// When the events make a batch.
    pub events_due: Instant,
    pub report_due: Instant,
    /// The oldest event's deadline.
    pub expires: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Next {
    /// Drop the oldest event as expired.
    Expire,
    /// Send this many events at most.
    Events(usize),
    Report,
    Notice,
}

/// A backend may skip events that it has already, and then count none. But one that is broken says the same, so
/// the first time takes a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Zero {
    Unseen,
    /// It was the last answer to events.
    Seen,
    MeansSkipped,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    policy: Policy,
    pace: Pace,
    deadline: Deadline,
    /// An event whose deadline is before this has expired during an outage.
    cutoff: Instant,
    /// The oldest event as last seen, and how many from there on the backend may have already.
    oldest: u32,
    repeats: u32,
    /// Microseconds of sending for each accepted event, or zero before the first.
    estimate: u32,
    /// Reports that were accepted, and notices that were sent.
    reports: u32,
    notices: u16,
    /// Pauses since a request was last accepted, after events and after the report.
    pauses: u8,
    report_pauses: u8,
    /// Requests since the report last had a try.
    since_report: u8,
    /// Why the last request was not accepted, if it was not.
    fault: Fault,
    /// The backend may have the report already.
    is_report_repeat: bool,
    /// It has failed, and no notice has since. So it may be the trouble itself, and is no evidence.
    is_report_doubted: bool,
    /// What a reply of `accepted: 0` to a repeat means.
    zero: Zero,
}

impl Link {
    /// All zero, so that it takes no flash in a `static`.
    pub const NEW: Self = Self {
        policy: Policy::NEW,
        pace: Pace::NEW,
        deadline: Deadline::NEW,
        cutoff: Instant::ZERO,
        oldest: 0,
        repeats: 0,
        estimate: 0,
        reports: 0,
        notices: 0,
        pauses: 0,
        report_pauses: 0,
        since_report: 0,
        fault: Fault::None,
        is_report_repeat: false,
        is_report_doubted: false,
        zero: Zero::Unseen,
    };

    /// Sets its jitter and its coin apart from those of other clients.
    pub fn seed(&mut self, seed: u64) {
        self.pace.seed((seed ^ seed >> 32) as u32);
    }

    /// What to do next, and from when on.
    pub fn next(&self, sight: &Sight, now: Instant) -> (Next, Instant) {
        let mut due = sight.events_due;
        let mut next = match self.policy.ask() {
            Ask::Events(most) => Next::Events(most),
            Ask::Notice if sight.report_due <= now && !self.is_report_doubted => Next::Report,
            Ask::Notice => Next::Notice,
        };
        if due != Instant::NEVER && self.is_troubled() {
            due = if self.report_pauses == 0 { self.pace.retry_at() } else { due };
        } else {
            let report_due = sight.report_due.max(self.pace.retry_at());
            let is_overdue = self.since_report >= REQUESTS_FOR_A_REPORT;
            let goes_first =
                if report_due <= now { is_overdue || now < due } else { report_due < due };
            if goes_first {
                next = Next::Report;
                due = report_due;
            }
        }
        let due = due.max(self.pace.earliest());
        if sight.expires < self.cutoff || (self.is_down() && sight.expires <= due.max(now)) {
            return (Next::Expire, sight.expires);
        }
        (next, due)
    }

    /// Whether this is still the oldest event, as [`Self::see`] numbered it.
    pub fn is_oldest(&self, oldest: u32) -> bool {
        self.oldest == oldest
    }

    /// Takes note of the oldest event, by a number that grows with each one that leaves. Call it before
    /// [`Self::next`].
    pub fn see(&mut self, oldest: u32) {
        let left = oldest.wrapping_sub(core::mem::replace(&mut self.oldest, oldest));
        if left > 0 {
            self.repeats = self.repeats.saturating_sub(left);
            self.policy.oldest_left(left as usize);
        }
    }

    /// The oldest event is the same one, under this number.
    pub fn renumber(&mut self, oldest: u32) {
        self.oldest = oldest;
    }

    /// Starts `request`, to which the driver then adds the records or the losses.
    pub fn begin(&mut self, next: Next, request: &mut Request, now: Instant) {
        request.cutoff = self.cutoff(now);
        request.is_retry = self.fault != Fault::None;
        request.report.since = now;
        request.report.number = self.reports;
        if next == Next::Notice {
            request.report.number = self.notices.into();
            self.notices = self.notices.wrapping_add(1);
        }
        self.since_report =
            if next == Next::Report { 0 } else { self.since_report.saturating_add(1) };
    }

    /// The microseconds that a request with `len` bytes of records may take.
    pub fn timeout(&self, len: usize, settings: &Settings) -> u32 {
        match settings.timeout {
            0 if self.policy.is_trying() => self.deadline.ample(len),
            0 => self.deadline.present(),
            chosen => chosen,
        }
    }

    /// Takes the outcome of a request that went on the wire at `started`.
    pub fn settle(
        &mut self,
        request: &Request,
        ending: Verdict,
        (started, now): (Instant, Instant),
        settings: &Settings,
    ) -> Fate {
        self.pace.started(started, settings);
        let elapsed = now.micros_since(started);
        let repeats = match request.count {
            0 => usize::from(self.is_report_repeat && !request.report.is_notice()),
            // The events that it leaves out as expired may be among them.
            sent => sent.min((self.repeats as usize).saturating_sub(request.records - sent)),
        };
        let is_skipped = ending == Verdict::Accepted(0) && repeats > 0;
        if request.count > 0 && self.zero != Zero::MeansSkipped {
            self.zero = if is_skipped { Zero::Seen } else { Zero::Unseen };
        }
        let failure = match ending {
            Verdict::Failed(failure) => failure,
            Verdict::Accepted(0) if !(is_skipped && self.zero == Zero::MeansSkipped) => {
                Failure::REFUSAL
            }
            Verdict::Accepted(accepted) => {
                return self.accept(request, accepted, repeats, elapsed, settings);
            }
        };
        self.fail(request, failure, elapsed, settings, now)
    }

    fn drop_oldest(&mut self, was_refused: bool) -> Fate {
        if self.zero == Zero::Seen {
            self.zero = Zero::MeansSkipped;
            return Fate::DropOldest(None);
        }
        Fate::DropOldest(Some(if was_refused { Loss::Refused } else { Loss::Poison }))
    }

    /// A backend may skip the `repeats`, and leave them out of the count that it has `accepted`.
    fn accept(
        &mut self,
        request: &Request,
        accepted: usize,
        repeats: usize,
        elapsed: u32,
        settings: &Settings,
    ) -> Fate {
        let sent = request.count;
        let is_enlarged = sent > settings.batch_size;
        self.fault = Fault::None;
        self.pauses = 0;
        self.report_pauses = 0;
        self.pace.retry_by(Instant::ZERO);
        self.deadline.accepted(elapsed, is_enlarged);
        if is_enlarged && accepted < sent {
            // The reply does not say which events it left out, so all of them go again.
            self.expect_repeats(accepted);
            self.policy.fix_size(accepted.min(sent / 2).max(settings.batch_size));
            return Fate::Kept;
        }
        if let Some(each) = elapsed.checked_div(sent as u32) {
            self.measure(each, settings);
        } else if !request.report.is_notice() {
            self.reports = self.reports.wrapping_add(1);
            self.is_report_repeat = false;
            self.is_report_doubted = false;
        }
        let refused = sent.saturating_sub(accepted).saturating_sub(repeats);
        self.oldest = self.oldest.wrapping_add(request.records as u32);
        self.repeats = self.repeats.saturating_sub(request.records as u32);
        if sent == 0 && self.policy.ask() != Ask::Notice {
            return Fate::Delivered { refused };
        }
        let coin = self.pace.random_below(2) == 0;
        match self.policy.accepted(sent, settings.batch_size, coin) {
            Then::DropOldest { was_refused } => self.drop_oldest(was_refused),
            _ => Fate::Delivered { refused },
        }
    }

    fn fail(
        &mut self,
        request: &Request,
        failure: Failure,
        elapsed: u32,
        settings: &Settings,
        now: Instant,
    ) -> Fate {
        self.excuse(request, failure, now);
        if request.count == 0 {
            self.is_report_doubted = !request.report.is_notice();
        }
        if core::mem::replace(&mut self.fault, failure.fault) != Fault::Stale
            && failure.fault == Fault::Stale
        {
            return Fate::Kept;
        }
        let mut symptom = failure.symptom;
        if failure.is_timeout(elapsed, request.timeout) {
            if !(self.policy.is_trying() && request.count > 0) {
                self.deadline.timed_out();
            }
            if symptom == Symptom::Broken {
                symptom = Symptom::TimedOut;
            }
        } else if !matches!(symptom, Symptom::Broken | Symptom::Unheard | Symptom::Unreachable) {
            self.deadline.answered(elapsed);
        }
        if request.count == 0 && self.policy.ask() != Ask::Notice {
            // The report backs off by itself, and holds up no event.
            self.report_pauses = self.report_pauses.saturating_add(1);
            self.pace.back_off(self.report_pauses, settings, now);
            return Fate::Kept;
        }
        self.report_pauses = 0;
        self.pace.retry_by(Instant::ZERO);
        let coin = self.pace.random_below(2) == 0;
        match self.policy.failed(request.count, settings.batch_size, symptom, coin) {
            Then::DropOldest { was_refused } => return self.drop_oldest(was_refused),
            Then::Pause(failures) => self.pace.back_off(failures, settings, now),
            Then::GoOn if failure.hold > 0 => {}
            Then::GoOn => return Fate::Kept,
        }
        self.pauses = self.pauses.saturating_add(1);
        self.has_waited(now);
        Fate::Kept
    }

    /// Takes a failure that is no evidence of anything, and costs no pause but what the backend asks for.
    pub fn excuse(&mut self, request: &Request, failure: Failure, now: Instant) {
        self.pace.hold(failure.hold, now);
        if failure.may_be_stored {
            self.expect_repeats(request.records);
            self.is_report_repeat |= request.count == 0;
        }
    }

    /// The backend may have so many of the oldest events already.
    pub fn expect_repeats(&mut self, count: usize) {
        self.repeats = self.repeats.max(count as u32);
    }

    /// So many events have left from behind the oldest.
    pub fn swept(&mut self, count: usize) {
        self.repeats = self.repeats.saturating_sub(count as u32);
    }

    /// Moves the estimate a fifth of the way to what each event of the last batch took.
    fn measure(&mut self, each: u32, settings: &Settings) {
        let old = match self.estimate(settings) {
            0 => each,
            old => old,
        };
        self.estimate = (old - old / 5 + each / 5).max(1);
    }

    fn estimate(&self, settings: &Settings) -> u32 {
        if self.estimate == 0 { settings.initial_estimate } else { self.estimate }
    }

    /// Microseconds that a caller should pause after an event, to match the pace of delivery.
    pub fn backpressure(&self, settings: &Settings) -> u32 {
        self.estimate(settings).min(settings.max_enqueue_sleep)
    }

    /// Whether requests with events fail, with pauses in between.
    pub fn is_down(&self) -> bool {
        self.pauses > 0
    }

    /// Whether it is down, or is looking for the cause of a failure.
    pub fn is_troubled(&self) -> bool {
        self.is_down() || self.policy.is_searching()
    }

    /// Ends the backoff, and lets the report go after one batch. `Retry-After` and the minimum interval still hold.
    pub fn hurry(&mut self) {
        self.since_report = REQUESTS_FOR_A_REPORT - 1;
        self.pace.retry_by(Instant::ZERO);
    }

    /// The program is about to end, and its clock may stand still. A request that `was_out` is forgotten.
    pub fn last_call(&mut self, was_out: bool) {
        self.pace.reset();
        if was_out {
            self.fault = Fault::Broken;
        }
    }

    /// What waits has sat through an outage until `now`, so what has expired by then is not sent.
    pub fn has_waited(&mut self, now: Instant) {
        self.cutoff = now.after(1);
    }

    /// An event whose deadline is before this is not sent.
    pub fn cutoff(&self, now: Instant) -> Instant {
        if self.is_down() { now.after(1) } else { self.cutoff }
    }

    /// How far it has come with the oldest event, for a store to keep.
    pub fn progress(&self) -> u8 {
        self.policy.progress()
    }

    /// Takes over from an earlier run, which had this `progress` with the event numbered `oldest`.
    pub fn restore(&mut self, progress: u8, oldest: u32) {
        self.see(oldest);
        self.policy.restore(progress);
        // Runs that start from the same seed must not all toss the same coin.
        let seed = self.pace.random_below(u32::MAX);
        self.pace.seed(seed ^ u32::from(progress));
    }

    /// Saves or restores everything, for a deep sleep.
    pub fn carry(&mut self, carry: &mut Carry<'_>) {
        self.policy.carry(carry);
        self.pace.carry(carry);
        self.deadline.carry(carry);
        self.cutoff.carry(carry);
        for word in [&mut self.repeats, &mut self.estimate, &mut self.reports] {
            carry.word(word);
        }
        self.notices = carry.number(self.notices.into()) as u16;
        for small in [&mut self.pauses, &mut self.report_pauses, &mut self.since_report] {
            carry.small(small);
        }
        carry.flag(&mut self.is_report_repeat);
    }

    // What a host's flush, growth and redirects need to know.

    pub fn pace(&mut self) -> &mut Pace {
        &mut self.pace
    }

    /// Lets a report that is due go before events that are.
    pub fn hurry_report(&mut self) {
        self.since_report = REQUESTS_FOR_A_REPORT;
    }

    pub fn earliest(&self) -> Instant {
        self.pace.earliest()
    }

    pub fn deadline(&self) -> &Deadline {
        &self.deadline
    }

    pub fn pauses(&self) -> u8 {
        self.pauses
    }

    pub fn fault(&self) -> Fault {
        self.fault
    }

    pub fn is_searching(&self) -> bool {
        self.policy.is_searching()
    }
}
