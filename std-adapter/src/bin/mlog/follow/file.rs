//! One followed file, from the first sight of it until it is gone.

use super::content::{Content, Fingerprint};
use super::rotation::Copy;
use super::state::Checkpoint;
use crate::os::About;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

/// A rotated or deleted file that has been quiet this long has lost its writer.
pub const LINGER: Duration = Duration::from_secs(5);

/// How many files may stay open. Each that does holds a clone.
#[derive(Clone)]
pub struct Budget(Arc<usize>);

impl Budget {
    pub fn new(files: usize) -> Self {
        Self(Arc::new(files))
    }

    pub fn is_spent(&self) -> bool {
        Arc::strong_count(&self.0) > *self.0
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// It is at its checkpoint's path.
    Named,
    /// It was deleted or moved far away, and we have it open.
    Nameless,
    /// We are looking for it, or for a copy.
    Missing { since: Instant, was_truncated: bool },
    /// The search has failed. The reader has yet to send what it holds back.
    Ended,
    /// It is forgotten when its last events are safe.
    Closed,
}

pub struct Followed {
    pub checkpoint: Checkpoint,
    pub stage: Stage,
    /// How many of its bytes have been read.
    pub read: u64,
    /// If it held what we had seen at the last look and since: its time of modification before that look.
    verified: Option<SystemTime>,
    /// It was in use when we last had it in sight, which was in an earlier run.
    pub may_have_grown: bool,
    /// The reader has been told that its writer has left, and nothing has come since.
    pub is_at_rest: bool,
    pub is_gzip: bool,
    active_at: Instant,
    open: Option<(Content, Budget)>,
}

impl Followed {
    pub fn new(checkpoint: Checkpoint) -> Self {
        Self {
            read: checkpoint.safe,
            may_have_grown: !checkpoint.is_rotated,
            checkpoint,
            stage: Stage::Named,
            verified: None,
            is_at_rest: false,
            is_gzip: false,
            active_at: Instant::now(),
            open: None,
        }
    }

    pub fn path(&self) -> &Path {
        &self.checkpoint.path
    }

    pub fn is_present(&self) -> bool {
        matches!(self.stage, Stage::Named | Stage::Nameless)
    }

    /// The bytes that we know of and have not read.
    pub fn unread(&self) -> u64 {
        self.checkpoint.seen.len.saturating_sub(self.read)
    }

    pub fn is_readable(&self) -> bool {
        self.is_present() && self.verified.is_some() && self.unread() > 0
    }

    /// Whether all is read, and nothing has happened to it for a while.
    pub fn is_quiet(&self) -> bool {
        self.unread() == 0 && self.active_at.elapsed() >= LINGER
    }

    /// Whether it is time to send a last line that has no end.
    pub fn has_lost_its_writer(&self) -> bool {
        let is_finished = self.checkpoint.is_rotated || self.is_gzip;
        is_finished && self.is_present() && self.is_quiet() && !self.is_at_rest
    }

    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    pub fn set_rotated(&mut self, is_rotated: bool) {
        if std::mem::replace(&mut self.checkpoint.is_rotated, is_rotated) != is_rotated {
            self.active_at = Instant::now();
        }
    }

    /// What the system says of it, if we have it open.
    pub fn about_open(&self) -> Option<About> {
        self.open.as_ref()?.0.about().ok()
    }

    pub fn close(&mut self) {
        self.open = None;
    }

    pub fn go_missing(&mut self, was_truncated: bool) {
        self.stage = Stage::Missing { since: Instant::now(), was_truncated };
        self.close();
    }

    pub fn move_to(&mut self, path: PathBuf) {
        self.checkpoint.path = path;
        self.stage = Stage::Named;
    }

    /// Goes on in `copy`, and says how many bytes that lacks which were never read.
    pub fn continue_in(&mut self, copy: Copy) -> u64 {
        let lost = self.checkpoint.seen.len.saturating_sub(self.read.max(copy.holds.len));
        self.checkpoint.id = copy.about.id;
        self.checkpoint.size = copy.about.len;
        self.checkpoint.seen = copy.holds;
        self.verified = None;
        self.move_to(copy.path);
        lost
    }

    /// An open file can be finished even if it is deleted, so it stays open if the budget allows.
    fn with_content<T>(
        &mut self,
        budget: &Budget,
        work: impl FnOnce(&mut Content) -> io::Result<T>,
    ) -> io::Result<T> {
        if let Some((content, _)) = &mut self.open {
            return work(content).inspect(|_| self.is_gzip = content.is_gzip);
        }
        let mut content = Content::open(self.path(), self.checkpoint.id)?;
        let result = work(&mut content);
        self.is_gzip = content.is_gzip;
        if !budget.is_spent() && !self.is_gzip {
            self.open = Some((content, budget.clone()));
        }
        result
    }

    pub fn holds(&mut self, fingerprint: Fingerprint, budget: &Budget) -> bool {
        self.with_content(budget, |content| content.holds(fingerprint)).unwrap_or(false)
    }

    /// Takes note of what was added to it. If what we had seen is no longer there, it goes missing.
    pub fn update(&mut self, about: &About, budget: &Budget) -> io::Result<()> {
        let Checkpoint { seen, size, .. } = self.checkpoint;
        if self.verified == Some(about.modified) && size == about.len {
            return Ok(());
        }
        self.verified = None;
        let now = self.with_content(budget, |content| {
            // Unpacking all of it is slow, and an archive does not change in place.
            if content.is_gzip && size == about.len && seen.starts_like(&content.head()?) {
                return Ok(Some((seen, about.modified)));
            }
            // In this order, a truncation between the steps is noticed.
            let now = content.fingerprint(seen.len)?;
            let modified = content.about()?.modified;
            Ok(content.holds(seen)?.then_some((now, modified)))
        })?;
        let Some((now, modified)) = now else {
            self.go_missing(true);
            return Ok(());
        };
        if now != seen {
            self.active_at = Instant::now();
            self.is_at_rest = false;
        }
        self.checkpoint.seen = now;
        self.checkpoint.size = about.len;
        self.checkpoint.modified = modified;
        self.verified = Some(about.modified);
        self.may_have_grown = false;
        Ok(())
    }

    pub fn head<'a>(&mut self, buffer: &'a mut [u8], budget: &Budget) -> io::Result<&'a [u8]> {
        let head = self.with_content(budget, |content| content.read(0, buffer));
        head.inspect_err(|_| self.verified = None)
    }

    /// Reads on. It gives nothing if the file has changed, and the next look then finds out how.
    pub fn read<'a>(&mut self, buffer: &'a mut [u8], budget: &Budget) -> io::Result<&'a [u8]> {
        let verified = self.verified.take();
        // Gzip can only be read from its start, so it stays open whatever the budget.
        if self.is_gzip && self.open.is_none() {
            self.open = Some((Content::open(self.path(), self.checkpoint.id)?, budget.clone()));
        }
        let (position, seen) = (self.read, self.checkpoint.seen);
        let len = self.unread().min(buffer.len() as u64) as usize;
        let bytes = self.with_content(budget, |content| {
            let bytes = content.read(position, &mut buffer[..len])?;
            // It may have been truncated and filled again since the last look.
            Ok(if content.is_gzip || content.holds(seen)? { bytes } else { &[] })
        })?;
        self.read += bytes.len() as u64;
        self.verified = verified.filter(|_| !bytes.is_empty());
        if self.is_gzip && self.unread() == 0 {
            self.close();
        }
        Ok(bytes)
    }
}
