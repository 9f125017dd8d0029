//! Taking a logger's batches as a backend would.

use master_log_core::{Batch, Clock, Keeps, Logger, Outcome, Poll};
use serde_json::Value;

pub fn body(batch: &Batch<'_>) -> Vec<u8> {
    let mut bytes = vec![0; batch.content_length()];
    let mut rest = &mut bytes[..];
    batch.write_to(&mut rest).unwrap();
    assert!(rest.is_empty(), "the body is shorter than it was measured");
    bytes
}

pub fn events(batch: &Batch<'_>) -> Vec<Value> {
    let parsed: Value = serde_json::from_slice(&body(batch)).unwrap();
    parsed["logs"].as_array().unwrap().clone()
}

/// Flushes and accepts everything.
pub fn deliver<C: Clock, const N: usize, const E: usize, K: Keeps<N>>(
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
