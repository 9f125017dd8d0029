//! The pieces of JSON: strings, integers, and somewhere to put them.

use crate::bytes::math::{copy, div_rem, skip, skip_mut, take};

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
#[inline]
pub fn string<S: Sink + ?Sized>(text: &[u8], out: &mut S) {
    out.put(b"\"");
    if is_plain(text) {
        out.put(text)
    } else {
        escaped(text, out)
    }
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

/// Whether any of eight bytes needs an escape. Subtracting sets the high bit of a byte that was
/// smaller, and a byte that equals another is zero after an exclusive or.
#[inline]
fn has_special(word: u64) -> bool {
    const EACH: u64 = u64::MAX / 255;
    let below = |word: u64, limit: u8| word.wrapping_sub(EACH * u64::from(limit)) & !word;
    let equal = |byte: u8| below(word ^ (EACH * u64::from(byte)), 1);
    (below(word, b' ') | equal(b'"') | equal(b'\\')) & (EACH * 0x80) != 0
}

#[inline]
fn is_special(byte: u8) -> bool {
    (byte < b' ') | (byte == b'"') | (byte == b'\\')
}

/// Whether `text` needs no escape. Words that overlap spare the loop over what is left at the end.
#[inline]
pub(crate) fn is_plain(text: &[u8]) -> bool {
    match (text.last_chunk(), text.first_chunk().zip(text.last_chunk())) {
        (Some(last), _) => {
            !text.as_chunks().0.iter().chain([last]).any(|w| has_special(u64::from_le_bytes(*w)))
        }
        (_, Some((first, last))) => !has_special(
            u64::from(u32::from_le_bytes(*first)) << 32 | u64::from(u32::from_le_bytes(*last)),
        ),
        _ => !text.iter().any(|&byte| is_special(byte)),
    }
}

/// How many bytes at the start of `text` need no escape.
#[inline]
fn plain_len(text: &[u8]) -> usize {
    let words =
        text.as_chunks().0.iter().take_while(|word| !has_special(u64::from_le_bytes(**word)));
    let len = 8 * words.count();
    len + skip(text, len).iter().take_while(|&&byte| !is_special(byte)).count()
}

/// The hexadecimal digit for the low four bits.
pub(crate) fn hex(bits: u8) -> u8 {
    let digit = bits & 0xF;
    digit + if digit < 10 { b'0' } else { b'a' - 10 }
}

/// Writes `n` in decimal.
#[inline]
pub fn integer<S: Sink + ?Sized>(mut n: u64, out: &mut S) {
    let mut text = [0; 20];
    let mut start = text.len();
    while let Some(slot) = text.get_mut(start.wrapping_sub(1)) {
        let digit;
        (n, digit) = div_rem(n, 10);
        (*slot, start) = (b'0' + digit as u8, start - 1);
        if n == 0 {
            break;
        }
    }
    out.put(skip(&text, start));
}

/// Lets `core::fmt` write to a sink.
pub(crate) struct Text<S>(pub S);

impl<S: Sink> core::fmt::Write for Text<S> {
    fn write_str(&mut self, text: &str) -> core::fmt::Result {
        self.0.put(text.as_bytes());
        Ok(())
    }
}

/// A sink that keeps what fits, and counts everything.
pub(crate) struct Buffer<'a> {
    pub bytes: &'a mut [u8],
    pub len: usize,
}

impl<'a> Buffer<'a> {
    pub fn new(bytes: &'a mut [u8]) -> Self {
        Self { bytes, len: 0 }
    }

    /// As much as it has kept.
    pub fn into_written(self) -> &'a [u8] {
        take(self.bytes, self.len)
    }
}

impl Sink for Buffer<'_> {
    fn put(&mut self, bytes: &[u8]) {
        copy(skip_mut(self.bytes, self.len), bytes);
        self.len = self.len.saturating_add(bytes.len());
    }
}
