//! The level and the time at the head of a line of text.

use super::level;
use super::time::{Calendar, GLOG_LAYOUTS, Time};
use master_log_client::Severity::{self, *};

/// What a row leaves to be done about the level.
#[derive(Clone, Copy)]
enum Level {
    /// It is in the pattern, or the format has none.
    Settled,
    Is(Severity),
    /// A marker may follow, as `level::before_message` finds them.
    Follows,
    /// The same, perhaps after the name of a host or a logger.
    FollowsName,
}
use Level::*;

/// The first pattern that a line starts with is its format.
///
/// | In a pattern | Matches |
/// |---|---|
/// | `%t`, `%g` | A time, and a time as glog writes it |
/// | `%l`, `%L`, `%C` | A level's letter, its name, and its name in capitals |
/// | `%p`, `%f` | A syslog priority, and the name of a syslog facility |
/// | `%n` | Digits |
/// | `%w` | A word, up to the pattern's next character |
/// | `%*` | Any text, up to the pattern's next character |
/// | A space, `%_` | White space, and white space or none |
const FORMATS: &[(&str, Level)] = &[
    // syslog: RFC 5424, RFC 3164, and the kernel's or systemd's prefix
    ("<%p>1 %t %w %w %w %w ", Follows),
    ("<%p>%t", FollowsName),
    ("<%p>", Follows),
    // logcat: long and brief
    ("[ %t %n:%_%n %l/", Settled),
    ("%l/%*(%_%n):", Settled),
    // glog, Ruby, ESP-IDF, Arduino and ESPHome
    ("%l%g", Settled),
    ("%l, [%t", Settled),
    ("%l (%n", Settled),
    ("[%_%n][%l]", Settled),
    ("[%n:%n:%n][%l]", Settled),
    ("[%l][%w:", Settled),
    // dmesg -x, apt, .NET, Monolog, Celery and Redis
    ("%f%_:%L%_: [%t]", Settled),
    ("%f%_:%L%_: %t", Settled),
    ("%f%_:%L%_: ", Settled),
    ("E: ", Is(Error)),
    ("W: ", Is(Warn)),
    ("fail: ", Is(Error)),
    ("[%t] %w.%C: ", Settled),
    ("[%t: %C/", Settled),
    ("%n:%w %t # ", Is(Warn)),
    ("%n:%w %t ", Settled),
    // PHP
    ("PHP %L", Settled),
    ("[%t] PHP %L", Settled),
    // Access logs, without and with a virtual host
    ("%w %w %w [%t] \"", Settled),
    ("%w %w %w %w [%t] \"", Settled),
    // Any other line with a time in brackets, or after a level or a first column
    ("[%t", FollowsName),
    ("%C %t", Settled),
    ("%C:%_%t", Settled),
    ("%C%_[%t", Settled),
    ("[%L%_]%_%t", Settled),
    ("[%L%_]%_[%t", Settled),
    ("[GIN] %t", Settled),
    ("%w | %t", FollowsName),
    ("%w | [%t", FollowsName),
    ("", Follows),
];

/// The same for a line that starts with a time, for what follows it and the space after it.
const AFTER_TIME: &[(&str, Level)] = &[
    // logcat: threadtime, the same with a user, time, and Android Studio
    ("%n %n %l ", Settled),
    ("%w %n %n %l ", Settled),
    ("%l/%*(%_%n):", Settled),
    ("%n-%n %w %w %l ", Settled),
    // glog behind a supervisor's time, .NET and PostgreSQL
    ("%l%g", Settled),
    ("fail: ", Is(Error)),
    ("[%n] LOG: ", Is(Info)),
    ("", FollowsName),
];

const FACILITIES: &str = "kern user mail daemon auth syslog lpr news uucp cron authpriv ftp \
    local0 local1 local2 local3 local4 local5 local6 local7";
/// No name before a message is longer. It also keeps a pattern from searching a long line.
const MAX_WORD: usize = 256;

