//! Counting losses, and telling the backend about them.

use super::link::STRIKES_APART;
use super::{Engine, MaybeJournal};
use crate::engine::outcome::Fault;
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
    goes_first: bool,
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

    /// A request with this many events has ended.
    pub fn note_request(&mut self, events: usize) {
        self.goes_first = events > 0;
        self.attempts = self.attempts.wrapping_add(u8::from(events == 0));
    }
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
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

    /// The counts that the backend has not heard of.
    pub(crate) fn unreported(&self) -> &[u32; REASONS] {
        &self.unreported.report.counts
    }

    fn plan_report(&mut self, now: Instant) {
        if self.unreported.due.is_none() {
            self.unreported.due = Some(now.after(self.settings().flush_interval));
            self.unreported.report.since = now;
        }
    }

    /// While requests fail and there are events, the report goes only as a witness.
    pub(super) fn report_due(&self) -> Instant {
        let is_blocked =
            self.link.pace.fault != Fault::None && self.queue(self.source()).fresh() > 0;
        let due = self.unreported.due.filter(|_| !is_blocked).unwrap_or(Instant::NEVER);
        // Suspects wait for it as their evidence, so it does not wait for them.
        let skips_pause = self.link.pace.spares_fresh && self.unreported.strikes == 0;
        due.max(if skips_pause { Instant::ZERO } else { self.link.pace.retry_at })
    }

    pub(super) fn is_reports_turn(&self, now: Instant, events_due: Instant) -> bool {
        self.report_due() <= now && (self.unreported.goes_first || events_due > now)
    }

    /// A report that fails again and again right after an accepted request is given up, and that
    /// starts no other.
    pub(super) fn blame_report(&mut self, sent: &Report, now: Instant) {
        let counts = self.link.pace.failures == 0 && !self.link.blame.is_in_doubt();
        self.unreported.strikes = (self.unreported.strikes + u8::from(counts)).max(1);
        if self.unreported.strikes > STRIKES_APART {
            self.settle_report(sent, now);
        } else {
            self.link.pace.back_off(now, !self.is_down());
        }
    }

    pub(super) fn settle_report(&mut self, sent: &Report, now: Instant) {
        let unreported = &mut self.unreported;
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
