//! Queued events as the bytes that leave, and the writing of those bytes.
//!
//! It may use `engine` for the loss report, and `queue`, `time` and `bytes`.

pub(crate) mod compact;
pub(crate) mod encode;
pub(crate) mod origin;
pub(crate) mod view;
pub(crate) mod writer;
