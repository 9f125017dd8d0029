//! The engine as the std client drives it. It does no I/O and reads no clock.
//!
//! ```text
//! call -> inbox -----------------------> sender -> request -> outcome
//!           `-> medium -> backlog's window -'
//! ```
//!
//! A driver appends with [`Engine::push`], calls [`Engine::step`], and reports each request with
//! [`Engine::finish`]. With a [`journal`] it also performs chores. [`Engine`] only passes messages between
//! its parts. This folder may use `engine`, `queue`, `time` and `bytes`.

mod compression;
mod deque;
mod flush;
mod growth;
mod inbox;
mod journal;
mod keeping;
mod sender;

pub use compression::Compress;
pub use deque::Storage;
pub use flush::{Flush, FlushStatus, Milestone, Purpose};
pub use journal::{Chore, Ending, Journal, Room, Stored};

use crate::bytes::json::Sink;
use crate::engine::admission::{Amount, Kind};
use crate::engine::ledger::Ledger;
use crate::engine::link::{Next, Sight};
use crate::engine::outcome::{Failure, Outcome, is_acceptance, is_refusal};
use crate::engine::request::{Fate, Request};
use crate::engine::settings::Settings;
use crate::engine::stats::{Loss, Rejected, Stats};
use crate::queue::record::Head;
use crate::queue::severity::Severity;
use crate::time::clock::Instant;
use core::time::Duration;
use deque::Deque;
use inbox::Inbox;
use sender::{Flight, Sender, Side};

/// The two halves, the counters that they share, and a journal if there is one.
#[derive(Debug)]
pub struct Engine<S> {
    settings: Settings,
    ledger: Ledger,
    inbox: Inbox<S>,
    journal: Option<Journal<S>>,
    sender: Sender,
    /// Events that the driver is sending by itself.
    unqueued: usize,
}

/// What the driver does next.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// Take its records with [`Engine::copy_request`], send it, and call [`Engine::finish`].
    Send(Request, Compress),
    /// Events were dropped. Step again.
    Again,
    /// Nothing is to do before [`Engine::next_due`].
    Wait,
}

impl<S: Storage> Engine<S> {
    /// An empty engine whose inbox holds `bytes`. `seed` sets its jitter apart from that of other clients.
    pub fn new(
        storage: S,
        bytes: usize,
        journal: Option<Journal<S>>,
        settings: Settings,
        seed: u64,
    ) -> Self {
        let inbox = Inbox::new(storage, settings.limit(bytes));
        Self {
            settings,
            ledger: Ledger::EMPTY,
            inbox,
            journal,
            sender: Sender::new(seed),
            unqueued: 0,
        }
    }

    /// Lets requests grow beyond the batch size. Room comes only when one ends, so they stay well within
    /// the `patience` of a caller that waits for room.
    pub fn let_requests_grow(&mut self, patience: Duration) {
        self.sender.growth.allow(crate::bytes::math::micros(patience) / 2);
    }

    /// Lets it ask for compression on a narrow link.
    pub fn let_compression_start(&mut self) {
        self.sender.compression.allow();
    }

    /// Lets errors use this much beyond the inbox's limits. No lesser event then displaces one.
    pub fn give_errors_room(&mut self, room: Amount) {
        self.inbox.give_errors_room(room);
    }

    /// Appends an event whose text is these pieces. A refusal is not counted yet, so that the
    /// driver can wait for room and try again: see [`Self::lose`].
    #[inline]
    pub fn push(&mut self, head: &Head, now: Instant, text: &[&[u8]]) -> Result<(), Rejected> {
        self.inbox.push(head, text, Kind::Call, (&mut self.ledger, &self.settings), now)
    }

    /// [`Self::push`] for an event that has passed a rate limit already.
    pub fn take_over(&mut self, head: &Head, now: Instant, text: &[&[u8]]) -> Result<(), Rejected> {
        self.inbox.push(head, text, Kind::Passed, (&mut self.ledger, &self.settings), now)
    }

    /// Takes an event that the driver sends at once by itself, and returns its `seq`.
    pub fn take_unqueued(&mut self, severity: Severity, now: Instant) -> Result<u64, Rejected> {
        self.inbox.pass(severity, &self.settings, now).inspect(|_| self.unqueued += 1)
    }

