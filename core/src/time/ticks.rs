//! A hardware counter that wraps, as a clock that does not.

use super::clock::Instant;
use crate::bytes::math::div_rem;
use core::cell::Cell;
use core::time::Duration;
use critical_section::Mutex;

/// Widens a counter of `BITS` bits that ticks `HZ` times a second and wraps.
///
/// It sees a wrap only if it is read at least once per turn of the counter: every 49 days for 32 bits at
/// 1 kHz, every 512 s for 24 bits at 32,768 Hz. An idle logger does not read its clock, so read it from
/// the counter's overflow interrupt and halfway between, or call [`slept`](Self::slept).
///
/// ```
/// use master_log_core::{Instant, Ticks};
///
/// static UPTIME: Ticks<1000> = Ticks::new();
/// assert_eq!(UPTIME.now(|| u32::MAX), Instant::from_millis((1 << 32) - 1));
/// assert_eq!(UPTIME.now(|| 4), Instant::from_millis((1 << 32) + 4));
///
/// static RTC: Ticks<32_768, 24> = Ticks::new(); // as on an nRF
/// RTC.now(|| 0xFF_FFFF);
/// assert_eq!(RTC.now(|| 0), Instant::from_millis(512_000));
/// ```
#[derive(Debug)]
pub struct Ticks<const HZ: u32, const BITS: u32 = 32>(Mutex<Cell<(u64, u32)>>);

impl<const HZ: u32, const BITS: u32> Ticks<HZ, BITS> {
    /// A counter that has not wrapped yet.
    pub const fn new() -> Self {
        const { assert!(HZ > 0, "a tick rate of zero") };
        const { assert!(BITS > 0 && BITS <= 32, "for a wider counter, use Instant::from_ticks") };
        Self(Mutex::new(Cell::new((0, 0))))
    }

    /// The time now. `read` returns the hardware counter. It runs inside the critical section,
    /// because a reading overtaken by an interrupt's later one would look like a wrap.
    pub fn now(&self, read: impl FnOnce() -> u32) -> Instant {
        let ticks = self.advance(read, |counted| counted.into());
        Instant::from_ticks(ticks, HZ)
    }

    /// Says that `duration` has passed since the last reading, in a sleep during which the counter stood still
    /// or turned unseen. Call it before anything logs.
    pub fn slept(&self, duration: Duration, read: impl FnOnce() -> u32) {
        let fraction = div_rem(u64::from(duration.subsec_micros()) * u64::from(HZ), 1_000_000).0;
        self.advance(read, |_| {
            duration.as_secs().saturating_mul(HZ.into()).saturating_add(fraction)
        });
    }

    /// `elapsed` is given what the counter has counted since the last reading.
    #[inline]
    fn advance(&self, read: impl FnOnce() -> u32, elapsed: impl FnOnce(u32) -> u64) -> u64 {
        critical_section::with(|cs| {
            let ((ticks, last), reading) = (self.0.borrow(cs).get(), read());
            let ticks =
                ticks.saturating_add(elapsed(reading.wrapping_sub(last) & u32::MAX >> (32 - BITS)));
            self.0.borrow(cs).set((ticks, reading));
            ticks
        })
    }
}

impl<const HZ: u32, const BITS: u32> Default for Ticks<HZ, BITS> {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(feature = "defmt")]
impl<const HZ: u32, const BITS: u32> defmt::Format for Ticks<HZ, BITS> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Ticks({=u32} Hz)", HZ);
    }
}
