//! Counting losses, and telling the backend about them.

use super::Engine;
use super::blame::STRIKES_TO_DROP;
use crate::engine::outcome::Verdict;
use crate::engine::stats::{Loss, REASONS};
use crate::queue::Storage;
use crate::time::clock::Instant;

/// The losses that the backend has not heard of.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    pub(crate) counts: [u32; REASONS],
    /// How many reports came before it.
    pub(crate) number: u32,
    /// When the first of the losses happened.
    pub(crate) since: Instant,
}

#[derive(Debug)]
pub(super) struct Unreported {
    pub report: Report,
    /// When to send it, if there is anything to report. The wait gathers a burst in one report.
    pub due: Option<Instant>,
    /// The report and the events take turns, so that neither can hold up the other.
    pub goes_first: bool,
    /// Requests with a report that have ended. It wraps.
    pub attempts: u8,
    strikes: u8,
}

impl Unreported {
    pub const NONE: Self = Self {
        report: Report { counts: [0; REASONS], number: 0, since: Instant::ZERO },
        due: None,
        goes_first: false,
        attempts: 0,
        strikes: 0,
    };
}

impl<S: Storage> Engine<S> {
    /// Counts `count` events as lost or turned away, and plans the report.
    pub fn lose(&mut self, reason: Loss, count: usize, now: Instant) {
        if count == 0 {
            return;
        }
        self.stats.losses[reason as usize] += count as u64;
        let unreported = &mut self.unreported.report.counts[reason as usize];
        *unreported = unreported.saturating_add(count.try_into().unwrap_or(u32::MAX));
        self.plan_report(now);
    }

    fn plan_report(&mut self, now: Instant) {
        if self.unreported.due.is_none() {
            self.unreported.due = Some(now.after(self.settings().flush_interval));
            self.unreported.report.since = now;
        }
    }

    /// Moves the losses of `other` here, for a client whose events pass through two engines.
    pub fn take_losses(&mut self, other: &mut Self, now: Instant) {
        for (reason, count) in other.stats.reasons() {
            self.lose(reason, count as usize, now);
        }
        (other.stats.losses, other.unreported) = ([0; REASONS], Unreported::NONE);
    }

    /// While requests fail, the events do the probing, if there are any.
    pub(super) fn report_due(&self) -> Instant {
        let blocked = self.is_failing() && self.has_fresh_events();
        self.unreported.due.filter(|_| !blocked).unwrap_or(Instant::NEVER)
    }

    pub(super) fn is_reports_turn(&self, now: Instant, events_due: Instant) -> bool {
        self.report_due() <= now && (self.unreported.goes_first || events_due > now)
    }

    pub(super) fn settle_report(&mut self, sent: &Report, verdict: Verdict, now: Instant) {
        let strike = !self.is_failing() && self.blame.doubt == 0;
        let unreported = &mut self.unreported;
        unreported.attempts = unreported.attempts.wrapping_add(1);
        unreported.strikes += u8::from(verdict == Verdict::Suspicious && strike);
        // A report that the backend will not have is given up, and that starts no other.
        let over = matches!(verdict, Verdict::Accepted(_) | Verdict::Refused | Verdict::TooLarge);
        if !over && unreported.strikes < STRIKES_TO_DROP {
            return;
        }
        (unreported.due, unreported.strikes) = (None, 0);
        unreported.report.number = unreported.report.number.wrapping_add(1);
        let mut more = 0;
        for (count, sent) in unreported.report.counts.iter_mut().zip(&sent.counts) {
            *count = count.saturating_sub(*sent);
            more |= *count;
        }
        if more > 0 {
            self.plan_report(now);
        }
    }
}
