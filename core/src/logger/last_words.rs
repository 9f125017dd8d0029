//! The event of a panic or a fault.

use super::Logger;
use super::keeps::Keeps;
use crate::engine::admission::Kind;
use crate::engine::stats::Rejected;
use crate::event::{Event, Place};
use crate::queue::severity::Severity;
use crate::time::clock::Clock;
use core::fmt::Display;
use core::panic::Location;

/// The tag and the keys of the place take this many bytes, with the longest likely line number.
const PLACE_LEN: usize = 44;
const MIN_MESSAGE_LEN: usize = 8;
/// About what a message needs beside its text.
const HEADER_LEN: usize = 48;

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Logs a `fatal` event tagged `panic`, from a handler that will not return to the code it interrupted.
    ///
    /// A batch that is out is forgotten, so that its events go again. In a full queue the oldest events make
    /// way, unless retained RAM has room. Everything is then due at once, whatever the clock says: poll until
    /// there is no batch, or serve a flash store, which writes all of it.
    ///
    /// ```
    /// # use master_log_core::{Logger, MockClock, Poll};
    /// fn on_panic(log: &Logger<MockClock, 1024>, info: &core::panic::PanicInfo<'_>, uart: &mut &mut [u8]) {
    ///     let _ = log.last_words(info.message(), info.location());
    ///     while let Poll::Send(batch) = log.poll() {
    ///         let _ = batch.write_line(uart);
    ///     }
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// [`QueueFull`](Rejected::QueueFull) if the handler interrupted the logger's own critical section, as
    /// a fault inside it does.
    pub fn last_words(
        &self,
        message: impl Display,
        place: Option<&Location<'_>>,
    ) -> Result<(), Rejected> {
        self.lock(|state, _| state.last_call());
        // The message gets at least half of the room, so a long path keeps only its end, from a folder on.
        let most = self
            .lock(|state, _| state.limit.map(|_| state.limit_bytes.saturating_sub(HEADER_LEN)))
            .flatten();
        let room = self.most_text(Kind::LastWords).min(most.unwrap_or(usize::MAX));
        let source = place.filter(|_| room >= PLACE_LEN + MIN_MESSAGE_LEN).map(|place| Place {
            file: end_of_path(
                place.file(),
                (room / 2).saturating_sub(PLACE_LEN),
                room - PLACE_LEN - MIN_MESSAGE_LEN,
            ),
            line: Some(place.line()),
            target: None,
        });
        let fields = [("source", &source as _)];
        let fields = fields.get(..source.iter().len()).unwrap_or_default();
        let taken = self.take(
            &Event::formatted(format_args!("{message}"))
                .severity(Severity::Fatal)
                .tags(&["panic"])
                .fields(fields),
            Kind::LastWords,
        );
        self.lock(|state, _| {
            state.ask_to_store();
            state.hurry();
        });
        self.wake();
        taken
    }
}

/// The longest end of `path` that has at most `wanted` bytes and starts a part. The file's own name may have `most`.
fn end_of_path(path: &str, wanted: usize, most: usize) -> Option<&str> {
    let starts = path
        .bytes()
        .enumerate()
        .filter(|(_, byte)| matches!(byte, b'/' | b'\\'))
        .map(|(at, _)| at + 1);
    let mut end = path;
    for start in starts {
        if end.len() > wanted {
            end = path.get(start..)?;
        }
    }
    Some(end).filter(|end| end.len() <= most)
}
