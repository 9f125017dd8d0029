//! The timers between requests: minimum interval, backoff, `Retry-After`, and the send estimate.

use crate::bytes::math::div_rem;
use crate::engine::outcome::MAX_RETRY_AFTER_MICROS;
use crate::time::clock::Instant;

const FIRST_BACKOFF: u32 = 200_000;
const LAST_BACKOFF: u32 = 30_000_000;

#[derive(Debug)]
pub(super) struct Pace {
    /// No request starts before this, even for a flush.
    pub earliest: Instant,
    /// The end of the backoff, which a flush may bring forward.
    pub retry_at: Instant,
    /// When the rate limit's bucket will be full again.
    pub bucket_full_at: Instant,
    /// Nanoseconds of sending per accepted event.
    pub estimate: u64,
    pub has_estimate: bool,
    /// Requests in a row that failed.
    pub failures: u32,
    /// Those of them that isolated an event, which a flush does not hold against the backend.
    pub isolating: u32,
    /// All requests that failed. It wraps.
    pub total_failures: u32,
    random: u32,
    /// The last request was not accepted, so the next one is a retry.
    pub retrying: bool,
    /// The last request met a stale connection.
    pub was_stale: bool,
    /// The last request was answered with 401.
    pub unauthorized: bool,
}

impl Pace {
    pub const ZERO: Self = Self {
        earliest: Instant::ZERO,
        retry_at: Instant::ZERO,
        bucket_full_at: Instant::ZERO,
        estimate: 0,
        has_estimate: false,
        failures: 0,
        isolating: 0,
        total_failures: 0,
        random: 0,
        retrying: false,
        was_stale: false,
        unauthorized: false,
    };

    pub fn seed(&mut self, seed: u64) {
        self.random = (seed ^ seed >> 32) as u32;
    }

    /// A number below `limit`. The mixing makes neighbouring seeds, such as serial numbers, differ
    /// from the first draw on.
    fn random_below(&mut self, limit: u32) -> u32 {
        const ODD: u32 = 0x9E37_79B1;
        self.random = self.random.wrapping_add(ODD);
        let mut mixed = self.random;
        for _ in 0..3 {
            mixed = (mixed ^ mixed >> 15).wrapping_mul(ODD);
        }
        ((u64::from(mixed) * u64::from(limit)) >> 32) as u32
    }

    /// The pause after this many failures in a row: between half and all of the doubling delay.
    pub fn backoff(&mut self, failures: u32) -> u64 {
        let full = (FIRST_BACKOFF << failures.saturating_sub(1).min(8)).min(LAST_BACKOFF);
        (full - self.random_below(full / 2)).into()
    }

    pub fn started(&mut self, start: Instant, min_interval: u64) {
        self.earliest = self.earliest.max(start.after(min_interval));
    }

    /// The backend answered about the events themselves, so the link works.
    pub fn answered(&mut self) {
        (self.failures, self.isolating, self.retry_at) = (0, 0, Instant::ZERO);
    }

    /// `hold` is the backend's `Retry-After`. It gets jitter too, or all the clients that were told
    /// the same would come back together.
    pub fn failed(&mut self, now: Instant, hold: u32) {
        self.failures = self.failures.saturating_add(1);
        self.total_failures = self.total_failures.wrapping_add(1);
        self.retry_at = now.after(self.backoff(self.failures));
        let hold = hold.saturating_add(self.random_below(hold / 8)).min(MAX_RETRY_AFTER_MICROS);
        self.earliest = self.earliest.max(now.after(hold.into()));
    }

    /// Moves the estimate a fifth of the way to this batch's time per event.
    pub fn measure(&mut self, old: u64, started: Instant, now: Instant, accepted: usize) {
        let nanos = now.as_micros().saturating_sub(started.as_micros()).min(1 << 40) * 1000;
        let sample = div_rem(nanos, accepted as u32).0;
        let old = if old == 0 { sample } else { old.min(1 << 60) };
        (self.estimate, self.has_estimate) = (div_rem(old * 4 + sample, 5).0, true);
    }
}
