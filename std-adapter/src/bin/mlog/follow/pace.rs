//! When to look at the disk again.
//!
//! While files change, looks come at a steady pace, since a notification for each write would cost
//! more than its line. Once they are quiet, the system is asked to tell of the next change. Slow
//! looks go on even then, for where it cannot, as on a network's disk.

use notify::{EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::{Duration, Instant};

const BUSY_PAUSE: Duration = Duration::from_millis(200);
const QUIET_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// Files are quiet after this long without a change, which is more than a trace is held back.
const CALM: Duration = Duration::from_secs(3);
/// A pause is at least this many times as long as a look, which bounds the share of a processor.
const BUSY_RATIO: u32 = 10;
const QUIET_RATIO: u32 = 400;

pub struct Pace<F> {
    tell: F,
    changed_at: Instant,
    /// The quiet folders, with the watcher if the system gave one.
    watched: Option<(BTreeSet<PathBuf>, Option<RecommendedWatcher>)>,
}

impl<F: FnOnce() + Clone + Send + 'static> Pace<F> {
    /// `tell` is called, in another thread, when a change ends a quiet time.
    pub fn new(tell: F) -> Self {
        Self { tell, changed_at: Instant::now(), watched: None }
    }

    pub fn saw_change(&mut self) {
        self.changed_at = Instant::now();
        self.watched = None;
    }

    /// The pause after a look at `folders` that took `cost`.
    pub fn pause(&mut self, folders: BTreeSet<PathBuf>, cost: Duration) -> Duration {
        if self.changed_at.elapsed() < CALM {
            return (cost * BUSY_RATIO).clamp(BUSY_PAUSE, QUIET_PAUSE);
        }
        if self.watched.as_ref().is_some_and(|(watched, _)| *watched == folders) {
            return (cost * QUIET_RATIO).clamp(QUIET_PAUSE, LONGEST_PAUSE);
        }
        let watcher = self.watch(&folders);
        self.watched = Some((folders, watcher));
        // Something may have changed between the look and the watching.
        Duration::ZERO
    }

    fn watch(&self, folders: &BTreeSet<PathBuf>) -> Option<RecommendedWatcher> {
        let mut tell = Some(self.tell.clone());
        let mut watcher =
            notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
                // Our own looks are accesses.
                let is_change =
                    !event.is_ok_and(|event| matches!(event.kind, EventKind::Access(_)));
                if let Some(tell) = tell.take_if(|_| is_change) {
                    tell();
                }
            })
            .ok()?;
        folders.iter().for_each(|folder| _ = watcher.watch(folder, RecursiveMode::NonRecursive));
        Some(watcher)
    }
}