#[derive(Default)]
pub struct Head<'a> {
    pub severity: Option<Severity>,
    pub time: Option<Time>,
    /// What follows the time, if the line starts with one.
    pub after_time: Option<&'a str>,
}

pub fn read<'a>(line: &'a str, calendar: &Calendar) -> Head<'a> {
    let line = line.trim_start();
    let matcher = Matcher { calendar };
    match calendar.at_start(line) {
        Some((time, rest)) => {
            let severity = matcher.first_of(AFTER_TIME, rest.trim_ascii_start()).severity;
            Head { severity, time, after_time: Some(rest) }
        }
        None => matcher.first_of(FORMATS, line),
    }
}

struct Matcher<'c> {
    calendar: &'c Calendar,
}

impl<'a> Matcher<'_> {
    fn first_of(&self, formats: &[(&str, Level)], line: &'a str) -> Head<'a> {
        let found = formats.iter().find_map(|&(pattern, level)| {
            let (head, rest) = self.matches(pattern.as_bytes(), line)?;
            let severity = match level {
                Settled => None,
                Is(severity) => Some(severity),
                Follows => level::before_message(rest, false),
                FollowsName => level::before_message(rest, true),
            };
            // A name beats the number of a priority.
            Some(Head { severity: severity.or(head.severity), ..head })
        });
        found.unwrap_or_default()
    }

    /// What the pattern found, and the rest of the line.
    fn matches(&self, mut pattern: &[u8], mut rest: &'a str) -> Option<(Head<'a>, &'a str)> {
        let mut head = Head::default();
        loop {
            (pattern, rest) = match pattern {
                [] => return Some((head, rest)),
                [b'%', kind, more @ ..] => (more, self.part(*kind, more.first(), rest, &mut head)?),
                [b' ', more @ ..] => (more, run(rest, |byte| byte.is_ascii_whitespace())?.1),
                [literal, more @ ..] if rest.as_bytes().first() == Some(literal) => {
                    (more, &rest[1..])
                }
                _ => return None,
            };
        }
    }

    /// Reads one `%` part off `text`. `until` is the pattern's next character.
    fn part(
        &self,
        kind: u8,
        until: Option<&u8>,
        text: &'a str,
        head: &mut Head<'a>,
    ) -> Option<&'a str> {
        let is_name = |byte: u8| byte.is_ascii_alphanumeric();
        let (severity, rest) = match kind {
            b't' | b'g' => {
                let (time, rest) = match kind {
                    b'g' => self.calendar.in_layouts(text, GLOG_LAYOUTS)?,
                    _ => self.calendar.at_start(text)?,
                };
                head.time = time;
                return Some(rest);
            }
            b'l' => (level::of_letter(*text.as_bytes().first()?)?, &text[1..]),
            b'L' | b'C' => {
                let (name, rest) = run(text, |b| is_name(b) && (kind == b'L' || b < b'a'))?;
                (level::of_name(name)?, rest)
            }
            b'p' => {
                let (digits, rest) = run(text, |byte| byte.is_ascii_digit())?;
                (level::of_syslog(digits.parse().ok().filter(|&priority| priority < 192)?), rest)
            }
            b'f' => {
                let (name, rest) = run(text, is_name)?;
                let is_known = || FACILITIES.split(' ').any(|known| known == name);
                return (rest.trim_ascii_start().starts_with(':') && is_known()).then_some(rest);
            }
            b'n' => return Some(run(text, |byte| byte.is_ascii_digit())?.1),
            b'w' => return Some(run(text, |b| Some(&b) != until && !b.is_ascii_whitespace())?.1),
            b'*' => return Some(run(text, |byte| Some(&byte) != until)?.1),
            _ => return Some(text.trim_ascii_start()),
        };
        head.severity = Some(severity);
        Some(rest)
    }
}

/// The one or more bytes at the start of `text` that are `wanted`, and the rest.
fn run(text: &str, wanted: impl Fn(u8) -> bool) -> Option<(&str, &str)> {
    let len = text.bytes().take(MAX_WORD).take_while(|&byte| wanted(byte)).count();
    text.split_at_checked(len).filter(|_| len > 0)
}
