//! The engine behind a critical section, for firmware and for tests.
//!
//! ```text
//! call -> draft -> queue (frames in memory) -> sender -> reading -> batch, or message and fragments
//! gateway --------^   `-> flash -> copies -----^
//! ```
//!
//! With [`retained`] RAM the region is the queue's memory. It may use every folder but `http` and `host`.

mod arrival;
pub(crate) mod batch;
mod call;
mod draft;
#[cfg(feature = "flash")]
pub(crate) mod flash;
pub(crate) mod fragments;
mod gateway;
pub(crate) mod handle;
pub(crate) mod keeps;
mod last_words;
mod limit;
#[cfg(feature = "log")]
mod log_backend;
mod memory;
pub(crate) mod message;
mod names;
mod queue;
mod reading;
mod region;
mod retained;
mod sender;
mod shelf;
mod sleep;
mod state;

use crate::engine::admission::Kind;
use crate::engine::settings::Settings;
use crate::engine::stats::{Rejected, Stats};
use crate::event::Event;
use crate::queue::record::HEADER_LEN;
use crate::queue::severity::{BUILD_LEVEL, Severity};
use crate::time::clock::{Clock, Instant};
use crate::time::timestamp::Timestamp;
use crate::wire::origin::{Device, Identity};
use core::cell::RefCell;
use core::fmt;
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};
use core::time::Duration;
use critical_section::Mutex;
use keeps::{Keeps, Maybe};
use memory::Memory;
use state::State;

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
#[repr(C)] // The state comes first, where a Cortex-M reaches it with short instructions.
pub struct Logger<C, const N: usize, const EVENT: usize = 256, K: Keeps<N> = ()> {
    state: Mutex<RefCell<State<K>>>,
    /// The microseconds by which the logger's time is ahead of the clock's, after a deep sleep.
    skew: K::Skew,
    clock: C,
    level: AtomicU8,
    /// The queue's memory, until a retained region takes its place.
    own: [AtomicU8; N],
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// An empty logger with the default [`Settings`].
    pub const fn new(clock: C) -> Self {
        const { assert!(N > HEADER_LEN, "the queue is too small for any event") };
        Self {
            clock,
            level: AtomicU8::new(0),
            state: Mutex::new(RefCell::new(State::NEW)),
            skew: K::Skew::BLANK,
            own: [const { AtomicU8::new(0) }; N],
        }
    }

