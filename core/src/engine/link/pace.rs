//! The timers between requests: the minimum interval, backoff and `Retry-After`.

use crate::engine::outcome::MAX_RETRY_AFTER_MICROS;
use crate::engine::settings::Settings;
use crate::time::clock::Instant;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    /// No request starts before this, even for a flush.
    earliest: Instant,
    /// The end of the backoff, which a flush may bring forward.
    retry_at: Instant,
    random: u32,
}

impl Pace {
    pub const NEW: Self = Self { earliest: Instant::ZERO, retry_at: Instant::ZERO, random: 0 };

    pub fn seed(&mut self, seed: u32) {
        self.random = seed;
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

    pub fn earliest(&self) -> Instant {
        self.earliest
    }

    pub fn retry_at(&self) -> Instant {
        self.retry_at
    }

    pub fn started(&mut self, start: Instant, settings: &Settings) {
        self.earliest = self.earliest.max(start.after(settings.min_request_interval));
    }

    /// The end of a pause after this many failures in a row: between half and all of the doubling delay.
    pub fn pause_end(&mut self, failures: u8, settings: &Settings, now: Instant) -> Instant {
        let mut millis = settings.first_backoff;
        for _ in 1..failures {
            millis = millis.saturating_add(millis);
        }
        millis = millis.min(settings.longest_backoff);
        now.after(u64::from(millis - self.random_below(millis / 2)) * 1000)
    }

    pub fn back_off(&mut self, failures: u8, settings: &Settings, now: Instant) {
        self.retry_at = self.pause_end(failures, settings, now);
    }

    pub fn retry_by(&mut self, latest: Instant) {
        self.retry_at = self.retry_at.min(latest);
    }

    /// `hold` is the backend's `Retry-After`. It gets jitter too, or all the clients that were told
    /// the same would come back together.
    pub fn hold(&mut self, hold: u32, now: Instant) {
        let hold = hold.saturating_add(self.random_below(hold / 8)).min(MAX_RETRY_AFTER_MICROS);
        self.earliest = self.earliest.max(now.after(hold.into()));
    }

    /// Ends every wait.
    pub fn reset(&mut self) {
        self.earliest = Instant::ZERO;
        self.retry_at = Instant::ZERO;
    }

    pub fn carry(&mut self, carry: &mut crate::bytes::carry::Carry<'_>) {
        self.earliest.carry(carry);
        self.retry_at.carry(carry);
        carry.word(&mut self.random);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use core::time::Duration;

    #[test]
    fn the_pause_doubles_from_the_first_to_the_longest_less_up_to_half() {
        let settings = Settings::new().backoff(Duration::from_secs(60), Duration::from_secs(7200));
        let mut pace = Pace::NEW;
        for (failures, seconds) in [(1, 60), (2, 120), (7, 3840), (8, 7200), (255, 7200)] {
            let pause = pace.pause_end(failures, &settings, Instant::ZERO).as_micros();
            assert!((seconds * 500_000..=seconds * 1_000_000).contains(&pause), "{failures}");
        }
    }

    #[test]
    fn a_flush_ends_a_backoff_but_not_a_hold() {
        let mut pace = Pace::NEW;
        pace.back_off(3, &Settings::new(), Instant::ZERO);
        pace.hold(8_000_000, Instant::ZERO);
        pace.retry_by(Instant::ZERO);
        assert_eq!(pace.retry_at(), Instant::ZERO);
        assert!((8_000_000..=9_000_000).contains(&pace.earliest().as_micros()));
    }
}
