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

    /// Microseconds since the start.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    /// The time from `earlier` to this instant, or zero if `earlier` is later.
    pub fn duration_since(self, earlier: Self) -> Duration {
        let (seconds, micros) = div_rem(self.0.saturating_sub(earlier.0), 1_000_000);
        Duration::from_secs(seconds).saturating_add(Duration::from_micros(micros.into()))
    }

    #[inline]
    pub(crate) fn after(self, micros: u64) -> Self {
        Self(self.0.saturating_add(micros))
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

/// Widens a 32-bit counter that ticks `HZ` times a second and wraps.
///
/// It sees a wrap only if it is read at least once per turn of the counter: every 49 days at
/// 1 kHz, every 71 minutes at 1 MHz. An idle logger does not read its clock.
///
/// ```
/// use master_log_core::{Instant, Ticks};
///
/// static UPTIME: Ticks<1000> = Ticks::new();
/// assert_eq!(UPTIME.now(|| u32::MAX), Instant::from_millis((1 << 32) - 1));
/// assert_eq!(UPTIME.now(|| 4), Instant::from_millis((1 << 32) + 4));
/// ```
#[derive(Debug)]
pub struct Ticks<const HZ: u32>(Mutex<Cell<u64>>);

impl<const HZ: u32> Ticks<HZ> {
    /// A counter that has not wrapped yet.
    pub const fn new() -> Self {
        const { assert!(HZ > 0, "a tick rate of zero") };
        Self(Mutex::new(Cell::new(0)))
    }

    /// The time now. `read` returns the hardware counter. It runs inside the critical section,
    /// because a reading overtaken by an interrupt's later one would look like a wrap.
    pub fn now(&self, read: impl FnOnce() -> u32) -> Instant {
        let ticks = critical_section::with(|cs| {
            let last = self.0.borrow(cs);
            let elapsed = read().wrapping_sub(last.get() as u32);
            last.set(last.get().wrapping_add(elapsed.into()));
            last.get()
        });
        if 1_000_000 % HZ == 0 {
            return Instant(ticks.saturating_mul((1_000_000 / HZ).into()));
        }
        let (seconds, rest) = div_rem(ticks, HZ);
        let (fraction, _) = div_rem(u64::from(rest) * 1_000_000, HZ);
        Instant(seconds.saturating_mul(1_000_000)).after(fraction)
    }
}

impl<const HZ: u32> Default for Ticks<HZ> {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(feature = "defmt")]
impl<const HZ: u32> defmt::Format for Ticks<HZ> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Ticks({=u32} Hz)", HZ);
    }
}
