//! Staying under the client's rate limit, for a source that can wait.

use master_log_client::MasterLogClient;
use master_log_client::internal::rate_limit;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub struct Pacer {
    /// Between two events, in the long run.
    pub interval: Duration,
    /// How far ahead of that a burst may get.
    lead: Duration,
    /// When the events so far would have passed, one to an interval.
    busy_until: Mutex<Instant>,
}

impl Pacer {
    /// `None` if the client has no limit.
    pub fn of(client: &MasterLogClient) -> Option<Self> {
        let (per_second, burst) = rate_limit(client)?;
        let micros = 1_000_000 / u64::from(per_second);
        Some(Self {
            // The client's clock counts whole microseconds.
            interval: Duration::from_micros(micros + 1),
            lead: Duration::from_micros(micros * u64::from(burst.saturating_sub(1))),
            busy_until: Mutex::new(Instant::now()),
        })
    }

    fn busy_until(&self) -> MutexGuard<'_, Instant> {
        self.busy_until.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn wait(&self) {
        let ahead = self.busy_until().saturating_duration_since(Instant::now());
        std::thread::sleep(ahead.saturating_sub(self.lead));
    }

    /// Call it after the client has taken an event, so that our time is no earlier than its.
    pub fn count(&self) {
        let mut busy_until = self.busy_until();
        *busy_until = Instant::now().max(*busy_until) + self.interval;
    }
}
