//! A flush: what it waits for, how it retries, and when it gives up.

use super::{Engine, Journal, Storage};
use crate::engine::outcome::Fault;
use crate::engine::settings::Settings;
use crate::time::clock::Instant;

/// A flush gives up after this many pauses in a row, about 1.5 s.
const PATIENCE: u8 = 4;
/// But a backend that is busy, and has accepted a request in the last so many microseconds, is only limiting them.
const RECENT: u64 = 30_000_000;
/// A flush waits this many microseconds for the medium even if its timeout is shorter.
const GRACE: u64 = 1_000_000;

/// What a flush is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    /// The client goes on afterwards.
    Flush,
    /// It stops.
    Shutdown,
    /// The process ends, so this is the last chance for what only memory holds.
    Exit,
}

/// A flush under way.
#[derive(Debug)]
pub struct Flush {
    purpose: Purpose,
    /// It covers the events before this `seq`.
    mark: u64,
    started: Instant,
    deadline: Instant,
    /// The sender's count of pauses when it began, and when it last looked.
    first_pauses: u64,
    seen_pauses: u64,
    /// Its events have gone, and it waits for the loss report while the sender has had this many tries.
    closing: Option<u64>,
    /// How it will end, once the journal has its events.
    ending: Option<FlushStatus>,
    stage: Stage,
    /// The chore that records what was settled when the flush was otherwise over.
    last_mark: Option<u64>,
}

/// Its events on their way through the medium.
#[derive(Clone, Copy, Debug)]
enum Stage {
    Writing,
    /// It waits for a sync from the chore of this number on.
    Syncing(u64),
    /// It has had that, and covers the tickets before this one, once the whole backlog has been counted.
    Synced(u64, Option<u64>),
}

/// How a flush stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FlushStatus {
    /// Ask again after the next request or chore, or at this instant.
    Waiting(Instant),
    /// None of its events is pending.
    Done,
    /// Requests keep failing.
    GaveUp,
    /// The deadline has passed.
    TimedOut,
}

/// What has to happen before a flush can end well. It spares a driver from waking one after each request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Milestone {
    /// Any request or chore may matter.
    Any,
    /// The events before this `seq` have left the inbox.
    Sent(u64),
    /// The journal has loaded the tickets before this one, or with `None`, has counted its backlog.
    Loaded(Option<u64>),
}

impl Flush {
    /// Moves on through the stages, and says whether the journal has events of this flush, or may have.
    fn is_in_journal<S: Storage>(
        &mut self,
        journal: &mut Journal<S>,
        is_in_inbox: bool,
        now: Instant,
    ) -> bool {
        let Journal { backlog, chores, durability, .. } = journal;
        loop {
            self.stage = match self.stage {
                // A close lets go of the tickets, so everything starts over.
                Stage::Syncing(sync) | Stage::Synced(sync, _) if durability.has_closed(sync) => {
                    Stage::Writing
                }
                Stage::Writing if !is_in_inbox => Stage::Syncing(chores.ask_for_look()),
                Stage::Syncing(sync) if durability.has_synced(sync) => Stage::Synced(sync, None),
                Stage::Synced(sync, None) if !backlog.has_more() => {
                    Stage::Synced(sync, backlog.end())
                }
                Stage::Synced(_, Some(end)) => return backlog.holds_before(end),
                // A medium that hangs does not hold up a flush whose events went past it.
                _ => {
                    return backlog.pending() > 0
                        || chores.hung_at(false).is_none_or(|at| now < at);
                }
            };
        }
    }

    fn grace_end(&self) -> Instant {
        self.deadline.max(self.started.after(GRACE))
    }
}

impl<S: Storage> Engine<S> {
    /// Starts a flush.
    pub fn start_flush(&mut self, deadline: Instant, purpose: Purpose, now: Instant) -> Flush {
        self.hurry();
        Flush {
            purpose,
            mark: self.next_seq(),
            started: now,
            deadline,
            first_pauses: self.sender.pauses(),
            seen_pauses: self.sender.pauses(),
            closing: None,
            ending: None,
            stage: Stage::Writing,
            last_mark: None,
        }
    }

    /// Whether events are going out without trouble, and `milestone` is still ahead. Until that changes,
    /// [`Self::flush_status`] has nothing new for its flush.
    pub fn is_on_course(&self, milestone: Milestone, now: Instant) -> bool {
        let is_ahead = match (milestone, &self.journal) {
            (Milestone::Sent(mark), _) => self.inbox.holds_before(mark),
            (Milestone::Loaded(ticket), Some(journal)) => journal.backlog.has_to_load(ticket),
            _ => false,
        };
        is_ahead && self.sender.link.fault() == Fault::None && self.sender.link.earliest() <= now
    }

    /// What `flush` is waiting for, now that its status has been asked.
    pub fn milestone(&self, flush: &Flush) -> Milestone {
        match (&self.journal, flush.stage) {
            _ if flush.ending.is_some() || flush.closing.is_some() => Milestone::Any,
            (None, _) => Milestone::Sent(flush.mark),
            (_, Stage::Synced(_, end)) => Milestone::Loaded(end),
            _ => Milestone::Any,
        }
    }

