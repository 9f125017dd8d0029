//! The values of variables, as people type them and as files of variables deliver them.

use std::path::PathBuf;
use std::time::Duration;

/// `text` without space, a byte-order mark or one pair of quotes around it.
pub(super) fn unquote(text: &str) -> &str {
    let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    let quotes = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')];
    let inside =
        quotes.iter().find_map(|&(open, close)| text.strip_prefix(open)?.strip_suffix(close));
    inside.map_or(text, str::trim)
}

pub(super) fn key(text: &str) -> &str {
    match text.split_once(char::is_whitespace) {
        Some((scheme, key)) if scheme.eq_ignore_ascii_case("bearer") => unquote(key),
        _ => text,
    }
}

/// `path` with the home folder in place of a leading `~`. Only a shell does that by itself, and
/// systemd, Docker and files of variables do not.
pub(super) fn with_home(path: PathBuf) -> PathBuf {
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => path,
    }
}

pub(super) fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "1" | "true" | "yes" | "on" => Some(true),
        "0" | "false" | "no" | "off" => Some(false),
        _ => None,
    }
}

/// A whole number, which may have its thousands marked.
pub(super) fn count<T: TryFrom<u64>>(text: &str) -> Option<T> {
    let mut groups = text.split([',', ' ', '\u{a0}', '\u{202f}']);
    let mut digits = groups.next().filter(|first| !first.is_empty())?.replace('_', "");
    for group in groups {
        digits += Some(group).filter(|group| group.len() == 3)?;
    }
    digits.parse::<u64>().ok()?.try_into().ok()
}

/// A count of bytes, which may end in a unit.
pub(super) fn bytes<T: TryFrom<u64>>(text: &str) -> Option<T> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit: u64 = match text[number.len()..].to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        _ => return None,
    };
    count::<u64>(number.trim_end())?.checked_mul(unit).filter(|&n| n > 0)?.try_into().ok()
}

/// Seconds, with a point or a comma before the fraction.
pub(super) fn seconds(text: &str) -> Option<f64> {
    let seconds: f64 = text.replace('_', "").replacen(',', ".", 1).parse().ok()?;
    (seconds.is_finite() && seconds >= 0.0).then_some(seconds.abs())
}

pub(super) fn duration(text: &str) -> Option<Duration> {
    Duration::try_from_secs_f64(seconds(text)?).ok()
}

/// `key=value` pairs between commas. A piece without `=` continues the value before it.
pub(super) fn pairs(text: &str) -> Option<Vec<(&str, String)>> {
    let mut pairs: Vec<(&str, String)> = Vec::new();
    for piece in text.split(',').filter(|piece| !piece.trim().is_empty()) {
        match piece.split_once('=') {
            Some((key, _)) if key.trim().is_empty() => return None,
            Some((key, value)) => pairs.push((key.trim(), value.to_owned())),
            None => pairs.last_mut()?.1.extend([",", piece]),
        }
    }
    Some(pairs.into_iter().map(|(key, value)| (key, unquote(&value).to_owned())).collect())
}
