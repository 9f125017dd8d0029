//! Which encoding an input has.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The first line shows whether a mark of UTF-16 was one. It is awaited for this many bytes.
const MAX_UNDECIDED: usize = 4096;
/// So many characters of ASCII in a row, in one encoding, are no accident of the other.
const WIDE_RUN: usize = 4;
const NARROW_RUN: usize = 8;

/// Names in use on Windows and in Python that the WHATWG's list lacks, without their punctuation.
const ALIASES: [(&str, &str); 12] = [
    ("cp874", "windows-874"),
    ("cp932", "shift_jis"),
    ("cp936", "gbk"),
    ("cp949", "euc-kr"),
    ("cp950", "big5"),
    ("cp65001", "utf-8"),
    ("latin9", "iso-8859-15"),
    ("macroman", "macintosh"),
    ("maccyrillic", "x-mac-cyrillic"),
    ("utf8sig", "utf-8"),
    ("utf16", "utf-16le"),
    ("windows932", "shift_jis"),
];

/// The encoding of this name, in any case and with or without its dashes.
pub fn named(name: &str) -> Option<&'static Encoding> {
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    let bare = name.trim().replace(['-', '_', ' '], "").to_ascii_lowercase();
    let alias = ALIASES.iter().find(|(alias, _)| *alias == bare);
    let with_dash = |at| bare.split_at_checked(at).and_then(|(a, b)| known(&format!("{a}-{b}")));
    known(alias.map_or(name, |(_, label)| label))
        .or_else(|| known(&bare))
        .or_else(|| (1..bare.len().min(16)).find_map(with_dash))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Detected {
    /// The input shows this encoding.
    Unicode(&'static Encoding),
    /// It shows none.
    Nothing,
}

/// What the first bytes say, or `None` if more are needed. With `is_all`, no more will come.
pub fn detect(start: &[u8], is_all: bool) -> Option<Detected> {
    let (encoding, unit): (_, fn([u8; 2]) -> u16) = match start {
        [0xEF, 0xBB, 0xBF, ..] => return Some(Detected::Unicode(UTF_8)),
        [0xFF, 0xFE, ..] | [1..0x80, 0, 1..0x80, 0, ..] => (UTF_16LE, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..0x80, 0, 1..0x80, ..] => (UTF_16BE, u16::from_be_bytes),
        [] | [_] | [_, 0] | [_, 0, _] | [0, _] | [0, _, 0] | [0xEF, 0xBB] if !is_all => {
            return None;
        }
        _ => return Some(Detected::Nothing),
    };
    let is_all = is_all || start.len() >= MAX_UNDECIDED;
    let is_wide = is_utf16(&start[..start.len().min(MAX_UNDECIDED)], unit, is_all)?;
    Some(if is_wide { Detected::Unicode(encoding) } else { Detected::Nothing })
}

/// Noise on a serial line can start like UTF-16, so the text after that start has to bear it out.
fn is_utf16(start: &[u8], unit: fn([u8; 2]) -> u16, is_all: bool) -> Option<bool> {
    let is_ascii = |code: u16| matches!(code, 0x20..0x7F | 0x09 | 0x0A | 0x0D | 0x1B);
    let (mut wide_run, mut narrow_run) = (0, 0);
    for (at, &byte) in start.iter().enumerate() {
        narrow_run = if is_ascii(byte.into()) { narrow_run + 1 } else { 0 };
        if byte == b'\n' && narrow_run >= NARROW_RUN {
            return Some(false);
        }
        if at % 2 == 1 {
            let code = unit([start[at - 1], byte]);
            wide_run = if is_ascii(code) { wide_run + 1 } else { 0 };
            if code == 0 || code == 0xFFFF {
                return Some(false);
            } else if code == 0x0A || wide_run == WIDE_RUN {
                return Some(true);
            }
        }
    }
    let has_narrow_lines = match start.len() {
        MAX_UNDECIDED => start.contains(&b'\n') && !start.contains(&0),
        len => len % 2 == 1 || start.ends_with(b"\n"),
    };
    is_all.then_some(!has_narrow_lines)
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_encoding_is_found_by_the_names_that_people_use() {
        for (names, expected) in [
            ("GBK gb2312 cp936", "GBK"),
            ("CP932 sjis Shift-JIS shiftjis", "Shift_JIS"),
            ("cp1251 windows1251 Windows_1251", "windows-1251"),
            ("latin1 latin-1 ISO-8859-1 iso8859_1", "windows-1252"),
            ("utf8 UTF-8 utf-8-sig", "UTF-8"),
            ("utf16 utf-16 utf16le utf_16_le", "UTF-16LE"),
            ("eucjp euc_jp", "EUC-JP"),
            ("koi8r", "KOI8-R"),
        ] {
            for name in names.split(' ') {
                assert_eq!(super::named(name).map(|found| found.name()), Some(expected), "{name}");
            }
        }
        assert_eq!(super::named("klingon"), None);
    }
}
