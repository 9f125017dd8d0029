//! When the next request is due, and what goes in it.

use super::{Engine, Extent, Phase, Report};
use crate::queue::Storage;
use crate::time::clock::Instant;

/// What the driver does next.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// The engine did a piece of work. Step again.
    Again,
    /// Send this, then call [`Engine::finish`].
    Send(Request),
    /// Nothing is due before this instant, unless more events come.
    Wait(Instant),
    /// There is nothing to send.
    Idle,
    /// A request is on its way.
    Busy,
}

/// One request: the records at the front of the queue, or the loss report.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// How many records. Zero for the loss report.
    pub count: usize,
    /// How many bytes they take in the queue.
    pub len: usize,

    /// The loss report, which is sent if there are no records.
    pub report: Report,
    /// The request before this one was not accepted.
    pub is_retry: bool,
}

impl<S: Storage> Engine<S> {
    /// When the events at the front want to go, before any pause between requests.
    fn events_due(&self) -> Instant {
        if self.queue.count == 0 {
            return Instant::NEVER;
        }
        let oldest = self.queue.peek(0);
        let oldest = oldest.record();
        let capacity = self.queue.storage.capacity();
        let at_once = self.queue.count >= self.settings().batch_size.min(self.max_count())
            || self.crowded
            || self.queue.storage.used() > capacity - capacity / 4
            || self.pace.retrying
            || self.blame.is_searching()
            || oldest.suspicion() > 0
            || oldest.seq(self.next_seq()) < self.flush_mark;
        if at_once {
            Instant::ZERO
        } else {
            oldest.logged_at().after(self.settings().flush_interval)
        }
    }

    fn request_due(&self) -> Instant {
        let wanted = self.events_due().min(self.report_due());
        wanted.max(self.pace.earliest).max(self.pace.retry_at)
    }

    /// When [`Self::step`] next has work, or `None` if only a new event can give it any.
    pub fn next_due(&self) -> Option<Instant> {
        Some(self.request_due().min(self.sweep_due())).filter(|&due| due != Instant::NEVER)
    }

    /// Does a bounded piece of work, or says what the driver should do.
    pub fn step(&mut self, now: Instant) -> Step {
        match self.phase {
            Phase::Reading | Phase::Awaiting => return Step::Busy,
            Phase::Sweeping => self.sweep(now),
            Phase::Gathering => {
                if !self.gather() {
                    return self.send();
                }
            }
            Phase::Idle => match self.next_due() {
                None => return Step::Idle,
                Some(due) if due > now => return Step::Wait(due),
                Some(_) if self.has_expired(now) => self.start_sweep(now),
                Some(_) if self.is_reports_turn(now, self.events_due()) => return self.send(),
                Some(_) => {
                    if !self.pass_over_suspect() {
                        self.phase = Phase::Gathering;
                    }
                }
            },
        }
        Step::Again
    }

    /// Adds the next record to the batch if it belongs there. A suspect travels alone.
    #[inline]
    fn gather(&mut self) -> bool {
        let most = self.queue.count.min(self.settings().batch_size).min(self.blame.max_count());
        if self.batch.count >= most {
            return false;
        }
        let next = self.queue.peek(self.batch.len);
        let next = next.record();
        let grown = Extent { count: self.batch.count + 1, len: self.batch.len + next.len() };
        if self.batch.count == 0 {
            self.blame.suspicion = next.suspicion();
        } else if self.blame.suspicion | next.suspicion() > 0
            || grown.weight() > self.blame.max_weight()
        {
            return false;
        }
        self.batch = grown;
        true
    }

    fn send(&mut self) -> Step {
        self.phase = Phase::Reading;
        self.stats.retries += u64::from(self.pace.retrying);
        Step::Send(Request {
            count: self.batch.count,
            len: self.batch.len,

            report: self.unreported.report,
            is_retry: self.pace.retrying,
        })
    }

    /// Takes back a request that was not made and not released, without counting a failure.
    pub fn postpone(&mut self, until: Instant) {
        (self.phase, self.batch, self.pace.retry_at) = (Phase::Idle, Extent::EMPTY, until);
    }

    /// The driver has read the records of its request, so a full queue may displace them.
    pub fn release(&mut self) {
        if self.phase == Phase::Reading {
            self.phase = Phase::Awaiting;
        }
    }
}
