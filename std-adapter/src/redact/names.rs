//! Which names are those of secrets, however they are spelled.

/// Each in lower case, without separators.
const USUAL: [&str; 12] = [
    "password",
    "passwd",
    "pwd",
    "passphrase",
    "secret",
    "token",
    "apikey",
    "secretkey",
    "accesskey",
    "privatekey",
    "credential",
    "credentials",
];
const HEADERS: [&str; 2] = ["authorization", "cookie"];
/// A shorter name has to start a word, or `pin` would match `spin`.
const DISTINCT_LEN: usize = 5;

/// What a name says of its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Secrecy {
    None,
    /// It has a secret's name in it, or its plural. `token_value` is secret, and `token_count` and
    /// `max_tokens` are numbers.
    IfText,
    /// It ends in a secret's name.
    Always,
    /// So it does, and the value may have several words.
    Header,
}

#[derive(Clone, Debug)]
pub(super) struct Names(Vec<(Vec<u8>, Secrecy)>);

/// Bytes outside ASCII count as letters.
pub(super) fn is_letter_or_digit(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii()
}

impl Names {
    pub fn new(more: &[String]) -> Self {
        let plain = |name: &str| {
            let letters = name.bytes().filter(|&byte| is_letter_or_digit(byte));
            Vec::from_iter(letters.map(|byte| byte.to_ascii_lowercase()))
        };
        let names = USUAL.into_iter().chain(more.iter().map(String::as_str));
        let names = names.map(|name| (plain(name), Secrecy::Always));
        let headers = HEADERS.map(|name| (plain(name), Secrecy::Header));
        Self(names.chain(headers).filter(|(name, _)| !name.is_empty()).collect())
    }

    /// Judges the name that starts at `start` and ends `text`. What stands before it counts only
    /// for a name of several words, as in `API key`.
    pub fn judge(&self, text: &[u8], start: usize) -> Secrecy {
        // A number at the end, as in `password2`, changes nothing.
        let is_letter = |&byte: &u8| is_letter_or_digit(byte) && !byte.is_ascii_digit();
        let last_end = text[start..].iter().rposition(is_letter).map_or(0, |at| start + at + 1);
        let mut secrecy = Secrecy::None;
        for end in (start + 1..=text.len()).filter(|&end| ends_a_word(text, end)) {
            let found = self.at_the_end_of(&text[..end]);
            secrecy = secrecy.max(if end >= last_end { found } else { found.min(Secrecy::IfText) });
        }
        if let [singular @ .., b's' | b'S'] = &text[..last_end] {
            secrecy = secrecy.max(self.at_the_end_of(singular).min(Secrecy::IfText));
        }
        secrecy
    }

    fn at_the_end_of(&self, text: &[u8]) -> Secrecy {
        let last = text.last().map(u8::to_ascii_lowercase);
        let mut likely = self.0.iter().filter(|(name, _)| name.last() == last.as_ref());
        let found = likely.rfind(|(name, _)| ends_with(text, name));
        found.map_or(Secrecy::None, |(_, secrecy)| *secrecy)
    }
}

/// Whether a word ends before the byte at `at`, in `snake_case`, `camelCase` or `HTTPCase`.
fn ends_a_word(text: &[u8], at: usize) -> bool {
    match text[at - 1..] {
        [before, ..] if !is_letter_or_digit(before) => false,
        [b'a'..=b'z', b'a'..=b'z', ..] => false,
        [b'A'..=b'Z', b'A'..=b'Z', b'a'..=b'z', ..] => true,
        [b'A'..=b'Z', b'A'..=b'Z' | b'a'..=b'z', ..] => false,
        _ => true,
    }
}

fn ends_with(text: &[u8], name: &[u8]) -> bool {
    let mut letters = text.iter().enumerate().rev().filter(|(_, byte)| is_letter_or_digit(**byte));
    let mut start = 0;
    for expected in name.iter().rev() {
        match letters.next() {
            Some((at, byte)) if byte.to_ascii_lowercase() == *expected => start = at,
            _ => return false,
        }
    }
    name.len() >= DISTINCT_LEN
        || start == 0
        || !is_letter_or_digit(text[start - 1])
        || ends_a_word(text, start)
}
