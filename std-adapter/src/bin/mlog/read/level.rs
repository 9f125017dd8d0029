//! The names and numbers of levels, and finding one before a line's message.

use master_log_client::Severity::{self, *};

const NAMES: [(Severity, &[&str]); 6] = [
    (Info, &["info", "inf", "information", "informational", "notice"]),
    (Warn, &["warn", "wrn", "warning"]),
    (Error, &["error", "err", "erro", "eror", "severe"]),
    (Debug, &["debug", "dbg", "debu", "dbug", "fine"]),
    (Trace, &["trace", "trc", "trac", "trce", "verbose", "vrb", "finest", "finer"]),
    (
        Fatal,
        &[
            "fatal",
            "ftl",
            "fata",
            "crit",
            "critical",
            "alert",
            "emerg",
            "emergency",
            "panic",
            "pani",
            "dpanic",
        ],
    ),
];

/// No level has a longer name.
const MAX_NAME: usize = 13;
/// A marker stands among this many words at the start of a line.
const HEADER_WORDS: usize = 12;
const MONTHS_AND_DAYS: &str =
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec Mon Tue Wed Thu Fri Sat Sun AM PM UTC GMT";
/// What a sentence may have before `ERROR`, and a host or a logger is not called.
const LITTLE_WORDS: &str = "a an the no not one any some this that each first last found got saw \
    set see on in of for with without if";
const SEPARATORS: [&str; 4] = ["-", "|", ":", "::"];

pub fn of_name(name: &str) -> Option<Severity> {
    // Apache and PostgreSQL number their finest levels.
    let numbered = name.strip_suffix(|c| matches!(c, '1'..='8'));
    let is_finest = |name: &&str| ["trace", "debug"].iter().any(|n| n.eq_ignore_ascii_case(name));
    let name = numbered.filter(is_finest).unwrap_or(name);
    let has_it = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
    NAMES.iter().find(|(_, names)| has_it(names)).map(|(severity, _)| *severity)
}

pub fn of_letter(letter: u8) -> Option<Severity> {
    b"VDIWEF".iter().position(|&known| known == letter).map(|index| Severity::all()[index])
}

pub fn of_syslog(priority: u8) -> Severity {
    [Fatal, Fatal, Fatal, Error, Warn, Info, Info, Debug][usize::from(priority % 8)]
}

/// A level of syslog, or one of pino and bunyan.
pub fn of_number(text: &str) -> Option<Severity> {
    match text.trim().parse::<u8>().ok()? {
        number @ ..8 => Some(of_syslog(number)),
        number @ 10..=60 if number % 10 == 0 => Some(Severity::all()[usize::from(number / 10 - 1)]),
        _ => None,
    }
}

/// The level on a scale that has `trace` at `first`, and each further one a `step` higher.
pub fn on_scale(text: &str, first: u8, step: u8) -> Option<Severity> {
    let index = text.trim().parse::<u8>().ok()?.checked_sub(first)? / step;
    Severity::all().get(usize::from(index)).copied()
}

/// Looks through what can stand before a message: times, numbers, names in brackets or between
/// separators, and `key=value` pairs. A word of running text ends the search. After a time of day,
/// which `follows_time` says has been read, one bare word can be the name of a host or a logger.
pub fn before_message(header: &str, follows_time: bool) -> Option<Severity> {
    // This is by far the most common, and the search below would find the same.
    let first = header.bytes().take(MAX_NAME).take_while(u8::is_ascii_uppercase).count();
    if let (name, rest) = header.split_at(first)
        && rest.starts_with(' ')
        && let Some(found) = of_name(name)
    {
        return Some(found);
    }
    let mut spare_words = follows_time.then_some(1);
    let (mut brackets, mut in_quotes, mut seen) = (0, false, 0);
    let (mut previous, mut follows_text) = ("", false);
    let mut words = words(header).peekable();
    while let Some((word, gap)) = words.next().filter(|_| seen < HEADER_WORDS) {
        let next = words.peek().map_or("", |(next, _)| next);
        let previous = std::mem::replace(&mut previous, word);
        let was_quoted = in_quotes;
        if word.contains('"') {
            in_quotes ^= (word.matches('"').count() - word.matches("\\\"").count()) % 2 == 1;
        }
        if was_quoted {
            continue;
        }
        if let Some((key, value)) = word.split_once('=') {
            let is_level = matches!(key, "level" | "lvl" | "severity") && !follows_text;
            match of_name(value.trim_matches('"')) {
                Some(found) if is_level => return Some(found),
                _ => continue,
            }
        }
        // A column of its own, which is what makes a word in small letters a level.
        let is_set_apart = gap.starts_with('\t') && !follows_text
            || SEPARATORS.contains(&previous) && SEPARATORS.contains(&next)
            || (word.starts_with('[') || previous == "[") && next.starts_with(']');
        let is_set_apart = is_set_apart || follows_time && seen == 0 && is_column(word, gap, next);
        if let Some(found) = marker(word, is_set_apart, follows_text) {
            return Some(found);
        }
        seen += 1;
        brackets += word.matches('[').count();
        follows_text = brackets == 0 && is_prose(word) && !SEPARATORS.contains(&next);
        brackets = brackets.saturating_sub(word.matches(']').count());
        if follows_text {
            let is_little = LITTLE_WORDS.split(' ').any(|little| little.eq_ignore_ascii_case(word));
            spare_words = Some(spare_words.filter(|&spare| spare > 0 && !is_little)? - 1);
        } else if word.contains(':') && word.contains(|c: char| c.is_ascii_digit()) {
            spare_words.get_or_insert(1);
        }
    }
    None
}

/// Each word, with the white space after it.
fn words(text: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut rest = text.trim_start();
    std::iter::from_fn(move || {
        let (word, after) = rest.split_at(rest.find(char::is_whitespace).unwrap_or(rest.len()));
        rest = after.trim_start();
        (!word.is_empty()).then(|| (word, &after[..after.len() - rest.len()]))
    })
}

/// Whether the word right after a time stands by itself, and does not start a sentence.
fn is_column(word: &str, gap: &str, next: &str) -> bool {
    word == "warn"
        || gap.len() > 1
        || SEPARATORS.contains(&next)
        || next.ends_with(':')
        || next.starts_with(|c: char| c == '[' || c == '{' || c.is_uppercase())
}

fn is_prose(word: &str) -> bool {
    word.trim_end_matches([',', '.', '!', '?']).chars().all(|c| c.is_alphabetic() || c == '\'')
        && !MONTHS_AND_DAYS.split(' ').any(|name| name == word)
}

/// `ERROR`, `ERROR:root:text`, `[error]`, `[core:error]`, `<err>`, `error:` or `error[E0382]:`.
/// Only capitals make a bare word a marker.
fn marker(word: &str, is_set_apart: bool, follows_text: bool) -> Option<Severity> {
    let is_enclosed = word.starts_with(['[', '<']) && word.contains([']', '>']);
    let label = word.strip_suffix(':').and_then(|label| label.split('[').next());
    label.filter(|_| !follows_text).and_then(of_name).or_else(|| {
        let is_capitals = |part: &str| !part.bytes().any(|byte| byte.is_ascii_lowercase());
        let parts = word.split(['[', ']', '<', '>', '(', ')', ':', '|']);
        parts.filter(|part| is_enclosed || is_set_apart || is_capitals(part)).find_map(of_name)
    })
}
