//! The host's two clocks, in the engine's terms.

use crate::os::sync::{Condvar, MutexGuard};
use master_log_core::{Instant, Timestamp};
use once_cell::race::OnceBox;
use std::cell::Cell;
use std::sync::PoisonError;
use std::time::{Duration, SystemTime};

/// No wait is longer than this, so that none overflows the system's time type. Waiters loop.
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);

pub(crate) fn now() -> Instant {
    // Unlike a `LazyLock`, this cannot be caught locked by a fork.
    static START: OnceBox<std::time::Instant> = OnceBox::new();
    let start = START.get_or_init(|| Box::new(std::time::Instant::now()));
    Instant::from_micros(start.elapsed().as_micros() as u64)
}

pub(crate) fn timestamp(time: SystemTime) -> Timestamp {
    let seconds = |duration: Duration| i64::try_from(duration.as_secs()).unwrap_or(i64::MAX);
    match time.duration_since(SystemTime::UNIX_EPOCH) {
        Ok(after) => Timestamp::from_unix(seconds(after), after.subsec_nanos()),
        Err(before) => match (seconds(before.duration()), before.duration().subsec_nanos()) {
            (seconds, 0) => Timestamp::from_unix(-seconds, 0),
            (seconds, nanos) => Timestamp::from_unix(-seconds - 1, 1_000_000_000 - nanos),
        },
    }
}

/// Both clocks at one moment.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub instant: Instant,
    pub wall: Timestamp,
}

impl Moment {
    /// Reading a clock is a large part of a call. Within a millisecond of the last reading of both,
    /// the wall clock stands in for the monotonic one. A jump falls outside that, and moves no timer.
    #[inline]
    pub fn now() -> Self {
        std::thread_local!(static LAST: Cell<(i64, u64)> = const { Cell::new((i64::MIN, 0)) });
        let wall = timestamp(SystemTime::now());
        let (last_wall, last_instant) = LAST.get();
        let instant = match wall.as_unix_micros().wrapping_sub(last_wall) {
            elapsed @ 0..1000 => Instant::from_micros(last_instant + elapsed as u64),
            _ => {
                let instant = now();
                LAST.set((wall.as_unix_micros(), instant.as_micros()));
                instant
            }
        };
        Self { instant, wall }
    }

    /// Wall time minus monotonic time, in microseconds.
    pub fn wall_offset(self) -> i64 {
        self.wall.as_unix_micros() - self.instant.as_micros() as i64
    }
}

/// The time left until `deadline`, at most a day.
pub(crate) fn until(deadline: Instant) -> Duration {
    deadline.duration_since(now()).min(LONGEST_WAIT)
}

pub(crate) fn sleep_until(deadline: Instant) {
    while now() < deadline {
        std::thread::sleep(until(deadline));
    }
}

/// Waits for a signal, or until `deadline` if there is one. It may return early.
pub(crate) fn wait<'a, T>(
    signal: &Condvar,
    guard: MutexGuard<'a, T>,
    deadline: Option<Instant>,
) -> MutexGuard<'a, T> {
    match deadline.map(until) {
        Some(left) => signal.wait_timeout(guard, left).unwrap_or_else(PoisonError::into_inner).0,
        None => signal.wait(guard).unwrap_or_else(PoisonError::into_inner),
    }
}
