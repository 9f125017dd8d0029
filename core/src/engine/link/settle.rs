//! What the outcome of a request does to the queues and the timers.

use super::blame::{Failure, Search};
use super::{Batch, Phase, Request};
use crate::engine::outcome::{Fault, Outcome, Verdict, verdict};
use crate::engine::stats::Loss;
use crate::engine::{Engine, MaybeJournal, Side};
use crate::queue::Storage;
use crate::time::clock::Instant;

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// Ends the request from [`Self::step`]. `started` is when it went on the wire.
    pub fn finish(&mut self, request: &Request, outcome: Outcome, started: Instant, now: Instant) {
        self.link.pace.started(started, self.settings().min_request_interval);
        if !self.has_request_out() {
            return;
        }
        self.link.phase = Phase::Idle;
        let batch = core::mem::replace(&mut self.link.batch, Batch::EMPTY);
        let elapsed = now.as_micros().saturating_sub(started.as_micros());
        let verdict = match verdict(outcome) {
            Verdict::Failed(Fault::Stale, _) if self.link.pace.fault == Fault::Stale => {
                Verdict::Failed(Fault::Broken, 0)
            }
            verdict => verdict,
        };
        self.unreported.note_request(request.count);
        match verdict {
            Verdict::Accepted(accepted) => {
                let elapsed = elapsed.try_into().unwrap_or(u32::MAX);
                self.accept(request, batch, accepted.min(request.count), elapsed, now);
            }
            Verdict::Failed(fault, hold) => {
                // A socket's timer may run a little fast.
                let is_timeout = matches!(fault, Fault::Broken | Fault::Unreachable)
                    && elapsed >= self.timeout_micros() - self.timeout_micros() / 8;
                self.link.pace.hold(now, hold);
                self.fail(
                    request,
                    batch,
                    Failure { fault, is_timeout, has_retry_after: hold > 0 },
                    now,
                );
            }
        }
    }

    fn accept(
        &mut self,
        request: &Request,
        batch: Batch,
        accepted: usize,
        elapsed: u32,
        now: Instant,
    ) {
        let (sent, displaced) = (request.count, core::mem::take(&mut self.unqueued));
        let settings = self.settings();
        let (batch_size, timeout, initial) =
            (settings.batch_size, settings.timeout, settings.initial_estimate);
        self.link.pace.accepted();
        self.link.pace.fault = Fault::None;
        if sent == 0 {
            self.settle_report(&request.report, now);
        } else if accepted < sent && sent > batch_size {
            // The reply does not say which events it left out, so all of them go again.
            self.link.size.cut_to(Batch { count: sent, len: request.len, ..batch }, accepted);
            return self.lose(Loss::Displaced, displaced, now);
        } else {
            self.stats.delivered += accepted as u64;
            self.lose(Loss::Refused, sent - accepted, now);
            self.link.pace.measure(initial, elapsed, accepted);
            self.link.size.accepted(batch, batch_size, elapsed, timeout);
            self.crowded &= batch.side == Side::Window;
            if batch.start == 0 {
                self.queue_mut(batch.side).pop(batch.count, batch.len);
            } else {
                self.queue_mut(batch.side).forget(batch.count, 0);
                self.cut_out(batch);
            }
        }
        self.take_evidence(batch);
    }

    fn fail(&mut self, request: &Request, batch: Batch, failure: Failure, now: Instant) {
        let displaced = core::mem::take(&mut self.unqueued);
        self.lose(Loss::Displaced, displaced, now);
        let failures = self.link.pace.total_failures;
        // What waited behind this request does not wait for a full batch as well.
        (self.link.pace.fault, self.flush_mark) = (failure.fault, self.next_seq());
        match failure.fault {
            Fault::Stale => return,
            // The backend never saw these events, or what is left is not what it judged.
            fault if fault == Fault::Unreachable || displaced > 0 => {
                self.link.blame.search = Search::Off;
                self.link.pace.back_off(now, false);
            }
            _ if request.count == 0 && !self.link.blame.is_searching() => {
                self.blame_report(&request.report, now);
            }
            _ => self.blame(batch, failure, now),
        }
        if self.link.pace.total_failures != failures {
            self.link.expiry.last_failure = now;
            if failure.is_timeout && self.is_down() {
                self.link.size.lengthen(self.timeout_micros().try_into().unwrap_or(u32::MAX));
            }
        }
    }
}
