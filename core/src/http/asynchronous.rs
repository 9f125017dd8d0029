//! The driver over embedded-io-async.

use super::{Attempt, Exchange, Http, READ_LEN};
use crate::bytes::math::{copy, skip, skip_mut, take};
use crate::logger::batch::Batch;
use crate::wire::writer::WriteError;
use embedded_io_async::{Read, Write};

/// The encoder cannot wait in the middle of an event, so the request is drawn through a window.
const WINDOW_LEN: usize = 256;

impl Http<'_> {
    /// [`send`](Self::send), without blocking.
    ///
    /// The future can be dropped at any point, as a timeout does. The request then counts as
    /// [broken](crate::Outcome::Broken), and [`is_reusable`](Self::is_reusable) says no.
    pub async fn send_async<C: Read + Write>(
        &mut self,
        mut batch: Batch<'_>,
        connection: &mut C,
    ) -> Exchange<C::Error> {
        let was_reused = core::mem::take(&mut self.is_reusable);
        batch.start();
        let written = self.write_request_async(&mut batch, connection).await;
        batch.release();
        let mut attempt = Attempt::new(was_reused, written);
        let mut buffer = [0; READ_LEN];
        while attempt.wants_more() {
            let read = connection.read(&mut buffer).await;
            attempt.take_read(&buffer, read);
        }
        self.conclude(&core::mem::ManuallyDrop::new(batch), &mut attempt)
    }

    async fn write_request_async<C: Write>(
        &self,
        batch: &mut Batch<'_>,
        connection: &mut C,
    ) -> Result<(), WriteError<C::Error>> {
        let content_length = batch.content_length();
        let mut window = [0; WINDOW_LEN];
        let mut sent = 0usize;
        loop {
            let (mut filled, mut seen) = (0, 0);
            self.endpoint.write_request_head(content_length, &mut |bytes: &[u8]| {
                let new = skip(bytes, sent.saturating_sub(seen));
                filled += copy(skip_mut(&mut window, filled), new);
                seen += bytes.len();
            });
            filled += batch.read(skip_mut(&mut window, filled));
            if filled == 0 {
                return connection.flush().await.map_err(WriteError::Io);
            }
            sent += filled;
            let mut rest = take(&window, filled);
            while !rest.is_empty() {
                match connection.write(rest).await.map_err(WriteError::Io)? {
                    0 => return Err(WriteError::Closed),
                    len => rest = skip(rest, len),
                }
            }
        }
    }
}