    /// Runs `work` in the critical section. No caller's code runs there, so only a handler that the
    /// section does not mask, such as a fault's, can find the state in use. It gets `None`.
    #[inline(always)]
    fn lock<R>(&self, work: impl FnOnce(&mut State<K>, &Memory<'_, K>) -> R) -> Option<R> {
        #[cfg(test)]
        crate::interrupts::may_come();
        critical_section::with(|cs| {
            let state = &mut *self.state.borrow(cs).try_borrow_mut().ok()?;
            let memory = state.queue.memory(&self.own);
            Some(work(state, &memory))
        })
    }

    #[inline(always)]
    fn skew(&self) -> u64 {
        self.skew.get().map_or(0, |[low, high]| {
            u64::from(high.load(Relaxed)) << 32 | u64::from(low.load(Relaxed))
        })
    }

    #[inline]
    fn now(&self) -> Instant {
        Instant::from_micros(self.clock.now().as_micros().wrapping_add(self.skew()))
    }

    /// An instant of the logger's, as the program's clock counts it.
    #[inline]
    fn on_own_clock(&self, instant: Instant) -> Instant {
        Instant::from_micros(instant.as_micros().saturating_sub(self.skew()))
    }

    /// Replaces the settings. Queued events stay.
    pub fn configure(&self, settings: Settings) {
        self.lock(|state, _| state.configure(&settings));
        self.wake();
    }

    /// Says which device this is.
    ///
    /// The first call also names the events that are queued. After a later one they keep their name.
    pub fn identify(&self, identity: Identity) {
        let device = Device::from(identity);
        let is_for_all = self.lock(|state, _| {
            state.link.seed(device.boot_id);
            state.names.identify(device)
        });
        if is_for_all == Some(true) {
            self.keep_name();
        }
        self.catch_up();
    }

    /// Says what time it is. Until then events are sent with their uptime in place of `created_at`.
    ///
    /// The first call also dates the events that are queued. So does a later one if the time before it was
    /// earlier than 2020, as from a dead real-time clock. Otherwise it changes only the events logged after
    /// it. No call moves a timer.
    pub fn set_wall_time(&self, time: Timestamp) {
        self.date(self.offset_at(time), false);
    }

    /// [`set_wall_time`](Self::set_wall_time), when the time so far was wrong: the events that are queued
    /// are dated anew.
    pub fn correct_wall_time(&self, time: Timestamp) {
        self.date(self.offset_at(time), true);
    }

    fn offset_at(&self, time: Timestamp) -> i64 {
        time.as_unix_micros().wrapping_sub(self.now().as_micros() as i64)
    }

    fn date(&self, offset: i64, was_wrong: bool) {
        let now = self.now();
        let is_for_all = self.lock(|state, _| {
            let is_for_all = state.names.date(offset, was_wrong, now);
            if let Some(shelf) = state.queue.shelf.get_mut().filter(|shelf| shelf.boot.is_some()) {
                shelf.is_redated |= is_for_all;
                state.is_changed |= is_for_all;
            }
            is_for_all
        });
        if is_for_all == Some(true) {
            self.keep_time();
        }
        self.catch_up();
        if K::HAS_FLASH {
            self.wake();
        }
    }

    /// Once no event needs the earlier identity or wall time, new ones stop carrying their own.
    fn catch_up(&self) {
        let has_changed = self.lock(|state, _| {
            let has_changed = state.queue.used + state.queue.lent() == 0 && state.names.catch_up();
            if has_changed {
                state.queue.forget_boot();
            }
            has_changed
        });
        if has_changed == Some(true) {
            self.keep_name();
            self.keep_time();
        }
    }

    /// Sets the least severity that is logged. At first that is `trace`.
    pub fn set_level(&self, level: Severity) {
        self.level.store(level as u8, Relaxed);
    }

    /// The least severity that is logged: that of [`set_level`](Self::set_level), or the build's if that is higher.
    ///
    /// The build's is the variable `MASTER_LOG_BUILD_LEVEL` when this crate is compiled. A statement below it takes
    /// no flash.
    pub fn level(&self) -> Severity {
        Severity::all().into_iter().find(|&level| self.is_enabled(level)).unwrap_or(Severity::Fatal)
    }

    /// Whether events of this severity are logged. If not, the macros evaluate nothing.
    #[inline(always)]
    pub fn is_enabled(&self, severity: Severity) -> bool {
        severity as u8 >= BUILD_LEVEL as u8 && severity as u8 >= self.level.load(Relaxed)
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
    #[inline(always)]
    pub fn log(&self, event: &Event<'_>) -> Result<(), Rejected> {
        if (event.severity as u8) < BUILD_LEVEL as u8 { Ok(()) } else { self.log_if_enabled(event) }
    }

    fn log_if_enabled(&self, event: &Event<'_>) -> Result<(), Rejected> {
        if self.is_enabled(event.severity) { self.take(event, Kind::Call) } else { Ok(()) }
    }

    /// Makes everything logged so far due, and ends a backoff. It sends nothing itself: go on
    /// polling until [`Poll::Idle`](crate::Poll::Idle). `Retry-After` and the minimum interval still hold.
    pub fn flush(&self) {
        self.lock(|state, _| state.hurry());
        self.wake();
    }

    /// What became of the events so far.
    pub fn stats(&self) -> Stats {
        let stats = self.lock(|state, _| {
            let pending = state.queue.pending() + state.old.get().map_or(0, |old| old.waiting);
            state.queue.ledger.stats(pending as u64)
        });
        stats.unwrap_or_default().summed()
    }

    /// How long sending takes per event, by a moving estimate. A task that pauses this long after
    /// each event does not outrun the link. The logger itself never pauses.
    pub fn backpressure(&self) -> Duration {
        let micros = self.lock(|state, _| state.link.backpressure(state.settings()));
        Duration::from_micros(micros.unwrap_or(0).into())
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
