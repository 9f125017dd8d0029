//! The last flush, and the counts.

use super::Shipper;
use crate::failure::Failure;
use crate::terminal::counted;
use master_log_client::internal::{self, Flushed};
use master_log_client::{Loss, MasterLogClient, Stats};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A flush is made in steps this long, so that a signal is noticed.
const STEP: Duration = Duration::from_secs(2);

pub struct Summary {
    /// The counts, in words.
    pub text: String,
    pub outcome: Result<(), Failure>,
}

impl Shipper {
    /// Whether the queue has turned an event away.
    pub fn has_overflowed(&self) -> bool {
        self.destination.client.stats().count(Loss::QueueFull) > 0
    }

    /// Flushes for as long as that gets somewhere, and says whether it got everything to safety.
    pub fn drain(&self, is_asked_to_stop: &mut dyn FnMut() -> bool) -> bool {
        self.flush(is_asked_to_stop).is_safe || self.destination.client.stats().pending == 0
    }

    /// Flushes, waiting only if `has_hope`, and stops the client.
    pub fn stop(&self, has_hope: bool, is_asked_to_stop: &mut dyn FnMut() -> bool) -> Flushed {
        let flushed =
            self.flush_for(if has_hope { self.wait } else { Duration::ZERO }, is_asked_to_stop);
        let client = &self.destination.client;
        // This lets go of the spool. Dropping the last clone would wait for delivery once more.
        client.shutdown(Duration::ZERO);
        std::mem::forget(client.clone());
        flushed
    }

    /// What became of the lines. With `can_reread`, those that are still pending are not lost.
    pub fn summary(&self, flushed: Flushed, can_reread: bool) -> Summary {
        let stats = self.destination.client.stats();
        let spooled = if flushed.is_safe { stats.pending } else { 0 };
        let left = stats.pending - spooled;
        let stuck = if can_reread { 0 } else { left };
        let lost = stats.lost() + stats.turned_away() + stuck + self.counts.failed.load(Relaxed);
        let fate = match self.destination.is_dry_run() {
            true => format!("{} printed", stats.delivered),
            false if left > stuck => {
                format!("{} delivered, {left} left for the next run", stats.delivered)
            }
            false => format!("{} delivered, {spooled} spooled", stats.delivered),
        };
        let (cut, filtered) = (self.counts.cut.load(Relaxed), self.counts.filtered.load(Relaxed));
        let lines = counted(self.lines(), "line");
        let bad_messages = stats.count(Loss::BadMessage);
        Summary {
            text: format!("{lines}, {fate}, {lost} lost, {cut} cut, {filtered} filtered"),
            // Damage in a spool is an earlier run's.
            outcome: match lost.saturating_sub(stats.count(Loss::Damaged)) {
                // The spool has a backlog that could not even be counted.
                0 if stats.pending + lost == 0 && !flushed.result.ok => {
                    Err(Failure::undelivered(flushed.result))
                }
                0 => self.destination.finish(),
                lost if lost == bad_messages => Err(Failure::BadMessages(lost)),
                _ => Err(Failure::undelivered(flushed.result)),
            },
        }
    }

    /// Flushes for as long as that gets somewhere, and at most until the spool has the events.
    pub fn flush(&self, is_asked_to_stop: &mut dyn FnMut() -> bool) -> Flushed {
        self.flush_for(self.wait, is_asked_to_stop)
    }

    fn flush_for(&self, wait: Duration, is_asked_to_stop: &mut dyn FnMut() -> bool) -> Flushed {
        flush_until(&self.destination.client, wait, |flushed| flushed.is_safe, is_asked_to_stop)
    }
}

/// Flushes until nothing is pending, or nothing has been delivered for the time of `wait`, or a
/// flush that delivered nothing `is_enough`. It returns the last of its flushes.
pub fn flush_until(
    client: &MasterLogClient,
    wait: Duration,
    is_enough: fn(&Flushed) -> bool,
    is_asked_to_stop: &mut dyn FnMut() -> bool,
) -> Flushed {
    let settled = |stats: Stats| stats.taken - stats.pending;
    let mut last_progress = Instant::now();
    loop {
        let before = client.stats();
        let flushed =
            internal::flush(client, wait.saturating_sub(last_progress.elapsed()).min(STEP));
        let stats = client.stats();
        if settled(stats) > settled(before) {
            last_progress = Instant::now();
        } else if is_enough(&flushed) {
            return flushed;
        }
        let is_hopeless =
            flushed.result.status_code == Some(401) || last_progress.elapsed() >= wait;
        if stats.pending + stats.lost() == 0 && !flushed.result.ok {
            // The last events may have arrived just after it timed out.
            return internal::flush(client, STEP);
        } else if stats.pending == 0 || is_hopeless || is_asked_to_stop() {
            return flushed;
        }
    }
}
