//! Devices in the field: their stores, their sleep and their gateways, through the public `Logger`.

#![cfg(feature = "flash")]

mod books;
mod device;
mod formats;
mod gateway;
#[path = "../logger/nor.rs"]
mod nor;
#[path = "../logger/receiving.rs"]
mod receiving;
mod simulation;
mod sleep;
mod stores;
mod threads;

use core::time::Duration;
use master_log_core::{Clock, Flash, Logger, MessagePoll, Outcome, Retained, Timestamp};
use receiving::{deliver, events};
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
