//! What the program is told: errors, results, problems and replies, none with the key in it.
//!
//! It may use `os`.

pub(crate) mod error;
pub(crate) mod flushed;
pub(crate) mod health;
pub(crate) mod message;
pub(crate) mod problem;
pub(crate) mod result;
pub(crate) mod secret;
