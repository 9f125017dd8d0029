//! Wall time, which stamps events and never moves a timer.

use crate::bytes::json::Sink;
use crate::bytes::math::{div_rem, take};
use crate::time::clock::Instant;

/// 0000-01-01T00:00:00Z and 9999-12-31T23:59:59Z: the range that RFC 3339 can write.
const FIRST_SECOND: i64 = -62_167_219_200;
const LAST_SECOND: i64 = 253_402_300_799;

const DAYS_IN_400_YEARS: u32 = 146_097;
/// The calendar below counts from 1 March of the year -400, so that a leap day ends its year and
/// no number is negative. This many days lie between that and 1 January of the year 0.
const DAYS_TO_YEAR_ZERO: u32 = DAYS_IN_400_YEARS - 60;

/// A point in UTC, between the years 0 and 9999. Times outside that range are clamped to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Timestamp {
    seconds: i64,
    nanos: u32,
}

impl Timestamp {
    /// The time `seconds` and then `nanos` after 1970-01-01T00:00:00Z. `nanos` is capped below
    /// one second.
    #[inline]
    pub fn from_unix(seconds: i64, nanos: u32) -> Self {
        Self { seconds: seconds.clamp(FIRST_SECOND, LAST_SECOND), nanos: nanos.min(999_999_999) }
    }

    /// Microseconds since 1970-01-01T00:00:00Z.
    #[inline]
    pub fn as_unix_micros(self) -> i64 {
        self.seconds * 1_000_000 + i64::from(self.nanos / 1000)
    }

    /// `wall_offset` is wall time minus monotonic time in microseconds.
    pub(crate) fn at(instant: Instant, wall_offset: i64) -> Self {
        let micros = wall_offset.wrapping_add(instant.as_micros() as i64);
        let since_first = micros.saturating_sub(FIRST_SECOND * 1_000_000).max(0);
        let (seconds, micros) = div_rem(since_first as u64, 1_000_000);
        Self::from_unix(FIRST_SECOND + seconds as i64, micros * 1000)
    }

    pub(crate) fn parts(self) -> (i64, u32) {
        (self.seconds, self.nanos)
    }

    #[inline]
    pub(crate) fn to_bytes(self) -> [u8; 12] {
        let [bytes @ .., _, _, _, _] =
            (u128::from(self.seconds as u64) | u128::from(self.nanos) << 64).to_le_bytes();
        bytes
    }
}

/// Writes `time` without quotes, with the shortest of 0, 3, 6 or 9 decimals that loses nothing.
pub(crate) fn write_rfc3339<S: Sink + ?Sized>(time: Timestamp, out: &mut S) {
    let (days, second) = div_rem((time.seconds - FIRST_SECOND) as u64, 86_400);
    let (year, month, day) = civil_from_days(days as u32 + DAYS_TO_YEAR_ZERO);
    let mut text = *b"0000-00-00T00:00:00.000000000";
    let mut put = |mut value: u32, start: usize, len: usize| {
        for slot in text.iter_mut().skip(start).take(len).rev() {
            (*slot, value) = (b'0' + (value % 10) as u8, value / 10);
        }
    };
    put(year, 0, 4);
    put(month, 5, 2);
    put(day, 8, 2);
    put(second / 3600, 11, 2);
    put(second / 60 % 60, 14, 2);
    put(second % 60, 17, 2);
    put(time.nanos, 20, 9);
    let len = match time.nanos {
        0 => 19,
        nanos if nanos % 1_000_000 == 0 => 23,
        nanos if nanos % 1000 == 0 => 26,
        _ => 29,
    };
    out.put(take(&text, len));
    out.put(b"Z");
}

/// Days before 1 March of `year`, counted like [`DAYS_TO_YEAR_ZERO`].
fn days_before(year: u32) -> u32 {
    year * 365 + year / 4 - year / 100 + year / 400
}

/// From March on, every five months have 153 days.
fn days_before_month(months_since_march: u32) -> u32 {
    (153 * months_since_march + 2) / 5
}

fn civil_from_days(days: u32) -> (u32, u32, u32) {
    // The mean length of a year gives the right year or the one after it.
    let mut year = (days + 2) * 400 / DAYS_IN_400_YEARS;
    if days_before(year) > days {
        year -= 1;
    }
    let day_of_year = days - days_before(year);
    let months = (5 * day_of_year + 2) / 153;
    let day = day_of_year - days_before_month(months) + 1;
    if months < 10 { (year - 400, months + 3, day) } else { (year - 399, months - 9, day) }
}

/// Days since 1970-01-01 of a date with a month from 1 to 12.
pub(crate) fn days_from_civil(year: u16, month: u8, day: u8) -> i32 {
    let months = (u32::from(year) + 400) * 12 + u32::from(month) - 3;
    let days = days_before(months / 12) + days_before_month(months % 12) + u32::from(day);
    days as i32 - 1 - DAYS_TO_YEAR_ZERO as i32 + (FIRST_SECOND / 86_400) as i32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_day_of_ten_thousand_years_converts_both_ways() {
        let mut count = 0;
        for year in 0..=9999u32 {
            let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
            let lengths = [31, 28 + u32::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
            for (month, length) in (1..).zip(lengths) {
                for day in 1..=length {
                    assert_eq!(civil_from_days(count + DAYS_TO_YEAR_ZERO), (year, month, day));
                    let since_1970 = days_from_civil(year as u16, month as u8, day as u8);
                    assert_eq!(since_1970, count as i32 - 719_528);
                    count += 1;
                }
            }
        }
    }
}
