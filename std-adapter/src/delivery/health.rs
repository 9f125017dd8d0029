//! Gathering a client's [`Health`].

use super::Delivery;
use crate::entry::encoder::Appender;
use crate::os::clock;
use crate::report::health::Health;
use crate::report::problem::Problem;
use master_log_core::adapter::{Record, records};
use serde_json::Value;
use std::time::{Duration, SystemTime};

/// No more of a spool's files are measured.
const MAX_FILES: usize = 10_000;
/// From the first of March in the year 0.
const DAYS_BEFORE_1970: u64 = 719_468;

impl Delivery {
    pub fn health(&self) -> Health {
        let mut oldest = Vec::new();
        let state = self.lock();
        state.engine.copy_oldest(&mut Appender(&mut oldest));
        let (held, limit) = state.engine.fullness();
        let pending = state.stats().pending;
        let last_accepted = state.accepted_at;
        let is_failing = state.is_failing;
        drop(state);

        let (mut last_problem, last_problem_at) = self.reporter.last().unzip();
        let unusable = self.sender.as_ref().and_then(|sender| sender.as_ref().err());
        if let Some(error) = unusable {
            last_problem = Some(Problem::misconfigured(error, self.config.endpoint.is_some()));
        }
        let share = |part: usize, whole: usize| part as f64 / whole.max(1) as f64;
        Health {
            is_delivering: unusable.is_none() && !is_failing,
            last_accepted,
            last_problem,
            last_problem_at,
            pending,
            oldest_pending: records(&oldest).next().map(age),
            queue_fullness: share(held.count, limit.count).max(share(held.bytes, limit.bytes)),
            spool_fullness: self.spool_fullness(),
        }
    }

    /// Other processes may share the folder and its cap, so only the folder knows.
    fn spool_fullness(&self) -> Option<f64> {
        let options = &self.config.options;
        let folder = options.spool_dir.as_ref().filter(|_| self.store.is_some())?;
        let files = match std::fs::read_dir(folder) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Some(0.0),
            files => files.ok()?.take(MAX_FILES),
        };
        let bytes: u64 = files.filter_map(|file| Some(file.ok()?.metadata().ok()?.len())).sum();
        Some(bytes as f64 / options.spool_max_bytes.max(1) as f64)
    }
}

/// An event from the spool is in memory only since it was read, so its own time says more.
fn age(record: Record<'_>) -> Duration {
    let in_memory = clock::now().duration_since(record.logged_at());
    let created = record.is_verbatim().then(|| created_at(record.text())).flatten();
    in_memory.max(created.and_then(|time| time.elapsed().ok()).unwrap_or_default())
}

/// To the second. Our events have it in UTC, as in `2027-01-15T08:00:00.25Z`.
fn created_at(json: &[u8]) -> Option<SystemTime> {
    let event: Value = serde_json::from_slice(json).ok()?;
    let parts = event["created_at"].as_str()?.strip_suffix('Z')?.split(['-', 'T', ':', '.']);
    let numbers = parts.take(6).map(|part| part.parse::<u16>().ok().map(u64::from));
    let [year @ 1970..=9999, month @ 1..=12, day @ 1..=31, hour, minute, second] =
        numbers.collect::<Option<Vec<_>>>()?[..]
    else {
        return None;
    };
    // Counted from March, a year ends with its leap day.
    let year = year - u64::from(month < 3);
    let day_of_year = (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
    let days = year * 365 + year / 4 - year / 100 + year / 400 + day_of_year - DAYS_BEFORE_1970;
    let seconds = ((days * 24 + hour) * 60 + minute) * 60 + second;
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds))
}

#[test]
fn a_date_is_read_to_the_second() {
    for (date, seconds) in [
        ("1970-01-01T00:00:00Z", Some(0)),
        ("2000-02-29T23:59:59.999Z", Some(951_868_799)),
        ("2027-01-15T08:00:00Z", Some(1_800_000_000)),
        ("1969-12-31T00:00:00Z", None),
        ("2027-01-15T08:00:00+01:00", None),
    ] {
        let time = created_at(format!(r#"{{"created_at":"{date}"}}"#).as_bytes());
        assert_eq!(time, seconds.map(|it| SystemTime::UNIX_EPOCH + Duration::from_secs(it)));
    }
}
