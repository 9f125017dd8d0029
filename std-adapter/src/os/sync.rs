//! Locks and threads, from `std` or, when the hand-off is model-checked, from shuttle.

#[cfg(all(test, shuttle))]
pub(crate) use shuttle::{
    sync::{Condvar, Mutex, MutexGuard},
    thread, thread_local,
};
#[cfg(not(all(test, shuttle)))]
pub(crate) use std::{
    sync::{Condvar, Mutex, MutexGuard},
    thread, thread_local,
};

#[cfg(unix)]
use super::process::signal::Mask;
use std::sync::PoisonError;

/// Ignores poisoning: no caller's code runs under our locks, and a logger must not pass a panic on.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(unix)]
std::thread_local! {
    /// In a thread of ours, the mask of the program's thread that caused it to start.
    static PROGRAMS_MASK: std::cell::Cell<Option<Mask>> = const { std::cell::Cell::new(None) };
}

/// Starts one of the client's own threads. It takes no signal, since the program may block one in
/// all the threads that it knows of, to wait for it.
pub(crate) fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    #[cfg(unix)]
    let replaced = Mask::all().put_on();
    #[cfg(unix)]
    let mask = PROGRAMS_MASK.get().unwrap_or(replaced.0);
    let run = move || {
        #[cfg(unix)]
        PROGRAMS_MASK.set(Some(mask));
        run();
    };
    thread::Builder::new().name(name.to_owned()).spawn(run).map(drop)
}

/// Runs the program's code under the program's own mask, which a process that it starts inherits.
/// A signal that the program has left waiting stays blocked.
pub(crate) fn as_the_program<R>(hook: impl FnOnce() -> R) -> R {
    #[cfg(unix)]
    let _replaced = PROGRAMS_MASK.get().map(|mask| mask.and_pending().put_on());
    hook()
}
