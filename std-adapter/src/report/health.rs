//! Whether delivery works.

use super::problem::Problem;
use serde::ser::{Serialize, SerializeStruct, Serializer};
use std::time::{Duration, SystemTime};

/// How delivery stands, from [`MasterLogClient::health`](crate::MasterLogClient::health).
///
/// It serializes as a flat object for a health route or for metrics. There a time is in seconds since
/// 1970 and its name ends in `_unix_seconds`, and the age is `oldest_pending_seconds`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Health {
    /// The settings can work, and the last request was accepted, or there has been none yet.
    pub is_delivering: bool,
    /// When the backend last accepted a request.
    pub last_accepted: Option<SystemTime>,
    /// The last thing that went wrong. It stays after delivery has recovered.
    pub last_problem: Option<Problem>,
    /// When that was.
    pub last_problem_at: Option<SystemTime>,
    /// How many events are waiting, in memory or in the spool.
    pub pending: u64,
    /// The age of the event that is next to be sent. For one from the spool it goes by `created_at`.
    pub oldest_pending: Option<Duration>,
    /// The share of the queue that is in use, by the nearer of its limits. At 1 it is full, and errors
    /// may take it beyond that.
    pub queue_fullness: f64,
    /// The share of `SPOOL_MAX_BYTES` that the spool's folder holds, if there is one that can be read.
    pub spool_fullness: Option<f64>,
}

impl Serialize for Health {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let seconds = |time: Option<Duration>| time.as_ref().map(Duration::as_secs_f64);
        let unix =
            |time: Option<SystemTime>| seconds(time?.duration_since(SystemTime::UNIX_EPOCH).ok());
        let mut out = serializer.serialize_struct("Health", 8)?;
        out.serialize_field("is_delivering", &self.is_delivering)?;
        out.serialize_field("last_accepted_unix_seconds", &unix(self.last_accepted))?;
        out.serialize_field("last_problem", &self.last_problem.as_ref().map(Problem::to_string))?;
        out.serialize_field("last_problem_unix_seconds", &unix(self.last_problem_at))?;
        out.serialize_field("pending", &self.pending)?;
        out.serialize_field("oldest_pending_seconds", &seconds(self.oldest_pending))?;
        out.serialize_field("queue_fullness", &self.queue_fullness)?;
        out.serialize_field("spool_fullness", &self.spool_fullness)?;
        out.end()
    }
}
