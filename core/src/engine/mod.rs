//! The rules about what to take, send and drop, and when. Each is a type that is told numbers and
//! answers with numbers. None knows a queue, does I/O or reads a clock.
//!
//! ```text
//!       the callers' half      |   the sender's half
//! call -> Admission -> Line ---|--> Link -> request
//!              Ledger <--------|--- Fate <- outcome
//! ```
//!
//! `logger` puts them around a ring for firmware, and `host` around a deque for the std client.
//! This folder may use `queue`, `time` and `bytes`.

pub(crate) mod admission;
pub(crate) mod ledger;
pub(crate) mod line;
pub(crate) mod link;
pub(crate) mod outcome;
pub(crate) mod request;
mod scan;
pub(crate) mod settings;
pub(crate) mod stats;
