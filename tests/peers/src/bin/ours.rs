use master_log_peers::{WAIT, argument, layer_event, measure};
use tracing_subscriber::prelude::*;

fn main() {
    master_log_peers::direct_events!(ours);
    if argument(1) == "layer" {
        tracing_subscriber::registry().with(ours::tracing_layer()).init();
        measure(layer_event, || assert!(ours::flush(WAIT).ok));
    }
}
