//! The event of a panic or a fault.

use super::Logger;
use super::keeps::Keeps;
use super::state::Urgency;
use crate::engine::stats::Rejected;
use crate::event::{Event, Place};
use crate::queue::severity::Severity;
use crate::time::clock::Clock;
use core::fmt::Display;
use core::panic::Location;

/// The tag and the keys of the place take this many bytes, with the longest likely line number.
const PLACE_LEN: usize = 44;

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
        let now = self.clock.now();
        self.lock(|state| {
            state.allow_labels();
            state.engine.last_call(now);
        });
        // The message gets at least half of the room, so a long path keeps only its end.
        let room = (EVENT.min(N / 2) / 2).checked_sub(PLACE_LEN);
        let source = place.zip(room).map(|(place, room)| {
            let (file, from) = (place.file(), place.file().len().saturating_sub(room));
            Place {
                file: (from..=file.len()).find_map(|at| file.get(at..)),
                line: Some(place.line()),
                target: None,
            }
        });
        let fields = [("source", &source as _)];
        let fields = fields.get(..source.iter().len()).unwrap_or_default();
        let taken = self.take(
            &Event::formatted(format_args!("{message}"))
                .severity(Severity::Fatal)
                .tags(&["panic"])
                .fields(fields),
            Urgency::LastWords,
        );
        self.lock(|state| {
            state.engine.store_all();
            state.engine.hurry();
        });
        taken
    }
}
