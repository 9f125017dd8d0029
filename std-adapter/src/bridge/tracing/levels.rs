//! Telling `tracing` the lowest level that the layer wants, so that call sites below it cost nothing.

use crate::bridge::Destination;
use crate::client::default_client::peek;
use crate::config::MasterLogConfig;
use crate::config::filter::{Filter, Threshold};
use master_log_core::Severity;
use tracing_core::LevelFilter;

/// `None` without a `SPAN_LEVEL`, since spans of every level then count.
pub(super) fn hint(destination: &Destination) -> Option<LevelFilter> {
    let of = |config: &MasterLogConfig, filter: &Filter| {
        let spans = Threshold::From(config.options.span_level?);
        Some(match spans.min(filter.for_any_target()) {
            Threshold::From(Severity::Trace) => LevelFilter::TRACE,
            Threshold::From(Severity::Debug) => LevelFilter::DEBUG,
            Threshold::From(Severity::Info) => LevelFilter::INFO,
            Threshold::From(Severity::Warn) => LevelFilter::WARN,
            _ => LevelFilter::ERROR,
        })
    };
    match &destination.0 {
        Some(client) => of(&client.pipeline().config, &client.get_filter()),
        None => peek(of)?,
    }
}
