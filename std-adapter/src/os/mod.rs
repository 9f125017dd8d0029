//! What the operating system gives: clocks, names, locks, threads and the hooks of a process.
//!
//! It uses no other folder.

pub(crate) mod clock;
pub(crate) mod host;
pub(crate) mod per_process;
#[allow(unsafe_code)]
pub(crate) mod process;
#[cfg(unix)]
pub(crate) mod signals;
pub(crate) mod sync;
