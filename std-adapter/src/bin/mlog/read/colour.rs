//! Taking a terminal's escape sequences out of a line.

use std::borrow::Cow;

/// `line` without colours, cursor moves, titles and links.
pub fn strip(line: &str) -> Cow<'_, str> {
    let Some(first) = memchr::memchr(0x1b, line.as_bytes()) else { return line.into() };
    let (start, rest) = (&line[..first], &line[first + 1..]);
    let mut plain = start.to_owned();
    for piece in rest.split('\x1b') {
        let after = |parameters: std::ops::RangeInclusive<char>, from: usize| {
            let rest = piece[from..].trim_start_matches(|c| parameters.contains(&c));
            rest.strip_prefix(|c: char| c.is_ascii_graphic()).unwrap_or(rest)
        };
        plain += match piece.as_bytes() {
            [b'[', ..] => after(' '..='?', 1),
            [b']', ..] => piece.split_once('\x07').map_or("", |(_, rest)| rest),
            _ => after(' '..='/', 0),
        };
    }
    plain.into()
}
