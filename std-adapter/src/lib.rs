#![doc = include_str!("../README.md")]
#![deny(unsafe_code)]

// What everything else is written in.
mod clock;
mod error;
mod host;
mod message;
mod nesting;
mod problem;
#[allow(unsafe_code)]
mod process;
mod result;
mod secret;
mod sync;
mod url;

// The path of an event, from the call to the socket.
#[cfg(any(feature = "log", feature = "tracing"))]
mod bridge;
mod call;
mod client;
mod config;
mod default_client;
mod delivery;
mod entry;
mod fields;
mod level;
mod macros;
mod panic_hook;
mod spool;
pub mod transport;

#[cfg(feature = "testing")]
pub mod testing;

#[cfg(feature = "log")]
pub use bridge::log::{LogBridge, init_log};
#[cfg(feature = "tracing")]
pub use bridge::tracing::{TracingLayer, tracing_layer};
pub use client::MasterLogClient;
pub use config::constants::*;
pub use config::{Config, MasterLogConfig, Options};
pub use default_client::{
    configure, configure_default_client, debug, error, fatal, flush, get_default_client, info, log,
    log_entry, mlog, set_level, shutdown, stats, trace, warn,
};
pub use entry::LogEntry;
pub use error::MasterLogError;
pub use master_log_core::{Loss, ParseSeverityError, Severity, Stats};
pub use panic_hook::install_panic_hook;
pub use problem::{Problem, ProblemKind};
pub use result::MasterLogResult;
pub use url::{batch_logs_url, logs_url};

/// What the macros and the `mlog` program need. Not for other use, and not covered by the promise
/// of a stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::client::{relay, room_for_text};
    pub use crate::config::env::{Shown, read_variables, show_settings};
    pub use crate::default_client::{is_enabled, log_arguments};
    pub use crate::delivery::SAFE_IN_SPOOL;
    pub use crate::fields::MAX_DEPTH;
    pub use crate::problem::printable;
    #[cfg(feature = "testing")]
    pub use crate::testing::shape::check as check_event;
    pub use master_log_core::adapter::{CUT_MARK, days_from_civil, derived_title};
}
