//! Why a call failed.

use master_log_core::{ParseSeverityError, Rejected};
use std::fmt;

/// Why a call failed.
#[derive(Debug)]
#[non_exhaustive]
pub enum MasterLogError {
    /// A required setting has no value. It holds the name of the variable.
    MissingConfig(&'static str),
    /// The text names no severity.
    InvalidSeverity(String),
    /// The endpoint is blank.
    EmptyEndpoint,
    /// A request failed.
    Http(String),
    /// The event could not be written: its metadata is nested too deep, or code that formats or
    /// edits it panicked or logged without end.
    Json(String),
    /// The queue has no room.
    QueueFull,
    /// The client has ended, the worker was asked to wait for itself, or no thread could be started
    /// for a flush that a task awaits.
    WorkerUnavailable,
    /// A flush did not end in time.
    Timeout(String),
    /// A setting has a value that cannot work. The text names the variable.
    InvalidConfig(String),
    /// The event is larger than `MAX_EVENT_BYTES`, or than the whole queue.
    TooLarge,
    /// The event is over the rate limit, or its call site's.
    RateLimited,
}

impl fmt::Display for MasterLogError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MissingConfig(variable) => write!(f, "{variable} is required"),
            Self::InvalidSeverity(text) => write!(
                f,
                "severity must be one of trace, debug, info, warn, error, fatal; got {}",
                text.escape_debug()
            ),
            Self::EmptyEndpoint => f.write_str("MASTER_LOG_ENDPOINT is empty"),
            Self::Http(text) | Self::Json(text) | Self::Timeout(text) => f.write_str(text),
            Self::InvalidConfig(text) => f.write_str(text),
            Self::QueueFull => f.write_str("Master Log queue is full"),
            Self::WorkerUnavailable => f.write_str("Master Log worker is unavailable"),
            Self::TooLarge => f.write_str(
                "the event is too large for MASTER_LOG_MAX_EVENT_BYTES or MASTER_LOG_MAX_QUEUE_BYTES",
            ),
            Self::RateLimited => f.write_str("the event is over MASTER_LOG_RATE_LIMIT or MASTER_LOG_SITE_RATE_LIMIT"),
        }
    }
}

impl std::error::Error for MasterLogError {}

impl From<ParseSeverityError> for MasterLogError {
    fn from(error: ParseSeverityError) -> Self {
        Self::InvalidSeverity(error.input().trim().to_ascii_lowercase())
    }
}

impl MasterLogError {
    pub(crate) fn rejected(why: Rejected) -> Self {
        match why {
            Rejected::TooLarge => Self::TooLarge,
            Rejected::RateLimited => Self::RateLimited,
            _ => Self::QueueFull,
        }
    }
}
