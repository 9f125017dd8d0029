//! The engine behind a critical section, for firmware and for tests.
//!
//! A call becomes a [`draft`] and enters the [`state`]. The sender takes a [`batch`] of JSON or a compact
//! [`message`], and [`sleep`]s in between. Events of other devices come through the [`gateway`], and those
//! of earlier boots from [`retained`] RAM or `flash`. It may use every folder but `http`.

pub(crate) mod batch;
mod draft;
#[cfg(feature = "flash")]
pub(crate) mod flash;
mod gateway;
pub(crate) mod keeps;
mod last_words;
mod limit;
#[cfg(feature = "log")]
mod log_backend;
pub(crate) mod message;
mod reading;
mod retained;
mod sleep;
mod state;

use crate::engine::settings::Settings;
use crate::engine::stats::{Rejected, Stats};
use crate::event::Event;
use crate::queue::record::HEADER_LEN;
use crate::queue::severity::Severity;
use crate::time::clock::Clock;
use crate::time::timestamp::Timestamp;
use crate::wire::encode::Identity;
use core::cell::RefCell;
use core::fmt;
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};
use core::time::Duration;
use critical_section::Mutex;
use draft::draft;
use keeps::Keeps;
use state::{State, Urgency};

/// A queue of `N` bytes and the rules for delivering it. It is safe to share with interrupts.
///
/// An event takes 16 bytes more than its text. `EVENT` is the most text that one event can have,
/// counting its title, tags and fields; logging and sending each use that much stack. `K` says what
/// [keeps](Keeps) events through a reset.
///
/// 1. Optionally call [`identify`](Self::identify) and [`configure`](Self::configure).
/// 2. Call [`log`](Self::log) from anywhere.
/// 3. In one place, call [`poll`](Self::poll), and send the [`Batch`](crate::Batch) or sleep as it says.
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
pub struct Logger<C, const N: usize, const EVENT: usize = 256, K: Keeps<N> = ()> {
    clock: C,
    level: AtomicU8,
    state: Mutex<RefCell<State<N, K>>>,
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// An empty logger with the default [`Settings`].
    pub const fn new(clock: C) -> Self {
        const { assert!(N > HEADER_LEN, "the queue is too small for any event") };
        Self { clock, level: AtomicU8::new(0), state: Mutex::new(RefCell::new(State::new())) }
    }

    /// Runs `work` in the critical section. No caller's code runs there, so only a handler that the
    /// section does not mask, such as a fault's, can find the state in use. It gets `None`.
    #[inline(always)]
    fn lock<R>(&self, work: impl FnOnce(&mut State<N, K>) -> R) -> Option<R> {
        #[cfg(test)]
        crate::interrupts::may_come();
        critical_section::with(|cs| Some(work(&mut *self.state.borrow(cs).try_borrow_mut().ok()?)))
    }

    /// Replaces the settings. Queued events stay.
    pub fn configure(&self, settings: Settings) {
        self.lock(|state| state.engine.configure(settings));
        self.wake();
    }

    /// Says which device this is.
    ///
    /// The first call also names the events that are queued. After a later one they keep their name.
    pub fn identify(&self, identity: Identity) {
        self.lock(|state| state.identify(identity));
    }

    /// Says what time it is. Until then events are sent with their uptime in place of `created_at`.
    ///
    /// The first call also dates the events that are queued. So does a later one if the time before it was
    /// earlier than 2020, as from a dead real-time clock. Otherwise it changes only the events logged after
    /// it. No call moves a timer.
    pub fn set_wall_time(&self, time: Timestamp) {
        let now = self.clock.now();
        self.lock(|state| state.set_wall_time(time, now, false));
    }

    /// [`set_wall_time`](Self::set_wall_time), when the time so far was wrong: the events that are queued
    /// are dated anew.
    pub fn correct_wall_time(&self, time: Timestamp) {
        let now = self.clock.now();
        self.lock(|state| state.set_wall_time(time, now, true));
    }

    /// Sets the least severity that is logged. At first that is `trace`.
    pub fn set_level(&self, level: Severity) {
        self.level.store(level as u8, Relaxed);
    }

    /// Whether events of this severity are logged. If not, the macros evaluate nothing.
    #[inline]
    pub fn is_enabled(&self, severity: Severity) -> bool {
        severity as u8 >= self.level.load(Relaxed)
    }

    /// Copies `event` into the queue, unless it is below the level. It does no I/O and never waits.
    ///
    /// A body that does not fit in `EVENT` is cut at a character and ends in `…`, and so is a
    /// title longer than half of `EVENT`.
    ///
    /// # Errors
    ///
    /// The queue is full, the tags and fields alone do not fit in `EVENT`, or the event is over
    /// the rate limit. Each is counted in [`stats`](Self::stats) and reported to the backend.
    pub fn log(&self, event: &Event<'_>) -> Result<(), Rejected> {
        if self.is_enabled(event.head.severity) {
            self.take(event, Urgency::Ordinary)
        } else {
            Ok(())
        }
    }

    #[inline]
    fn take(&self, event: &Event<'_>, urgency: Urgency) -> Result<(), Rejected> {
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
        let mut head = event.head;
        // It is only borrowed from here on, since moving it would be a third of the call.
        let mut draft = draft(event, limit, space);
        let text = draft.as_mut().map_err(|why| *why).and_then(|draft| {
            head.owns_block_key = draft.owns_block_key;
            self.fit(&head, None, &mut draft.text).map(|()| &draft.text)
        });
        let taken = self.lock(|state| {
            let taken = text.and_then(|text| state.take_own(&mut head, now, text, urgency));
            taken.inspect_err(|&why| state.turn_away(why, now))
        });
        self.wake();
        taken.unwrap_or(Err(Rejected::QueueFull))
    }

    /// Makes everything logged so far due, and ends a backoff. It sends nothing itself: go on
    /// polling until [`Poll::Idle`](crate::Poll::Idle). `Retry-After` and the minimum interval still hold.
    pub fn flush(&self) {
        self.lock(|state| state.engine.hurry());
        self.wake();
    }

    /// What became of the events so far.
    pub fn stats(&self) -> Stats {
        self.lock(|state| state.stats()).unwrap_or_default()
    }

    /// How long sending takes per event, by a moving estimate. A task that pauses this long after
    /// each event does not outrun the link. The logger itself never pauses.
    pub fn backpressure(&self) -> Duration {
        Duration::from_micros(self.lock(|state| state.engine.backpressure()).unwrap_or(0))
    }
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> fmt::Debug
    for Logger<C, N, EVENT, K>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Logger").field("stats", &self.stats()).finish_non_exhaustive()
    }
}

#[cfg(feature = "defmt")]
impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> defmt::Format
    for Logger<C, N, EVENT, K>
{
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Logger({})", self.stats());
    }
}
