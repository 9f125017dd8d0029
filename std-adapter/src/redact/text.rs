//! Finding secrets in free text.
//!
//! Each starts near a space, a colon or an equals sign. The search goes on behind a secret, and a
//! look that finds none ends at the next such mark, so no byte is read more than a few times.

use super::names::{Names, Secrecy, is_letter_or_digit};
use std::ops::Range;

/// What may come before the credentials in `Authorization`.
const SCHEMES: [&str; 6] = ["basic", "bearer", "digest", "negotiate", "token", "apikey"];
const NO_VALUES: [&str; 4] = ["none", "null", "true", "false"];

/// The places of the secrets, in order. Each starts and ends between two characters.
pub(super) fn secrets(names: &Names, text: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut next = 0;
    std::iter::from_fn(move || {
        loop {
            let mark = next + text[next..].iter().position(|b| matches!(b, b' ' | b':' | b'='))?;
            let secret = match text[mark..] {
                [b' ', ..] => bearer_token(text, mark),
                [b':', b'/', b'/', ..] => url_password(text, mark + 3),
                _ => named_value(names, text, mark),
            };
            next = mark + 1;
            if let Some(secret) = secret.filter(|secret| !secret.is_empty()) {
                next = secret.end;
                return Some(secret);
            }
        }
    })
}

pub(super) fn is_number(text: &[u8]) -> bool {
    text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'-'))
}

fn is_one_of(word: &[u8], list: &[&str]) -> bool {
    list.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
}

fn is_in_name(byte: u8) -> bool {
    is_letter_or_digit(byte) || matches!(byte, b'_' | b'-' | b'.')
}

/// Where the bytes from `start` on stop passing `test`.
fn skip(text: &[u8], start: usize, test: impl Fn(u8) -> bool) -> usize {
    start + text[start..].iter().take_while(|&&byte| test(byte)).count()
}

/// The same backward.
fn skip_back(text: &[u8], end: usize, test: impl Fn(u8) -> bool) -> usize {
    end - text[..end].iter().rev().take_while(|&&byte| test(byte)).count()
}

fn bearer_token(text: &[u8], space: usize) -> Option<Range<usize>> {
    text[..space].last_chunk::<6>().filter(|word| word.eq_ignore_ascii_case(b"bearer"))?;
    let start = skip(text, space, |byte| byte == b' ');
    let word = &text[start..skip(text, start, is_in_name)];
    // That is prose, as in "the bearer token has expired".
    if is_one_of(word, &["token", "token.", "tokens"]) {
        return None;
    }
    Some(quoted(text, start).unwrap_or_else(|| start..word_end(text, start)))
}

/// People leave `/`, `#` and `@` in a password unescaped, so it runs to the last `@` before the path.
fn url_password(text: &[u8], authority: usize) -> Option<Range<usize>> {
    let colon = skip(text, authority, |byte| byte > b' ' && !b":/?#[\"".contains(&byte));
    let start = text[colon..].starts_with(b":").then_some(colon + 1)?;
    let port_end = skip(text, start, |byte| byte.is_ascii_digit());
    if text.get(port_end).is_some_and(|byte| b"/?#,".contains(byte)) {
        return None;
    }
    let mut end = None;
    for at in start..text.len() {
        match text[at..] {
            [b'@', ..] => end = Some(at),
            [b'/' | b'?', ..] if end.is_some() => break,
            [..=b' ' | b'"', ..] | [b':', b'/', b'/', ..] => break,
            _ => {}
        }
    }
    Some(start..end?)
}

