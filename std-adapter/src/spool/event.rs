//! What passes between the store and the engines.

use crate::report::problem::Problem;
use master_log_core::Instant;

/// An event on its way into or out of the spool.
pub(crate) struct Spooled {
    pub json: Vec<u8>,
    pub deadline: Option<Instant>,
    /// Another client wrote it.
    pub is_adopted: bool,
    /// Its segment's id and its offset there, once it has been read.
    pub(super) place: (u64, u64),
}

impl Spooled {
    pub fn new(json: Vec<u8>, deadline: Option<Instant>) -> Self {
        Self { json, deadline, is_adopted: false, place: (0, 0) }
    }

    /// At least its size on the disk.
    pub(super) fn size(&self) -> u64 {
        self.json.len() as u64 + 64
    }
}

/// A deadline in milliseconds since 1970, since only the wall clock runs on across restarts.
pub(super) fn to_expiry(deadline: Instant, wall_offset: i64) -> Option<i64> {
    Some(i64::try_from(deadline.as_micros()).ok()?.saturating_add(wall_offset) / 1000)
}

pub(super) fn to_deadline(expiry: i64, wall_offset: i64) -> Instant {
    Instant::from_micros(expiry.saturating_mul(1000).saturating_sub(wall_offset).max(0) as u64)
}

/// What has happened in the store that the counters have to follow.
#[derive(Default)]
pub(crate) struct News {
    pub has_opened: bool,
    /// Some events may be in memory only.
    pub has_failed: bool,
    /// Reading failed in a way that may pass.
    pub should_read_again: bool,
    /// Events of other clients: intact ones, and damaged ones.
    pub adopted: u64,
    pub found_damaged: u64,
    /// Events that waited here, and were deleted for the cap or could not be read back.
    pub evicted: u64,
    pub unreadable: u64,
    /// The cap also deleted the tracked events before this `seq`.
    pub evicted_before: u64,
    pub problems: Vec<Problem>,
}
