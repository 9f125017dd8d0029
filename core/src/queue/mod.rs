//! An event as it waits, in either kind of queue.
//!
//! It may use `time` and `bytes`.

pub(crate) mod record;
pub(crate) mod severity;
