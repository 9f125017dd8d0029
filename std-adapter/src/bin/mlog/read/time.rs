//! The times that logs state.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};

/// A fraction of a second, `AM` or `PM`, and a zone may follow each. `Y`, `m`, `d`, `H`, `M` and
/// `S` are numbers, `b` is the name of a month and `a` that of a day. `e` and `I` are a day and an
/// hour that may have one digit, and `y` is a year that comes last.
///
/// `01/02/2026` is not here, since it does not say which is the month.
const LAYOUTS: &[&str] = &[
    "Y-m-dTH:M:S",    // RFC 3339
    "Y-m-d H:M:S",    // Python, Java and databases
    "Y/m/d H:M:S",    // Go and nginx
    "Y/m/d - H:M:S",  // Gin
    "Y.m.d H:M:S",    // ClickHouse
    "d.m.Y H:M:S",    // Much of Europe
    "d/b/Y:H:M:S",    // Access logs
    "d/b/Y H:M:S",    // Django and Flask
    "d-b-Y H:M:S",    // Tomcat and PHP
    "e b Y H:M:S",    // Redis
    "a, e b Y H:M:S", // RFC 2822
    "a b e H:M:Sy",   // ctime, date and Apache's error log
    "b e, Y I:M:S",   // java.util.logging
    "b e Y H:M:S",    // Cisco
    "b e H:M:S",      // syslog
    "m-d H:M:S",      // logcat
];
/// These are only digits, so they count only after glog's letter.
pub const GLOG_LAYOUTS: &[&str] = &["Ymd H:M:S", "md H:M:S"];

/// Java writes a narrow one before `PM`, and text from a web page has no-break ones.
const SPACES: &[char] = &[' ', '\u{a0}', '\u{202f}'];
const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const DAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

/// The names that stand for one offset, in hours.
#[rustfmt::skip]
const ZONES: [(&str, i8); 22] = [
    ("UTC", 0), ("GMT", 0), ("CET", 1), ("CEST", 2), ("EET", 2), ("EEST", 3), ("MSK", 3),
    ("HKT", 8), ("AWST", 8), ("JST", 9), ("KST", 9), ("AEST", 10), ("AEDT", 11), ("NZST", 12),
    ("NZDT", 13), ("EDT", -4), ("EST", -5), ("CDT", -5), ("MDT", -6), ("MST", -7), ("PDT", -7),
    ("PST", -8),
];
/// Each of these is the name of several zones.
const AMBIGUOUS_ZONES: [&str; 4] = ["CST", "IST", "BST", "AST"];

/// The writer's clock may be this many seconds ahead of ours, without its line being last year's.
const SKEW: i64 = 300;

#[derive(Clone, Copy, Debug)]
pub struct Time {
    pub at: Timestamp,
    pub has_zone: bool,
}

/// Supplies what a time leaves out.
pub struct Calendar {
    pub zone: TimeZone,
    pub clock: fn() -> Timestamp,
}

/// A time as it was written.
#[derive(Default)]
struct Written<'a> {
    year: Option<i16>,
    month: i8,
    day: i8,
    hour: i8,
    minute: i8,
    second: i8,
    nanos: i32,
    offset: Option<Offset>,
    zone_name: Option<&'a str>,
}

