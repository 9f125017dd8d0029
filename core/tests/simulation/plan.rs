//! The settings of a run, and the engine that they make.

use crate::memory::Bytes;
use crate::pick;
use crate::world::{Engine, SECOND};
use fastrand::Rng;
use master_log_core::Settings;
use master_log_core::adapter::Journal;
use std::time::Duration;

/// A journal, whose callers may wait for room.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Keeping {
    Always,
    AlwaysWithPatience,
}

/// The settings of a run.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub batch_size: usize,
    pub grows: bool,
    pub timeout: Option<u64>,
    pub min_interval: u64,
    pub flush_interval: u64,
    pub max_queue_size: usize,
    pub queue_bytes: usize,
    pub drops_oldest: bool,
    pub reserve: u8,
    pub rate_limit: u32,
    pub keeping: Option<Keeping>,
    pub medium_events: usize,
    pub has_kills: bool,
}

impl Plan {
    /// Those of a host, with a journal or without.
    pub fn defaults(rng: &mut Rng) -> Self {
        Self {
            batch_size: 100,
            grows: rng.bool(),
            timeout: None,
            min_interval: 0,
            flush_interval: SECOND,
            max_queue_size: 10_000,
            queue_bytes: 32 << 20,
            drops_oldest: false,
            reserve: 0,
            rate_limit: 0,
            keeping: pick(
                rng,
                &[None, None, Some(Keeping::Always), Some(Keeping::AlwaysWithPatience)],
            ),
            medium_events: 1 << 20,
            has_kills: false,
        }
    }

    /// Those of a program with no journal, and room for this many events.
    pub fn with_queue(max_queue_size: usize, rng: &mut Rng) -> Self {
        Self { max_queue_size, keeping: None, ..Self::defaults(rng) }
    }

    /// Those of a host that writes every event to its journal.
    pub fn with_spool(rng: &mut Rng) -> Self {
        Self { keeping: Some(Keeping::Always), ..Self::defaults(rng) }
    }

    pub fn any(rng: &mut Rng) -> Self {
        Self {
            batch_size: rng.usize(1..12),
            grows: rng.bool(),
            timeout: pick(rng, &[None, None, Some(SECOND)]),
            min_interval: pick(rng, &[0, 0, 50_000, 3 * SECOND]),
            flush_interval: rng.u64(1..5 * SECOND),
            max_queue_size: pick(rng, &[0, 0, 1, 3, 20]),
            queue_bytes: pick(rng, &[200, 600, 4000]),
            drops_oldest: rng.u8(0..5) == 0,
            reserve: pick(rng, &[0, 0, 30]),
            rate_limit: pick(rng, &[0, 0, 0, 5]),
            keeping: pick(rng, &[None, Some(Keeping::Always), Some(Keeping::AlwaysWithPatience)]),
            medium_events: pick(rng, &[1, 8, 1000]),
            has_kills: rng.bool(),
        }
    }

    /// A medium that fails lets newer events go first.
    pub fn keeps_order(&self) -> bool {
        self.keeping.is_none() || self.medium_events > 1000
    }

    pub fn engine(&self, seed: u64) -> Engine {
        let settings = Settings::new()
            .batch_size(self.batch_size)
            .timeout(Duration::from_micros(self.timeout.unwrap_or(0)))
            .max_queue_size(self.max_queue_size)
            .min_request_interval(Duration::from_micros(self.min_interval))
            .flush_interval(Duration::from_micros(self.flush_interval))
            .drop_oldest(self.drops_oldest)
            .error_reserve_percent(self.reserve)
            .rate_limit(self.rate_limit, 4);
        let journal = self.keeping.map(|keeping| {
            Journal::new(Bytes::default(), self.queue_bytes, keeping == Keeping::AlwaysWithPatience)
        });
        let mut engine = Engine::new(Bytes::default(), self.queue_bytes, journal, settings, seed);
        if self.grows {
            engine.let_requests_grow(Duration::MAX);
        }
        engine
    }
}
