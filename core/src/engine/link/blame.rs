//! Telling an event that causes failures from an outage, by whether anything else is accepted.
//!
//! When requests keep failing, the oldest event goes alone. If that fails too, a *search* sends a
//! *witness* right behind it: the loss report, or later events one at a time. The queue stays as it
//! is until a witness is accepted. Then the event that failed is a *suspect*. It is set aside, gets a
//! strike each time that it fails beside accepted requests, and is dropped after the last.

use super::Batch;
use crate::engine::outcome::Fault;
use crate::engine::stats::Loss;
use crate::engine::{Engine, MaybeJournal, Side};
use crate::queue::Storage;
use crate::time::clock::Instant;

/// After this many tries the oldest event goes alone, and after one more a search starts.
const TRIES_TOGETHER: u8 = 3;
/// A suspect is dropped when it fails with this many strikes.
const MAX_STRIKES: u8 = 9;
/// Each of this many follows an accepted request of its own. The rest come in a row, or a good event
/// could meet the dead nodes behind a balancer at each of its turns.
pub(in crate::engine) const STRIKES_APART: u8 = 5;
/// A backend that fails on some events and then accepts the same ones is flaky. Until it has accepted
/// this many requests without doing so again, each strike takes a search of its own.
const REQUESTS_OF_DOUBT: u8 = 32;
/// Until it has accepted this many, a suspect gets no further strike at all.
const REQUESTS_OF_GRACE: u8 = 4;
/// A search starts over after this many pauses.
const PAUSES_PER_CYCLE: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Search {
    Off,
    /// The loss report is the next witness, since it overtakes no event.
    Report,
    Events,
}

#[derive(Debug)]
pub(in crate::engine) struct Blame {
    /// How many events the last failed request had, and the queue and low half of the first one's `seq`.
    failed: usize,
    accused: u32,
    accused_side: Side,
    /// How far behind the accused the last witness that failed stood, and how far the one on its way does.
    cursor: usize,
    witness: usize,
    /// Failures in a row of the oldest events. A timeout counts for all the tries together.
    tries: u8,
    /// This many events stood before an accepted witness. Each goes alone, and is set aside if it fails.
    span: u8,
    /// Of refusals, and of other faults.
    doubt: [u8; 2],
    was_refusal: bool,
    is_last_witness: bool,
    pub(super) search: Search,
}

/// A request that reached the backend, or may have, and was not accepted.
#[derive(Clone, Copy)]
pub(super) struct Failure {
    pub fault: Fault,
    pub is_timeout: bool,
    pub has_retry_after: bool,
}

impl Blame {
    pub const NONE: Self = Self {
        failed: 0,
        accused: 0,
        accused_side: Side::Inbox,
        cursor: 0,
        witness: 0,
        tries: 0,
        span: 0,
        doubt: [0; 2],
        was_refusal: false,
        is_last_witness: false,
        search: Search::Off,
    };

    pub fn is_searching(&self) -> bool {
        self.search != Search::Off
    }

    /// Whether the next failure starts a search.
    pub fn is_narrowed(&self) -> bool {
        self.tries >= TRIES_TOGETHER
    }

    #[inline]
    pub fn sends_alone(&self) -> bool {
        self.is_narrowed() || (self.tries > 0 && self.failed == 1) || self.span > 0
    }

    /// Whether the backend has lately been flaky in the way that the last request failed.
    pub fn is_in_doubt(&self) -> bool {
        self.doubt[usize::from(self.was_refusal)] > 0
    }
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// How many events behind the front of `side` could be witnesses: there, and in all.
    fn witnesses(&self, side: Side) -> (usize, usize) {
        let queue = self.queue(side);
        let near = queue.fresh().saturating_sub(usize::from(queue.peek(0).record().strikes() == 0));
        (
            near,
            near + if side == Side::Window && self.is_inbox_open() {
                self.inbox.fresh()
            } else {
                0
            },
        )
    }

    /// The queue that has the next witness, and how many fresh events stand before it there. The
    /// steps triple, so that a long row of bad events is passed in a few.
    pub(super) fn next_witness(&mut self, side: Side) -> Option<(Side, usize)> {
        let (near, all) = self.witnesses(side);
        let fresh = self.queue(side).fresh();
        let blame = &mut self.link.blame;
        blame.witness = (blame.cursor * 3).saturating_sub(1).max(1).min(all);
        blame.is_last_witness = blame.witness == all;
        match blame.witness.checked_sub(1)? {
            index if index < near => Some((side, index + fresh - near)),
            index => Some((Side::Inbox, index - near)),
        }
    }

    /// Sends a suspect at the front to the back untried, if a failure could not count against it
    /// and other events wait. One of those, accepted, is what makes its next failure count.
    pub(super) fn pass_over_suspect(&mut self, side: Side) -> bool {
        let queue = self.queue(side);
        let pass = queue.peek(0).record().strikes() > 0 && queue.triable == 0 && queue.fresh() > 0;
        if pass {
            self.queue_mut(side).set_aside();
        }
        pass
    }