    /// Settles an event from [`Self::take_unqueued`], and says why if it is lost.
    pub fn settle_unqueued(&mut self, outcome: Outcome, now: Instant) -> Option<Loss> {
        self.unqueued -= 1;
        if is_acceptance(outcome) {
            self.ledger.deliver(1);
            return None;
        }
        let reason = if is_refusal(outcome) { Loss::Refused } else { Loss::Abandoned };
        self.lose(reason, 1, now);
        Some(reason)
    }

    /// Counts `count` events as lost or turned away.
    pub fn lose(&mut self, reason: Loss, count: usize, now: Instant) {
        self.ledger.lose(reason, count, now);
    }

    /// The counters.
    pub fn stats(&self) -> Stats {
        let line = &self.inbox.deque.line;
        let in_memory = line.count() + line.pushed_out() + self.unqueued;
        let stored = self.journal.as_ref().map_or(0, |journal| journal.backlog.pending());
        self.ledger.stats(in_memory as u64 + stored).summed()
    }

    /// The `seq` that the next event gets.
    pub fn next_seq(&self) -> u64 {
        self.inbox.next_seq()
    }

    /// What the inbox holds, and the most that it may.
    pub fn fullness(&self) -> (Amount, Amount) {
        (self.inbox.deque.held(), self.inbox.limit())
    }

    /// Copies the record that is next to be sent. One from the journal is verbatim, and has its time in its JSON.
    pub fn copy_oldest(&self, out: &mut impl Sink) {
        self.deque(self.source()).copy_records(1, out);
    }

    /// Copies whole records from the front of the inbox, until `out` has had `enough` bytes.
    pub fn copy_inbox(&self, enough: usize, out: &mut impl Sink) {
        self.inbox.deque.copy_records(enough, out);
    }

    /// Empties the inbox, and says how many events it held. The driver accounts for them.
    pub fn clear_inbox(&mut self, now: Instant) -> usize {
        self.cancel_request(now);
        let Amount { count, bytes } = self.inbox.deque.held();
        self.inbox.deque.pop_measured(count, bytes);
        count
    }

    /// Microseconds that a caller should pause after an event, to match the pace of delivery.
    pub fn backpressure(&self) -> u64 {
        self.sender.link.backpressure(&self.settings).into()
    }

    /// Books the start of a request that [`Self::step`] did not ask for, such as a redirect, and
    /// says when it may be.
    pub fn book_request(&mut self, now: Instant) -> Instant {
        let start = now.max(self.sender.link.earliest());
        self.sender.link.pace().started(start, &self.settings);
        start
    }

    /// Makes everything taken so far due, and ends the backoff. `Retry-After` still holds.
    pub fn hurry(&mut self) {
        self.sender.link.hurry();
        self.inbox.deque.line.hurry();
        self.ledger.hurry();
        self.journal.iter_mut().for_each(|journal| journal.chores.retry_now());
    }

    /// The queue with the oldest events.
    fn source(&self) -> Side {
        match &self.journal {
            Some(journal) if journal.backlog.window.line.count() > 0 => Side::Window,
            _ => Side::Inbox,
        }
    }

    fn deque(&self, side: Side) -> &Deque<S> {
        match (side, &self.journal) {
            (Side::Window, Some(journal)) => &journal.backlog.window,
            _ => &self.inbox.deque,
        }
    }

    fn deque_mut(&mut self, side: Side) -> &mut Deque<S> {
        match (side, &mut self.journal) {
            (Side::Window, Some(journal)) => journal.window_mut(),
            _ => &mut self.inbox.deque,
        }
    }

    /// A number for the oldest event, which is far from any of the other queue's.
    fn oldest(&self, side: Side) -> u32 {
        self.deque(side).line.oldest() ^ u32::from(side == Side::Window) << 31
    }

    #[inline]
    fn plan(&self, now: Instant) -> (Next, Instant) {
        let side = self.source();
        let front = self.deque(side).front();
        let events_due =
            if side == Side::Window { Instant::ZERO } else { self.inbox.due(&self.settings) };
        let sight = Sight {
            events_due,
            report_due: self.ledger.report_due(&self.settings),
            expires: front.map_or(Instant::NEVER, |front| front.deadline()),
        };
        match self.sender.link.next(&sight, now) {
            (next @ Next::Events(_), due) => (next, due.max(self.opens(side))),
            (Next::Expire, due) if side == Side::Inbox => (Next::Expire, due.max(self.opens(side))),
            plan => plan,
        }
    }

