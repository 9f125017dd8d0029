//! What the outcome of a request does to the queue and the timers.

use super::blame::HEAVY;
use super::{Engine, Extent, Phase, Request};
use crate::engine::outcome::{Outcome, Verdict, verdict};
use crate::engine::stats::Loss;
use crate::in_use::{BACKPRESSURE, EXPIRY, SETTINGS};
use crate::queue::Storage;
use crate::time::clock::Instant;

impl<S: Storage> Engine<S> {
    /// Ends the request from [`Self::step`]. `started` is when it went on the wire.
    pub fn finish(&mut self, request: &Request, outcome: Outcome, started: Instant, now: Instant) {
        if !matches!(self.phase, Phase::Reading | Phase::Awaiting) {
            return;
        }
        self.phase = Phase::Idle;
        self.pace.started(started, self.settings().min_request_interval);
        let verdict = match verdict(outcome) {
            Verdict::Stale if self.pace.was_stale => Verdict::Broken,
            verdict => verdict,
        };
        let accepted = matches!(verdict, Verdict::Accepted(_));
        self.pace.retrying = !accepted;
        self.pace.was_stale = matches!(outcome, Outcome::Stale);
        self.pace.unauthorized = verdict == Verdict::Unauthorized;

        let isolated = if request.count == 0 {
            self.settle_report(&request.report, verdict, now);
            false
        } else {
            self.settle_events(request.count, verdict, started, now)
        };
        self.unreported.goes_first = request.count > 0 && (accepted || !self.has_fresh_events());

        let hold = match verdict {
            Verdict::Stale => return,
            Verdict::Accepted(_) | Verdict::Refused | Verdict::TooLarge => {
                return self.pace.answered();
            }
            Verdict::Failed(hold) => hold,
            Verdict::Suspicious | Verdict::Unauthorized | Verdict::Broken => 0,
        };
        self.pace.failed(now, hold);
        self.pace.isolating += u32::from(isolated);
        if EXPIRY.get() {
            self.expiry.last_failure = Some(now);
        }
    }

    /// Says whether a failure brought the search for its cause forward.
    fn settle_events(
        &mut self,
        sent: usize,
        verdict: Verdict,
        started: Instant,
        now: Instant,
    ) -> bool {
        let batch = core::mem::replace(&mut self.batch, Extent::EMPTY);
        let displaced = if SETTINGS.get() { core::mem::take(&mut self.unqueued) } else { 0 };
        if let Verdict::Accepted(accepted) = verdict {
            let accepted = accepted.min(sent);
            self.stats.delivered += accepted as u64;
            self.lose(Loss::Refused, sent - accepted, now);
            if BACKPRESSURE.get() && accepted > 0 {
                self.pace.measure(self.estimate(), started, now, accepted);
            }
            self.crowded = false;
            self.blame.accepted(self.queue.suspects);
            self.remove_front(batch.count, batch.len);
            return false;
        }
        if displaced > 0 {
            self.lose(Loss::Displaced, displaced, now);
            // What is left is not what the backend judged.
            return false;
        }
        match verdict {
            Verdict::Refused | Verdict::TooLarge if sent == 1 => {
                self.remove_front(1, batch.len);
                self.lose(Loss::Refused, 1, now);
                // Bad events tend to come in a row, so the next one goes alone too.
                self.blame.search(self.queue.count.min(1), 1);
            }
            Verdict::Refused => self.blame.search(sent, usize::MAX),
            Verdict::TooLarge => self.blame.halve(batch),
            Verdict::Suspicious => return self.suspect(batch, now),
            // A server that hangs up on a large body, or a link too slow for it, never says 413.
            Verdict::Broken if batch.weight() > HEAVY && sent == 1 => {
                return self.suspect(batch, now);
            }
            Verdict::Broken if batch.weight() > HEAVY && self.is_failing() => {
                self.blame.halve(batch);
                return true;
            }
            _ => {}
        }
        false
    }
}
