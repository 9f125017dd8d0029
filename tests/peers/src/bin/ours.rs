use master_log_peers::{
    WAIT, argument, by_log, measure_layer, measure_sites, paced, paced_batch_size, sites,
};
use tracing_subscriber::prelude::*;

fn main() {
    if argument(1) == "paced" {
        let config = ours::Config::default().endpoint(argument(2)).api_key("key").on_error(|_| {});
        ours::configure(paced_batch_size().into_iter().fold(config, ours::Config::batch_size));
        tracing_subscriber::registry().with(ours::tracing_layer()).init();
        return paced(|| _ = ours::flush(WAIT));
    }
    master_log_peers::direct_events!(ours);
    let flush = || assert!(ours::flush(WAIT).ok);
    if argument(1) == "layer" {
        tracing_subscriber::registry().with(ours::tracing_layer()).init();
        measure_layer(flush);
    } else if argument(1) == "log" {
        ours::init_log().unwrap();
        measure_sites(&sites!(by_log), flush);
    }
}
