//! The knobs of the engine.

use crate::bytes::math::micros;
use core::time::Duration;

/// When batches go, and what a full queue does.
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
    // Times are in microseconds, but for the estimate, which is in nanoseconds.
    pub(crate) flush_interval: u64,
    pub(crate) min_request_interval: u64,
    pub(crate) max_enqueue_sleep: u64,
    pub(crate) initial_estimate: u64,
    pub(crate) timeout: u64,
    pub(crate) batch_size: usize,
    pub(crate) max_queue_size: usize,
    pub(crate) token_interval: u32,
    pub(crate) burst: u32,
    pub(crate) error_reserve_percent: u8,
    pub(crate) drop_oldest: bool,
}

impl Settings {
    /// All zero, so that a logger in a `static` takes no flash. Never in force.
    pub(crate) const BLANK: Self = Self {
        flush_interval: 0,
        min_request_interval: 0,
        max_enqueue_sleep: 0,
        initial_estimate: 0,
        timeout: 0,
        batch_size: 0,
        max_queue_size: 0,
        token_interval: 0,
        burst: 0,
        error_reserve_percent: 0,
        drop_oldest: false,
    };

    /// The defaults, which each method states.
    pub const fn new() -> Self {
        Self {
            flush_interval: 1_000_000,
            max_enqueue_sleep: 250_000,
            initial_estimate: 5_000_000,
            batch_size: 100,
            ..Self::BLANK
        }
    }

    /// The most events in one request, and the number that makes a batch due. Default 100;
    /// zero means 1.
    pub const fn batch_size(mut self, events: usize) -> Self {
        self.batch_size = if events == 0 { 1 } else { events };
        self
    }

    /// How long the oldest event waits for its batch to fill. Default 1 s; zero means the default.
    pub const fn flush_interval(mut self, interval: Duration) -> Self {
        self.flush_interval =
            if interval.is_zero() { Self::new().flush_interval } else { micros(interval) };
        self
    }

    /// The least time between the starts of two requests, retries and flushes included. Default
    /// zero.
    pub const fn min_request_interval(mut self, interval: Duration) -> Self {
        self.min_request_interval = micros(interval);
        self
    }

    /// Fixes [`Batch::timeout`](crate::Batch::timeout). Default zero, which lets it follow the link.
    pub const fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = micros(timeout);
        self
    }

    /// The most events in the queue. Default zero, which leaves only the limit in bytes.
    pub const fn max_queue_size(mut self, events: usize) -> Self {
        self.max_queue_size = events;
        self
    }

    /// Makes room in a full queue by dropping the oldest events, not the new one. Default off.
    pub const fn drop_oldest(mut self, on: bool) -> Self {
        self.drop_oldest = on;
        self
    }

    /// Keeps this share of the queue, at most 90, for errors and fatal events. With a reserve, a
    /// lesser event never displaces one of those. Default zero.
    pub const fn error_reserve_percent(mut self, percent: u8) -> Self {
        self.error_reserve_percent = if percent > 90 { 90 } else { percent };
        self
    }

    /// Takes `per_second` events a second on average and up to `burst` at once, and turns the rest
    /// away. Default zero, for no limit; so is a rate above a million.
    pub const fn rate_limit(mut self, per_second: u32, burst: u32) -> Self {
        self.token_interval = match 1_000_000u32.checked_div(per_second) {
            Some(interval) => interval,
            None => 0,
        };
        self.burst = if burst == 0 { 1 } else { burst };
        self
    }

    /// Where the estimate of [`Logger::backpressure`](crate::Logger::backpressure) starts. Default
    /// 5 ms.
    pub const fn initial_send_time_per_log(mut self, time: Duration) -> Self {
        self.initial_estimate = micros(time).saturating_mul(1000);
        self
    }

    /// The most that [`Logger::backpressure`](crate::Logger::backpressure) asks for. Default
    /// 250 ms.
    pub const fn max_enqueue_sleep(mut self, time: Duration) -> Self {
        self.max_enqueue_sleep = micros(time);
        self
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new()
    }
}
