//! Editing JSON that is known to be valid, without parsing what stays as it is.

use std::borrow::Cow;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Token {
    /// A string that names a member, with its quotes.
    Key,
    /// Any other string, with its quotes.
    Text,
    Number,
    /// `true`, `false` or `null`.
    Word,
    Open,
    Close,
}

/// The tokens of `json` with their places, less commas and colons.
pub(crate) fn tokens(json: &[u8]) -> impl Iterator<Item = (Token, Range<usize>)> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let is_token = |byte: &u8| !matches!(byte, b',' | b':' | ..=b' ');
        let start = end + json.get(end..)?.iter().position(is_token)?;
        let rest = &json[start..];
        let scalar_len = || rest.iter().take_while(|b| is_token(b) && !b"]}".contains(b)).count();
        let (token, len) = match rest[0] {
            b'{' | b'[' => (Token::Open, 1),
            b'}' | b']' => (Token::Close, 1),
            b'"' => {
                let len = string_len(rest);
                let is_key = rest[len..].trim_ascii_start().starts_with(b":");
                (if is_key { Token::Key } else { Token::Text }, len)
            }
            b't' | b'f' | b'n' => (Token::Word, scalar_len()),
            _ => (Token::Number, scalar_len()),
        };
        end = start + len;
        Some((token, start..end))
    })
}

/// The length of the string at the start of `json`, with its quotes.
pub(super) fn string_len(json: &[u8]) -> usize {
    let mut len = 1;
    while let Some(&byte) = json.get(len).filter(|&&byte| byte != b'"') {
        len += if byte == b'\\' { 2 } else { 1 };
    }
    json.len().min(len + 1)
}

/// The text of a string, which is given with its quotes.
pub(crate) fn unescaped(string: &[u8]) -> Cow<'_, [u8]> {
    let inside = string.get(1..string.len().saturating_sub(1)).unwrap_or_default();
    // Only a raw value can have an escape that is no character. That stays as it was written.
    let parsed = inside.contains(&b'\\').then(|| serde_json::from_slice::<String>(string).ok());
    parsed.flatten().map_or(inside.into(), |text| text.into_bytes().into())
}

/// Bytes with parts replaced, from front to back. Nothing is copied unless one is.
pub(crate) struct Patched<'a> {
    old: &'a [u8],
    new: Vec<u8>,
    /// The end of the last part that was replaced.
    done: usize,
}

impl<'a> Patched<'a> {
    pub fn new(old: &'a [u8]) -> Self {
        Self { old, new: Vec::new(), done: 0 }
    }

    /// Takes out `part`. The caller appends what stands there instead.
    pub fn replace(&mut self, part: Range<usize>) -> &mut Vec<u8> {
        self.new.extend_from_slice(&self.old[self.done..part.start]);
        self.done = part.end;
        &mut self.new
    }

    pub fn finish(mut self) -> Cow<'a, [u8]> {
        if self.done == 0 {
            return self.old.into();
        }
        self.new.extend_from_slice(&self.old[self.done..]);
        self.new.into()
    }
}
