//! What is safe on the medium, by the numbers of the chores that have ended.

use super::chores::{Chore, Ending};
use crate::time::clock::Instant;

#[derive(Debug, Default)]
pub(in crate::host) struct Durability {
    /// The last chore of each kind that has ended.
    written: u64,
    synced: u64,
    marked: u64,
    closed: u64,
    synced_at: Instant,
    /// A sync has failed, so nothing on the medium is sure until all of it has gone.
    is_unsure: bool,
}

impl Durability {
    /// Chore `number` has ended. The medium `was_empty` before it.
    pub fn ended(
        &mut self,
        chore: Chore,
        number: u64,
        ending: Ending,
        was_empty: bool,
        now: Instant,
    ) {
        match (chore, ending) {
            (_, Ending::Written(_)) => {
                self.written = number;
                self.is_unsure &= !was_empty;
            }
            (Chore::Sync { .. }, _) => {
                self.is_unsure |= self.is_unsynced() && ending == Ending::Failed;
                self.synced = number;
                self.synced_at = now;
            }
            (Chore::Mark, _) => self.marked = number,
            (Chore::Close(_), _) => self.closed = number,
            _ => {}
        }
    }

    fn is_unsynced(&self) -> bool {
        self.written > self.synced.max(self.closed)
    }

    /// When to sync, if that is to happen once in each `interval`.
    pub fn sync_due(&self, interval: u64) -> Instant {
        if self.is_unsynced() { self.synced_at.after(interval) } else { Instant::NEVER }
    }

    pub fn has_synced(&self, number: u64) -> bool {
        self.synced >= number
    }

    pub fn has_marked(&self, number: u64) -> bool {
        self.marked.max(self.closed) >= number
    }

    pub fn has_closed(&self, number: u64) -> bool {
        self.closed >= number
    }

    pub fn is_sure(&self) -> bool {
        !self.is_unsure
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::Room;

    #[test]
    fn after_a_failed_sync_nothing_is_sure_until_the_medium_has_been_empty() {
        let (write, sync) = (Chore::Write(Room::Keep), Chore::Sync { looks: false });
        let mut durability = Durability::default();
        for (number, chore, ending, was_empty, is_sure) in [
            (1, sync, Ending::Failed, true, true),
            (2, write, Ending::Written(1), true, true),
            (3, sync, Ending::Failed, false, false),
            (4, write, Ending::Written(1), false, false),
            (5, sync, Ending::Done, false, false),
            (6, write, Ending::Written(1), true, true),
        ] {
            durability.ended(chore, number, ending, was_empty, Instant::ZERO);
            assert_eq!(durability.is_sure(), is_sure, "{number}");
        }
        assert!(durability.has_synced(5) && !durability.has_synced(6));
    }
}
