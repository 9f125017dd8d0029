//! A logger that ships nothing: its thread writes lines of text, which are thrown away here.

use master_log_peers::{by_log_text, measure_sites, sites};
use std::time::Duration;

fn main() {
    let builder = inqjet::InqJetBuilder::default().with_writer(std::io::sink());
    // A round fits its buffer, and the pause lets that run empty, so that no call waits.
    let builder = builder.with_buffer_size(2 << 20).with_log_level(inqjet::LevelFilter::Info);
    let _guard = builder.build().unwrap();
    measure_sites(&sites!(by_log_text), || std::thread::sleep(Duration::from_millis(3)));
}
