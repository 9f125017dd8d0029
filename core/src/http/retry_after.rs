//! The `Retry-After` header: a number of seconds, or a date in any of HTTP's three formats.

use crate::time::timestamp::days_from_civil;

/// Works out the wait from the headers of one reply. Times are seconds since 1970.
#[derive(Clone, Copy, Debug, Default)]
pub struct RetryAfter {
    seconds: u32,
    until: u32,
    date: u32,
}

impl RetryAfter {
    /// Takes the value of `Retry-After`. One that cannot be read asks for no wait.
    pub fn header(&mut self, value: &[u8]) {
        match value.trim_ascii_start() {
            digits @ [b'0'..=b'9', ..] => self.seconds = number(digits, 10),
            date => self.until = http_date(date),
        }
    }

    /// Takes the value of `Date`. A date is measured from it, since our own clock may be wrong.
    pub fn date(&mut self, value: &[u8]) {
        self.date = http_date(value);
    }

    /// The wait in seconds. `now` stands in for a missing `Date`.
    pub fn seconds(&self, now: Option<u32>) -> u32 {
        let from = if self.date == 0 { now.unwrap_or(u32::MAX) } else { self.date };
        self.seconds.max(self.until.saturating_sub(from))
    }
}

/// The number at the start of `text`, whose letters are in lower case. It saturates.
pub(super) fn number(text: &[u8], base: u8) -> u32 {
    let mut n = 0u32;
    for &byte in text {
        let digit = if byte >= b'a' { byte - b'a' + 10 } else { byte.wrapping_sub(b'0') };
        if digit >= base || (b':'..b'a').contains(&byte) {
            break;
        }
        n = n.saturating_mul(base.into()).saturating_add(digit.into());
    }
    n
}

/// Zero if it is no date. The formats differ only in the order of their five numbers.
fn http_date(text: &[u8]) -> u32 {
    const MONTHS: &[u8; 36] = b"janfebmaraprmayjunjulaugsepoctnovdec";
    let mut numbers = [0u16; 5];
    let (mut count, mut month, mut month_first) = (0usize, 0, false);
    let mut last = [0u8; 3];
    for &byte in text {
        if byte.is_ascii_digit() {
            count += usize::from(!last[2].is_ascii_digit());
            if let Some(n) = numbers.get_mut(count.wrapping_sub(1)) {
                *n = *n % 1000 * 10 + u16::from(byte - b'0');
            }
        }
        last = [last[1], last[2], byte.to_ascii_lowercase()];
        if let Some(index) = MONTHS.as_chunks().0.iter().position(|name| *name == last) {
            (month, month_first) = (index as u8 + 1, count == 0);
        }
    }
    let (day, year, time) = match numbers {
        [day, time @ .., year] if month_first => (day, year, time),
        [day, year, time @ ..] => (day, year, time),
    };
    let year = match year {
        ..70 => year + 2000,
        70..100 => year + 1900,
        _ => year,
    };
    if month == 0 || count < numbers.len() {
        return 0;
    }
    let days = days_from_civil(year, month, day as u8).max(0) as u32;
    let seconds = time.iter().fold(0, |sum, &part| sum * 60 + u32::from(part));
    days.saturating_mul(86_400).saturating_add(seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_three_date_formats_name_the_same_second() {
        for text in [
            "Mon, 21 Dec 2026 11:02:03 GMT",
            "Monday, 21-Dec-26 11:02:03 GMT",
            "Mon Dec 21 11:02:03 2026",
        ] {
            assert_eq!(http_date(text.as_bytes()), 1_797_850_923, "{text}");
        }
        assert_eq!(http_date(b"soon"), 0);
    }
}
