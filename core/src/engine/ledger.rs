//! The counters, and which losses the backend has not heard of.

use super::request::{Fate, Report, Request};
use super::settings::Settings;
use super::stats::{Loss, REASONS, Stats};
use crate::time::clock::Instant;

#[derive(Debug)]
pub(crate) struct Ledger {
    delivered: u64,
    retries: u64,
    losses: [u64; REASONS],
    unreported: [u32; REASONS],
    /// When the first of those happened.
    since: Instant,
    /// A bit for each reason that has unreported losses.
    reasons: u16,
    is_hurried: bool,
}

impl Ledger {
    pub const EMPTY: Self = Self {
        delivered: 0,
        retries: 0,
        losses: [0; REASONS],
        unreported: [0; REASONS],
        since: Instant::ZERO,
        reasons: 0,
        is_hurried: false,
    };

    /// All but `taken`, which [`Stats::summed`] works out.
    pub fn stats(&self, pending: u64) -> Stats {
        let Self { delivered, retries, losses, .. } = *self;
        Stats { taken: 0, delivered, pending, retries, losses }
    }

    pub fn deliver(&mut self, count: usize) {
        self.delivered += count as u64;
    }

    /// Counts `count` events as lost or turned away.
    #[inline(never)]
    pub fn lose(&mut self, reason: Loss, count: usize, now: Instant) {
        if count == 0 {
            return;
        }
        if self.reasons == 0 {
            self.since = now;
            self.is_hurried = false;
        }
        let index = reason as usize;
        self.losses[index] += count as u64;
        let count = count.try_into().unwrap_or(u32::MAX);
        self.unreported[index] = self.unreported[index].saturating_add(count);
        self.reasons |= 1 << index;
    }

    pub fn unreported(&self, reason: Loss) -> u32 {
        self.unreported[reason as usize]
    }

    #[cfg(feature = "flash")]
    pub fn all_unreported(&self) -> &[u32; REASONS] {
        &self.unreported
    }

    /// It changes whenever a store has to hear of them.
    pub fn unreported_sum(&self) -> u32 {
        self.unreported.iter().fold(0, |sum, &count| sum.saturating_add(count))
    }

    pub fn has_unreported(&self) -> bool {
        self.reasons != 0
    }

    /// The wait gathers a burst of losses in one report.
    pub fn report_due(&self, settings: &Settings) -> Instant {
        match (self.reasons, self.is_hurried) {
            (0, _) => Instant::NEVER,
            (_, true) => Instant::ZERO,
            _ => self.since.after(settings.flush_interval),
        }
    }

    /// Makes the report due at once, if there is anything to report.
    pub fn hurry(&mut self) {
        self.is_hurried = true;
    }

    /// What says when the report is due, for a deep sleep to carry.
    pub fn wait(&self) -> (Instant, bool) {
        (self.since, self.is_hurried)
    }

    pub fn set_wait(&mut self, wait: (Instant, bool)) {
        (self.since, self.is_hurried) = wait;
    }

    /// Gives a request without events what it is to report.
    pub fn fill(&self, report: &mut Report) {
        report.counts = self.unreported;
        report.since = self.since;
    }

    /// The backend has heard of `count` losses. What came since then waits for the next report.
    pub fn strike_off(&mut self, reason: Loss, count: u32, now: Instant) {
        let unreported = &mut self.unreported[reason as usize];
        *unreported = unreported.saturating_sub(count);
        if *unreported == 0 {
            self.reasons &= !(1 << reason as usize);
        }
        if count > 0 {
            self.since = now;
            self.is_hurried = false;
        }
    }

    /// Books the end of `request`, and says how many events to remove from the front. It had `queued`
    /// events that are still there. The others were pushed out for `why`.
    pub fn settle(
        &mut self,
        request: &Request,
        fate: Fate,
        (queued, pushed_out): (usize, usize),
        why: Loss,
        now: Instant,
    ) -> usize {
        self.retries += u64::from(request.is_retry);
        if let Fate::Delivered { refused } = fate {
            self.deliver(request.count - refused);
            self.lose(Loss::Refused, refused, now);
            self.lose(Loss::Expired, request.records - request.count, now);
            return queued;
        }
        self.lose(why, pushed_out, now);
        match fate {
            Fate::DropOldest(reason) => {
                match reason {
                    Some(reason) => self.lose(reason, 1, now),
                    None => self.deliver(1),
                }
                1
            }
            _ => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loss_during_a_report_goes_in_the_next_one_an_interval_later() {
        let settings = Settings::new();
        let mut ledger = Ledger::EMPTY;
        assert_eq!(ledger.report_due(&settings), Instant::NEVER);
        ledger.lose(Loss::QueueFull, 3, Instant::from_millis(500));
        ledger.lose(Loss::QueueFull, 1, Instant::from_millis(900));
        assert_eq!(ledger.report_due(&settings), Instant::from_millis(1500));
        ledger.strike_off(Loss::QueueFull, 3, Instant::from_millis(1600));
        assert_eq!(ledger.report_due(&settings), Instant::from_millis(2600));
        ledger.strike_off(Loss::QueueFull, 1, Instant::from_millis(2700));
        assert!(!ledger.has_unreported() && ledger.stats(0).turned_away() == 4);
    }

    #[test]
    fn events_that_were_pushed_out_of_a_request_are_lost_only_if_it_fails() {
        let request = Request { count: 3, records: 3, ..Request::EMPTY };
        for (fate, leaving, lost) in [(Fate::Kept, 0, 2), (Fate::Delivered { refused: 0 }, 1, 0)] {
            let mut ledger = Ledger::EMPTY;
            assert_eq!(
                ledger.settle(&request, fate, (1, 2), Loss::Displaced, Instant::ZERO),
                leaving
            );
            assert_eq!(ledger.unreported(Loss::Displaced), lost);
        }
    }
}
