//! Testing timing without waiting: the logger runs on a clock that moves only when told to.
//!
//! `cargo test --example mock_clock`. On a host, the test needs the `std` feature of
//! `critical-section`.

use master_log_core::{Clock, Event, Instant, Logger, MockClock, Outcome, Poll, Settings};
use std::time::Duration;

/// Plays the link until the queue is empty. Returns when each request started, and its size.
fn run(log: &Logger<&MockClock, 1024>, clock: &MockClock) -> Vec<(Instant, usize)> {
    let mut requests = Vec::new();
    loop {
        match log.poll() {
            Poll::Send(batch) => {
                requests.push((clock.now(), batch.events()));
                clock.advance(Duration::from_millis(30));
                batch.finish(Outcome::Delivered);
            }
            Poll::Wait(until) => clock.advance_to(until),
            Poll::Idle | Poll::Busy => return requests,
        }
    }
}

#[cfg_attr(test, test)]
fn main() {
    let clock = MockClock::new();
    let log = Logger::new(&clock);
    log.configure(
        Settings::new()
            .batch_size(2)
            .flush_interval(Duration::from_secs(60))
            .min_request_interval(Duration::from_secs(1)),
    );
    for _ in 0..5 {
        log.log(&Event::new("Reading taken")).expect("the queue has room");
    }

    // Two full batches a second apart, and the odd event when it has waited a minute.
    let requests = run(&log, &clock);
    let at = Instant::from_millis;
    assert_eq!(requests, [(at(0), 2), (at(1000), 2), (at(60_000), 1)]);
    // The estimate went from 5 ms a fifth of the way to 15, 15 and 30 ms per event.
    assert_eq!(log.backpressure(), Duration::from_micros(12_880));
    println!("{requests:?}");
}
