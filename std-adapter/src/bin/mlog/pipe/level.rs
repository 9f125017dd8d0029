//! The severity that a line says it has.

use master_log_client::Severity::{self, *};
use serde_json::Value;

/// A marker stands among this many words at the start of a line.
const HEADER_WORDS: usize = 12;
const MONTHS_AND_DAYS: &str =
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec Mon Tue Wed Thu Fri Sat Sun AM PM UTC GMT";

fn of_name(name: &str) -> Option<Severity> {
    Some(match Some(name).filter(|name| name.len() < 12)?.to_ascii_lowercase().as_str() {
        "trace" | "trc" | "verbose" | "finest" | "finer" => Trace,
        "debug" | "dbg" | "fine" => Debug,
        "info" | "inf" | "information" | "notice" => Info,
        "warn" | "wrn" | "warning" => Warn,
        "error" | "err" | "severe" => Error,
        "fatal" | "ftl" | "crit" | "critical" | "alert" | "emerg" | "emergency" | "panic"
        | "dpanic" => Fatal,
        _ => return None,
    })
}

fn of_syslog(priority: u8) -> Severity {
    [Fatal, Fatal, Fatal, Error, Warn, Info, Info, Debug][usize::from(priority % 8)]
}

/// A name, a syslog number, or a number of pino and bunyan.
pub fn of_value(value: &Value) -> Option<Severity> {
    let text = value.as_str().map(str::trim);
    match value.as_u64().or(text.and_then(|text| text.parse().ok())) {
        Some(number @ ..8) => Some(of_syslog(number as u8)),
        Some(number) => Some(Severity::all()[(number / 10).clamp(1, 6) as usize - 1]),
        None => of_name(text?),
    }
}

pub fn of_line(line: &str) -> Option<Severity> {
    let line = line.trim_start();
    syslog(line).or_else(|| letter(line)).or_else(|| header(line))
}

/// `<11>Dec 21 ...`
fn syslog(line: &str) -> Option<Severity> {
    let (priority, _) = line.strip_prefix('<')?.split_once('>')?;
    priority.parse().ok().filter(|&priority| priority < 192).map(of_syslog)
}

/// glog's `E1221 10:00:00.1 ...`, and ESP-IDF's `E (312) tag: ...`.
fn letter(line: &str) -> Option<Severity> {
    let (letter, rest) = line.split_at_checked(1)?;
    let pattern: String =
        rest.chars().take(12).map(|c| if c.is_ascii_digit() { '0' } else { c }).collect();
    let is_marker =
        ["0000 00:", "00000000 00:", " (0"].iter().any(|start| pattern.starts_with(start));
    "VDIWEF".find(letter).filter(|_| is_marker).map(|index| Severity::all()[index])
}

/// Looks through what can stand before a message: times, numbers, names in brackets or between
/// separators, and `key=value` pairs. A word of running text ends the search.
fn header(line: &str) -> Option<Severity> {
    let mut words = line.split_whitespace().peekable();
    let (mut brackets, mut in_quotes, mut spare_words, mut seen) = (0, false, None, 0);
    while let Some(word) = words.next().filter(|_| seen < HEADER_WORDS) {
        let was_quoted = in_quotes;
        in_quotes ^= (word.matches('"').count() - word.matches("\\\"").count()) % 2 == 1;
        if was_quoted {
            continue;
        }
        if let Some((key, value)) = word.split_once('=') {
            match of_name(value.trim_matches('"')) {
                Some(found) if matches!(key, "level" | "lvl" | "severity") => return Some(found),
                _ => continue,
            }
        }
        if let Some(found) = marker(word, spare_words == Some(0)) {
            return Some(found);
        }
        seen += 1;
        brackets += word.matches('[').count();
        let is_text = brackets == 0
            && word
                .trim_end_matches([',', '.', '!', '?'])
                .chars()
                .all(|c| c.is_alphabetic() || c == '\'')
            && !MONTHS_AND_DAYS.split(' ').any(|name| name == word)
            && !matches!(words.peek(), Some(&("-" | "|" | ":" | "::")));
        brackets = brackets.saturating_sub(word.matches(']').count());
        if is_text {
            // After a time of day, one bare word can be the name of a host or a logger.
            spare_words = Some(spare_words.filter(|&spare| spare > 0)? - 1);
        } else if word.contains(':') && word.contains(|c: char| c.is_ascii_digit()) {
            spare_words.get_or_insert(1);
        }
    }
    None
}

/// `ERROR`, `ERROR:root:text`, `[error]`, `[core:error]`, `<err>` or `error:`. Only capitals make a
/// bare word a marker.
fn marker(word: &str, follows_text: bool) -> Option<Severity> {
    let is_enclosed = word.starts_with(['[', '<']) && word.contains([']', '>']);
    let is_label =
        !follows_text && word.strip_suffix(':').is_some_and(|name| of_name(name).is_some());
    word.split(['[', ']', '<', '>', '(', ')', ':', '|']).find_map(|part| {
        let is_capitals = part.bytes().all(|byte| byte.is_ascii_uppercase());
        of_name(part).filter(|_| is_capitals || is_enclosed || is_label)
    })
}
