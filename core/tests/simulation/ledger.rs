//! The books as an observer outside the engine would keep them, and the rules that they prove.

use crate::backend::{Answer, Exchange};
use crate::plan::Plan;
use crate::world::SECOND;
use master_log_core::{Loss, Stats};

#[derive(Default)]
pub struct Entry {
    /// What it makes the backend do, if it is bad.
    pub causes: Option<Answer>,
    pub expires: Option<u64>,
    pub has_arrived: bool,
    /// It was accepted or dropped in this run.
    is_settled: bool,
    /// It was in a request whose reply may have been lost.
    pub is_repeat: bool,
    /// It was dropped for blame, or a kill or the medium's cap took it.
    pub is_excused: bool,
    /// A flush said that it was on the medium.
    pub is_safe: bool,
    /// How often it failed alone, and how many requests had been accepted at the first time.
    failures_alone: u32,
    accepts_at_failure: Option<u64>,
}

/// What a restart forgets.
#[derive(Default)]
pub struct Run {
    pub turned_away: u64,
    pub stats: Stats,
    delivered: u64,
    last_start: Option<u64>,
    held_until: u64,
    /// Each request since the last accepted one had one event, and may have reached the backend.
    has_just_worked: bool,
    has_failed: bool,
    /// The event that last went alone.
    alone: Option<usize>,
    last_accepted: Option<usize>,
}

#[derive(Default)]
pub struct Ledger {
    pub events: Vec<Entry>,
    /// In the order in which each first reached the backend.
    pub arrivals: Vec<usize>,
    pub repeats: usize,
    pub requests: u64,
    pub failures: u64,
    /// Its number of events and its timeout.
    pub last_request: (usize, u64),
    pub largest_request: usize,
    pub reasons: Vec<Loss>,
    pub run: Run,
    pub accepts: u64,
}

fn blamed(stats: &Stats) -> u64 {
    stats.count(Loss::Refused) + stats.count(Loss::Poison)
}

impl Ledger {
    pub fn restart(&mut self) {
        self.run = Run::default();
        self.events.iter_mut().for_each(|event| event.is_settled = false);
    }

    /// The medium was closed, and may give settled events again.
    pub fn reopen(&mut self) {
        self.events.iter_mut().for_each(|event| event.is_settled = false);
        self.run.last_accepted = None;
    }

    /// `ids` is empty for a loss report.
    pub fn request_starts(
        &mut self,
        ids: &[usize],
        exchange: Exchange,
        timeout: u64,
        plan: &Plan,
        now: u64,
    ) {
        let earliest = self.run.last_start.replace(now).map(|last| last + plan.min_interval);
        assert!(earliest.is_none_or(|earliest| now >= earliest), "interval: a request came early");
        assert!(now >= self.run.held_until, "retry-after: a request came during the hold");
        assert!(plan.grows || ids.len() <= plan.batch_size, "limits: the batch size");
        assert!(
            plan.timeout
                .map_or((2 * SECOND..=60 * SECOND).contains(&timeout), |chosen| timeout == chosen),
            "limits: the timeout"
        );
        assert!(
            plan.has_kills || ids.iter().all(|&id| !self.events[id].is_settled),
            "once: an event was sent after its end"
        );
        (self.requests, self.last_request) = (self.requests + 1, (ids.len(), timeout));
        self.largest_request = self.largest_request.max(ids.len());
        let is_unsure = matches!(
            exchange.answer,
            Answer::Broken | Answer::Stale | Answer::Stall | Answer::Status(502)
        );
        ids.iter().for_each(|&id| self.events[id].is_repeat |= is_unsure || exchange.stored > 0);
        for &id in &ids[..exchange.stored] {
            match std::mem::replace(&mut self.events[id].has_arrived, true) {
                true => self.repeats += 1,
                false => self.arrivals.push(id),
            }
        }
    }

