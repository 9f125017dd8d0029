//! A message as a line of text, for a serial line that carries other text too: Base64 without padding.

use crate::bytes::json::Sink;

/// What stands before the Base64.
pub const LINE_START: &str = "~mlog:";

const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

pub(crate) fn write_line(message: &[u8], out: &mut dyn Sink) {
    out.put(LINE_START.as_bytes());
    let (mut bits, mut count) = (0usize, 0);
    for &byte in message {
        (bits, count) = (bits << 8 & 0xFFFF | usize::from(byte), count + 8);
        while count >= 6 {
            count -= 6;
            out.put(&[DIGITS[bits >> count & 63]]);
        }
    }
    if count > 0 {
        out.put(&[DIGITS[bits << (6 - count) & 63]]);
    }
    out.put(b"\n");
}

/// Decodes the Base64 at the start of `text`, and says how many bytes of `text` that was.
pub fn read_line(text: &[u8], out: &mut dyn Sink) -> usize {
    let (mut bits, mut count) = (0usize, 0);
    let values = text.iter().map_while(|byte| DIGITS.iter().position(|digit| digit == byte));
    let decode = |value| {
        (bits, count) = (bits << 6 & 0xFFFF | value, count + 6);
        if count >= 8 {
            count -= 8;
            out.put(&[(bits >> count) as u8]);
        }
    };
    values.map(decode).count()
}
