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

use std::sync::PoisonError;

/// Ignores poisoning: no caller's code runs under our locks, and a logger must not pass a panic on.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts one of the client's own threads. It takes no signal, since the program may block one in
/// all the threads that it knows of, to wait for it.
pub(crate) fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    #[cfg(unix)]
    let _inherited = super::process::signal::block();
    thread::Builder::new().name(name.to_owned()).spawn(run).map(drop)
}
