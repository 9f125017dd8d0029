//! Keeping the folder within its cap.

use super::Store;
use super::folder::{Listing, Name};
use super::frame::Frames;
use crate::report::problem::Problem;
use master_log_core::Loss;
use master_log_core::adapter::Room;
use std::collections::{HashMap, HashSet};
use std::fs::{self, OpenOptions};

/// A file takes a whole number of blocks of this size.
const BLOCK: u64 = 4096;
/// No more than this many files are measured or deleted at once. Older ones count like the last measured.
const STEP_FILES: usize = 4096;

impl Store {
    /// Small enough that the cap deletes little at a time, and large enough for few files.
    pub(super) fn segment_bytes(&self) -> u64 {
        (self.max_bytes / 16 / BLOCK * BLOCK).clamp(BLOCK, 4 << 20)
    }

    /// Sees to it that `size` more bytes fit, and says whether they do. Files count in whole blocks only when the
    /// cap is enforced, so that a backlog of many small ones is not cut while it drains.
    pub(super) fn make_room(&mut self, listing: &Listing, size: u64, room: Room) -> bool {
        let may_evict = room != Room::Keep;
        let block = if room == Room::Enforce { BLOCK } else { 1 };
        let me = self.folder.owner;
        let mine = HashSet::<_>::from_iter(
            self.segments.iter().filter(|s| s.name.owner == me).map(|s| s.name.id),
        );
        // Some were adopted since the listing.
        let current =
            |name: &Name| if mine.contains(&name.id) { Name { owner: me, ..*name } } else { *name };
        let mut total = size.next_multiple_of(block);
        let mut len = 0;
        let mut newest = HashMap::new();
        let mut excess = Vec::new();
        for (measured, name) in listing.segments.iter().rev().map(current).enumerate() {
            if measured < STEP_FILES {
                len = fs::metadata(self.folder.segment(name))
                    .map_or(0, |about| about.len().next_multiple_of(block));
            }
            total = total.saturating_add(len);
            let is_newest = *newest.entry(name.owner).or_insert(name.id) == name.id;
            if total > self.max_bytes && len > 0 {
                excess.push((name, is_newest));
            }
        }
        if may_evict {
            excess
                .iter()
                .rev()
                .take(STEP_FILES)
                .for_each(|&(name, is_newest)| self.evict(name, is_newest));
        }
        may_evict || excess.is_empty()
    }

    fn evict(&mut self, name: Name, is_newest: bool) {
        let path = self.folder.segment(name);
        let is_mine = name.owner == self.folder.owner;
        // A living client may still be writing to its newest.
        if !is_mine && is_newest && !self.folder.clear_if_dead(name.owner) {
            return;
        }
        if is_mine {
            let _ = fs::remove_file(&path);
        } else if let Ok(survey) = self.frames(&path).and_then(Frames::survey) {
            self.evict_other(name, survey.waiting);
        }
        if let Some(index) = self.position(name.id) {
            self.forget(index);
        }
    }

    /// The file becomes an empty note of what it held. Its owner counts the loss on finding that, and
    /// if the owner is dead or dies first, whoever looks next does.
    fn evict_other(&mut self, name: Name, count: u64) {
        let note = self.folder.note(name, count);
        if fs::rename(self.folder.segment(name), &note).is_err() {
            return;
        }
        if self.folder.clear_if_dead(name.owner) && fs::remove_file(&note).is_ok() {
            self.news.inherited[0] += count;
        } else {
            let _ = OpenOptions::new().write(true).truncate(true).open(&note);
            self.news.problems.push(Problem::loss(Loss::SpoolFull));
        }
    }
}
