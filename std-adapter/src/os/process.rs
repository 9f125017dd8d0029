//! Hooks into process exit and `fork`. All of the crate's `unsafe` is here.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Once, OnceLock};

/// How many forks lie between the first process and this one.
static FORKS: AtomicU32 = AtomicU32::new(0);

/// A panic cannot unwind out of an `extern "C"` function, so none reaches the C library.
type Handler = extern "C" fn();

/// Runs `handler` when the process returns from `main` or calls `exit`.
pub(crate) fn at_exit(handler: Handler) {
    #[cfg(any(unix, windows))]
    {
        // SAFETY: this is the signature of `atexit` in the C standard.
        unsafe extern "C" {
            fn atexit(handler: Handler) -> std::ffi::c_int;
        }
        // SAFETY: it only stores the pointer, and a function lives as long as its program.
        unsafe { atexit(handler) };
    }
    #[cfg(not(any(unix, windows)))]
    let _ = handler;
}

/// Runs `before` in a thread that forks, then `in_parent` and `in_child` on either side.
pub(crate) fn at_fork(before: Option<Handler>, in_parent: Option<Handler>, in_child: Handler) {
    #[cfg(unix)]
    {
        // SAFETY: this is the signature in POSIX. `Option` of a function is a nullable pointer.
        unsafe extern "C" {
            fn pthread_atfork(
                before: Option<Handler>,
                in_parent: Option<Handler>,
                in_child: Option<Handler>,
            ) -> std::ffi::c_int;
        }
        // SAFETY: it only stores the pointers, and a function lives as long as its program.
        unsafe { pthread_atfork(before, in_parent, Some(in_child)) };
    }
    #[cfg(not(unix))]
    let _ = (before, in_parent, in_child);
}

/// A value that each process makes for itself. After a fork, the parent's is never touched again,
/// not even to drop it: a thread that the child does not have may hold its locks.
pub(crate) struct PerProcess<T> {
    forks: u32,
    value: Option<T>,
    in_child: OnceLock<Box<PerProcess<T>>>,
}

impl<T> PerProcess<T> {
    pub fn new(value: T) -> Self {
        extern "C" fn count_fork() {
            FORKS.fetch_add(1, Ordering::Relaxed);
        }
        static WATCH: Once = Once::new();
        WATCH.call_once(|| at_fork(None, None, count_fork));
        Self { forks: FORKS.load(Ordering::Relaxed), value: Some(value), in_child: OnceLock::new() }
    }

    /// The value of this process, if it has one yet.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        if self.forks == FORKS.load(Ordering::Relaxed) {
            return self.value.as_ref();
        }
        self.in_child.get()?.get()
    }

    #[inline]
    pub fn get_or_make(&self, make: impl Fn() -> T) -> &T {
        let mut link = self;
        loop {
            if let Some(value) = link.get() {
                return value;
            }
            link = link.in_child.get_or_init(|| Box::new(Self::new(make())));
        }
    }
}

impl<T> Drop for PerProcess<T> {
    fn drop(&mut self) {
        if self.forks != FORKS.load(Ordering::Relaxed) {
            std::mem::forget(self.value.take());
        }
    }
}
