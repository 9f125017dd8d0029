//! Four threads log five million events to a receiver that fails a tenth of its requests and
//! restarts twice. It checks that every event arrived, and that memory stayed flat.
//!
//! `cargo run --release --example soak [EVENTS]`. With `down` for `EVENTS`, it logs ten million
//! events with default limits and no backend, and checks the peak memory. Memory is read on Linux.

use master_log_client::testing::{Action, Receiver};
use master_log_client::{MasterLogClient, MasterLogConfig};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

const THREADS: u64 = 4;

/// A figure of this process in KiB: `VmRSS` now, or `VmHWM` at its peak.
fn memory(name: &str) -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find(|line| line.starts_with(name));
    line.and_then(|line| line.split_whitespace().nth(1)?.parse().ok()).unwrap_or(0)
}

/// One bit for each `seq` that was stored.
type Arrived = Arc<Mutex<Vec<u64>>>;

fn start_receiver(port: u16, arrived: &Arrived) -> Receiver {
    let (arrived, requests) = (arrived.clone(), AtomicU64::new(0));
    let rule = move |request: &master_log_client::testing::Received| {
        match requests.fetch_add(1, Relaxed).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32 {
            draw if draw % 30 == 1 => return Action::status(500),
            draw if draw % 30 == 2 => return Action::status(503),
            draw if draw % 30 == 3 => return Action::HangUp,
            _ => {}
        }
        let mut arrived = arrived.lock().expect("no rule panics");
        for event in &request.events {
            let seq = event["metadata"]["rust_client"]["seq"].as_u64().expect("each has a seq");
            arrived[(seq / 64) as usize] |= 1 << (seq % 64);
        }
        Action::Accept
    };
    let started = Receiver::start_with(port, |backend| {
        backend.keep_history(false);
        backend.set_rule(rule);
    });
    started.expect("a port on loopback")
}

fn soak(events: u64) {
    let arrived = Arc::new(Mutex::new(vec![0; events.div_ceil(64) as usize]));
    let mut receiver = start_receiver(0, &arrived);
    let config =
        receiver.config().batch_size(2000).drop_when_full(false).queue_timeout(Duration::MAX);
    let client = MasterLogClient::new(config.on_error(|_| {}));
    let (start, mut samples) = (Instant::now(), Vec::new());
    let _receiver = std::thread::scope(|scope| {
        for thread in 0..THREADS {
            let client = &client;
            let numbers = (thread..events).step_by(THREADS as usize);
            scope
                .spawn(move || numbers.for_each(|n| assert!(client.info(format!("event {n}")).ok)));
        }
        for tenth in 1..=9 {
            while client.stats().taken < events * tenth / 10 {
                std::thread::sleep(Duration::from_millis(20));
            }
            samples.push(memory("VmRSS"));
            if tenth % 4 == 0 {
                let port = receiver.port();
                drop(receiver);
                std::thread::sleep(Duration::from_secs(1));
                receiver = start_receiver(port, &arrived);
            }
        }
        receiver
    });
    while client.stats().pending > 0 {
        client.flush(Duration::from_secs(60));
    }
    let stats = client.stats();
    let arrived: u32 = arrived.lock().expect("no rule panics").iter().map(|w| w.count_ones()).sum();
    println!(
        "{arrived} of {events} arrived in {:.0?}, with {} retries",
        start.elapsed(),
        stats.retries
    );
    println!("KiB at each tenth, receiver included: {samples:?}");
    assert_eq!((u64::from(arrived), stats.delivered), (events, events));
    assert!(samples[8] <= samples[4] + samples[4] / 4, "memory is growing");
}

fn down() {
    let closed_port = Receiver::start().expect("a port on loopback").endpoint();
    let config = MasterLogConfig::default().endpoint(closed_port).api_key("key");
    // Only the calls that queue an event sleep, so backpressure changes the time and no limit.
    let client = MasterLogClient::new(config.backpressure(false));
    (0..10_000_000).for_each(|n| _ = client.info(format!("event {n}")));
    println!("{:?}\npeak memory {} KiB", client.stats(), memory("VmHWM"));
    assert!(memory("VmHWM") < 16 << 10);
}

fn main() {
    match std::env::args().nth(1).as_deref() {
        Some("down") => down(),
        Some(events) => soak(events.parse().expect("a number of events, or `down`")),
        None => soak(5_000_000),
    }
}
