//! Writing to an embedded-io writer. Its own `write_all` panics when the writer takes nothing.

use crate::bytes::json::Sink;
use crate::bytes::math::{copy, skip, skip_mut, take};
use core::fmt;
use embedded_io::Write;

/// Small pieces are gathered to this size, so that a socket does not send a packet for each.
const BUFFER_LEN: usize = 64;

/// Why a batch could not be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum WriteError<E> {
    /// The writer failed.
    Io(E),
    /// The writer took no bytes.
    Closed,
}

impl<E: fmt::Debug> fmt::Display for WriteError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => write!(f, "the writer failed: {error:?}"),
            Self::Closed => f.write_str("the writer took no bytes"),
        }
    }
}

impl<E: fmt::Debug> core::error::Error for WriteError<E> {}

pub(crate) struct Writer<'a, W: Write> {
    writer: &'a mut W,
    buffer: [u8; BUFFER_LEN],
    len: usize,
    result: Result<(), WriteError<W::Error>>,
}

impl<'a, W: Write> Writer<'a, W> {
    pub fn new(writer: &'a mut W) -> Self {
        Self { writer, buffer: [0; BUFFER_LEN], len: 0, result: Ok(()) }
    }

    fn drain(&mut self) {
        let mut rest = take(&self.buffer, core::mem::take(&mut self.len));
        while !rest.is_empty() && self.result.is_ok() {
            match self.writer.write(rest) {
                Ok(0) => self.result = Err(WriteError::Closed),
                Ok(len) => rest = skip(rest, len),
                Err(error) => self.result = Err(WriteError::Io(error)),
            }
        }
    }

    /// Writes what is left and flushes, or gives the first failure.
    #[inline]
    pub fn finish(&mut self) -> Result<(), WriteError<W::Error>> {
        self.drain();
        core::mem::replace(&mut self.result, Ok(()))?;
        self.writer.flush().map_err(WriteError::Io)
    }
}

impl<W: Write> Sink for Writer<'_, W> {
    fn put(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let len = copy(skip_mut(&mut self.buffer, self.len), bytes);
            bytes = skip(bytes, len);
            self.len += len;
            if self.len == BUFFER_LEN {
                self.drain();
            }
        }
    }
}
