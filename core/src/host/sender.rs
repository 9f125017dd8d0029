//! The sender's half on a host: the link, with the two things that only a host adds to it.

use super::compression::{Compress, Compression};
use super::deque::{Deque, Storage};
use super::growth::{Growth, weight};
use crate::engine::link::{Link, Next};
use crate::engine::outcome::{Failure, Outcome, Verdict, verdict};
use crate::engine::request::{Fate, Request};
use crate::engine::settings::Settings;
use crate::time::clock::Instant;

/// One of the two queues that the link sends from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    Inbox,
    /// The oldest events of the journal.
    Window,
}

/// The request that is out.
#[derive(Clone, Copy, Debug)]
pub(super) struct Flight {
    pub request: Request,
    pub side: Side,
    pub started: Instant,
}

#[derive(Debug)]
pub(super) struct Sender {
    pub link: Link,
    pub growth: Growth,
    pub compression: Compression,
    pub flight: Option<Flight>,
    /// How many requests have been followed by a pause, and when one was last accepted.
    pauses: u64,
    accepted_at: Option<Instant>,
    reports_tried: u64,
}

impl Sender {
    pub fn new(seed: u64) -> Self {
        let mut link = Link::NEW;
        link.seed(seed);
        let (growth, compression) = Default::default();
        Self {
            link,
            growth,
            compression,
            flight: None,
            pauses: 0,
            accepted_at: None,
            reports_tried: 0,
        }
    }

    pub fn pauses(&self) -> u64 {
        self.pauses
    }

    pub fn accepted_at(&self) -> Option<Instant> {
        self.accepted_at
    }

    pub fn reports_tried(&self) -> u64 {
        self.reports_tried
    }

    pub fn compress(&self) -> Compress {
        self.compression.present()
    }

    /// Whether the request that is out has events of this queue.
    pub fn borrows(&self, side: Side) -> bool {
        self.flight.is_some_and(|flight| flight.side == side && flight.request.count > 0)
    }

    /// Makes the request for `next`. One without events has no losses yet.
    pub fn gather<S: Storage>(
        &mut self,
        next: Next,
        from: &Deque<S>,
        settings: &Settings,
        now: Instant,
    ) -> Request {
        let mut request = Request::EMPTY;
        self.link.begin(next, &mut request, now);
        if let Next::Events(most) = next {
            let waiting = from.line.count();
            for peek in from.peek_all() {
                let len = peek.record().len();
                let has_room = request.count < most
                    && self.growth.has_room(&request, len, waiting, settings.batch_size);
                if request.count > 0 && !has_room {
                    request.is_cut_short = request.count < settings.batch_size;
                    break;
                }
                request.add(len, peek.deadline());
            }
        }
        request.timeout = self.link.timeout(request.len, settings);
        request
    }

    pub fn settle(
        &mut self,
        request: &Request,
        outcome: Outcome,
        (started, now): (Instant, Instant),
        settings: &Settings,
    ) -> Fate {
        let elapsed = now.micros_since(started);
        let verdict = verdict(outcome);
        let failure = match verdict {
            Verdict::Failed(failure) => Some(failure),
            Verdict::Accepted(0) => Some(Failure::REFUSAL),
            Verdict::Accepted(_) => None,
        };
        if let Some(failure) = failure {
            let is_timeout = failure.is_timeout(elapsed, request.timeout);
            if is_timeout {
                self.growth.timed_out();
            }
            if self.compression.failed(is_timeout) {
                self.link.pace().started(started, settings);
                self.link.excuse(request, failure, now);
                return Fate::Kept;
            }
        }
        self.reports_tried += u64::from(!request.report.is_notice());
        let pauses = self.link.pauses();
        let fate = self.link.settle(request, verdict, (started, now), settings);
        self.pauses += u64::from(self.link.pauses() > pauses || self.link.pauses() == u8::MAX);
        if failure.is_none() {
            self.accepted_at = Some(now);
            self.compression.accepted(weight(request.count, request.len), elapsed);
            self.growth.accepted(request, elapsed, self.link.deadline(), settings);
        }
        fate
    }
}
