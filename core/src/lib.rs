#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]

#[cfg(test)]
extern crate std;

// The path of an event, from the call to the wire.
#[cfg(feature = "defmt-logger")]
#[doc(hidden)]
pub mod defmt_logger;
mod event;

mod logger;

mod queue;

mod engine;

mod host;

mod wire;

mod http;

// What those are written in.
mod bytes;
#[cfg(test)]
mod interrupts;
mod time;

pub use engine::outcome::{Outcome, Reply};
pub use engine::settings::Settings;
pub use engine::stats::{Loss, Rejected, Stats};
pub use event::Event;
pub use event::fixed::Fixed;
pub use event::value::Value;
pub use http::{Endpoint, EndpointError, Exchange, Http};
pub use logger::Logger;
pub use logger::batch::{Batch, Poll};
#[cfg(feature = "flash")]
pub use logger::flash::FlashStore;
pub use logger::fragments::{Assembler, Fragments, Receipt};
pub use logger::handle::Handle;
#[cfg(feature = "flash")]
pub use logger::keeps::Flash;
pub use logger::keeps::{Keeps, Retained, RetainedLean};
pub use logger::message::{Message, MessagePoll};
pub use queue::severity::{ParseSeverityError, Severity};
pub use time::clock::{Clock, Instant, MockClock, SharedMockClock};
pub use time::ticks::Ticks;
pub use time::timestamp::Timestamp;
pub use wire::origin::Identity;
pub use wire::writer::WriteError;

/// What `master-log-client` needs to drive the engine. Not for other use.
///
/// The two crates are released together and pin each other's exact version. Nothing in this
/// module is covered by the promise of a stable interface.
#[doc(hidden)]
pub mod adapter {
    pub use crate::bytes::json::{Sink, integer, string};
    pub use crate::bytes::text::CUT_MARK;
    pub use crate::engine::admission::Amount;
    pub use crate::engine::outcome::{is_acceptance, is_refusal};
    pub use crate::engine::request::Request;
    pub use crate::host::{
        Chore, Compress, Ending, Engine, Flush, FlushStatus, Journal, Milestone, Purpose, Room,
        Step, Storage, Stored,
    };
    pub use crate::http::{API_PATH, RetryAfter, endpoint_root};
    pub use crate::queue::record::{Head, Record, SEPARATOR, records};
    pub use crate::wire::compact::{LINE_START, read_line, to_json};
    pub use crate::wire::encode::{BLOCK_KEY, Encoder, SPARE_BLOCK_KEY};
}
