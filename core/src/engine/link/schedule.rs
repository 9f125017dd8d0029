//! When the next request is due, and what goes in it.

use super::blame::Search;
use super::size::LAST_DEADLINE;
use super::{Batch, Phase};
use crate::bytes::math::take;
use crate::engine::outcome::Fault;
use crate::engine::{Engine, MaybeJournal, Report, Side};
use crate::queue::Storage;
use crate::time::clock::Instant;
use core::time::Duration;

/// Requests grow once more than this many batches wait.
const BATCHES_OF_BACKLOG: usize = 3;

/// What the driver does next.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// The engine did a piece of work. Step again.
    Again,
    /// Send this, then call [`Engine::finish`].
    Send(Request),
    /// Nothing is due before this instant, unless more events come or a chore starts or ends.
    Wait(Instant),
    /// The same, with no instant.
    Idle,
    /// A request is on its way.
    Busy,
}

/// One request: records of a queue, or the loss report.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// How many records. Zero for the loss report.
    pub count: usize,
    /// How many bytes they take in the queue.
    pub len: usize,
    /// The loss report, which is sent if there are no records.
    pub report: Report,
    /// The request before this one was not accepted.
    pub(crate) is_retry: bool,
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// When the inbox has a batch to give, to the link or to the journal.
    pub(in crate::engine) fn inbox_due(&self) -> Instant {
        if self.inbox.count == 0 {
            return Instant::NEVER;
        }
        let oldest = self.inbox.peek(0);
        let oldest = oldest.record();
        let capacity = self.inbox.storage.capacity();
        let at_once = self.inbox.count >= self.settings().batch_size.min(self.max_count())
            || self.crowded
            || self.inbox.storage.used() > capacity - capacity / 4
            || oldest.strikes() > 0
            || oldest.seq(self.next_seq()) < self.flush_mark;
        if at_once {
            Instant::ZERO
        } else {
            oldest.logged_at().after(self.settings().flush_interval)
        }
    }

    /// When events want to go, before the minimum interval and `Retry-After`.
    fn events_due(&self) -> Instant {
        let (side, link) = (self.source(), &self.link);
        let queue = self.queue(side);
        if queue.count == 0 && !link.blame.is_searching() {
            return Instant::NEVER;
        }
        let skips_pause =
            link.blame.is_searching() || (link.pace.spares_fresh && queue.fresh() > 0);
        let wanted = if side == Side::Window { Instant::ZERO } else { self.inbox_due() };
        wanted
            .max(if skips_pause { Instant::ZERO } else { link.pace.retry_at })
            .max(self.opens(side))
    }

    /// When [`Self::step`] next has work, or `None` if only a new event or a chore can give it any.
    pub fn next_due(&self) -> Option<Instant> {
        if !self.is_whole() {
            return Some(Instant::ZERO);
        }
        let request = self.events_due().min(self.report_due()).max(self.link.pace.earliest);
        Some(request.min(self.sweep_due())).filter(|&due| due != Instant::NEVER)
    }

    /// Does a bounded piece of work, or says what the driver should do.
    pub fn step(&mut self, now: Instant) -> Step {
        let is_ready = match self.link.phase {
            Phase::Reading | Phase::Awaiting => return Step::Busy,
            Phase::Sweeping => !self.tidy(now),
            Phase::Seeking => self.seek(),
            Phase::Gathering => !self.gather(),
            Phase::Idle => match self.next_due() {
                None => return Step::Idle,
                Some(due) if due > now => return Step::Wait(due),
                Some(_) => self.choose(now),
            },
        };
        if is_ready { self.send() } else { Step::Again }
    }

    /// Starts on what is due. Says whether that is the loss report, which is ready at once.
    fn choose(&mut self, now: Instant) -> bool {
        let (side, (expires, expiring)) = (self.source(), self.next_expiry());
        self.link.batch = Batch { side, ..Batch::EMPTY };
        match self.link.blame.search {
            _ if expires <= now => self.start_sweep(expiring, now),
            Search::Report => return true,
            Search::Events => match self.next_witness(side) {
                Some((side, before)) => {
                    // While it seeks, `count` is the number of fresh events still to pass.
                    self.link.batch = Batch { side, count: before, ..Batch::EMPTY };
                    self.link.phase = Phase::Seeking;
                }
                None => self.link.blame.search = Search::Off,
            },
            Search::Off if self.is_reports_turn(now, self.events_due()) => return true,
            Search::Off => {
                if !self.pass_over_suspect(side) {
                    self.link.phase = Phase::Gathering;
                }
            }
        }
        false
    }

    /// Passes one record, or takes it as the witness and says so.
    fn seek(&mut self) -> bool {
        let record = self.queue(self.link.batch.side).peek(self.link.batch.start);
        let (record, batch) = (record.record(), &mut self.link.batch);
        let is_fresh = record.strikes() == 0;
        let is_witness = is_fresh && batch.count == 0;
        if is_witness {
            (batch.count, batch.len) = (1, record.len());
        } else {
            batch.start += record.len();
            batch.count -= usize::from(is_fresh);
        }
        is_witness
    }

    /// Adds the next record to the batch if it belongs there.
    #[inline]
    fn gather(&mut self) -> bool {
        let super::Link { batch, size, blame, .. } = &self.link;
        let (queue, batch_size) = (self.queue(batch.side), self.settings().batch_size);
        if batch.count >= queue.count {
            return false;
        }
        let next = queue.peek(batch.len);
        let next = next.record();
        let grown = Batch {
            count: batch.count + 1,
            len: batch.len + next.len(),
            strikes: next.strikes(),
            ..*batch
        };
        let has_backlog = (queue.count - 1) / BATCHES_OF_BACKLOG >= batch_size;
        let fits = batch.count == 0
            || (batch.strikes | grown.strikes == 0
                && !blame.sends_alone()
                && grown.weight() <= size.max_weight()
                && (grown.count <= batch_size || (has_backlog && grown.weight() <= size.reach)));
        if fits {
            self.link.batch = grown;
        }
        fits
    }

    fn send(&mut self) -> Step {
        let super::Link { batch, size, pace, .. } = &self.link;
        // Suspects do not lengthen the deadline, so now and then one gets the longest.
        let is_patient = batch.strikes > 0 && pace.failures % 8 == 7;
        let (Batch { count, len, .. }, is_retry) = (*batch, pace.fault != Fault::None);
        self.link.deadline = if is_patient { LAST_DEADLINE } else { size.deadline(*batch) };
        self.link.phase = Phase::Reading;
        self.stats.retries += u64::from(is_retry);
        Step::Send(Request { count, len, report: self.unreported.report, is_retry })
    }

    /// Only the first `count` records of the request, with `len` bytes, fit the transport. The others are
    /// due as soon as it has ended.
    pub(crate) fn keep_first(&mut self, count: usize, len: usize) {
        if count < self.link.batch.count {
            (self.link.batch.count, self.link.batch.len, self.flush_mark) =
                (count, len, self.next_seq());
        }
    }

    /// How long the request may take.
    pub fn timeout(&self) -> Duration {
        Instant::from_micros(self.timeout_micros()).duration_since(Instant::ZERO)
    }

    pub(super) fn timeout_micros(&self) -> u64 {
        match self.settings().timeout {
            0 => self.link.deadline.into(),
            chosen => chosen,
        }
    }

    /// The bytes of the request's records from `offset` on, up to where the queue wraps.
    pub fn piece(&self, offset: usize) -> &[u8] {
        let Batch { side, start, len, .. } = self.link.batch;
        take(self.queue(side).storage.piece(start + offset), len.saturating_sub(offset))
    }

    /// Copies the bytes of the request's records from `offset` on.
    pub(crate) fn read(&self, offset: usize, buffer: &mut [u8]) {
        self.queue(self.link.batch.side).read(self.link.batch.start + offset, buffer);
    }

    /// The driver has read the records of its request, so a full queue may displace them.
    pub fn release(&mut self) {
        if self.link.phase == Phase::Reading {
            self.link.phase = Phase::Awaiting;
        }
    }
}