impl Calendar {
    /// If `text` starts with a time: that time, unless it cannot be placed, and what follows it.
    pub fn at_start<'a>(&self, text: &'a str) -> Option<(Option<Time>, &'a str)> {
        self.in_layouts(text, LAYOUTS)
    }

    pub fn in_layouts<'a>(
        &self,
        text: &'a str,
        layouts: &[&str],
    ) -> Option<(Option<Time>, &'a str)> {
        layouts.iter().find_map(|layout| {
            let mut rest = Cursor(text);
            let written = rest.written(layout)?;
            Some((self.place(&written), rest.0))
        })
    }

    /// The time in a member that holds nothing else: one of the layouts, or a count since 1970.
    pub fn of_value(&self, text: &str) -> Option<Time> {
        match self.at_start(text.trim()) {
            Some((time, rest)) => time.filter(|_| rest.is_empty()),
            None => since_1970(text).map(|at| Time { at, has_zone: true }),
        }
    }

    fn place(&self, written: &Written<'_>) -> Option<Time> {
        if let Some(year) = written.year {
            return self.in_year(written, year);
        }
        let now = (self.clock)();
        let year = Offset::UTC.to_datetime(now).year();
        // Two leap days can be eight years apart.
        let mut times = (year - 8..=year + 1).rev().filter_map(|year| self.in_year(written, year));
        times.find(|time| time.at.as_second() <= now.as_second() + SKEW)
    }

    fn in_year(&self, written: &Written<'_>, year: i16) -> Option<Time> {
        let &Written { month, day, hour, minute, second, nanos, .. } = written;
        // Not every system can hold an earlier time, and none has logs that old.
        let year = Some(year).filter(|&year| year >= 1969)?;
        let second = if second == 60 { 59 } else { second };
        let civil = DateTime::new(year, month, day, hour, minute, second, nanos).ok()?;
        let at = match (written.offset, written.zone_name) {
            (Some(offset), _) => offset.to_timestamp(civil).ok()?,
            (None, Some(name)) => self.in_named_zone(civil, name)?,
            (None, None) => self.zone.to_timestamp(civil).ok()?,
        };
        Some(Time { at, has_zone: written.offset.is_some() || written.zone_name.is_some() })
    }

    /// Our own zone has the first claim to a name.
    fn in_named_zone(&self, civil: DateTime, name: &str) -> Option<Timestamp> {
        let local = self.zone.to_timestamp(civil).ok();
        local.filter(|&at| self.zone.to_offset_info(at).abbreviation() == name).or_else(|| {
            let (_, hours) = ZONES.iter().find(|(known, _)| *known == name)?;
            Offset::from_hours(*hours).ok()?.to_timestamp(civil).ok()
        })
    }
}

/// Its size tells the unit. A number outside the years 2001 to 2099 is more likely a reading.
fn since_1970(text: &str) -> Option<Timestamp> {
    let size: f64 = text.parse().ok()?;
    let is_unit = |per_second: &i128| (1e9..4.1e9).contains(&(size / *per_second as f64));
    let per_second = [1, 1000, 1_000_000, 1_000_000_000].into_iter().find(is_unit)?;
    let nanos = match text.parse::<i128>() {
        Ok(whole) => whole * (1_000_000_000 / per_second),
        // A double holds today's date to the microsecond.
        Err(_) => (size * (1e6 / per_second as f64)).round() as i128 * 1000,
    };
    Timestamp::from_nanosecond(nanos).ok()
}

