//! JSON that is passed on as it was written, so that no number changes on the way.

use super::lines::with_windows_1252;
use serde_json::value::RawValue;
use std::collections::BTreeMap;

/// The library's limit for a field, which it cannot check in JSON that is written already.
const MAX_DEPTH: usize = 100;

pub type Raw = Box<RawValue>;
pub type Members = BTreeMap<String, Raw>;

/// The members of `text`, if that is one object.
pub fn object(text: &str) -> Option<Members> {
    let text = text.trim();
    if !text.starts_with('{') || !text.ends_with('}') {
        return None;
    }
    // Mending takes as long as parsing, and most lines have no need of it.
    let members = is_flat(text).then(|| object_as_written(text)).flatten();
    let is_fit = |members: &Members| !members.values().any(|value| is_unbounded(value.get()));
    members.filter(is_fit).or_else(|| object_as_written(&mend(text)?))
}

/// Whether `object` surely has nothing nested, and no escape with digits.
fn is_flat(object: &str) -> bool {
    let inside = &object.as_bytes()[1..];
    memchr::memchr3_iter(b'{', b'[', b'\\', inside)
        .all(|at| inside[at] == b'\\' && !matches!(inside.get(at + 1), Some(b'u' | b'x')))
}

/// The events of a request's body, be that a batch or one event.
pub fn events(body: &str) -> Vec<Raw> {
    match serde_json::from_str::<BTreeMap<String, Vec<Raw>>>(body) {
        Ok(mut batch) => batch.remove("logs").unwrap_or_default(),
        Err(_) => Vec::from_iter(serde_json::from_str(body).ok()),
    }
}

/// Like [`object`], for JSON that is known to be fit to send.
pub fn object_as_written(text: &str) -> Option<Members> {
    serde_json::from_str(text).ok()
}

pub fn string(text: &str) -> Raw {
    serde_json::value::to_raw_value(text).unwrap_or_default()
}

/// The text in `value`, if that is a string.
pub fn text(value: &RawValue) -> Option<String> {
    let inside = value.get().strip_prefix('"')?.strip_suffix('"')?;
    match memchr::memchr(b'\\', inside.as_bytes()) {
        Some(_) => serde_json::from_str(value.get()).ok(),
        None => Some(inside.to_owned()),
    }
}

/// The text in a string, or any other value as it was written.
pub fn scalar(value: &RawValue) -> String {
    text(value).unwrap_or_else(|| value.get().to_owned())
}

/// Whether `word` is a number that no double holds, such as `NaN`, `-Infinity` or `1e999`.
pub fn is_unbounded(word: &str) -> bool {
    let is_short_integer = word.len() < 20 && word.bytes().all(|byte| byte.is_ascii_digit());
    !word.starts_with('"')
        && !is_short_integer
        && word.parse::<f64>().is_ok_and(|number| !number.is_finite())
}

/// `json` without white space, and without what would make a backend refuse it: a number that no
/// double holds becomes a string, half a surrogate pair becomes U+FFFD, and `\xC3\xA9` becomes `é`.
/// `None` if it is nested too deep. Whether it is valid is left to the parser.
pub fn mend(json: &str) -> Option<String> {
    let (mut mended, mut depth) = (String::with_capacity(json.len()), 0usize);
    for token in tokens(json) {
        match token.as_bytes() {
            [b'{' | b'['] => depth = Some(depth + 1).filter(|&depth| depth <= MAX_DEPTH)?,
            [b'}' | b']'] => depth = depth.checked_sub(1)?,
            _ => {}
        }
        match token.as_bytes() {
            [b'"', ..] => mend_string(token, &mut mended),
            [b'{' | b'[' | b'}' | b']' | b',' | b':'] => mended.push_str(token),
            // Two words must not run together into one that is valid.
            _ if !mended.ends_with([':', ',', '[']) => return None,
            _ if is_unbounded(token) => mended.extend(["\"", token, "\""]),
            _ => mended.push_str(token),
        }
    }
    Some(mended)
}

/// The strings, words and punctuation of `json`.
pub fn tokens(mut json: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        json = json.trim_ascii_start();
        let is_punctuation = |byte: &u8| matches!(byte, b'{' | b'}' | b'[' | b']' | b',' | b':');
        let len = match json.as_bytes() {
            [] => return None,
            [b'"', ..] => quoted_len(json).unwrap_or(json.len()),
            [first, ..] if is_punctuation(first) => 1,
            word => {
                word.iter().take_while(|b| !is_punctuation(b) && !b.is_ascii_whitespace()).count()
            }
        };
        let token;
        (token, json) = json.split_at(len);
        Some(token)
    })
}

/// The length, with both quotes, of the string that `text` starts with.
pub fn quoted_len(text: &str) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr::memchr2(b'"', b'\\', text.as_bytes().get(at..)?)?;
        match text.as_bytes()[at] {
            b'"' => return Some(at + 1),
            _ => at += 2,
        }
    }
}

fn mend_string(mut rest: &str, mended: &mut String) {
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    while let Some(at) = rest.find('\\') {
        mended.push_str(&rest[..at]);
        rest = &rest[at..];
        if let Some(after) = mend_bytes(rest, mended) {
            rest = after;
            continue;
        }
        let (len, is_half) = match (unit(rest), rest.get(6..).and_then(unit)) {
            (Some(0xD800..0xDC00), Some(0xDC00..0xE000)) => (12, false),
            (Some(0xD800..0xE000), _) => (6, true),
            _ => (if rest.starts_with("\\\\") { 2 } else { 1 }, false),
        };
        mended.push_str(if is_half { "\u{fffd}" } else { &rest[..len] });
        rest = &rest[len..];
    }
    mended.push_str(rest);
}

/// Mends the escapes of bytes that `text` starts with, as nginx writes them, and returns the rest.
fn mend_bytes<'a>(mut text: &'a str, mended: &mut String) -> Option<&'a str> {
    let mut bytes = Vec::new();
    while let Some(digits) = text.strip_prefix("\\x").and_then(|rest| rest.get(..2))
        && let Ok(byte) = u8::from_str_radix(digits, 16)
    {
        bytes.push(byte);
        text = &text[4..];
    }
    let quoted = string(&with_windows_1252(Some(&bytes).filter(|bytes| !bytes.is_empty())?));
    mended.push_str(quoted.get().strip_prefix('"')?.strip_suffix('"')?);
    Some(text)
}