    /// `batch` was accepted and has left its queue. That is evidence against whatever failed before.
    pub(super) fn take_evidence(&mut self, batch: Batch) {
        let blame = &mut self.link.blame;
        let was_witness = blame.is_searching();
        blame.doubt = blame.doubt.map(|doubt| doubt.saturating_sub(1));
        if batch.strikes > 0 || (blame.tries > 0 && !was_witness && batch.count >= blame.failed) {
            blame.doubt[usize::from(blame.was_refusal)] = REQUESTS_OF_DOUBT;
        }
        match blame.search {
            Search::Report => blame.span = u8::MAX,
            Search::Events => blame.span = blame.witness.try_into().unwrap_or(u8::MAX),
            Search::Off if batch.count > 0 => blame.span = 0,
            Search::Off => {}
        }
        (blame.tries, blame.cursor, blame.search) = (0, 0, Search::Off);
        let is_forgiven =
            blame.doubt[usize::from(blame.was_refusal)] > REQUESTS_OF_DOUBT - REQUESTS_OF_GRACE;
        let (accused, side) = (blame.accused, blame.accused_side);
        let (queue, front) = (self.queue(side), self.queue(side).peek(0));
        let is_accused = was_witness && queue.count > 0 && front.record().low_seq() == accused;
        if is_accused && !(is_forgiven && front.record().strikes() > 0) {
            self.queue_mut(side).strike();
        }
        self.inbox.triable = self.inbox.suspects;
        if let Some(journal) = self.journal.get_mut() {
            journal.window.triable = journal.window.suspects;
        }
    }

    /// Decides what a failure means for `batch`, and whether a pause follows.
    pub(super) fn blame(&mut self, batch: Batch, failure: Failure, now: Instant) {
        let (queue, blame) = (self.queue(batch.side), &self.link.blame);
        let is_triable = batch.strikes > 0 && queue.triable > 0;
        match blame.search {
            Search::Report => return self.search(Search::Events),
            Search::Events if blame.is_last_witness => self.link.blame.search = Search::Off,
            Search::Events => {}
            Search::Off => {
                self.link.blame.was_refusal = failure.fault == Fault::Refused;
                return self.blame_front(batch, failure, is_triable, now);
            }
        }
        self.link.blame.cursor = self.link.blame.witness;
    }

    fn blame_front(&mut self, batch: Batch, failure: Failure, is_triable: bool, now: Instant) {
        let blame = &self.link.blame;
        let has_just_worked = self.link.pace.failures == 0 && blame.tries == 0;
        let counts = has_just_worked && is_triable && !blame.is_in_doubt();
        let is_spanned = blame.span > 0 && (batch.strikes == 0 || is_triable);
        if counts || (has_just_worked && is_spanned) {
            // The backend worked a moment ago, so there is no pause.
            if is_triable && batch.strikes >= MAX_STRIKES {
                let reason = if blame.was_refusal { Loss::Refused } else { Loss::Poison };
                self.queue_mut(batch.side).pop(1, batch.len);
                self.lose(reason, 1, now);
            } else {
                if counts || batch.strikes == 0 {
                    self.queue_mut(batch.side).strike();
                }
                // A refusal names its cause, so one witness serves for all its strikes.
                if counts && (self.link.blame.was_refusal || batch.strikes >= STRIKES_APART) {
                    return;
                }
                self.queue_mut(batch.side).set_aside();
            }
            self.link.blame.span = self.link.blame.span.saturating_sub(1);
        } else if batch.strikes > 0 && (!is_triable || self.witnesses(batch.side).1 == 0) {
            self.queue_mut(batch.side).set_aside();
            self.link.blame.tries = 0;
            self.link.pace.back_off(now, true);
        } else {
            self.narrow(batch, failure, now);
        }
    }

    /// Nothing says yet that the backend works. The next request is smaller, or a search starts.
    fn narrow(&mut self, batch: Batch, failure: Failure, now: Instant) {
        let queue = self.queue(batch.side);
        let (accused, has_suspects) = (queue.peek(0).record().low_seq(), queue.suspects > 0);
        let super::Link { blame, size, pace, .. } = &mut self.link;
        let is_narrowing = blame.was_refusal || has_suspects || size.is_limited();
        blame.tries =
            blame.tries.saturating_add(if failure.is_timeout { TRIES_TOGETHER } else { 1 });
        (blame.failed, blame.accused, blame.accused_side) = (batch.count, accused, batch.side);
        match (batch.count, failure.is_timeout) {
            (1, _) => size.forget_limit(),
            (_, true) => size.shrink(batch, 2),
            // Most other faults pass, so the same batch gets a second try.
            _ if blame.was_refusal || blame.tries > 1 => size.shrink(batch, 1),
            _ => {}
        }
        let may_search = blame.tries > TRIES_TOGETHER && batch.count == 1;
        if may_search || !is_narrowing || blame.is_in_doubt() || failure.is_timeout {
            pace.back_off(now, false);
        }
        // An outage that ends just before a witness lets it overtake. That moment is short unless the
        // failure made us wait, so after one that did, searches are rare.
        let starts_over = pace.failures % PAUSES_PER_CYCLE == PAUSES_PER_CYCLE - 1;
        let is_slow = failure.has_retry_after || (failure.is_timeout && blame.cursor > 0);
        if may_search && (starts_over || !is_slow) {
            if starts_over {
                blame.cursor = pace.random_below(blame.cursor as u32) as usize / 2;
            }
            self.search(if self.unreported.due.is_some() {
                Search::Report
            } else {
                Search::Events
            });
        }
    }

    fn search(&mut self, search: Search) {
        let is_futile = search == Search::Events && self.witnesses(self.source()).1 == 0;
        self.link.blame.search = if is_futile { Search::Off } else { search };
    }
}
