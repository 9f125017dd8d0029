//! Monotonic time, on which every timer runs.

use crate::bytes::math::{div_rem, micros};
use core::cell::Cell;
use core::ops::Add;
use core::time::Duration;
use critical_section::Mutex;

/// A point in monotonic time: microseconds since a start of your choice, usually boot.
///
/// Arithmetic saturates. Queued events keep 56 bits of it, which lasts two thousand years.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Instant(u64);

impl Instant {
    pub(crate) const ZERO: Self = Self(0);
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// The instant `micros` microseconds after the start.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// The instant `millis` milliseconds after the start.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1000))
    }

    /// The instant after `ticks` of a counter that ticks `hz` times a second. For one that wraps, see
    /// [`Ticks`](crate::Ticks).
    #[inline]
    pub fn from_ticks(ticks: u64, hz: u32) -> Self {
        let hz = hz.max(1);
        if 1_000_000u32.is_multiple_of(hz) {
            return Self(ticks.saturating_mul((1_000_000 / hz).into()));
        }
        let (seconds, rest) = div_rem(ticks, hz);
        let (fraction, _) = div_rem(u64::from(rest) * 1_000_000, hz);
        Self(seconds.saturating_mul(1_000_000)).after(fraction)
    }

    /// Microseconds since the start.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    /// The time from `earlier` to this instant, or zero if `earlier` is later.
    pub fn duration_since(self, earlier: Self) -> Duration {
        let (seconds, micros) = div_rem(self.0.saturating_sub(earlier.0), 1_000_000);
        Duration::from_secs(seconds).saturating_add(Duration::from_micros(micros.into()))
    }

    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline)]
    pub(crate) fn after(self, micros: u64) -> Self {
        Self(self.0.saturating_add(micros))
    }

    /// The microseconds since `earlier`, up to a little over an hour.
    pub(crate) fn micros_since(self, earlier: Self) -> u32 {
        self.0.saturating_sub(earlier.0).try_into().unwrap_or(u32::MAX)
    }

    pub(crate) fn carry(&mut self, carry: &mut crate::bytes::carry::Carry<'_>) {
        self.0 = carry.number(self.0);
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        self.after(micros(duration))
    }
}

/// A source of monotonic time.
///
/// Wall time is separate, since a device may learn it late or never: see
/// [`Logger::set_wall_time`](crate::Logger::set_wall_time).
pub trait Clock {
    /// The time now. It never goes back, and it is read from every context that logs.
    fn now(&self) -> Instant;
}

impl<C: Clock + ?Sized> Clock for &C {
    fn now(&self) -> Instant {
        (**self).now()
    }
}

/// A clock that moves only when told to. Each test owns its own, so tests run in parallel.
///
/// ```
/// use core::time::Duration;
/// use master_log_core::{Clock, Instant, MockClock};
///
/// let clock = MockClock::new();
/// clock.advance(Duration::from_secs(2));
/// assert_eq!(clock.now(), Instant::from_millis(2000));
/// ```
#[derive(Debug, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct MockClock(Cell<Instant>);

impl MockClock {
    /// A clock that stands at zero.
    pub const fn new() -> Self {
        Self(Cell::new(Instant::ZERO))
    }

    /// Moves the clock forward by `duration`.
    pub fn advance(&self, duration: Duration) {
        self.0.set(self.0.get() + duration);
    }

    /// Moves the clock forward to `instant`. An instant in the past changes nothing.
    pub fn advance_to(&self, instant: Instant) {
        self.0.set(self.0.get().max(instant));
    }
}

impl Clock for MockClock {
    fn now(&self) -> Instant {
        self.0.get()
    }
}

/// A [`MockClock`] that can stand in a `static`, for tests of code that has its logger there.
///
/// ```
/// use core::time::Duration;
/// use master_log_core::{Event, Logger, Poll, SharedMockClock};
///
/// static CLOCK: SharedMockClock = SharedMockClock::new();
/// static LOG: Logger<&SharedMockClock, 1024> = Logger::new(&CLOCK);
///
/// LOG.log(&Event::new("Booted"))?;
/// CLOCK.advance(Duration::from_secs(1));
/// assert!(matches!(LOG.poll(), Poll::Send(_)));
/// # Ok::<(), master_log_core::Rejected>(())
/// ```
#[derive(Debug)]
pub struct SharedMockClock(Mutex<MockClock>);

// The methods are inline, so that a program which does not use them needs no critical section to link.
impl SharedMockClock {
    /// A clock that stands at zero.
    pub const fn new() -> Self {
        Self(Mutex::new(MockClock::new()))
    }

    /// Moves the clock forward by `duration`.
    #[inline]
    pub fn advance(&self, duration: Duration) {
        critical_section::with(|cs| self.0.borrow(cs).advance(duration));
    }

    /// Moves the clock forward to `instant`. An instant in the past changes nothing.
    #[inline]
    pub fn advance_to(&self, instant: Instant) {
        critical_section::with(|cs| self.0.borrow(cs).advance_to(instant));
    }
}

impl Default for SharedMockClock {
    fn default() -> Self {
        Self::new()
    }
}

impl Clock for SharedMockClock {
    #[inline]
    fn now(&self) -> Instant {
        critical_section::with(|cs| self.0.borrow(cs).now())
    }
}
