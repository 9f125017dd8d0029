//! Taking over what other clients left, a little at a time, so that a large backlog delays nothing.

use super::folder::{Listing, Name};
use super::frame::Frames;
use super::{Segment, Store};
use crate::os::clock;
use crate::os::host::random;
use crate::report::problem::Problem;
use master_log_core::adapter::Ending;
use std::collections::HashSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::time::Duration;

/// One step adopts at most this many files, and no more once they have this many bytes.
const STEP_FILES: usize = 256;
const STEP_BYTES: u64 = 16 << 20;
/// Nor any more after this long, or the engine would take a slow disk for one that hangs.
const STEP_TIME: Duration = Duration::from_millis(250);

impl Store {
    /// Opens the folder if need be, lists it, and takes note of what has come and gone.
    pub(super) fn look(&mut self) -> io::Result<Listing> {
        self.reader.obstacle = None;
        if self.unclaimed == 0 {
            self.stuck_backlog = None;
        }
        let opened = match self.folder.open() {
            // A disk too full for the lock's file has room again only once its backlog is sent.
            Err(error)
                if !matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) =>
            {
                self.notice_backlog_without_lock(&error);
                return Err(error);
            }
            opened => opened,
        };
        let listing = self.folder.list()?;
        if let Some(name) = listing.unknown.as_ref().filter(|_| !self.has_seen_unknown) {
            self.has_seen_unknown = true;
            self.news.problems.push(Problem::unknown_spool(&self.folder.path, name));
        }
        self.notice_losses(&listing);
        let me = self.folder.owner;
        if self.unclaimed == 0 {
            let others = listing.segments.iter().filter(|name| name.owner != me);
            self.unclaimed = others.clone().count();
            self.segments.extend(others.map(|&name| Segment::new(name)));
            self.adopt();
        }
        let locks = listing.locks.iter().filter(|&&owner| owner != me).take(STEP_FILES);
        locks.for_each(|&owner| _ = self.folder.clear_if_dead(owner));
        opened.map(|()| listing)
    }

    /// Without a lock nothing can be adopted, which a flush has to say if anything is waiting.
    fn notice_backlog_without_lock(&mut self, error: &io::Error) {
        let segments = self.folder.list().unwrap_or_default().segments;
        for name in segments.into_iter().take(STEP_FILES) {
            let is_alive = matches!(self.folder.try_clear_if_dead(name.owner), Ok(false));
            if name.owner != self.folder.owner && !is_alive {
                self.notice_stuck(name, error);
            }
        }
    }

    /// Remembers why a segment cannot be adopted, unless it is known to hold nothing to send.
    fn notice_stuck(&mut self, name: Name, error: &io::Error) {
        if self.stuck_backlog.is_some() {
            return;
        }
        let has_waiting = self.frames(&self.folder.segment(name)).and_then(Frames::has_waiting);
        if has_waiting.unwrap_or_else(|error| error.kind() != ErrorKind::NotFound) {
            self.stuck_backlog = Some(Problem::stuck_backlog(&self.folder.path, error));
        }
    }

    /// Another client's cap, or a person, may have deleted files.
    fn notice_losses(&mut self, listing: &Listing) {
        let me = self.folder.owner;
        let listed = HashSet::<_>::from_iter(listing.segments.iter().map(|name| name.id));
        for index in (0..self.segments.len()).rev() {
            let name = self.segments[index].name;
            if !listed.contains(&name.id)
                && matches!(self.folder.segment(name).try_exists(), Ok(false))
            {
                self.forget(index);
            }
        }
        // A living owner counts its own. Of the others, whoever deletes the note does.
        for &(name, count) in &listing.notes {
            let is_mine = name.owner == me;
            if (is_mine || self.folder.clear_if_dead(name.owner))
                && fs::remove_file(self.folder.note(name, count)).is_ok()
            {
                self.news.inherited[0] += if is_mine { 0 } else { count };
            }
        }
    }

    /// Claims the oldest segments that are another's still.
    pub fn adopt(&mut self) -> Ending {
        let deadline = clock::now() + STEP_TIME;
        let mut index = 0;
        let mut bytes = 0;
        for _ in 0..STEP_FILES {
            let next = self
                .segments
                .range(index..)
                .position(|segment| segment.name.owner != self.folder.owner);
            let Some(next) = next else { break };
            index += next;
            bytes += self.claim(index).map_or(0, |segment| segment.adopted_len);
            if bytes >= STEP_BYTES || clock::now() >= deadline {
                break;
            }
        }
        Ending::Done
    }

    /// Makes the segment at `index` this client's if its owner is dead, and otherwise forgets it.
    pub(super) fn claim(&mut self, index: usize) -> Option<Segment> {
        let theirs = self.segments[index].name;
        let mine = Name { owner: self.folder.owner, ..theirs };
        let path = self.folder.segment(mine);
        let renamed = match self.folder.try_clear_if_dead(theirs.owner) {
            Ok(true) => fs::rename(self.folder.segment(theirs), &path),
            Ok(false) => Err(ErrorKind::NotFound.into()),
            Err(error) => Err(error),
        };
        let current = if renamed.is_ok() { mine } else { theirs };
        let survey = match renamed.and_then(|()| self.frames(&path)).and_then(Frames::survey) {
            Ok(survey) => survey,
            Err(error) => {
                if error.kind() != ErrorKind::NotFound {
                    self.notice_stuck(current, &error);
                    // It stays free for the next look.
                    let _ =
                        fs::rename(&path, self.folder.segment(Name { owner: random(), ..mine }));
                    self.fail(&error);
                }
                self.forget(index);
                return None;
            }
        };
        self.news.adopted += survey.waiting;
        self.news.inherited[1] += survey.damaged;
        let next_index = (survey.damaged == 0).then_some(survey.next_index);
        let segment = Segment {
            unread: survey.waiting,
            adopted_len: survey.len,
            next_index,
            ..Segment::new(mine)
        };
        self.segments[index] = segment;
        self.unclaimed -= 1;
        // Later events must not join a segment that is sent before this one.
        let last = self.segments.back().map(|last| last.name.id);
        let writing = self.writer.as_ref().map(|writer| writer.id);
        if writing.is_some_and(|id| Some(id) != last && self.position(id) < Some(index)) {
            self.writer = None;
        }
        (!self.delete_if_finished(index)).then_some(segment)
    }
}
