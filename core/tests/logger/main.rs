//! The core as firmware and tests use it.

mod encoding;
mod faults;
mod full_queue;
mod http;
#[cfg(feature = "async")]
mod http_async;
mod time;
mod values;
mod writers;

use master_log_core::{Batch, Clock, Event, Logger, MockClock, Outcome, Poll};
use serde_json::Value;
use std::time::Duration;

type Log<'a, const N: usize = 4096> = Logger<&'a MockClock, N>;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn log_all<C: Clock, const N: usize>(log: &Logger<C, N>, bodies: &[&str]) {
    bodies.iter().for_each(|body| log.log(&Event::new(body)).unwrap());
}

fn due(poll: Poll<'_>) -> Batch<'_> {
    match poll {
        Poll::Send(batch) => batch,
        other => panic!("nothing is due: {other:?}"),
    }
}

fn body(batch: &Batch<'_>) -> Vec<u8> {
    let mut bytes = vec![0; batch.content_length()];
    let mut rest = &mut bytes[..];
    batch.write_to(&mut rest).unwrap();
    assert!(rest.is_empty(), "the body is shorter than it was measured");
    bytes
}

fn events(batch: &Batch<'_>) -> Vec<Value> {
    let parsed: Value = serde_json::from_slice(&body(batch)).unwrap();
    parsed["logs"].as_array().unwrap().clone()
}

fn bodies(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["body"].as_str().unwrap()).collect()
}

/// Flushes and accepts everything.
fn deliver<C: Clock, const N: usize, const E: usize>(log: &Logger<C, N, E>) -> Vec<Value> {
    log.flush();
    let mut all = Vec::new();
    while let Poll::Send(batch) = log.poll() {
        all.extend(events(&batch));
        batch.finish(Outcome::Delivered);
    }
    all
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
