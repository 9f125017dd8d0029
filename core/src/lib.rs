#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]

#[cfg(test)]
extern crate std;

// What everything else is written in.
mod clock;
mod in_use;
mod json;
mod math;
mod settings;
mod severity;
mod stats;
mod text;
mod timestamp;

// The path of an event, from the call to the wire and back.
mod batch;
mod draft;
mod encode;
mod engine;
mod event;
mod http;
mod logger;
mod macros;
mod outcome;
mod queue;
mod record;
mod ring;
mod value;
mod writer;

pub use batch::{Batch, Poll};
pub use clock::{Clock, Instant, MockClock, Ticks};
pub use encode::Identity;
pub use event::Event;
pub use http::{Endpoint, EndpointError, Exchange, Http};
pub use logger::Logger;
pub use outcome::{Outcome, Reply};
pub use settings::Settings;
pub use severity::{ParseSeverityError, Severity};
pub use stats::{Loss, Rejected, Stats};
pub use timestamp::Timestamp;
pub use value::Value;
pub use writer::WriteError;

/// What `master-log-client` needs to drive the engine. Not for other use.
///
/// The two crates are released together and pin each other's exact version. Nothing in this
/// module is covered by the promise of a stable interface.
#[doc(hidden)]
pub mod adapter {
    pub use crate::encode::{BLOCK_KEY, ClientBlock, Encoder, SPARE_BLOCK_KEY};
    pub use crate::engine::{Engine, Flush, FlushStatus, Report, Request, Step};
    pub use crate::http::{API_PATH, RetryAfter, endpoint_root};
    pub use crate::json::{Sink, integer, string};
    pub use crate::outcome::{Verdict, verdict};
    pub use crate::queue::Storage;
    pub use crate::record::{Head, Record, SEPARATOR, records};
    pub use crate::text::{CUT_MARK, derived_title};
    pub use crate::timestamp::{days_from_civil, write_rfc3339};
}
