//! Running the program's `Display` and `Debug`, which may never end.

use master_log_core::adapter::CUT_MARK;
use std::fmt::{self, Write as _};

/// Where formatted text goes: the body, or the values of a call site.
pub(crate) trait Buffer {
    /// Its length and its capacity.
    fn extent(&self) -> (usize, usize);

    fn append(&mut self, text: &str);
}

impl Buffer for String {
    #[inline]
    fn extent(&self) -> (usize, usize) {
        (self.len(), self.capacity())
    }

    #[inline]
    fn append(&mut self, text: &str) {
        self.push_str(text);
    }
}

impl Buffer for Vec<u8> {
    #[inline]
    fn extent(&self) -> (usize, usize) {
        (self.len(), self.capacity())
    }

    #[inline]
    fn append(&mut self, text: &str) {
        self.extend_from_slice(text.as_bytes());
    }
}

/// Appends `text`, and stops once `out` would have to grow though it is beyond `limit`.
#[inline]
pub(super) fn write_limited(out: &mut impl Buffer, text: fmt::Arguments<'_>, limit: usize) {
    if fmt::write(&mut Limited { out, limit }, text).is_err() {
        out.append(" [formatting failed]");
    }
}

struct Limited<'a, B> {
    out: &'a mut B,
    limit: usize,
}

impl<B: Buffer> Limited<'_, B> {
    #[cold]
    #[inline(never)]
    fn grow(&mut self, text: &str) -> fmt::Result {
        if self.out.extent().0 > self.limit {
            return Err(fmt::Error);
        }
        self.out.append(text);
        Ok(())
    }
}

impl<B: Buffer> fmt::Write for Limited<'_, B> {
    /// A number or an address comes in many short pieces, so this has only one test.
    #[inline]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let (len, capacity) = self.out.extent();
        if text.len() > capacity - len {
            return self.grow(text);
        }
        match text.len() {
            // With its length known, a separator or a digit is stored without a call.
            1 => self.out.append(&text[..1]),
            _ => self.out.append(text),
        }
        Ok(())
    }
}

/// Appends up to `room` bytes of `text`, and a mark if that is not all. The rest is not formatted.
#[cfg_attr(not(any(feature = "log", feature = "tracing")), allow(dead_code))]
pub(crate) fn write_cut(out: &mut String, text: fmt::Arguments<'_>, room: usize) {
    struct Cut<'a>(&'a mut String, usize);

    impl fmt::Write for Cut<'_> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            let Self(out, room) = self;
            let fits = (0..=text.len().min(*room)).rfind(|&at| text.is_char_boundary(at));
            let (kept, rest) = text.split_at(fits.unwrap_or(0));
            out.push_str(kept);
            *room = if rest.is_empty() { *room - kept.len() } else { 0 };
            if rest.is_empty() { Ok(()) } else { Err(fmt::Error) }
        }
    }

    if Cut(out, room).write_fmt(text).is_err() {
        out.push_str(CUT_MARK);
    }
}
