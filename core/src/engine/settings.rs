//! The knobs of the engine.

use super::admission::Amount;
use crate::bytes::math::micros;
use crate::queue::severity::Severity;
use core::time::Duration;

/// When batches go, and what a full queue does.
///
/// | Setting | Default |
/// |---|---|
/// | [`batch_size`](Self::batch_size) | 100 events |
/// | [`flush_interval`](Self::flush_interval) | 1 s |
/// | [`flush_level`](Self::flush_level) | None |
/// | [`backoff`](Self::backoff) | From 200 ms to 30 s |
/// | [`min_request_interval`](Self::min_request_interval) | Zero |
/// | [`timeout`](Self::timeout) | It follows the link |
/// | [`max_queue_size`](Self::max_queue_size) | Only the limit in bytes |
/// | [`drop_oldest`](Self::drop_oldest) | Off |
/// | [`error_reserve_percent`](Self::error_reserve_percent) | Zero |
/// | [`rate_limit`](Self::rate_limit) | None |
/// | [`initial_send_time_per_log`](Self::initial_send_time_per_log) | 5 ms |
/// | [`max_enqueue_sleep`](Self::max_enqueue_sleep) | 250 ms |
///
/// ```
/// use core::time::Duration;
/// use master_log_core::Settings;
///
/// const SETTINGS: Settings = Settings::new().batch_size(20).flush_interval(Duration::from_secs(5));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
pub struct Settings {
    // Times are in microseconds, but for the backoff, which is in milliseconds.
    pub(crate) flush_interval: u64,
    pub(crate) min_request_interval: u64,
    pub(crate) max_enqueue_sleep: u32,
    pub(crate) initial_estimate: u32,
    pub(crate) timeout: u32,
    pub(crate) first_backoff: u32,
    pub(crate) longest_backoff: u32,
    pub(crate) batch_size: usize,
    pub(crate) max_queue_size: usize,
    pub(crate) token_interval: u32,
    /// How far from full the rate limit's bucket may be when one more token is taken.
    pub(crate) burst_micros: u64,
    pub(crate) error_reserve_percent: u8,
    pub(crate) drop_oldest: bool,
    /// How many severities, from the worst down, make a batch due at once.
    urgent_severities: u8,
}

/// Microseconds, up to a little over an hour.
const fn short_micros(time: Duration) -> u32 {
    if micros(time) > u32::MAX as u64 { u32::MAX } else { micros(time) as u32 }
}

/// Milliseconds, from one up to 49 days.
const fn millis(time: Duration) -> u32 {
    match time.as_millis() {
        0 => 1,
        millis if millis > u32::MAX as u128 => u32::MAX,
        millis => millis as u32,
    }
}

impl Settings {
    /// All zero, so that a logger in a `static` takes no flash. Never in force.
    pub(crate) const BLANK: Self = Self {
        flush_interval: 0,
        min_request_interval: 0,
        max_enqueue_sleep: 0,
        initial_estimate: 0,
        timeout: 0,
        first_backoff: 0,
        longest_backoff: 0,
        batch_size: 0,
        max_queue_size: 0,
        token_interval: 0,
        burst_micros: 0,
        error_reserve_percent: 0,
        drop_oldest: false,
        urgent_severities: 0,
    };

    /// The defaults.
    pub const fn new() -> Self {
        Self {
            flush_interval: 1_000_000,
            max_enqueue_sleep: 250_000,
            initial_estimate: 5_000,
            first_backoff: 200,
            longest_backoff: 30_000,
            batch_size: 100,
            ..Self::BLANK
        }
    }

    /// These, or the defaults in place of [`Self::BLANK`].
    #[inline(always)]
    pub(crate) fn in_force(&self) -> &Self {
        const DEFAULTS: &Settings = &Settings::new();
        if self.batch_size > 0 { self } else { DEFAULTS }
    }

    /// What a queue of `bytes` may hold.
    #[inline(always)]
    pub(crate) fn limit(&self, bytes: usize) -> Amount {
        let count = if self.max_queue_size == 0 { usize::MAX } else { self.max_queue_size };
        Amount { count, bytes }
    }

    #[inline(always)]
    pub(crate) fn is_urgent(&self, severity: Severity) -> bool {
        severity as u8 + self.urgent_severities > Severity::Fatal as u8
    }

    /// The most events in one request, and the number that makes a batch due. Zero means 1.
    pub const fn batch_size(mut self, events: usize) -> Self {
        self.batch_size = if events == 0 { 1 } else { events };
        self
    }

    /// How long the oldest event waits for its batch to fill. Zero means the default.
    pub const fn flush_interval(mut self, interval: Duration) -> Self {
        self.flush_interval =
            if interval.is_zero() { Self::new().flush_interval } else { micros(interval) };
        self
    }

    /// An event of this severity or worse makes a batch due at once, so that readings can wait and an
    /// alarm does not. It ends no backoff.
    pub const fn flush_level(mut self, level: Severity) -> Self {
        self.urgent_severities = Severity::Fatal as u8 + 1 - level as u8;
        self
    }

    /// The pause after a failed request starts at `first`, and doubles up to `longest`. Each is cut by a
    /// random share of up to half.
    pub const fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.first_backoff = millis(first);
        self.longest_backoff = millis(longest);
        self
    }

    /// The least time between the starts of two requests, retries and flushes included.
    pub const fn min_request_interval(mut self, interval: Duration) -> Self {
        self.min_request_interval = micros(interval);
        self
    }

    /// Fixes [`Batch::timeout`](crate::Batch::timeout). Zero lets it follow the link.
    pub const fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = short_micros(timeout);
        self
    }

    /// The most events in the queue. Zero leaves only the limit in bytes.
    pub const fn max_queue_size(mut self, events: usize) -> Self {
        self.max_queue_size = events;
        self
    }

    /// Makes room in a full queue by dropping the oldest events, not the new one.
    pub const fn drop_oldest(mut self, on: bool) -> Self {
        self.drop_oldest = on;
        self
    }

    /// Keeps this share of the queue, at most 90, for errors and fatal events. With a reserve, a
    /// lesser event never displaces one of those.
    pub const fn error_reserve_percent(mut self, percent: u8) -> Self {
        self.error_reserve_percent = if percent > 90 { 90 } else { percent };
        self
    }

    /// Takes `per_second` events a second on average and up to `burst` at once, and turns the rest
    /// away. Lesser events cannot spend the share of errors. Zero means no limit, and so does a rate
    /// above a million.
    pub const fn rate_limit(mut self, per_second: u32, burst: u32) -> Self {
        self.token_interval = match 1_000_000u32.checked_div(per_second) {
            Some(interval) => interval,
            None => 0,
        };
        self.burst_micros = self.token_interval as u64 * burst.saturating_sub(1) as u64;
        self
    }

    /// Where the estimate of [`Logger::backpressure`](crate::Logger::backpressure) starts.
    pub const fn initial_send_time_per_log(mut self, time: Duration) -> Self {
        self.initial_estimate = short_micros(time);
        self
    }

    /// The most that [`Logger::backpressure`](crate::Logger::backpressure) asks for.
    pub const fn max_enqueue_sleep(mut self, time: Duration) -> Self {
        self.max_enqueue_sleep = short_micros(time);
        self
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new()
    }
}