    /// How `flush` stands. This may bring the next request or chore forward, and give up the request that is out.
    pub fn flush_status(&mut self, flush: &mut Flush, now: Instant) -> FlushStatus {
        let is_in_inbox = self.inbox.holds_before(flush.mark);
        let is_stored = self
            .journal
            .as_mut()
            .is_some_and(|journal| flush.is_in_journal(journal, is_in_inbox, now));
        let is_on_the_wire = self.unqueued + self.inbox.deque.line.pushed_out() > 0;
        let status = if flush.closing.is_some() || !(is_in_inbox || is_stored || is_on_the_wire) {
            self.await_report(flush, now)
        } else {
            flush.ending.unwrap_or_else(|| self.await_events(flush, now))
        };
        let until = match status {
            FlushStatus::Waiting(until) => until,
            _ if self.awaits_medium(flush, status, now) => {
                flush.ending = Some(status);
                flush.grace_end()
            }
            _ => return status,
        };
        // It has to notice when the chore that is out starts to count as hung.
        let hung_at = self.journal.as_ref().and_then(|journal| journal.chores.hung_at(false));
        FlushStatus::Waiting(hung_at.filter(|&at| at > now).map_or(until, |at| at.min(until)))
    }

    /// The loss report gets one try, so that a program that ends now has sent it.
    fn await_report(&mut self, flush: &mut Flush, now: Instant) -> FlushStatus {
        let tries = self.sender.reports_tried();
        if flush.closing.is_none() {
            self.ledger.hurry();
            self.sender.link.hurry_report();
        }
        let waits = *flush.closing.get_or_insert(tries) == tries
            && self.ledger.has_unreported()
            && !(self.sender.link.is_troubled() && self.stats().pending > 0)
            && self.sender.link.earliest() <= flush.deadline
            && now < flush.deadline;
        if waits { FlushStatus::Waiting(flush.deadline) } else { FlushStatus::Done }
    }

    fn await_events(&mut self, flush: &mut Flush, now: Instant) -> FlushStatus {
        let (is_stored, link) = (self.is_stored(flush), &self.sender.link);
        let since_start = (self.sender.pauses() - flush.first_pauses).try_into().unwrap_or(u8::MAX);
        let in_a_row = link.pauses().min(since_start);
        let is_exit = flush.purpose == Purpose::Exit;
        let has_worked = self.sender.accepted_at().is_some_and(|at| now < at.after(RECENT));
        let patience = match link.fault() {
            Fault::Unauthorized => 1,
            Fault::Unreachable if is_exit && is_stored => 1,
            Fault::Passing | Fault::Broken | Fault::Stale if is_exit && !is_stored => u8::MAX,
            Fault::Passing if has_worked => u8::MAX,
            _ if link.is_searching() && link.fault() != Fault::Unreachable => u8::MAX,
            _ => PATIENCE,
        };
        if in_a_row >= patience || (is_exit && link.earliest() > flush.deadline) {
            return FlushStatus::GaveUp;
        }
        if now >= flush.deadline {
            return FlushStatus::TimedOut;
        }
        if core::mem::replace(&mut flush.seen_pauses, self.sender.pauses()) != self.sender.pauses()
        {
            // Its own backoff starts from the beginning, however long the outage has lasted.
            let pace = self.sender.link.pace();
            let own = pace.pause_end(in_a_row.min(PATIENCE - 1), &Settings::new(), now);
            pace.retry_by(own);
        }
        match self.gives_up_request_at(flush) {
            at if at <= now => {
                self.cancel_request(now);
                FlushStatus::Waiting(flush.deadline)
            }
            at => FlushStatus::Waiting(at.min(flush.deadline)),
        }
    }

    /// A request from before the last flush may hang on a backend that works by now. Half way through the
    /// flush, a new one takes its place if it has had the time that one usually gets.
    fn gives_up_request_at(&self, flush: &Flush) -> Instant {
        match self.sender.flight {
            Some(flight) if flush.purpose > Purpose::Flush && flight.started < flush.started => {
                let half_way =
                    flush.started.after((flush.deadline.micros_since(flush.started) / 2).into());
                half_way.max(flight.started.after(self.sender.link.deadline().usual().into()))
            }
            _ => Instant::NEVER,
        }
    }

    /// Whether a flush that would end in `status` has to wait for the medium first.
    fn awaits_medium(&mut self, flush: &mut Flush, status: FlushStatus, now: Instant) -> bool {
        let Some(journal) = self.journal.as_mut().filter(|_| now < flush.grace_end()) else {
            return false;
        };
        let Journal { chores, durability, .. } = &*journal;
        let last_mark = *flush.last_mark.get_or_insert(chores.owed_mark().unwrap_or(0));
        match (status, flush.stage) {
            (FlushStatus::Done, _) | (_, Stage::Synced(..)) => {
                let is_alive =
                    !chores.is_closed() && chores.hung_at(false).is_none_or(|at| now < at);
                is_alive && !durability.has_marked(last_mark)
            }
            (_, Stage::Syncing(_)) => true,
            (_, Stage::Writing) => {
                if !journal.is_patient || flush.purpose > Purpose::Flush {
                    journal.needed_before = journal.needed_before.max(flush.mark);
                }
                self.journal
                    .as_ref()
                    .is_some_and(|journal| !journal.chores.cannot_write(self.room(journal)))
            }
        }
    }

    /// Whether every event of `flush` that is still pending would outlive a power cut.
    pub fn is_stored(&self, flush: &Flush) -> bool {
        self.journal.as_ref().is_some_and(|journal| {
            matches!(flush.stage, Stage::Synced(..))
                && journal.durability.is_sure()
                && !journal.chores.has_failed_to_look()
                && !journal.backlog.holds_lost()
        })
    }
}