    /// When events that cannot be sent any more make room, which they do only in an outage.
    fn sweep_due(&self) -> Instant {
        match &self.journal {
            _ if !self.sender.link.is_down() => Instant::NEVER,
            Some(journal) if journal.backlog.has_lost_oldest() => Instant::ZERO,
            _ => self.inbox.sweep_due(),
        }
    }

    /// When [`Self::step`] next has work, or `None` if only a new event or a chore can give it any.
    pub fn next_due(&self, now: Instant) -> Option<Instant> {
        let due = self.plan(now).1.min(self.sweep_due());
        Some(due).filter(|&due| due != Instant::NEVER && !self.has_request_out())
    }

    /// Says what the driver should do.
    pub fn step(&mut self, now: Instant) -> Step {
        if self.has_request_out() {
            return Step::Wait;
        }
        let side = self.source();
        if self.sweep_due() <= now {
            self.sweep(now);
            return Step::Again;
        }
        self.sender.link.see(self.oldest(side));
        let (next, due) = self.plan(now);
        if due > now {
            return Step::Wait;
        }
        if next == Next::Expire {
            self.deque_mut(side).pop(1);
            self.lose(Loss::Expired, 1, now);
            return Step::Again;
        }
        let from = match (side, &mut self.journal) {
            (Side::Window, Some(journal)) => &mut journal.backlog.window,
            _ => &mut self.inbox.deque,
        };
        let mut request = self.sender.gather(next, from, &self.settings, now);
        from.line.send(request.records);
        if next == Next::Report {
            self.ledger.fill(&mut request.report);
        }
        self.sender.flight = Some(Flight { request, side, started: now });
        Step::Send(request, self.sender.compress())
    }

    fn sweep(&mut self, now: Instant) {
        if self.journal.as_ref().is_some_and(|journal| journal.backlog.has_lost_oldest()) {
            self.deque_mut(Side::Window).pop(1);
            self.lose(Loss::SpoolFull, 1, now);
        } else {
            let expired = self.inbox.sweep(now);
            self.sender.link.swept(expired);
            self.lose(Loss::Expired, expired, now);
        }
    }

    /// Copies the records of the request that [`Self::step`] has just given.
    pub fn copy_request(&self, out: &mut impl Sink) {
        if let Some(Flight { request, side, .. }) = &self.sender.flight {
            self.deque(*side).copy(request.len, out);
        }
    }

    /// Whether the outcome of a request is awaited. One that was given up is not.
    pub fn has_request_out(&self) -> bool {
        self.sender.flight.is_some()
    }

    /// Ends the request from [`Self::step`]. `started` is when it went on the wire.
    pub fn finish(&mut self, outcome: Outcome, started: Instant, now: Instant) {
        let Some(flight) = self.sender.flight.take() else {
            return self.sender.link.pace().started(started, &self.settings);
        };
        let progress = self.sender.link.progress();
        let mut fate = self.sender.settle(&flight.request, outcome, (started, now), &self.settings);
        if matches!(fate, Fate::DropOldest(_))
            && !self.sender.link.is_oldest(self.oldest(self.source()))
        {
            fate = flight.request.without_drop();
        }
        self.conclude(&flight, fate, now);
        if flight.side == Side::Window && self.sender.link.progress() != progress {
            self.journal.iter_mut().for_each(|journal| journal.chores.ask_for_mark());
        }
    }

    /// Gives up the request that is out. The backend may get its events all the same.
    fn cancel_request(&mut self, now: Instant) {
        if let Some(flight) = self.sender.flight.take() {
            self.sender.link.pace().started(flight.started, &self.settings);
            self.sender.link.excuse(&flight.request, Failure::BROKEN, now);
            self.conclude(&flight, Fate::Kept, now);
        }
    }

    fn conclude(&mut self, Flight { request, side, .. }: &Flight, fate: Fate, now: Instant) {
        let from = match (side, &mut self.journal) {
            (Side::Window, Some(journal)) => &mut journal.backlog.window,
            _ => &mut self.inbox.deque,
        };
        let leaving = self.ledger.settle(request, fate, from.line.recall(), Loss::Displaced, now);
        if request.has_reported(fate) {
            for (reason, count) in Loss::ALL.into_iter().zip(request.report.counts) {
                self.ledger.strike_off(reason, count, now);
            }
        }
        match leaving {
            0 => {}
            all if all == request.records => self.deque_mut(*side).pop_measured(all, request.len),
            some => self.deque_mut(*side).pop(some),
        }
        if request.leaves_rest_due(fate) {
            self.inbox.deque.line.hurry();
        }
    }
}
