//! The pieces of JSON: strings, integers, and somewhere to put them.

use crate::math::{div_rem, skip, take};

/// Takes bytes. A sink that can fail remembers the failure and ignores the rest, so that the code
/// that writes needs no error path.
pub trait Sink {
    /// Appends `bytes`.
    fn put(&mut self, bytes: &[u8]);
}

impl<F: FnMut(&[u8])> Sink for F {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self(bytes);
    }
}

/// Writes UTF-8 `text` as a JSON string.
pub fn string<S: Sink + ?Sized>(text: &[u8], out: &mut S) {
    out.put(b"\"");
    escaped(text, out);
    out.put(b"\"");
}

/// Writes the inside of a JSON string.
pub(crate) fn escaped<S: Sink + ?Sized>(mut text: &[u8], out: &mut S) {
    loop {
        let plain = plain_len(text);
        out.put(take(text, plain));
        let Some((&byte, rest)) = skip(text, plain).split_first() else { return };
        match byte {
            b'\n' => out.put(b"\\n"),
            b'\t' => out.put(b"\\t"),
            b'"' | b'\\' => out.put(&[b'\\', byte]),
            _ => out.put(&[b'\\', b'u', b'0', b'0', hex(byte >> 4), hex(byte)]),
        }
        text = rest;
    }
}

/// How many bytes at the start of `text` need no escape.
#[inline]
fn plain_len(text: &[u8]) -> usize {
    let is_special = |byte: u8| (byte < b' ') | (byte == b'"') | (byte == b'\\');
    let mut len = 0;
    if cfg!(target_pointer_width = "64") {
        // Without an early exit inside a block, the compiler tests it with vector instructions.
        let is_plain = |block: &&[u8; 16]| !block.iter().fold(false, |any, &b| any | is_special(b));
        len = 16 * text.as_chunks().0.iter().take_while(is_plain).count();
    }
    len + skip(text, len).iter().take_while(|&&byte| !is_special(byte)).count()
}

/// The hexadecimal digit for the low four bits.
pub(crate) fn hex(bits: u8) -> u8 {
    let digit = bits & 0xF;
    digit + if digit < 10 { b'0' } else { b'a' - 10 }
}

/// Writes `n` in decimal.
pub fn integer<S: Sink + ?Sized>(n: u64, out: &mut S) {
    let mut text = [b'0'; 20];
    let len = digits(n, &mut text).max(1);
    out.put(skip(&text, text.len() - len));
}

/// Puts the digits of `n` at the end of `field`, and says how many there are. Zero has none.
#[inline]
pub(crate) fn digits(mut n: u64, field: &mut [u8]) -> usize {
    let mut len = 0;
    for slot in field.iter_mut().rev() {
        if n == 0 {
            break;
        }
        let digit;
        (n, digit) = div_rem(n, 10);
        *slot = b'0' + digit as u8;
        len += 1;
    }
    len
}

/// Lets `core::fmt` write to a sink.
pub(crate) struct Text<S>(pub S);

impl<S: Sink> core::fmt::Write for Text<S> {
    fn write_str(&mut self, text: &str) -> core::fmt::Result {
        self.0.put(text.as_bytes());
        Ok(())
    }
}
