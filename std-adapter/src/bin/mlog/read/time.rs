//! The times that logs state.

use super::zones;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use std::cell::Cell;

/// A fraction of a second, `AM` or `PM`, and a zone may follow each. `Y`, `m`, `d`, `H`, `M` and
/// `S` are numbers, `b` is the name of a month and `a` that of a day. `e` and `I` are a day and an
/// hour that may have one digit, and `y` is a year that comes last.
///
/// `01/02/2026` is not here, since it does not say which is the month.
const LAYOUTS: &[&str] = &[
    "Y-m-dTH:M:S",    // RFC 3339
    "Y-m-d I:M:S",    // Python, Java and databases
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
const SPACES: [char; 3] = [' ', '\u{a0}', '\u{202f}'];
const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const DAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

/// A writer's zone may be this many seconds ahead of ours, without its line being last year's.
const SKEW: i64 = 26 * 3600;
/// A line that states a time this near to ours was written just now.
const RECENT: SignedDuration = SignedDuration::from_mins(30);

#[derive(Clone, Copy, Debug)]
pub struct Time {
    pub at: Timestamp,
    pub has_zone: bool,
}

/// Supplies what a time leaves out.
pub struct Calendar {
    zone: TimeZone,
    clock: fn() -> Timestamp,
    /// The time that was read last.
    previous: Cell<Option<Timestamp>>,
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
    pub fn new(zone: TimeZone, clock: fn() -> Timestamp) -> Self {
        Self { zone, clock, previous: Cell::new(None) }
    }

    /// If `text` starts with a time: that time, unless it cannot be placed, and what follows it.
    pub fn at_start<'a>(&self, text: &'a str) -> Option<(Option<Time>, &'a str)> {
        self.in_layouts(text, LAYOUTS)
    }

    pub fn in_layouts<'a>(
        &self,
        text: &'a str,
        layouts: &[&str],
    ) -> Option<(Option<Time>, &'a str)> {
        // How many digits the text starts with rules out most layouts at a glance.
        let digits = text.bytes().take(4).take_while(u8::is_ascii_digit).count();
        let may_fit = |layout: &&&str| match layout.as_bytes() {
            [b'Y', ..] => digits == 4,
            [b'a' | b'b', ..] => digits == 0,
            [b'e', ..] => digits <= 2,
            _ => digits == 2 || digits == 4,
        };
        layouts.iter().filter(may_fit).find_map(|layout| {
            let mut rest = Cursor(text);
            let written = rest.written(layout)?;
            let time = self.place(&written).inspect(|time| self.previous.set(Some(time.at)));
            Some((time, rest.0))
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
            (None, None) => self.nearest(self.readings(civil)?),
        };
        Some(Time { at, has_zone: written.offset.is_some() || written.zone_name.is_some() })
    }

    /// The earlier and the later time at which our zone's clocks show `civil`. They differ in the
    /// hour that repeats when summer time ends.
    fn readings(&self, civil: DateTime) -> Option<[Timestamp; 2]> {
        let time = self.zone.to_ambiguous_timestamp(civil);
        match time.offset() {
            AmbiguousOffset::Fold { .. } => Some([time.earlier().ok()?, time.later().ok()?]),
            _ => time.compatible().ok().map(|at| [at; 2]),
        }
    }

    /// The reading that is nearest to the line before, or for a first line, the one that is recent.
    fn nearest(&self, [earlier, later]: [Timestamp; 2]) -> Timestamp {
        let is_later = earlier != later
            && match self.previous.get() {
                Some(last) => later.duration_since(last).abs() < earlier.duration_since(last).abs(),
                None => later.duration_since((self.clock)()).abs() < RECENT,
            };
        if is_later { later } else { earlier }
    }

    /// Our own zone has the first claim to a name.
    fn in_named_zone(&self, civil: DateTime, name: &str) -> Option<Timestamp> {
        let mut local = self.readings(civil).into_iter().flatten();
        let local = local.find(|&at| self.zone.to_offset_info(at).abbreviation() == name);
        local.or_else(|| zones::offset(name)?.to_timestamp(civil).ok())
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
        for part in layout.bytes().map(char::from) {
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
                'S' => self.seconds_and_zone(&mut time, layout.ends_with('y'))?,
                'T' => _ = self.skip(['T', 't'])?,
                ' ' => _ = self.skip(SPACES)?,
                other => _ = self.skip([other])?,
            }
        }
        (!self.0.starts_with(|c: char| c.is_ascii_alphanumeric())).then_some(time)
    }

    fn seconds_and_zone(&mut self, time: &mut Written<'a>, year_follows: bool) -> Option<()> {
        time.second = self.digits(2)?;
        time.nanos = self.attempt(Self::fraction).unwrap_or(0);
        if let Some(half) = self.attempt(|rest| rest.word(|word| matches!(word, "AM" | "PM"))) {
            time.hour = time.hour % 12 + if half == "PM" { 12 } else { 0 };
        }
        time.offset = self.attempt(|rest| rest.offset(year_follows));
        time.zone_name = self.attempt(|rest| rest.zone_name(year_follows));
        // As in `GMT+0100`.
        time.offset = time.offset.or_else(|| self.attempt(|rest| rest.offset(year_follows)));
        Some(())
    }

    fn zone_name(&mut self, year_follows: bool) -> Option<&'a str> {
        let name = self.word(zones::may_be_name)?;
        // Between a time and its year, nothing else can stand.
        let year = { *self }.skip(SPACES).and_then(|rest| rest.digits::<i16>(4));
        let is_set_apart =
            matches!(self.0.as_bytes(), [] | [b']', ..] | [b' ', b'[', b'0'..=b'9', ..]);
        (year_follows && year.is_some() || zones::is_name(name, is_set_apart)).then_some(name)
    }

    fn fraction(&mut self) -> Option<i32> {
        // A comma before a short number is more likely the end of a column.
        let least = if self.0.starts_with('.') { 1 } else { 3 };
        self.skip(['.', ',', ':'])?;
        let len = self.0.bytes().take_while(u8::is_ascii_digit).count();
        let len = Some(len).filter(|&len| len >= least)?;
        let nanos = self.digits::<i32>(len.min(9))? * 10i32.pow(9 - len.min(9) as u32);
        self.0 = &self.0[len.saturating_sub(9)..];
        Some(nanos)
    }

    fn offset(&mut self, year_follows: bool) -> Option<Offset> {
        let is_apart = self.skip(SPACES).is_some();
        let sign = self.0.chars().next()?;
        self.skip(['+', '-', 'Z', 'z'])?;
        if sign.is_alphabetic() {
            return (!is_apart).then_some(Offset::UTC);
        }
        let hours = self.digits::<i32>(2).filter(|&hours| hours <= 14)?;
        let minutes = self.attempt(|rest| {
            rest.skip([':']);
            rest.digits::<i32>(2)
                .filter(|&minutes| minutes < 60 && (!is_apart || minutes % 15 == 0))
        });
        // In `10:00:01 -12 degrees` the number starts the message. PostgreSQL has `-12 [pid]`.
        let is_number = is_apart
            && minutes.is_none()
            && !year_follows
            && !matches!(self.0.get(..2), None | Some(" ["));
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

    fn skip<const N: usize>(&mut self, any_of: [char; N]) -> Option<&mut Self> {
        self.0 = self.0.strip_prefix(|first| any_of.into_iter().any(|c| c == first))?;
        Some(self)
    }

    /// At most nine of them.
    fn digits<T: TryFrom<u32>>(&mut self, len: usize) -> Option<T> {
        let (digits, rest) = self.0.split_at_checked(len)?;
        let add = |number, byte| Some(number * 10 + char::from(byte).to_digit(10)?);
        digits.bytes().try_fold(0, add)?.try_into().ok().inspect(|_| self.0 = rest)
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
    fn a_time_without_a_year_is_the_latest_that_some_zone_has_reached() {
        let calendar = Calendar::new(TimeZone::UTC, || "2026-12-31T23:58:00Z".parse().unwrap());
        for (text, expected) in [
            ("Dec 31 23:00:00", "2026-12-31T23:00:00Z"),
            ("Jan  1 00:00:10", "2027-01-01T00:00:10Z"),
            ("Jan  2 01:57:00", "2027-01-02T01:57:00Z"),
            ("Jan  2 01:59:00", "2026-01-02T01:59:00Z"),
            ("02-29 10:00:00.5", "2024-02-29T10:00:00.5Z"),
        ] {
            assert_eq!(calendar.of_value(text).unwrap().at.to_string(), expected, "{text}");
        }
        assert!(calendar.of_value("Feb 30 10:00:00").is_none());
    }

    #[test]
    fn a_first_line_in_the_hour_that_repeats_is_the_recent_one() {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let calendar = Calendar::new(zone, || "2026-10-25T01:31:00Z".parse().unwrap());
        let time = calendar.of_value("2026-10-25 02:30:00").unwrap();
        assert_eq!(time.at.to_string(), "2026-10-25T01:30:00Z");
    }
}
