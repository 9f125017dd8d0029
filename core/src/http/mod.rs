//! HTTP/1.1 over any embedded-io connection.
//!
//! It may use every other folder, and none uses it.

#[cfg(feature = "async")]
mod asynchronous;
mod endpoint;
mod reader;
mod retry_after;

pub use endpoint::{API_PATH, Endpoint, EndpointError, endpoint_root};
pub use retry_after::RetryAfter;

use crate::bytes::math::take;
use crate::engine::outcome::Outcome;
use crate::logger::batch::Batch;
use crate::time::clock::Instant;
use crate::wire::writer::{WriteError, Writer};
use embedded_io::{Read, Write};
use reader::Reader;

const READ_LEN: usize = 32;

/// Sends batches over a connection that you open, and keeps it alive between them.
///
/// embedded-io has no timeouts. The connection has to give up on a silent peer by itself, with an
/// error from `read` or `write`; a reply is read for at most 256 KiB.
///
/// ```
/// use embedded_io::{Read, Write};
/// use master_log_core::{Clock, Http, Logger, Outcome, Poll};
///
/// /// Sends whatever is due.
/// fn deliver<C: Read + Write>(
///     log: &Logger<impl Clock, 2048>,
///     http: &mut Http,
///     socket: &mut C,
///     mut connect: impl FnMut(&mut C) -> bool,
/// ) {
///     while let Poll::Send(batch) = log.poll() {
///         if http.is_reusable() || connect(socket) {
///             http.send(batch, socket);
///         } else {
///             batch.finish(Outcome::Unreachable);
///         }
///     }
/// }
/// ```
#[derive(Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Http<'a> {
    endpoint: Endpoint<'a>,
    is_reusable: bool,
}

/// How one request went. The logger has been told already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Exchange<E> {
    /// How it ended.
    pub outcome: Outcome,
    /// The connection's first error, if it had one.
    pub error: Option<E>,
    /// Close the connection, and open a new one for the next batch.
    pub reconnect: bool,
    /// When to poll next, which may be now. `None` if nothing is queued.
    pub next: Option<Instant>,
}

/// The state of one request, which the blocking and the async driver share.
struct Attempt<E> {
    reader: Reader,
    error: Option<E>,
    was_reused: bool,
    was_written: bool,
    /// The connection may still give something.
    is_readable: bool,
}

impl<E> Attempt<E> {
    /// A server that refuses a body may answer and close before it is all written, so a failed
    /// write is followed by a read.
    fn new(was_reused: bool, written: Result<(), WriteError<E>>) -> Self {
        let was_written = written.is_ok();
        let (error, is_readable) = match written {
            Ok(()) => (None, true),
            Err(WriteError::Io(error)) => (Some(error), true),
            Err(WriteError::Closed) => (None, false),
        };
        Self { reader: Reader::new(), error, was_reused, was_written, is_readable }
    }

    fn wants_more(&self) -> bool {
        self.is_readable && self.reader.wants_more()
    }

    fn take_read(&mut self, buffer: &[u8], read: Result<usize, E>) {
        match read {
            Ok(len) => self.reader.push(take(buffer, len)),
            Err(error) => {
                self.error.get_or_insert(error);
                self.is_readable = false;
            }
        }
    }
}

impl<'a> Http<'a> {
    /// A driver that has no connection yet.
    pub const fn new(endpoint: Endpoint<'a>) -> Self {
        Self { endpoint, is_reusable: false }
    }

    /// Whether the last request left its connection fit for the next. If not, open a new one.
    pub const fn is_reusable(&self) -> bool {
        self.is_reusable
    }

    /// Sends `batch`, reads the reply, and reports the outcome to the logger.
    #[inline(always)] // Spares the stack a copy of the batch.
    pub fn send<C: Read + Write>(
        &mut self,
        mut batch: Batch<'_>,
        connection: &mut C,
    ) -> Exchange<C::Error> {
        let was_reused = core::mem::take(&mut self.is_reusable);
        batch.start();
        let written = self.write_request(&batch, connection);
        let exchange = self.read_reply(&batch, connection, was_reused, written);
        core::mem::forget(batch);
        exchange
    }

    // The two halves are apart so that their buffers are never on the stack together.
    #[inline(never)]
    fn write_request<C: Write>(
        &self,
        batch: &Batch<'_>,
        connection: &mut C,
    ) -> Result<(), WriteError<C::Error>> {
        let mut out = Writer::new(connection);
        self.endpoint.write_request_head(batch.content_length(), &mut out);
        batch.encode(&mut out);
        out.finish()
    }

    #[inline(never)]
    fn read_reply<C: Read>(
        &mut self,
        batch: &Batch<'_>,
        connection: &mut C,
        was_reused: bool,
        written: Result<(), WriteError<C::Error>>,
    ) -> Exchange<C::Error> {
        batch.release();
        let mut attempt = Attempt::new(was_reused, written);
        let mut buffer = [0; READ_LEN];
        while attempt.wants_more() {
            let read = connection.read(&mut buffer);
            attempt.take_read(&buffer, read);
        }
        self.conclude(batch, &mut attempt)
    }

    fn conclude<E>(&mut self, batch: &Batch<'_>, attempt: &mut Attempt<E>) -> Exchange<E> {
        let outcome = match attempt.reader.outcome(attempt.was_reused, batch.unix_seconds()) {
            // No server can have accepted a body that it did not get.
            Outcome::Reply(reply) if !attempt.was_written && reply.status() < 300 => {
                Outcome::Broken
            }
            outcome => outcome,
        };
        self.is_reusable = attempt.was_written && attempt.reader.leaves_connection_open();
        let next = batch.settle(outcome);
        Exchange { outcome, error: attempt.error.take(), reconnect: !self.is_reusable, next }
    }
}
