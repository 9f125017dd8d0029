//! Finding the one event that makes a batch fail, without blaming one for an outage.

use super::{Engine, Extent};
use crate::engine::stats::Loss;
use crate::queue::Storage;
use crate::time::clock::Instant;

/// The weight of the largest batch, and how far it can be halved.
const FULL_WEIGHT: usize = 4 << 20;
const MAX_HALVINGS: u8 = 14;
/// A request lighter than this does not break off because of its size.
pub(super) const HEAVY: usize = 32 << 10;

const BATCH_FAILURES_BEFORE_SINGLES: u8 = 3;
const FAILURES_BEFORE_SET_ASIDE: u8 = 2;
pub(super) const STRIKES_TO_DROP: u8 = 5;
/// A backend that fails on some events and then accepts the same ones is flaky. Its failures say
/// nothing about any event until it has accepted this many requests without doing so again.
const REQUESTS_OF_DOUBT: u8 = 32;

#[derive(Debug)]
pub(super) struct Blame {
    /// This many events at the front are under search, at most `limit` to a request.
    span: usize,
    limit: usize,
    /// How many suspects can still get a strike for the last accepted request.
    credit: usize,
    /// The size that fits, or zero for [`FULL_WEIGHT`].
    weight: usize,
    /// Accepted requests since `weight` changed. It wraps, and then a larger size gets a try.
    fitted: u8,
    /// Failures in a row of the same events.
    failures: u8,
    pub doubt: u8,
    /// Of the first event of the batch.
    pub suspicion: u8,
}

impl Blame {
    pub const NONE: Self = Self {
        span: 0,
        limit: 0,
        credit: 0,
        weight: 0,
        fitted: 0,
        failures: 0,
        doubt: 0,
        suspicion: 0,
    };

    pub fn is_searching(&self) -> bool {
        self.span > 0
    }

    #[inline]
    pub fn max_count(&self) -> usize {
        if self.is_searching() { self.limit.min(self.span.div_ceil(2)) } else { usize::MAX }
    }

    #[inline]
    pub fn max_weight(&self) -> usize {
        if self.weight == 0 { FULL_WEIGHT } else { self.weight }
    }

    pub fn search(&mut self, span: usize, limit: usize) {
        (self.span, self.limit, self.failures) = (span, limit, 0);
    }

    pub fn halve(&mut self, batch: Extent) {
        self.weight = (batch.weight() / 2).max(FULL_WEIGHT >> MAX_HALVINGS);
        (self.fitted, self.failures) = (0, 0);
    }

    /// `front` events left the front of the queue, and `suspects` left from anywhere.
    pub fn removed(&mut self, front: usize, suspects: usize) {
        self.span = self.span.saturating_sub(front);
        self.credit = self.credit.saturating_sub(suspects);
        if front > 0 {
            self.failures = 0;
        }
    }

    /// The batch was accepted, and `suspects` will be left once it is removed.
    pub fn accepted(&mut self, suspects: usize) {
        self.doubt = self.doubt.saturating_sub(1);
        if self.failures | self.suspicion > 0 {
            (self.doubt, self.span) = (REQUESTS_OF_DOUBT, 0);
        }
        self.credit = suspects;
        self.fitted = self.fitted.wrapping_add(1);
        if self.fitted == 0 {
            self.weight = (self.weight * 2).min(FULL_WEIGHT);
        }
    }
}

impl<S: Storage> Engine<S> {
    /// Sends a suspect at the front to the back untried, if a failure could not count against it
    /// and other events wait. One of those, accepted, is what makes its next failure count.
    pub(super) fn pass_over_suspect(&mut self) -> bool {
        let suspicion = self.queue.peek(0).record().suspicion();
        let pass = suspicion > 0 && self.blame.credit == 0 && self.has_fresh_events();
        if pass {
            self.queue.set_aside(suspicion);
        }
        pass
    }

    pub(super) fn has_fresh_events(&self) -> bool {
        self.queue.count > self.queue.suspects
    }

    /// The backend failed in a way that one of the events may have caused. Says whether that
    /// brought the search forward.
    pub(super) fn suspect(&mut self, batch: Extent, now: Instant) -> bool {
        self.blame.failures += 1;
        if batch.count > 1 {
            let go_singly = self.blame.failures >= BATCH_FAILURES_BEFORE_SINGLES;
            if go_singly {
                self.blame.search(batch.count, 1);
            }
            return go_singly;
        }
        let mut suspicion = self.blame.suspicion;
        let counts = suspicion > 0 && self.blame.credit > 0;
        if counts {
            // The backend worked a moment ago, so a row of suspects must not build up a backoff.
            self.pace.answered();
            suspicion += u8::from(self.blame.doubt == 0);
        } else if suspicion == 0 && self.blame.failures < FAILURES_BEFORE_SET_ASIDE {
            return false;
        }
        if suspicion > STRIKES_TO_DROP {
            self.remove_front(1, batch.len);
            self.lose(Loss::Poison, 1, now);
        } else {
            self.blame.removed(1, usize::from(counts));
            self.queue.set_aside(suspicion.max(1));
        }
        counts || self.has_fresh_events()
    }
}
