//! The core as firmware and tests use it.

mod compact;
mod encoding;
mod faults;
#[cfg(feature = "flash")]
mod flash;
mod full_queue;
mod http;
#[cfg(feature = "async")]
mod http_async;
mod levels;
mod limits;
#[cfg(feature = "flash")]
mod nor;
mod receiving;
mod resets;
mod time;
mod values;
mod writers;

use master_log_core::{Batch, Clock, Event, Keeps, Logger, MockClock, Outcome, Poll};
use receiving::{body, deliver, events};
use serde_json::Value;
use std::time::Duration;

type Log<'a, const N: usize = 4096> = Logger<&'a MockClock, N>;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn log_all<C: Clock, const N: usize, const E: usize, K: Keeps<N>>(
    log: &Logger<C, N, E, K>,
    bodies: &[&str],
) {
    bodies.iter().for_each(|body| log.log(&Event::new(body)).unwrap());
}

fn due(poll: Poll<'_>) -> Batch<'_> {
    match poll {
        Poll::Send(batch) => batch,
        other => panic!("nothing is due: {other:?}"),
    }
}

fn bodies(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["body"].as_str().unwrap()).collect()
}

/// The next batch, with the clock moved to its time.
fn next<'a, const N: usize>(log: &'a Log<'_, N>, clock: &MockClock) -> Batch<'a> {
    loop {
        match log.poll() {
            Poll::Wait(until) => clock.advance_to(until),
            other => return due(other),
        }
    }
}

fn block(event: &Value) -> &Value {
    &event["metadata"]["rust_client"]
}

/// 2026-12-21T11:02:00Z, and so many seconds.
fn time(seconds: i64) -> master_log_core::Timestamp {
    master_log_core::Timestamp::from_unix(1_797_850_920 + seconds, 0)
}

/// What version 1 wrote, which never changes. Every later version has to read it.
fn fixture(name: &str) -> Vec<u8> {
    let text =
        std::fs::read_to_string(format!("{}/tests/data/{name}.hex", env!("CARGO_MANIFEST_DIR")))
            .unwrap();
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

/// The events that are in every fixture.
#[track_caller]
fn check_fixture(events: &[Value]) {
    let [plain, full] = events else { panic!("{events:?}") };
    assert!(plain["body"] == "Booted" && plain["created_at"] == "2026-12-21T11:02:00Z");
    let block = serde_json::json!({
        "hostname": "pump-7", "firmware_version": "1.4.2", "run_id": "24301", "seq": 1,
        "library": "master-log-client", "library_version": env!("CARGO_PKG_VERSION"),
    });
    let expected = serde_json::json!({
        "severity": "error", "body": "Flow is low, 温度", "title": "Low flow", "tags": ["coolant", "pump"],
        "ttl_seconds": 90, "created_at": "2026-12-21T11:02:01.500Z", "expires_at": "2026-12-21T12:02:00Z",
        "metadata": { "flow": 1.25, "flow_limit": [2, null], "rust_client": block },
    });
    assert_eq!(*full, expected);
}
