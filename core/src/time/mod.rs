//! Monotonic time for timers, and wall time for dates.
//!
//! It may use `bytes`.

pub(crate) mod clock;
pub(crate) mod ticks;
pub(crate) mod timestamp;