    /// `before` and `after` are the counters around the engine's hearing of it.
    pub fn request_ends(
        &mut self,
        ids: &[usize],
        answer: Answer,
        (before, after): (Stats, Stats),
        plan: &Plan,
        now: u64,
    ) {
        let mut refused = 0;
        let repeats = ids.iter().filter(|&&id| self.events[id].is_repeat).count();
        let is_delivery = after.delivered > before.delivered;
        if is_delivery && (ids.is_empty() || answer == Answer::Accepted(0) && ids.len() == 1) {
            // A trial has shown that the backend skips this event.
            let event = &mut self.events[ids.first().copied().or(self.run.alone).unwrap()];
            assert!(event.is_repeat, "counts: an event that was never sent is delivered");
            event.is_excused = true;
            self.run.delivered += 1;
        } else if is_delivery {
            // A backend may leave repeats out of its count. Whatever else it leaves out is refused.
            let Answer::Accepted(accepted) = answer else {
                panic!("counts: delivered by {answer:?}")
            };
            let delivered = (after.delivered - before.delivered) as usize;
            assert!(
                delivered >= accepted && delivered <= accepted + repeats,
                "counts: {delivered} delivered"
            );
            assert!(
                accepted >= ids.len() || ids.len() <= plan.batch_size,
                "counts: a part of an enlarged batch"
            );
            refused = (ids.len() - delivered) as u64;
            self.run.delivered += delivered as u64;
            self.settle(ids, plan);
            ids.iter().for_each(|&id| self.events[id].is_excused |= accepted < ids.len());
        } else if let Answer::Accepted(accepted @ 1..) = answer {
            assert!(
                ids.is_empty() || (accepted < ids.len() && ids.len() > plan.batch_size),
                "counts: not delivered"
            );
        }
        if answer.is_acceptance() {
            self.accepts += 1;
            self.run.has_just_worked = true;
        } else {
            self.failures += 1;
            self.run.has_failed = true;
            self.run.has_just_worked &= ids.len() <= 1;
        }
        if let &[id] = ids {
            self.run.alone = Some(id);
            if !answer.is_acceptance() && answer != Answer::Unreachable {
                self.events[id].failures_alone += 1;
                self.events[id].accepts_at_failure.get_or_insert(self.accepts);
            }
        }
        if let Answer::Busy(_, seconds) = answer {
            self.run.held_until = now + seconds * SECOND;
        }
        if blamed(&after) - blamed(&before) != refused {
            assert!(
                ids.len() <= 1 && blamed(&after) == blamed(&before) + 1,
                "rule 2: a batch was dropped"
            );
            let id = self.run.alone.expect("rule 2: dropped without a try");
            let event = &mut self.events[id];
            assert!(self.run.has_just_worked, "rule 1: dropped while the backend accepts nothing");
            assert!(
                event.accepts_at_failure.is_some_and(|then| then < self.accepts),
                "rule 2: dropped without evidence"
            );
            assert!(
                event.failures_alone >= 2 || plan.has_kills,
                "rule 2: dropped after {} failures",
                event.failures_alone
            );
            (event.is_settled, event.is_excused) = (true, true);
        }
        self.run.stats = after;
    }

    fn settle(&mut self, ids: &[usize], plan: &Plan) {
        for &id in ids {
            self.events[id].is_settled = true;
            let is_in_order = self.run.last_accepted.replace(id) < Some(id);
            assert!(is_in_order || !plan.keeps_order(), "order: event {id} came late");
        }
    }

    pub fn check(&mut self, stats: Stats, plan: &Plan, now: u64) {
        let (run, before) = (&self.run, self.run.stats);
        assert_eq!(stats.taken, stats.delivered + stats.pending + stats.lost(), "counts: the sum");
        assert_eq!(
            (stats.delivered, stats.turned_away()),
            (run.delivered, run.turned_away),
            "counts: the parts"
        );
        assert_eq!(blamed(&stats), blamed(&before), "rule 2: dropped without a reply");
        assert!(plan.drops_oldest || stats.count(Loss::Displaced) == 0, "innocence: displaced");
        if stats.count(Loss::Expired) > before.count(Loss::Expired) {
            let due = self
                .events
                .iter()
                .filter(|event| event.expires.is_some_and(|at| at <= now))
                .count();
            assert!(
                run.has_failed || plan.keeping.is_some(),
                "innocence: expired on a healthy link"
            );
            assert!(
                plan.has_kills || stats.count(Loss::Expired) <= due as u64,
                "innocence: expired early"
            );
        }
        for (reason, _) in stats.reasons() {
            if !self.reasons.contains(&reason) {
                self.reasons.push(reason);
            }
        }
        self.run.stats = stats;
    }

    /// The last event that is still to arrive, and that no rule allows to be lost.
    pub fn awaited(&self) -> Option<usize> {
        self.events.iter().rposition(|e| {
            !e.has_arrived && !e.is_excused && e.causes.is_none() && e.expires.is_none()
        })
    }
}
