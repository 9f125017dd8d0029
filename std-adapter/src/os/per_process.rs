//! State that survives a `fork`, whatever the other threads were doing.
//!
//! A lock or a `Once` that another thread holds at a fork stays held in the child for good. So
//! nothing here waits for anything that an earlier process began.

use super::process::at_fork;
use once_cell::race::OnceBox;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

/// Differs between a process and each of its ancestors.
static FORKS: AtomicU32 = AtomicU32::new(0);

/// Like `Once`, but threads that race all run `work`, where they would have waited for one.
pub(crate) fn at_least_once(is_done: &AtomicBool, work: impl FnOnce()) {
    if !is_done.load(Acquire) {
        work();
        is_done.store(true, Release);
    }
}

/// A value that each process makes for itself. After a fork, the parent's is never touched again,
/// not even to drop it: a thread that the child does not have may hold its locks.
pub(crate) struct PerProcess<T> {
    forks: u32,
    value: OnceLock<T>,
    in_child: OnceBox<PerProcess<T>>,
}

impl<T> PerProcess<T> {
    pub const fn new() -> Self {
        Self::after(0)
    }

    const fn after(forks: u32) -> Self {
        Self { forks, value: OnceLock::new(), in_child: OnceBox::new() }
    }

    /// The value of this process, if it has one yet.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        let mut link = self;
        let forks = FORKS.load(Relaxed);
        while link.forks != forks {
            link = link.in_child.get()?;
        }
        link.value.get()
    }

    #[inline]
    pub fn get_or_make(&self, make: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| self.own_cell().get_or_init(make))
    }

    #[cold]
    fn own_cell(&self) -> &OnceLock<T> {
        extern "C" fn count_fork() {
            FORKS.fetch_add(1, Relaxed);
        }
        static IS_COUNTING: AtomicBool = AtomicBool::new(false);
        at_least_once(&IS_COUNTING, || at_fork(None, None, count_fork));
        let mut link = self;
        let forks = FORKS.load(Relaxed);
        while link.forks != forks {
            link = link.in_child.get_or_init(|| Box::new(Self::after(forks)));
        }
        &link.value
    }
}

impl<T> Drop for PerProcess<T> {
    fn drop(&mut self) {
        if self.forks != FORKS.load(Relaxed) {
            std::mem::forget(std::mem::take(&mut self.value));
        }
    }
}