/// The value behind the colon or equals sign at `mark`, if the name before it is a secret's.
fn named_value(names: &Names, text: &[u8], mark: usize) -> Option<Range<usize>> {
    let before_space = skip_back(text, mark, |byte| byte == b' ');
    let name_end = skip_back(text, before_space, |byte| b"\"'\\]".contains(&byte));
    let secrecy = names.judge(&text[..name_end], skip_back(text, name_end, is_in_name));
    let start = match text[mark..] {
        _ if secrecy == Secrecy::None => return None,
        // A path in Rust, a comparison, and an empty value.
        [b':', b':', ..] | [b'=', b'=', b' ', ..] => return None,
        [b'=', b' ', ..] if before_space == mark => return None,
        [b'=', b'>', ..] => mark + 2,
        _ => mark + 1,
    };
    let start = skip(text, start, |byte| matches!(byte, b' ' | b'\t'));
    if let Some(value) = quoted(text, start) {
        let is_count = secrecy == Secrecy::IfText && is_number(&text[value.clone()]);
        return Some(value).filter(|_| !is_count);
    }
    // Sentences, paths and the names of spans have colons too.
    let may_be_prose = text[mark] == b':' && name_end == before_space;
    let word = start..skip(text, start, is_in_name);
    let next = text.get(word.end).copied();
    let is_letters = text[word.clone()].iter().all(|b| b.is_ascii_alphabetic() || *b == b'_');
    match secrecy {
        Secrecy::IfText if may_be_prose => None,
        _ if matches!(next, Some(b'(' | b'[' | b'{')) => Some(start..bracket_end(text, word.end)),
        _ if is_one_of(&text[word.clone()], &NO_VALUES) => None,
        Secrecy::IfText if !word.is_empty() && is_number(&text[word.clone()]) => None,
        _ if may_be_prose
            && is_letters
            && start == mark + 1
            && matches!(next, None | Some(b':')) =>
        {
            None
        }
        Secrecy::Header if may_be_prose => {
            Some(start..skip(text, start, |b| !b"\r\n".contains(&b)))
        }
        Secrecy::Header => Some(start..header_end(text, start)),
        _ if is_one_of(&text[word.clone()], &SCHEMES) => Some(start..header_end(text, start)),
        _ if may_be_prose && is_letters && next == Some(b' ') => None,
        _ => Some(start..word_end(text, start)),
    }
}

/// What is between the quotes that open at `start`. They may be escaped, as in JSON within JSON.
/// Without a closing one the text was cut, and all the rest is inside.
fn quoted(text: &[u8], start: usize) -> Option<Range<usize>> {
    let opening = skip(text, start, |byte| byte == b'\\');
    let quote = *text.get(opening).filter(|byte| matches!(byte, b'"' | b'\''))?;
    let escapes = opening - start;
    let mut backslashes = 0;
    for (at, &byte) in text.iter().enumerate().skip(opening + 1) {
        // Each level of escaping doubles the backslashes, and adds one to each quote.
        if byte == quote && backslashes % (2 * escapes + 2) == escapes {
            return Some(opening + 1..at - escapes);
        }
        backslashes = if byte == b'\\' { backslashes + 1 } else { 0 };
    }
    Some(opening + 1..text.len())
}

/// Where the bracket at `at` is closed, with whatever sticks to it.
fn bracket_end(text: &[u8], mut at: usize) -> usize {
    let mut depth = 0usize;
    while let Some(&byte) = text.get(at) {
        match byte {
            b'(' | b'[' | b'{' => depth += 1,
            b')' | b']' | b'}' if depth == 1 => return word_end(text, at + 1),
            b')' | b']' | b'}' => depth -= 1,
            b'\\' | b'"' => {
                let end = quoted(text, at).map_or(at, |inside| inside.end);
                at = skip(text, end, |byte| byte == b'\\');
            }
            _ => {}
        }
        at += 1;
    }
    text.len()
}

/// Where a value without quotes ends: at a space, at the next `name=`, or at a quote around it.
fn word_end(text: &[u8], start: usize) -> usize {
    let is_end = |&at: &usize| match text[at..] {
        [..=b' ', ..] | [b',', b'"' | b'\\', ..] => true,
        [b'&' | b';' | b',', ..] => {
            let name_end = skip(text, at + 1, |byte| is_in_name(byte) || b"[]".contains(&byte));
            text[name_end..].starts_with(b"=")
        }
        [b'"' | b'\'', next, ..] => !is_letter_or_digit(next),
        _ => false,
    };
    let end = (start..text.len()).find(is_end).unwrap_or(text.len());
    start + skip_back(&text[start..], end - start, |byte| b",;)]}\\\"'".contains(&byte))
}

/// [`word_end`] for a value that goes on after its scheme, or after the semicolon of a cookie.
fn header_end(text: &[u8], start: usize) -> usize {
    let mut end = word_end(text, start);
    if is_one_of(&text[start..end], &SCHEMES) && text[end..].starts_with(b" ") {
        end = word_end(text, end + 1);
    }
    while let [b';', b' ', next, ..] | [b';', next, ..] = text[end..]
        && is_in_name(next)
    {
        end = word_end(text, skip(text, end + 1, |byte| byte == b' '));
    }
    end
}
