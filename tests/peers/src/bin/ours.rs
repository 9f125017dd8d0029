use master_log_peers::{WAIT, argument, layer_event, measure, paced, paced_batch_size};
use tracing_subscriber::prelude::*;

fn main() {
    if argument(1) == "paced" {
        let config = ours::Config::default().endpoint(argument(2)).api_key("key").on_error(|_| {});
        ours::configure(paced_batch_size().into_iter().fold(config, ours::Config::batch_size));
        tracing_subscriber::registry().with(ours::tracing_layer()).init();
        return paced(|| _ = ours::flush(WAIT));
    }
    master_log_peers::direct_events!(ours);
    if argument(1) == "layer" {
        tracing_subscriber::registry().with(ours::tracing_layer()).init();
        measure(layer_event, || assert!(ours::flush(WAIT).ok));
    }
}
