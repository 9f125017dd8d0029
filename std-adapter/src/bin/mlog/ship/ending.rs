//! The last flush, and the counts.

use super::Shipper;
use crate::failure::Failure;
use crate::terminal::counted;
use master_log_client::Loss;
use master_log_client::internal::{self, Flushed};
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
        self.flush(self.wait, is_asked_to_stop).is_safe
            || self.destination.client.stats().pending == 0
    }

    /// Flushes, waiting only if `has_hope`, and stops the client.
    pub fn finish(&self, has_hope: bool, is_asked_to_stop: &mut dyn FnMut() -> bool) -> Summary {
        let flushed =
            self.flush(if has_hope { self.wait } else { Duration::ZERO }, is_asked_to_stop);
        let client = &self.destination.client;
        // This lets go of the spool. Dropping the last clone would wait for delivery once more.
        client.shutdown(Duration::ZERO);
        std::mem::forget(client.clone());

        let stats = client.stats();
        let (spooled, stuck) =
            if flushed.is_safe { (stats.pending, 0) } else { (0, stats.pending) };
        let lost = stats.lost() + stats.turned_away() + stuck + self.counts.failed.load(Relaxed);
        let fate = match self.destination.is_dry_run() {
            true => format!("{} printed", stats.delivered),
            false => format!("{} delivered, {spooled} spooled", stats.delivered),
        };
        let (cut, filtered) = (self.counts.cut.load(Relaxed), self.counts.filtered.load(Relaxed));
        let lines = counted(self.lines(), "line");
        let bad_messages = stats.count(Loss::BadMessage);
        Summary {
            text: format!("{lines}, {fate}, {lost} lost, {cut} cut, {filtered} filtered"),
            // Damage in a spool is an earlier run's.
            outcome: match lost.saturating_sub(stats.count(Loss::Damaged)) {
                0 => self.destination.finish(),
                lost if lost == bad_messages => Err(Failure::BadMessages(lost)),
                _ => Err(Failure::undelivered(flushed.result)),
            },
        }
    }

    /// Returns the last of its flushes.
    fn flush(&self, wait: Duration, is_asked_to_stop: &mut dyn FnMut() -> bool) -> Flushed {
        let client = &self.destination.client;
        let mut last_progress = Instant::now();
        loop {
            let pending = client.stats().pending;
            let flushed =
                internal::flush(client, wait.saturating_sub(last_progress.elapsed()).min(STEP));
            if client.stats().pending < pending {
                last_progress = Instant::now();
            } else if flushed.is_safe {
                return flushed;
            }
            let is_hopeless =
                flushed.result.status_code == Some(401) || last_progress.elapsed() >= wait;
            if client.stats().pending == 0 || is_hopeless || is_asked_to_stop() {
                return flushed;
            }
        }
    }
}
