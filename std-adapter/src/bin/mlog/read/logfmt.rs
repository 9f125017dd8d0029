//! Lines of `key=value` pairs.

use super::json::{self, Members, Raw};

/// The end of a value in quotes or brackets is looked for this far, which bounds the time for a line.
const MAX_ENCLOSED: usize = 4096;

/// The pairs of `line`, if it has two or more and nothing else.
pub fn pairs(line: &str) -> Option<Members> {
    memchr::memchr(b'=', line.as_bytes())?;
    let (mut members, mut rest) = (Members::new(), line.trim());
    while !rest.is_empty() {
        let is_in_key = |c: char| c.is_alphanumeric() || matches!(c, '_' | '.' | '-' | '@' | '/');
        let (key, after) = rest.split_at(rest.find(|c| !is_in_key(c))?);
        let after = after.strip_prefix('=').filter(|_| !key.is_empty() && !key.starts_with('-'))?;
        let word_len = || memchr::memchr2(b' ', b'\t', after.as_bytes()).unwrap_or(after.len());
        let len = match after.as_bytes() {
            [b'"', ..] => json::quoted_len(after)?,
            [b'\'', ..] => enclosed_len(after, b'\'').unwrap_or_else(word_len),
            [b'[', ..] => enclosed_len(after, b']').unwrap_or_else(word_len),
            [b'{', ..] => enclosed_len(after, b'}').unwrap_or_else(word_len),
            _ => word_len(),
        };
        let (value, after) = after.split_at(len);
        rest = after.trim_start();
        if rest.len() == after.len() && !rest.is_empty() {
            return None;
        }
        // Go's loggers repeat a key that a call gives again, and their own comes first.
        let mut names = ["", "_", "__", "___"].into_iter().map(|marks| [marks, key].concat());
        let free = names.find(|name| !members.contains_key(name))?;
        members.insert(free, typed(value));
    }
    (members.len() >= 2).then_some(members)
}

/// The length of a string, a list or a dictionary of Python's, which ends at `close` and a space.
fn enclosed_len(text: &str, close: u8) -> Option<usize> {
    let bytes = &text.as_bytes()[..text.len().min(MAX_ENCLOSED)];
    let is_end = |&at: &usize| {
        bytes[at] == close
            && bytes[at - 1] != b'\\'
            && matches!(text.as_bytes().get(at + 1), None | Some(b' '))
    };
    (1..bytes.len()).find(is_end).map(|at| at + 1)
}

fn typed(value: &str) -> Raw {
    if let Some(inside) = value.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\'')) {
        let quoted = format!("\"{}\"", inside.replace("\\'", "'").replace('"', "\\\""));
        return json::string(&serde_json::from_str(&quoted).unwrap_or_else(|_| inside.to_owned()));
    }
    if let Some(inside) = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        if !inside.bytes().any(|byte| byte == b'\\' || byte < b' ') {
            return json::string(inside);
        }
        // Go has escapes that JSON lacks, which are left as they stand.
        let text = serde_json::from_str(value).unwrap_or_else(|_| inside.replace("\\\"", "\""));
        return json::string(&text);
    }
    let is_number = value.starts_with(|c: char| c.is_ascii_digit() || c == '-');
    let is_typed = is_number && !json::is_unbounded(value) || matches!(value, "true" | "false");
    let raw = is_typed.then(|| serde_json::from_str(value).ok()).flatten();
    raw.unwrap_or_else(|| json::string(value))
}
