//! A flush's events on their way through the medium: written, synced, and only then known by ticket.

use super::{Chore, MaybeJournal};
use crate::engine::{Engine, Flush, FlushStatus, Milestone};
use crate::queue::Storage;
use crate::time::clock::Instant;

/// A flush waits this many microseconds for the medium even if its timeout is shorter.
const GRACE: u64 = 1_000_000;

#[derive(Debug)]
pub(in crate::engine) struct StoredFlush {
    stage: Stage,
    /// The journal's count of closes when the stage was reached. Another starts everything over.
    closes: u32,
    /// The count of marks that covers what was settled when the flush was otherwise over.
    marks: Option<u32>,
    deadline: Instant,
}

#[derive(Clone, Copy, Debug)]
enum Stage {
    Writing,
    /// It waits for the sync of this number.
    Syncing(u32),
    /// It covers the tickets before this one, once the whole backlog has been counted.
    Synced(Option<u64>),
}

fn has_reached(count: u32, wanted: u32) -> bool {
    count.wrapping_sub(wanted) as i32 >= 0
}

impl StoredFlush {
    pub fn new(deadline: Instant, now: Instant) -> Self {
        Self {
            stage: Stage::Writing,
            closes: 0,
            marks: None,
            deadline: deadline.max(now.after(GRACE)),
        }
    }

    pub fn milestone(&self) -> Milestone {
        if let Stage::Synced(mark) = self.stage { Milestone::Loaded(mark) } else { Milestone::Any }
    }
}

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// Whether the journal has events of `flush`, or may have.
    pub(in crate::engine) fn journal_holds(&mut self, flush: &mut Flush, now: Instant) -> bool {
        let is_in_inbox = self.inbox.holds_before(flush.mark, self.next_seq());
        let (Some(journal), stored) = (self.journal.get_mut(), &mut flush.stored) else {
            return false;
        };
        if core::mem::replace(&mut stored.closes, journal.closes) != journal.closes {
            stored.stage = Stage::Writing;
        }
        loop {
            stored.stage = match stored.stage {
                Stage::Writing if !is_in_inbox => Stage::Syncing(journal.ask_for_sync()),
                Stage::Syncing(sync) if has_reached(journal.syncs_done, sync) => {
                    Stage::Synced(None)
                }
                Stage::Synced(None) if !journal.has_more => {
                    Stage::Synced(Some(journal.next_ticket + journal.unread))
                }
                Stage::Synced(Some(mark)) => {
                    return journal.next_ticket < mark
                        || journal.window.holds_before(mark, journal.next_ticket);
                }
                // A medium that hangs does not hold up a flush whose events went past it.
                _ => {
                    return journal.holds() + journal.left > 0
                        || journal.out().is_none_or(|(_, hung_at)| now < hung_at);
                }
            };
        }
    }

    /// Whether [`Milestone::Loaded`] with this ticket is still ahead.
    pub(in crate::engine) fn has_to_load(&self, ticket: Option<u64>) -> bool {
        self.journal.get().is_some_and(|journal| {
            journal.unread > 0 && ticket.map_or(journal.has_more, |mark| journal.next_ticket < mark)
        })
    }

    /// Until when a flush that would end in `status` has to wait for the medium, if at all.
    pub(in crate::engine) fn journal_delays(
        &self,
        flush: &mut Flush,
        status: FlushStatus,
        now: Instant,
    ) -> Option<Instant> {
        let (journal, stored) = (self.journal.get()?, &mut flush.stored);
        if matches!(status, FlushStatus::Waiting(_)) || now >= stored.deadline {
            return None;
        }
        let owed = u32::from(journal.needs_mark)
            + u32::from(matches!(journal.out(), Some((Chore::Mark, _))));
        let is_marked = has_reached(
            journal.marks,
            *stored.marks.get_or_insert(journal.marks.wrapping_add(owed)),
        );
        let waits = match (status, stored.stage) {
            (FlushStatus::Done, _) | (_, Stage::Synced(_)) => {
                !is_marked
                    && self.has_open_journal()
                    && journal.out().is_none_or(|(_, hung_at)| now < hung_at)
            }
            _ => journal.write_again.is_none() || matches!(stored.stage, Stage::Syncing(_)),
        };
        waits.then_some(stored.deadline)
    }

    /// When the chore that is out starts to count as hung, which a flush has to notice.
    pub(in crate::engine) fn next_look(&self, now: Instant) -> Instant {
        let hung_at = self.journal.get().and_then(|journal| Some(journal.out()?.1));
        hung_at.filter(|&at| at > now).unwrap_or(Instant::NEVER)
    }

    /// Whether every event of `flush` that is still pending would outlive a power cut.
    pub fn is_stored(&self, flush: &Flush) -> bool {
        self.journal.get().is_some_and(|journal| {
            matches!(flush.stored.stage, Stage::Synced(_))
                && !journal.is_unsure
                && journal.look_again.is_none()
                && !journal.holds_lost()
        })
    }
}
