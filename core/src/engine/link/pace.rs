//! The timers between requests: minimum interval, backoff, `Retry-After`, and the send estimate.

use crate::bytes::math::div_rem;
use crate::engine::outcome::{Fault, MAX_RETRY_AFTER_MICROS};
use crate::time::clock::Instant;

const FIRST_BACKOFF: u32 = 200_000;
const LAST_BACKOFF: u32 = 30_000_000;

#[derive(Debug)]
pub(in crate::engine) struct Pace {
    /// No request starts before this, even for a flush.
    pub earliest: Instant,
    /// The end of the backoff, which a flush may bring forward.
    pub retry_at: Instant,
    /// Nanoseconds of sending per accepted event.
    pub estimate: Option<u64>,
    /// Failures in a row that were followed by a pause.
    pub failures: u32,
    /// All such failures. It wraps.
    pub total_failures: u32,
    random: u32,
    /// Only suspects or the loss report have failed, so other events need not wait.
    pub spares_fresh: bool,
    /// Why the last request was not accepted, if it was not.
    pub fault: Fault,
}

impl Pace {
    pub const ZERO: Self = Self {
        earliest: Instant::ZERO,
        retry_at: Instant::ZERO,
        estimate: None,
        failures: 0,
        total_failures: 0,
        random: 0,
        spares_fresh: false,
        fault: Fault::None,
    };

    pub fn seed(&mut self, seed: u64) {
        self.random = (seed ^ seed >> 32) as u32;
    }

    /// A number below `limit`. The mixing makes neighbouring seeds, such as serial numbers, differ
    /// from the first draw on.
    pub fn random_below(&mut self, limit: u32) -> u32 {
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

    pub fn accepted(&mut self) {
        (self.failures, self.retry_at, self.spares_fresh) = (0, Instant::ZERO, false);
    }

    pub fn back_off(&mut self, now: Instant, spares_fresh: bool) {
        // What the suspects ran up says nothing about the backend.
        let earlier = if self.spares_fresh && !spares_fresh { 0 } else { self.failures };
        (self.failures, self.spares_fresh) = (earlier.saturating_add(1), spares_fresh);
        self.total_failures = self.total_failures.wrapping_add(1);
        self.retry_at = now.after(self.backoff(self.failures));
    }

    /// `hold` is the backend's `Retry-After`. It gets jitter too, or all the clients that were told
    /// the same would come back together.
    pub fn hold(&mut self, now: Instant, hold: u32) {
        let hold = hold.saturating_add(self.random_below(hold / 8)).min(MAX_RETRY_AFTER_MICROS);
        self.earliest = self.earliest.max(now.after(hold.into()));
    }

    /// Moves the estimate a fifth of the way to this batch's time per event.
    pub fn measure(&mut self, initial: u64, micros: u32, accepted: usize) {
        let sample = div_rem(u64::from(micros) * 1000, accepted as u32).0;
        let old = match self.estimate.unwrap_or(initial) {
            0 => sample,
            old => old.min(1 << 60),
        };
        self.estimate = Some(div_rem(old * 4 + sample, 5).0);
    }
}
