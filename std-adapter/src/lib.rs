#![doc = include_str!("../README.md")]
#![deny(unsafe_code)]

// The path of an event, from the call to the socket.
#[cfg(any(feature = "log", feature = "tracing"))]
mod bridge;
mod client;

mod call;
mod redact;

mod queue;

mod delivery;

mod spool;
pub mod transport;

// What those are written in.
mod config;
mod entry;
mod os;
mod report;

#[cfg(feature = "testing")]
pub mod testing;

#[cfg(feature = "log")]
pub use bridge::log::{LogBridge, init_log};
#[cfg(feature = "tower")]
pub use bridge::tower::{RequestFuture, RequestLayer, RequestService, request_layer};
#[cfg(feature = "tracing")]
pub use bridge::tracing::{TracingLayer, tracing_layer};
pub use client::MasterLogClient;
pub use client::default_client::{
    configure, configure_default_client, debug, error, fatal, flush, get_default_client,
    get_filter, get_level, health, info, log, log_entry, mlog, set_filter, set_level, shutdown,
    stats, trace, warn,
};
pub use client::panic_hook::{install_nonblocking_panic_hook, install_panic_hook};
pub use config::constants::*;
pub use config::filter::Filter;
pub use config::{Config, MasterLogConfig, Options};
pub use entry::LogEntry;
pub use master_log_core::{Loss, ParseSeverityError, Severity, Stats};
pub use report::error::MasterLogError;
pub use report::health::Health;
pub use report::problem::{Problem, ProblemKind};
pub use report::result::MasterLogResult;
pub use transport::url::{batch_logs_url, logs_url};

// Two doorways. They are not for other use, and not covered by the promise of a stable interface.
#[doc(hidden)]
pub mod for_macros {
    pub use crate::client::default_client::{is_enabled, log_arguments};
}
#[doc(hidden)]
pub mod internal;
