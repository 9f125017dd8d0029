//! Sentry's batch size is fixed at 100, and its queue is counted in batches.

use master_log_peers::{WAIT, argument, layer_event, measure};
use sentry::integrations::tracing::{EventFilter, layer};
use tracing_subscriber::prelude::*;

fn main() {
    let dsn = argument(2).replace("://", "://key@") + "/1";
    let client = sentry::init(dsn);
    tracing_subscriber::registry()
        .with(layer().event_filter(|about| match about.target() {
            "master_log_peers" => EventFilter::Log,
            _ => EventFilter::Ignore,
        }))
        .init();
    measure(layer_event, || assert!(client.flush(Some(WAIT))));
}
