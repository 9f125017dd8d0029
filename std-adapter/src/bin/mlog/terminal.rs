//! Writing what came from outside, so that it cannot steer a terminal.

use master_log_client::internal::printable;
use std::fmt::{Display, Write as _};
use std::io::Write as _;

/// Writes a line on standard error, which may be closed.
pub fn note(text: impl Display) {
    let line = format!("mlog: {}\n", printable(&text.to_string()));
    let _ = std::io::stderr().write_all(line.as_bytes());
}

/// Compact `json` as a line. JSON escapes only the first 32 control characters, and the others can
/// only stand in its strings.
pub fn json_line(json: &str) -> String {
    if json.is_ascii() && !json.contains('\x7f') {
        return [json, "\n"].concat();
    }
    let mut line = String::with_capacity(json.len() + 1);
    for c in json.chars() {
        if matches!(c, ' '..='~') || printable(c.encode_utf8(&mut [0; 4])).len() == c.len_utf8() {
            line.push(c);
        } else {
            let _ = write!(line, "\\u{:04x}", u32::from(c));
        }
    }
    line + "\n"
}

/// `1 line`, or `2 lines`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
