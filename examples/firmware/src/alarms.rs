//! embassy-time on the millisecond interrupt. On a real board, a HAL has this.

use crate::Uptime;
use core::cell::RefCell;
use core::task::Waker;
use embassy_sync::blocking_mutex::CriticalSectionMutex;
use embassy_time::Timer;
use embassy_time_driver::{Driver, time_driver_impl};
use embassy_time_queue_utils::Queue;
use master_log_core::{Clock, Instant};

struct Alarms(CriticalSectionMutex<RefCell<Queue>>);

time_driver_impl!(static ALARMS: Alarms = Alarms(CriticalSectionMutex::new(RefCell::new(Queue::new()))));

impl Driver for Alarms {
    fn now(&self) -> u64 {
        Uptime.now().as_micros() / 1000
    }

    fn schedule_wake(&self, at: u64, waker: &Waker) {
        self.0.lock(|queue| queue.borrow_mut().schedule_wake(at, waker));
    }
}

/// Wakes the tasks whose time has come.
pub(crate) fn ring() {
    ALARMS.0.lock(|queue| queue.borrow_mut().next_expiration(ALARMS.now()));
}

/// A timer for a logger on [`Uptime`]. It rounds up, since it must not end early.
pub fn sleep_until(instant: Instant) -> Timer {
    Timer::at(embassy_time::Instant::from_millis(instant.as_micros().div_ceil(1000)))
}