/// What is left to read.
#[derive(Clone, Copy)]
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn written(&mut self, layout: &str) -> Option<Written<'a>> {
        let mut time = Written::default();
        for part in layout.chars() {
            match part {
                'Y' => time.year = Some(self.digits(4)?),
                'y' => time.year = self.attempt(|rest| rest.skip(SPACES)?.digits(4)),
                'm' => time.month = self.digits(2)?,
                'b' => time.month = self.name(&MONTHS)? + 1,
                'a' => _ = self.name(&DAYS)?,
                'd' => time.day = self.digits(2)?,
                'e' => time.day = self.one_or_two_digits()?,
                'H' => time.hour = self.digits(2)?,
                'I' => time.hour = self.one_or_two_digits()?,
                'M' => time.minute = self.digits(2)?,
                'S' => self.seconds_and_zone(&mut time)?,
                ' ' => _ = self.skip(SPACES)?,
                other => _ = self.skip(&[other])?,
            }
        }
        (!self.0.starts_with(|c: char| c.is_ascii_alphanumeric())).then_some(time)
    }

    fn seconds_and_zone(&mut self, time: &mut Written<'a>) -> Option<()> {
        time.second = self.digits(2)?;
        time.nanos = self.attempt(Self::fraction).unwrap_or(0);
        if let Some(half) = self.attempt(|rest| rest.word(|word| matches!(word, "AM" | "PM"))) {
            time.hour = time.hour % 12 + if half == "PM" { 12 } else { 0 };
        }
        time.offset = self.attempt(Self::offset);
        let is_zone = |word: &str| {
            ZONES.iter().any(|(name, _)| *name == word) || AMBIGUOUS_ZONES.contains(&word)
        };
        time.zone_name = self.attempt(|rest| rest.word(is_zone));
        // As in `GMT+0100`.
        time.offset = time.offset.or_else(|| self.attempt(Self::offset));
        Some(())
    }

    fn fraction(&mut self) -> Option<i32> {
        // A comma before a short number is more likely the end of a column.
        let least = if self.0.starts_with('.') { 1 } else { 3 };
        self.skip(&['.', ',', ':'])?;
        let len = self.0.bytes().take_while(u8::is_ascii_digit).count();
        let len = Some(len).filter(|&len| len >= least)?;
        let nanos = self.0[..len.min(9)].parse::<i32>().ok()? * 10i32.pow(9 - len.min(9) as u32);
        self.0 = &self.0[len..];
        Some(nanos)
    }

    fn offset(&mut self) -> Option<Offset> {
        let is_apart = self.skip(SPACES).is_some();
        let sign = self.0.chars().next()?;
        self.skip(&['+', '-', 'Z', 'z'])?;
        if sign.is_alphabetic() {
            return (!is_apart).then_some(Offset::UTC);
        }
        let hours = self.digits::<i32>(2).filter(|&hours| hours <= 14)?;
        let minutes = self.attempt(|rest| {
            rest.skip(&[':']);
            rest.digits::<i32>(2)
                .filter(|&minutes| minutes < 60 && (!is_apart || minutes % 15 == 0))
        });
        // In `10:00:01 -12 degrees` the number starts the message. PostgreSQL has `-12 [pid]`.
        let is_number =
            is_apart && minutes.is_none() && !matches!(self.0.get(..2), None | Some(" ["));
        if is_number || self.0.starts_with(|c: char| c.is_alphanumeric() || c == '.') {
            return None;
        }
        let seconds = hours * 3600 + minutes.unwrap_or(0) * 60;
        Offset::from_seconds(if sign == '-' { -seconds } else { seconds }).ok()
    }

    /// Moves on only if `read` succeeds.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut rest = *self;
        read(&mut rest).inspect(|_| *self = rest)
    }

    fn skip(&mut self, any_of: &[char]) -> Option<&mut Self> {
        self.0 = self.0.strip_prefix(any_of)?;
        Some(self)
    }

    fn digits<T: std::str::FromStr>(&mut self, len: usize) -> Option<T> {
        let (digits, rest) = self.0.split_at_checked(len)?;
        let number = digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse())?;
        number.ok().inspect(|_| self.0 = rest)
    }

    fn one_or_two_digits(&mut self) -> Option<i8> {
        self.skip(SPACES);
        self.digits(2).or_else(|| self.digits(1))
    }

    fn name(&mut self, names: &[&str]) -> Option<i8> {
        let (name, rest) = self.0.split_at_checked(3)?;
        self.0 = rest;
        names.iter().position(|known| *known == name)?.try_into().ok()
    }

    /// A space, and a word that is `wanted`.
    fn word(&mut self, wanted: impl Fn(&str) -> bool) -> Option<&'a str> {
        self.skip(SPACES)?;
        let word;
        (word, self.0) =
            self.0.split_at(self.0.bytes().take_while(u8::is_ascii_alphanumeric).count());
        wanted(word).then_some(word)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_without_a_year_is_the_latest_that_is_not_in_the_future() {
        let clock = || "2026-12-31T23:58:00Z".parse().unwrap();
        let calendar = Calendar { zone: TimeZone::UTC, clock };
        for (text, expected) in [
            ("Dec 31 23:00:00", "2026-12-31T23:00:00Z"),
            ("Jan  1 00:00:10", "2027-01-01T00:00:10Z"),
            ("Jan  1 00:04:00", "2026-01-01T00:04:00Z"),
            ("02-29 10:00:00.5", "2024-02-29T10:00:00.5Z"),
        ] {
            assert_eq!(calendar.of_value(text).unwrap().at.to_string(), expected, "{text}");
        }
        assert!(calendar.of_value("Feb 30 10:00:00").is_none());
    }
}
