//! A value as JSON text, within limits that no `Serialize` of the program's can break.

use crate::entry::nesting::Nesting;
use master_log_core::adapter::{Sink, string};
use serde::Serialize;
use serde_json::Value;
use serde_json::ser::Formatter;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Arrays and objects nest at most this deep in a field. With the batch around it, that is within
/// the 128 levels that common JSON readers take.
pub const MAX_DEPTH: usize = 100;
/// No setting allows a larger event, so a value that never ends is stopped here.
pub(crate) const MAX_EVENT_BYTES: usize = 1 << 30;
/// A chain of error sources is followed this far, in case it is a circle.
const MAX_SOURCES: usize = 32;

/// Unlike a closure it is always inlined, so a literal is copied without a call.
pub(crate) struct Appender<'a>(pub &'a mut Vec<u8>);

impl Sink for Appender<'_> {
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }
}

#[inline(always)]
pub(crate) fn write_string(text: &str, json: &mut Vec<u8>) {
    write_utf8(text.as_bytes(), json);
}

#[inline(always)]
pub(crate) fn write_utf8(text: &[u8], json: &mut Vec<u8>) {
    string(text, &mut Appender(json));
}

#[inline]
pub(crate) fn write_integer(number: impl itoa::Integer, json: &mut Vec<u8>) {
    json.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

/// A float or a boolean. Neither fails to serialize into memory.
#[inline]
pub(crate) fn write_scalar(value: impl Serialize, json: &mut Vec<u8>) {
    let _ = serde_json::to_writer(json, &value);
}

/// A value that fails or panics becomes a string that says so.
#[inline]
pub(crate) fn write_value(
    value: &(impl Serialize + ?Sized),
    json: &mut Vec<u8>,
    too_deep: &mut bool,
) {
    let start = json.len();
    let attempt = || write_limited(value, Bounded(json), MAX_DEPTH, too_deep);
    let error = match Nesting::enter().map(|_held| catch_unwind(AssertUnwindSafe(attempt))) {
        Some(Ok(Ok(()))) => return,
        Some(Ok(Err(error))) => error.to_string(),
        Some(Err(_)) => "it panicked".to_owned(),
        None => "it logs itself without end".to_owned(),
    };
    json.truncate(start);
    write_string(&format!("failed to serialize metadata field: {error}"), json);
}

fn write_limited(
    value: &(impl Serialize + ?Sized),
    out: impl io::Write,
    levels_left: usize,
    too_deep: &mut bool,
) -> serde_json::Result<()> {
    let formatter = DepthLimit { levels_left, too_deep };
    value.serialize(&mut serde_json::Serializer::with_formatter(out, formatter))
}

/// Drops a value that was refused for its depth. Dropping a `Value` recurses, so one that could
/// overflow the stack is leaked.
#[cold]
pub(crate) fn drop_deep<T: Serialize>(value: T) {
    let mut dangerous = false;
    if std::any::type_name::<T>() == std::any::type_name::<Value>() {
        let _ = write_limited(&value, io::sink(), 5 * MAX_DEPTH, &mut dangerous);
    }
    if dangerous {
        std::mem::forget(value);
    }
}

/// Drops `value` without recursion.
#[cold]
pub(crate) fn dismantle(value: Value) {
    let mut parts = vec![value];
    while let Some(part) = parts.pop() {
        match part {
            Value::Array(items) => parts.extend(items),
            Value::Object(members) => parts.extend(members.into_iter().map(|(_, value)| value)),
            _ => {}
        }
    }
}

/// An error and its sources, as a field.
pub(crate) struct ErrorChain<'a, E: ?Sized>(pub &'a E);

impl<E: std::error::Error + ?Sized> Serialize for ErrorChain<'_, E> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let sources = std::iter::successors(self.0.source(), |error| error.source());
        let sources: Vec<_> = sources.take(MAX_SOURCES).map(ToString::to_string).collect();
        serde_json::json!({ "message": self.0.to_string(), "sources": sources })
            .serialize(serializer)
    }
}

struct Bounded<'a>(&'a mut Vec<u8>);

impl io::Write for Bounded<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.0.len() > MAX_EVENT_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Compact JSON that fails past a depth, before the serializer's recursion can overflow the stack.
struct DepthLimit<'a> {
    levels_left: usize,
    too_deep: &'a mut bool,
}

impl DepthLimit<'_> {
    fn enter(&mut self, out: &mut (impl io::Write + ?Sized), bracket: &[u8]) -> io::Result<()> {
        *self.too_deep |= self.levels_left == 0;
        self.levels_left = self.levels_left.checked_sub(1).ok_or(io::ErrorKind::InvalidData)?;
        out.write_all(bracket)
    }

    fn leave(&mut self, out: &mut (impl io::Write + ?Sized), bracket: &[u8]) -> io::Result<()> {
        self.levels_left += 1;
        out.write_all(bracket)
    }
}

impl Formatter for DepthLimit<'_> {
    fn begin_array<W: io::Write + ?Sized>(&mut self, out: &mut W) -> io::Result<()> {
        self.enter(out, b"[")
    }

    fn end_array<W: io::Write + ?Sized>(&mut self, out: &mut W) -> io::Result<()> {
        self.leave(out, b"]")
    }

    fn begin_object<W: io::Write + ?Sized>(&mut self, out: &mut W) -> io::Result<()> {
        self.enter(out, b"{")
    }

    fn end_object<W: io::Write + ?Sized>(&mut self, out: &mut W) -> io::Result<()> {
        self.leave(out, b"}")
    }

    /// A `RawValue` may hold line breaks and tabs between its tokens, which would end a spool's frame.
    fn write_raw_fragment<W: io::Write + ?Sized>(
        &mut self,
        out: &mut W,
        raw: &str,
    ) -> io::Result<()> {
        raw.split(['\n', '\r', '\t']).try_for_each(|part| out.write_all(part.as_bytes()))
    }
}
