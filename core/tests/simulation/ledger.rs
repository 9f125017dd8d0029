//! The books as an observer on the wire would keep them, and the invariants that they prove.

use crate::backend::{Answer, GOOD};
use master_log_core::{Instant, Loss, Stats};
use std::time::Duration;

#[derive(Default)]
pub struct Entry {
    pub kind: u8,
    pub deadline: Option<Instant>,
    /// What `created_at` has to be on every attempt, once it has been seen.
    pub created_at: Option<String>,
    pub is_settled: bool,
    /// It failed alone in a way that allows setting it aside.
    may_be_late: bool,
    /// How often it did so with an acceptance since the time before, and the acceptances by then.
    strikes: u32,
    accepts_at_failure: Option<u64>,
}

#[derive(Default)]
pub struct Ledger {
    pub events: Vec<Entry>,
    pub turned_away: u64,
    pub displaces: bool,
    delivered: u64,
    refused: u64,
    accepts: u64,
    newest_in_order: Option<usize>,
    last_start: Option<Instant>,
    held_until: Instant,
    /// The earliest that a backoff can end. A flush lifts it.
    pub backoff_until: Instant,
    failures: u32,
    was_stale: bool,
    last_failure: Option<Instant>,
    reported: u64,
    report_was_given_up: bool,
}

impl Ledger {
    pub fn request_starts(&mut self, now: Instant, min_interval: Duration) {
        let earliest = self.last_start.replace(now).map(|last| last + min_interval);
        assert!(earliest.is_none_or(|earliest| now >= earliest), "interval: a request came early");
        assert!(now >= self.held_until, "retry-after: a request came during the hold");
        assert!(now >= self.backoff_until, "backoff: a request came with no pause");
    }

    /// `seqs` is empty for a loss report, which tells of `reported` events.
    pub fn request_ends(&mut self, seqs: &[usize], reported: u64, answer: Answer, now: Instant) {
        let blames = matches!(answer, Answer::Status(500 | 403));
        let refuses = matches!(answer, Answer::Status(400 | 413 | 422));
        let was_stale = std::mem::replace(&mut self.was_stale, answer == Answer::Stale);
        for &seq in seqs {
            assert!(!self.events[seq].is_settled, "once: event {seq} was sent after its end");
        }
        self.report_was_given_up |= seqs.is_empty() && (refuses || blames);
        match (answer, seqs) {
            (Answer::Accepted { short }, _) => {
                let short = short.min(seqs.len());
                self.accepts += u64::from(!seqs.is_empty());
                self.delivered += (seqs.len() - short) as u64;
                self.refused += short as u64;
                self.reported += reported;
                seqs.iter().for_each(|&seq| self.arrive(seq));
            }
            (_, &[seq]) if refuses && !self.displaces => {
                self.events[seq].is_settled = true;
                self.refused += 1;
            }
            (_, &[seq]) if blames => {
                let event = &mut self.events[seq];
                let before = event.accepts_at_failure.replace(self.accepts);
                event.strikes += u32::from(before.is_some_and(|before| before < self.accepts));
                event.may_be_late = true;
            }
            _ => {}
        }
        if let Answer::Busy(_, wait) = answer {
            self.held_until = now + wait.min(Duration::from_secs(3600));
        }
        if matches!(answer, Answer::Accepted { .. }) || refuses {
            self.failures = 0;
        } else if answer != Answer::Stale || was_stale {
            // A suspect's failure says nothing of the backend, and does not lengthen the backoff.
            self.failures = if blames { 1 } else { self.failures + 1 };
            let least = (100 << (self.failures - 1).min(8)).min(15_000);
            self.backoff_until = now + Duration::from_millis(least);
            self.last_failure = Some(now);
        }
    }

    fn arrive(&mut self, seq: usize) {
        self.events[seq].is_settled = true;
        if !self.events[seq].may_be_late {
            assert!(self.newest_in_order.replace(seq) < Some(seq), "order: event {seq} came late");
        }
    }

    fn unsettled(&self, test: impl Fn(&Entry) -> bool) -> u64 {
        self.events.iter().filter(|event| !event.is_settled && test(event)).count() as u64
    }

    pub fn check(&self, stats: &Stats, now: Instant) {
        assert_eq!(stats.taken, self.events.len() as u64, "counts: taken");
        assert_eq!(stats.taken, stats.delivered + stats.pending + stats.lost(), "counts: the sum");
        assert_eq!(stats.delivered, self.delivered, "counts: delivered");
        assert_eq!(stats.turned_away(), self.turned_away, "counts: turned away");
        assert!(self.reported <= stats.lost() + stats.turned_away(), "report: more than was lost");
        if !self.displaces {
            assert_eq!(stats.count(Loss::Refused), self.refused, "innocence: refused");
            assert_eq!(stats.count(Loss::Displaced), 0, "innocence: displaced");
        }
        if let poison @ 1.. = stats.count(Loss::Poison) {
            let convicted = self.unsettled(|event| event.strikes >= 5);
            assert!(poison <= convicted, "innocence: dropped before five strikes");
        }
        if let expired @ 1.. = stats.count(Loss::Expired) {
            let due =
                self.unsettled(|event| event.deadline.is_some_and(|deadline| deadline <= now));
            assert!(self.last_failure.is_some() && expired <= due, "innocence: expired early");
        }
    }

    /// Events that have not arrived, and that no rule allows to be lost.
    pub fn waiting_good_events(&self) -> u64 {
        let must_arrive = |e: &Entry| e.kind == GOOD && e.deadline.is_none() && e.strikes < 5;
        if self.displaces { 0 } else { self.unsettled(must_arrive) }
    }

    pub fn check_drained(&self, stats: &Stats) {
        assert_eq!(stats.pending, 0, "drain: events are stuck");
        assert_eq!(self.waiting_good_events(), 0, "drain: a good event is missing");
        let lost = stats.lost() + stats.turned_away();
        assert!(self.report_was_given_up || self.reported == lost, "report: losses were not told");
    }
}
