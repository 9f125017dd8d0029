//! The followed files, which the two threads share.

use super::file::{Budget, Followed, Stage};
use super::marks::Marks;
use super::patterns::Pattern;
use super::reports::Reports;
use super::state::{Checkpoint, State};
use crate::os;
use crate::ship::Shipper;
use std::collections::{BTreeMap, HashMap};
use std::time::Instant;

pub struct Files {
    pub patterns: Vec<Pattern>,
    /// By a key that counts up, so the oldest is first.
    pub followed: BTreeMap<u64, Followed>,
    pub next_key: u64,
    pub budget: Budget,
    pub marks: Marks,
    pub reports: Reports,
    /// When the last look began.
    pub looked_at: Instant,
    /// A checkpoint has moved since this was last reset.
    pub has_progress: bool,
    /// The reader has done all that the last look gave it, and holds nothing back but traces.
    pub is_read: bool,
    pub is_stopping: bool,
}

impl Files {
    pub fn new(patterns: Vec<Pattern>, checkpoints: Vec<Checkpoint>) -> Self {
        // Whoever takes a pattern away wants its files left alone.
        let is_wanted = |file: &Checkpoint| patterns.iter().any(|p| p.matches(&file.name));
        let followed = checkpoints.into_iter().filter(is_wanted).map(Followed::new);
        let followed = BTreeMap::from_iter((0..).zip(followed));
        Self {
            patterns,
            next_key: followed.len() as u64,
            followed,
            budget: Budget::new(os::max_open_files().saturating_sub(32) / 2),
            marks: Marks::default(),
            reports: Reports::default(),
            looked_at: Instant::now(),
            has_progress: false,
            is_read: false,
            is_stopping: false,
        }
    }

    pub fn add(&mut self, file: Followed) {
        self.followed.insert(self.next_key, file);
        self.next_key += 1;
    }

    pub fn state(&self) -> State {
        State {
            patterns: self.patterns.iter().map(|p| (p.text.clone(), p.since)).collect(),
            files: self.followed.values().map(|file| file.checkpoint.clone()).collect(),
        }
    }

    /// The files that get a turn in the next round of reading.
    pub fn turns(&self) -> Vec<u64> {
        let mut turns = Vec::new();
        let mut next_of_name = HashMap::new();
        for (&key, file) in &self.followed {
            if file.is_readable() {
                // The lines of one name keep their order: what was rotated away goes first.
                let rank = (!file.checkpoint.is_rotated, key);
                let next = next_of_name.entry(&file.checkpoint.name).or_insert(rank);
                *next = rank.min(*next);
            } else if file.stage == Stage::Ended || file.has_lost_its_writer() {
                turns.push(key);
            }
        }
        let mut readable = Vec::from_iter(next_of_name.into_values().map(|(_, key)| key));
        readable.sort_unstable();
        // Gzip stays open until it is finished, so one is read at a time.
        let is_gzip = |key: &u64| self.followed[key].is_gzip;
        let open_gzip = readable.iter().find(|key| is_gzip(key) && self.followed[key].is_open());
        turns.extend(open_gzip.or(readable.iter().find(|key| is_gzip(key))));
        turns.extend(readable.iter().filter(|key| !is_gzip(key)));
        turns
    }

    /// Moves the checkpoints past the events that have left the client's queue.
    pub fn settle(&mut self, shipper: &Shipper) {
        let taken = shipper.taken();
        let settled = self.marks.settled(taken, &shipper.destination.client.stats());
        self.secure(settled);
    }

    /// Moves the checkpoints past the first `events`.
    pub fn secure(&mut self, events: u64) {
        for mark in self.marks.take(events) {
            self.has_progress = true;
            match (mark.position, self.followed.get_mut(&mark.file)) {
                (Some(position), Some(file)) => file.checkpoint.safe = position,
                _ => _ = self.followed.remove(&mark.file),
            }
        }
    }
}
