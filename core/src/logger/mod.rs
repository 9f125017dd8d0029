//! The engine behind a critical section, for firmware and for tests.
//!
//! It may use every folder but `http`.

pub(crate) mod batch;
mod draft;

use crate::bytes::json::Sink;
use crate::bytes::math::div_rem;
use crate::engine::outcome::Outcome;
use crate::engine::settings::Settings;
use crate::engine::stats::{Rejected, Stats};
use crate::engine::{Engine, Request, Step};
use crate::event::Event;
use crate::logger::batch::{Batch, Poll, Source};
use crate::queue::PIECE_LEN;
use crate::queue::record::{HEADER_LEN, MAX_PREFIX_LEN, Record};
use crate::queue::ring::Ring;
use crate::time::clock::{Clock, Instant};
use crate::time::timestamp::Timestamp;
use crate::wire::encode::{ClientBlock, Encoder, Identity};
use core::cell::RefCell;
use core::fmt;
use core::time::Duration;
use critical_section::Mutex;
use draft::draft;

/// A queue of `N` bytes and the rules for delivering it. It is safe to share with interrupts.
///
/// An event takes 16 bytes more than its text. `EVENT` is the most text that one event can have,
/// counting its title, tags and fields; logging and sending each use that much stack.
///
/// 1. Optionally call [`identify`](Self::identify) and [`configure`](Self::configure).
/// 2. Call [`log`](Self::log) from anywhere.
/// 3. In one place, call [`poll`](Self::poll), and send the [`Batch`] or sleep as it says.
///
/// ```
/// use master_log_core::{Clock, Event, Instant, Logger};
///
/// struct Uptime;
/// impl Clock for Uptime {
///     fn now(&self) -> Instant {
///         Instant::from_millis(0) // read a timer here
///     }
/// }
///
/// static LOG: Logger<Uptime, 2048> = Logger::new(Uptime);
/// assert!(LOG.log(&Event::new("Booted")).is_ok());
/// ```
pub struct Logger<C, const N: usize, const EVENT: usize = 256> {
    clock: C,
    state: Mutex<RefCell<State<N>>>,
}

struct State<const N: usize> {
    engine: Engine<Ring<N>>,
    identity: Option<Identity>,
    /// Wall time minus monotonic time in microseconds, as last set.
    wall_offset: Option<i64>,
    /// The same for the queued events that do not carry their own. It differs from the above only
    /// between a change of the wall time and the next empty queue.
    queue_offset: Option<i64>,
}

impl<C: Clock, const N: usize, const EVENT: usize> Logger<C, N, EVENT> {
    /// An empty logger with the default [`Settings`].
    pub const fn new(clock: C) -> Self {
        const { assert!(N > HEADER_LEN, "the queue is too small for any event") };
        let engine = Engine::blank(Ring::new(), ());
        let state = State { engine, identity: None, wall_offset: None, queue_offset: None };
        Self { clock, state: Mutex::new(RefCell::new(state)) }
    }

    /// Runs `work` in the critical section. No caller's code runs there, so only a handler that the
    /// section does not mask, such as a fault's, can find the state in use. It gets `None`.
    #[inline(always)]
    fn lock<R>(&self, work: impl FnOnce(&mut State<N>) -> R) -> Option<R> {
        critical_section::with(|cs| Some(work(&mut *self.state.borrow(cs).try_borrow_mut().ok()?)))
    }

    /// Replaces the settings. Queued events stay.
    pub fn configure(&self, settings: Settings) {
        self.lock(|state| state.engine.configure(settings));
    }

    /// Says which device this is, for queued events too.
    pub fn identify(&self, identity: Identity) {
        self.lock(|state| {
            state.engine.seed(identity.boot_id());
            state.identity = Some(identity);
        });
    }

    /// Says what time it is. Until then events are sent without `created_at`.
    ///
    /// The first call also dates the events that are queued. A later call changes only the events
    /// logged after it, and no call moves a timer.
    pub fn set_wall_time(&self, time: Timestamp) {
        let offset = time.as_unix_micros().wrapping_sub(self.clock.now().as_micros() as i64);
        self.lock(|state| {
            state.wall_offset = Some(offset);
            state.queue_offset.get_or_insert(offset);
        });
    }

