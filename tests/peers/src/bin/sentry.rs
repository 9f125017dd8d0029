//! Sentry's batch size is a private constant of 100. Its queue is counted in batches, and can be set.

use master_log_peers::{QUEUE, WAIT, argument, measure_layer, paced, paced_batch_size};
use sentry::integrations::tracing::LogLayer;
use tracing_subscriber::{filter::Targets, prelude::*};

fn main() {
    let dsn = argument(2).replace("://", "://key@") + "/1";
    let is_paced = argument(1) == "paced";
    let mut options = sentry::ClientOptions::default();
    if !is_paced || paced_batch_size().is_some() {
        options = options.transport_channel_capacity(QUEUE / 100);
    }
    let client = sentry::init((dsn, options));
    // Its HTTP client's own events are left out.
    let ours_only = Targets::new().with_target("service", tracing::Level::INFO);
    tracing_subscriber::registry().with(ours_only).with(LogLayer::new()).init();
    if is_paced {
        return paced(|| _ = client.flush(Some(WAIT)));
    }
    measure_layer(|| assert!(client.flush(Some(WAIT))));
}
