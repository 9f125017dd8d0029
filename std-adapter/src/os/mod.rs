//! What the operating system gives: clocks, names, locks, threads and the hooks of a process.
//!
//! It uses no other folder.

pub(crate) mod clock;
pub(crate) mod host;
#[allow(unsafe_code)]
pub(crate) mod process;
pub(crate) mod sync;