    /// Copies `event` into the queue. It does no I/O and never waits.
    ///
    /// A body that does not fit in `EVENT` is cut at a character and ends in `…`, and so is a
    /// title longer than half of `EVENT`.
    ///
    /// # Errors
    ///
    /// The queue is full, the tags and fields alone do not fit in `EVENT`, or the event is over
    /// the rate limit. Each is counted in [`stats`](Self::stats) and reported to the backend.
    pub fn log(&self, event: &Event<'_>) -> Result<(), Rejected> {
        let now = self.clock.now();
        // Clearing the space would be a third of the work for a plain event, which needs none.
        let mut memory;
        let limit = EVENT.min(N - HEADER_LEN);
        let space = if event.is_plain() {
            &mut []
        } else {
            memory = [0; EVENT];
            memory.get_mut(..limit).unwrap_or_default()
        };
        let draft = draft(event, limit, space);
        let mut head = event.head;
        let taken = self.lock(|state| {
            let taken = draft.and_then(|draft| {
                if state.engine.is_inbox_empty() {
                    state.queue_offset = state.wall_offset;
                }
                head.wall_offset = state.wall_offset.filter(|&o| Some(o) != state.queue_offset);
                head.owns_block_key = draft.owns_block_key;
                head.set_deadline(now, state.wall_offset);
                state.engine.push(&head, now, &draft.text)
            });
            taken.inspect_err(|&why| state.engine.lose(why.into(), 1, now))
        });
        taken.unwrap_or(Err(Rejected::QueueFull))
    }

    /// Makes everything logged so far due, and ends a backoff. It sends nothing itself: go on
    /// polling until [`Poll::Idle`]. `Retry-After` and the minimum interval still hold.
    pub fn flush(&self) {
        self.lock(|state| state.engine.hurry());
    }

    /// Says what to do now. Call it again when the time it names has come, and after logging.
    #[inline(never)]
    pub fn poll(&self) -> Poll<'_> {
        let now = self.clock.now();
        loop {
            match self.lock(|state| state.engine.step(now)) {
                Some(Step::Again) => {}
                Some(Step::Send(request)) => return Poll::Send(Batch::new(self, request, now)),
                Some(Step::Wait(until)) => return Poll::Wait(until),
                Some(Step::Idle) => return Poll::Idle,
                Some(Step::Busy) | None => return Poll::Busy,
            }
        }
    }

    /// What became of the events so far.
    pub fn stats(&self) -> Stats {
        self.lock(|state| state.engine.stats()).unwrap_or_default()
    }

    /// How long sending takes per event, by a moving estimate. A task that pauses this long after
    /// each event does not outrun the link. The logger itself never pauses.
    pub fn backpressure(&self) -> Duration {
        Duration::from_micros(self.lock(|state| state.engine.backpressure()).unwrap_or(0))
    }

    /// Copies queued bytes a piece at a time, with interrupts on in between.
    fn read(&self, mut offset: usize, buffer: &mut [u8]) {
        for piece in buffer.chunks_mut(PIECE_LEN) {
            self.lock(|state| state.engine.read(offset, piece));
            offset += PIECE_LEN;
        }
    }
}

impl<C: Clock, const N: usize, const EVENT: usize> Source for Logger<C, N, EVENT> {
    fn encoder(&self) -> Encoder<'static> {
        let next_seq = self.lock(|state| state.engine.next_seq()).unwrap_or(0);
        let identity = self.lock(|state| state.identity).flatten();
        let wall_offset = self.lock(|state| state.queue_offset).flatten();
        let block = identity.map_or(ClientBlock::Members(b""), ClientBlock::Device);
        Encoder { block, wall_offset, next_seq }
    }

    fn write_event(
        &self,
        offset: usize,
        encoder: &Encoder<'_>,
        out: &mut dyn Sink,
    ) -> usize {
        let mut start = [0; MAX_PREFIX_LEN];
        self.read(offset, &mut start);
        let record = Record(&start);
        let prefix_len = record.prefix_len();
        let mut text = [0; EVENT];
        let text = text.get_mut(..record.len().wrapping_sub(prefix_len)).unwrap_or_default();
        self.read(offset + prefix_len, text);
        encoder.event_in_parts(record, text, out);
        record.len()
    }

    fn release(&self) {
        self.lock(|state| state.engine.release());
    }

    fn unix_seconds(&self) -> Option<u32> {
        let offset = self.lock(|state| state.wall_offset)??;
        Some(div_rem(self.clock.now().as_micros().wrapping_add_signed(offset), 1_000_000).0 as u32)
    }

    fn timeout(&self) -> Duration {
        self.lock(|state| state.engine.timeout()).unwrap_or_default()
    }

    fn now(&self) -> Instant {
        self.clock.now()
    }

    fn finish(&self, request: &Request, outcome: Outcome, started: Instant) -> Option<Instant> {
        let now = self.clock.now();
        self.lock(|state| state.engine.finish(request, outcome, started, now));
        self.lock(|state| state.engine.next_due())?
    }
}

impl<C: Clock, const N: usize, const EVENT: usize> fmt::Debug for Logger<C, N, EVENT> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Logger").field("stats", &self.stats()).finish_non_exhaustive()
    }
}

#[cfg(feature = "defmt")]
impl<C: Clock, const N: usize, const EVENT: usize> defmt::Format for Logger<C, N, EVENT> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Logger({})", self.stats());
    }
}
