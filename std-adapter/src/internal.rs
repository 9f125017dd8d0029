//! The doorway for the `mlog` program, in the order of its work. The macros have their own.
//!
//! An item is here only if it needs something that the library keeps private.

use crate::call::Pipeline;
use crate::client::MasterLogClient;
use crate::config::{MasterLogConfig, Options};
use crate::report::error::MasterLogError;
use crate::report::problem::Problem;
use crate::report::result::{MasterLogResult, flatten, split};
use master_log_core::adapter::Head;
use std::path::Path;
use std::time::Duration;

// Reading the settings, and trying them.

pub use crate::config::env::{Shown, read_variables, show_settings};

/// The `Date` header of the last reply.
pub fn reply_date(client: &MasterLogClient) -> Option<String> {
    client.pipeline().delivery().reply_date()
}

/// The proxy that requests go through, without its password.
pub fn proxy_in_force(config: &MasterLogConfig) -> Option<String> {
    crate::transport::proxy_in_force(config)
}

/// Tries the spool's folder, without touching a backlog. `None` if there is no spool.
pub fn try_spool(config: &MasterLogConfig) -> Option<Result<(), Problem>> {
    config.options.spool_dir.as_deref().map(crate::spool::try_folder)
}

// Making events, and passing on those of a device.

/// How many bytes an entry can have of its own, beside the default tags and fields.
pub fn room_for_text(client: &MasterLogClient) -> usize {
    let Pipeline { config, context, .. } = &**client.pipeline();
    // Not every event may use the reserve for errors, and a record has a header.
    let reserve = usize::from(config.options.error_reserve_percent.min(90));
    let in_queue = (config.options.max_queue_bytes / 100 * (100 - reserve)).saturating_sub(80);
    let limit = config.options.max_event_bytes.min(in_queue);
    limit.saturating_sub(context.tags.len() + context.fields.json().len() + 1)
}

/// Whether the client takes every event and sends none.
pub fn is_disabled(client: &MasterLogClient) -> bool {
    client.pipeline().config.options.disabled
}

/// The events a second and at once that the client takes, if it has a limit.
pub fn rate_limit(client: &MasterLogClient) -> Option<(u32, u32)> {
    let Options { rate_limit, rate_burst, .. } = client.pipeline().config.options;
    (rate_limit > 0).then(|| (rate_limit, rate_burst.unwrap_or(rate_limit)))
}

/// Whether an event that is given no time gets that of the call.
pub fn dates_events(client: &MasterLogClient) -> bool {
    client.pipeline().config.options.timestamps
}

/// Takes an event that another client wrote, and sends it as it is. The level, the limits, redaction
/// and its `ttl_seconds` apply; default tags, fields and hooks do not.
///
/// # Errors
///
/// As for [`MasterLogClient::try_log_entry`].
pub fn relay(
    client: &MasterLogClient,
    event: &serde_json::Value,
) -> Result<MasterLogResult, MasterLogError> {
    relay_as_written(client, event, &event.to_string())
}

/// [`relay`] for an `event` that was parsed from `json`, which is sent so that no number changes.
/// It must have no white space between its tokens.
///
/// # Errors
///
/// As for [`MasterLogClient::try_log_entry`].
pub fn relay_as_written(
    client: &MasterLogClient,
    event: &serde_json::Value,
    json: &str,
) -> Result<MasterLogResult, MasterLogError> {
    let severity =
        event["severity"].as_str().and_then(|name| name.parse().ok()).unwrap_or_default();
    if !client.direct().is_enabled(severity) {
        return Ok(MasterLogResult::ok());
    }
    let delivery = client.pipeline().delivery();
    let redactor = client.pipeline().redactor.as_ref();
    let json = redactor.map_or(json.as_bytes().into(), |redactor| redactor.json(json.as_bytes()));
    if json.len() > client.pipeline().config.options.max_event_bytes {
        delivery.turn_away(master_log_core::Loss::TooLarge);
        return Err(MasterLogError::TooLarge);
    }
    let ttl_seconds = event["ttl_seconds"].as_u64();
    let mut head = Head { severity, ttl_seconds, verbatim: true, ..Head::default() };
    let now = crate::os::clock::now();
    head.set_deadline(now, None);
    split(delivery.take(&head, now, &[&json], false))
}

/// Counts a device's compact message that could not be read, and has the backend told.
pub fn refuse_message(client: &MasterLogClient) {
    client.pipeline().delivery().turn_away(master_log_core::Loss::BadMessage);
}

// Ending.

/// How a flush ended.
#[derive(Debug)]
pub struct Flushed {
    /// What [`MasterLogClient::flush`] would have returned.
    pub result: MasterLogResult,
    /// It left events pending, and all of them are synced to the spool.
    pub is_safe: bool,
}

impl From<crate::report::flushed::Flushed> for Flushed {
    fn from(flushed: crate::report::flushed::Flushed) -> Self {
        Self { is_safe: flushed.is_safe, result: flatten(flushed.attempt) }
    }
}

/// [`MasterLogClient::flush`], which also says whether the rest is safe.
pub fn flush(client: &MasterLogClient, timeout: Duration) -> Flushed {
    client.pipeline().delivery().flush(timeout).into()
}

/// [`MasterLogClient::shutdown`], which also says whether the rest is safe.
pub fn shutdown(client: &MasterLogClient, timeout: Duration) -> Flushed {
    client.pipeline().delivery().shutdown(timeout).into()
}

// Looking into a spool.

pub use crate::spool::inspecting::{SpoolSummary, SpooledEvent, inspect_spool};

/// The folder of the spool, if there is one.
pub fn spool_dir(config: &MasterLogConfig) -> Option<&Path> {
    config.options.spool_dir.as_deref()
}

// Receiving events, and showing them.

pub use crate::report::problem::printable;
#[cfg(feature = "testing")]
pub use crate::testing::shape::check as check_event;

/// The JSON of a request that the test backend took, as it was written.
#[cfg(feature = "testing")]
pub fn json_of(request: &crate::testing::Received) -> &str {
    &request.json
}
