//! Sentry's batch size is fixed at 100, and its queue is counted in batches.

use master_log_peers::{WAIT, argument, layer_event, measure, paced};
use sentry::integrations::tracing::LogLayer;
use tracing_subscriber::{filter::Targets, prelude::*};

fn main() {
    let dsn = argument(2).replace("://", "://key@") + "/1";
    let client = sentry::init(dsn);
    // Its HTTP client's own events are left out.
    let ours_only = Targets::new().with_target("master_log_peers", tracing::Level::INFO);
    tracing_subscriber::registry().with(ours_only).with(LogLayer::new()).init();
    if argument(1) == "paced" {
        return paced(|| _ = client.flush(Some(WAIT)));
    }
    measure(layer_event, || assert!(client.flush(Some(WAIT))));
}
