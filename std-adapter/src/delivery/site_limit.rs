//! A rate limit for each call site alone, in atomics, so that a flood waits for no lock.

use crate::entry::fields::hash;
use master_log_core::Instant;
use once_cell::race::OnceBox;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// These bound the memory, even if a program makes up places. A site beyond them is not limited.
const SLOTS: usize = 16 << 10;
const PROBES: usize = 32;
const MAX_FILE_BYTES: usize = 1024;
/// A report names this many sites.
const NOISIEST: usize = 5;
const NANOS_A_SECOND: u64 = 1_000_000_000;

pub(super) struct SiteLimit {
    /// The time that an event takes of a site's allowance.
    nanos_an_event: u64,
    /// A hash table that only grows.
    sites: Box<[OnceBox<Bucket>]>,
    /// How many events were turned away since [`take_count`](Self::take_count).
    uncounted: AtomicU64,
}

struct Bucket {
    file: Box<str>,
    line: u32,
    /// When the site has its whole allowance again, in nanoseconds.
    full_at: AtomicU64,
    /// How many of its events were turned away, which no report has named yet.
    unreported: AtomicU64,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Passes,
    /// It is turned away, and is in the next [`SiteLimit::take_count`].
    OneMore,
    /// It is turned away, and its caller has to count it. That plans the report, and so the next take.
    First,
}

/// A site that a report names.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Noisy {
    pub file: String,
    pub line: u32,
    pub count: u64,
    slot: usize,
}

impl SiteLimit {
    /// Each site gets this many events a second, and as many at once. Zero is no limit.
    pub fn new(per_second: u32) -> Option<Self> {
        Some(Self {
            nanos_an_event: NANOS_A_SECOND.checked_div(per_second.into())?,
            sites: std::iter::repeat_with(OnceBox::new).take(SLOTS).collect(),
            uncounted: 0.into(),
        })
    }

    pub fn judge(&self, file: &str, line: u32, now: Instant) -> Verdict {
        let Some(bucket) = self.bucket(file, line) else { return Verdict::Passes };
        let now = now.as_micros().saturating_mul(1000);
        let spend = |full_at: u64| {
            let full_at = full_at.max(now).saturating_add(self.nanos_an_event);
            (full_at - now <= NANOS_A_SECOND).then_some(full_at)
        };
        if bucket.full_at.fetch_update(Relaxed, Relaxed, spend).is_ok() {
            return Verdict::Passes;
        }
        bucket.unreported.fetch_add(1, Relaxed);
        if self.uncounted.fetch_add(1, Relaxed) == 0 { Verdict::First } else { Verdict::OneMore }
    }

    fn bucket(&self, file: &str, line: u32) -> Option<&Bucket> {
        let file = Some(file).filter(|file| file.len() <= MAX_FILE_BYTES)?;
        let mixed = u64::from(hash(file.as_bytes())) << 32 | u64::from(line);
        let first = (mixed.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - SLOTS.ilog2())) as usize;
        let new = || Bucket { file: file.into(), line, full_at: 0.into(), unreported: 0.into() };
        let slots = (first..first + PROBES).map(|slot| &self.sites[slot % SLOTS]);
        let mut buckets = slots.map(|slot| slot.get_or_init(|| Box::new(new())));
        buckets.find(|bucket| bucket.line == line && *bucket.file == *file)
    }

    /// How many events were turned away since the last call, less the [first](Verdict::First).
    pub fn take_count(&self) -> u64 {
        self.uncounted.swap(0, Relaxed).saturating_sub(1)
    }

    /// The sites with the most events that were turned away and not [`reported`](Self::reported).
    pub fn noisiest(&self) -> Vec<Noisy> {
        let noisy = |(slot, bucket): (usize, &OnceBox<Bucket>)| {
            let Bucket { file, line, unreported, .. } = bucket.get()?;
            let count = Some(unreported.load(Relaxed)).filter(|&count| count > 0)?;
            Some(Noisy { file: file.to_string(), line: *line, count, slot })
        };
        let mut sites = Vec::from_iter(self.sites.iter().enumerate().filter_map(noisy));
        sites.sort_by_key(|site| std::cmp::Reverse(site.count));
        sites.truncate(NOISIEST);
        sites
    }

    /// The backend has heard of these. Only one thread may report.
    pub fn reported(&self, sites: &[Noisy]) {
        for site in sites {
            self.sites[site.slot]
                .get()
                .map(|bucket| bucket.unreported.fetch_sub(site.count, Relaxed));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passing(limit: &SiteLimit, file: &str, line: u32, millis: u64, calls: usize) -> usize {
        let verdicts = (0..calls).map(|_| limit.judge(file, line, Instant::from_millis(millis)));
        verdicts.filter(|verdict| *verdict == Verdict::Passes).count()
    }

    #[test]
    fn each_site_gets_a_seconds_worth_at_once_and_then_its_rate() {
        let limit = SiteLimit::new(10).unwrap();
        assert_eq!(passing(&limit, "a.rs", 1, 0, 100), 10);
        assert_eq!(passing(&limit, "a.rs", 2, 0, 100), 10);
        assert_eq!(passing(&limit, "b.rs", 1, 0, 100), 10);
        assert_eq!(passing(&limit, "a.rs", 1, 350, 100), 3);
        assert_eq!(passing(&limit, "a.rs", 1, 60_000, 100), 10);
        assert_eq!(limit.take_count(), 456);
        assert!(SiteLimit::new(0).is_none());
    }

    #[test]
    fn only_the_first_event_since_the_count_was_taken_asks_for_that() {
        let limit = SiteLimit::new(1).unwrap();
        let judge = |_| limit.judge("a.rs", 1, Instant::from_millis(5));
        assert_eq!([(); 3].map(judge), [Verdict::Passes, Verdict::First, Verdict::OneMore]);
        assert_eq!(limit.take_count(), 1);
        assert_eq!(judge(()), Verdict::First);
    }

    #[test]
    fn the_noisiest_sites_are_named_until_a_report_of_them_has_arrived() {
        let limit = SiteLimit::new(1).unwrap();
        (1..=7).for_each(|line| _ = passing(&limit, "a.rs", line, 0, line as usize));
        let named = || Vec::from_iter(limit.noisiest().iter().map(|site| (site.line, site.count)));
        assert_eq!(named(), [(7, 6), (6, 5), (5, 4), (4, 3), (3, 2)]);
        let sent = limit.noisiest();
        passing(&limit, "a.rs", 7, 0, 2);
        limit.reported(&sent);
        assert_eq!(named(), [(7, 2), (2, 1)]);
    }

    #[test]
    fn thousands_of_sites_are_all_limited() {
        let limit = SiteLimit::new(1).unwrap();
        for (file, line) in (0..80).flat_map(|file| (0..100).map(move |line| (file, line))) {
            let file = format!("crates/service-{file}/src/handlers/mod.rs");
            assert_eq!(passing(&limit, &file, line, 0, 2), 1, "{file}:{line}");
        }
    }
}
