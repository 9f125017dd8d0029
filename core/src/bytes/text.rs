//! Rules for text, on bytes known to be UTF-8. Going through `str` would link the validator and
//! the Unicode tables into firmware.

use crate::bytes::json::is_plain;
use crate::bytes::math::take;

/// Ends text that was cut to fit.
pub const CUT_MARK: &str = "…";

const TITLE_CHARS: usize = 120;

/// Whether these bytes are exactly one character of Unicode white space.
fn is_space(character: &[u8]) -> bool {
    /// Each range's first character in UTF-8, with how many follow it in the lowest byte.
    const RANGES: [u32; 10] = [
        0x0904,
        0x2000,
        0xC2_8500,
        0xC2_A000,
        0xE19A_8000,
        0xE280_800A,
        0xE280_A801,
        0xE280_AF00,
        0xE281_9F00,
        0xE380_8000,
    ];
    let code = character.iter().fold(0, |code, &byte| code << 8 | u32::from(byte));
    character.first() != Some(&0)
        && RANGES.iter().any(|range| code.wrapping_sub(range >> 8) <= range & 0xFF)
}

#[inline]
fn starts_character(byte: u8) -> bool {
    byte & 0xC0 != 0x80
}

/// `text` without the white space around it.
pub(crate) fn trim(mut text: &[u8]) -> &[u8] {
    if let [b'!'..=b'~', .., b'!'..=b'~'] | [] = text {
        return text;
    }
    let mut width = 1;
    while let (..=3, Some((first, rest))) = (width, text.split_at_checked(width)) {
        let (most, last) = text.split_at_checked(text.len() - width).unwrap_or_default();
        (text, width) = match (is_space(first), is_space(last)) {
            (true, _) => (rest, 1),
            (_, true) => (most, 1),
            _ => (text, width + 1),
        };
    }
    text
}

/// The title of an event that was given none: the first line of its trimmed body.
pub(crate) fn derived_title(body: &[u8]) -> &[u8] {
    let body = trim(body);
    // Text that needs no escape has no line end.
    if body.len() <= TITLE_CHARS && is_plain(body) {
        return body;
    }
    let mut characters = 0;
    let mut previous = 0;
    for (at, &byte) in body.iter().enumerate() {
        if byte == b'\n' {
            return take(body, at - usize::from(previous == b'\r'));
        }
        characters += usize::from(starts_character(byte));
        if characters > TITLE_CHARS {
            return take(body, at);
        }
        previous = byte;
    }
    body
}

/// The longest start of `text` that has at most `len` bytes and ends between characters.
#[inline(never)]
pub(crate) fn whole_characters(text: &[u8], mut len: usize) -> &[u8] {
    while len > 0 && text.get(len).is_some_and(|&byte| !starts_character(byte)) {
        len -= 1;
    }
    take(text, len)
}

/// What comes before the first `separator`, and what comes after it if there is one.
#[inline]
pub(crate) fn split_once(text: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    // Without an early exit inside a block, the compiler tests it with vector instructions.
    let is_free =
        |block: &&[u8; 16]| !block.iter().fold(false, |any, &byte| any | (byte == separator));
    let mut at = 16 * text.as_chunks().0.iter().take_while(is_free).count();
    while text.get(at).is_some_and(|&byte| byte != separator) {
        at += 1;
    }
    (take(text, at), text.get(at + 1..))
}

#[cfg(test)]
mod tests {
    use std::format;

    #[test]
    fn trimming_agrees_with_str_on_every_character() {
        for c in '\0'..=char::MAX {
            let text = format!("{c} {c}é{c}\u{3000}{c}");
            assert_eq!(super::trim(text.as_bytes()), text.trim().as_bytes(), "{c:?}");
        }
    }
}
