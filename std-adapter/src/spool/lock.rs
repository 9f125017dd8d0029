//! Locked files that a forked child does not keep.
//!
//! A child shares its parent's locks for as long as it has the files open. After a daemon's parent
//! has gone, its backlog would look owned for the whole life of the child.

use crate::os::host::random;
use crate::os::process;
use std::cell::Cell;
use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

type Files = MutexGuard<'static, Vec<(u64, File)>>;

fn files() -> Files {
    static FILES: Mutex<Vec<(u64, File)>> = Mutex::new(Vec::new());
    FILES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Call it in the program's own thread, before one of ours can take a lock.
pub(super) fn watch_forks() {
    thread_local!(static HELD_FOR_FORK: Cell<Option<Files>> = const { Cell::new(None) });
    extern "C" fn before() {
        let _ = HELD_FOR_FORK.try_with(|held| held.set(Some(files())));
    }
    extern "C" fn in_parent() {
        let _ = HELD_FOR_FORK.try_with(Cell::take);
    }
    extern "C" fn in_child() {
        let _ = HELD_FOR_FORK.try_with(|held| held.take().map(|mut files| files.clear()));
    }
    // A `Once` that another thread is inside at a fork would hang the child.
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    if !IS_WATCHING.swap(true, Ordering::Relaxed) {
        process::at_fork(Some(before), Some(in_parent), in_child);
    }
}

/// Holds a locked file until it is dropped.
pub(super) struct Lock(u64);

impl Lock {
    pub fn keep(file: File) -> Self {
        let id = random();
        files().push((id, file));
        Self(id)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // A child that is about to run another program has the file open for a moment.
        files().extract_if(.., |(id, _)| *id == self.0).for_each(|(_, file)| _ = file.unlock());
    }
}
