//! Devices in the field: their stores, their sleep and their gateways, through the public `Logger`.

#![cfg(feature = "flash")]

mod books;
mod device;
mod formats;
mod gateway;
#[path = "../logger/nor.rs"]
mod nor;
mod simulation;
mod sleep;
mod stores;
mod threads;

use core::time::Duration;
use master_log_core::{
    Batch, Clock, Flash, Keeps, Logger, MessagePoll, Outcome, Poll, Retained, Timestamp,
};
use serde_json::Value;
use std::sync::atomic::AtomicU32;

type Both = (Retained, Flash);

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// So long after 2026-12-21T11:02:00Z.
fn time(since: Duration) -> Timestamp {
    Timestamp::from_unix(1_797_850_920 + since.as_secs() as i64, since.subsec_nanos())
}

fn ram(words: usize) -> &'static [AtomicU32] {
    Vec::from_iter((0..words).map(|_| AtomicU32::new(0))).leak()
}

fn events(batch: &Batch<'_>) -> Vec<Value> {
    let mut bytes = vec![0; 1 << 16];
    let mut rest = &mut bytes[..];
    batch.write_to(&mut rest).unwrap();
    let len = (1 << 16) - rest.len();
    let mut parsed: Value = serde_json::from_slice(&bytes[..len]).unwrap();
    std::mem::take(parsed["logs"].as_array_mut().unwrap())
}

/// Flushes and accepts everything.
fn deliver<C: Clock, const N: usize, const E: usize, K: Keeps<N>>(
    log: &Logger<C, N, E, K>,
) -> Vec<Value> {
    log.flush();
    let mut all = Vec::new();
    while let Poll::Send(batch) = log.poll() {
        all.extend(events(&batch));
        batch.finish(Outcome::Delivered);
    }
    all
}

/// The next message of at most `most` bytes, which counts as delivered.
fn message<C: Clock, const N: usize>(node: &Logger<C, N>, most: usize) -> Option<Vec<u8>> {
    let mut buffer = vec![0; most];
    let MessagePoll::Send(message) = node.poll_message(&mut buffer) else { return None };
    let bytes = message.bytes().to_vec();
    message.finish(Outcome::Delivered);
    Some(bytes)
}

fn block(event: &Value) -> &Value {
    &event["metadata"]["rust_client"]
}
