//! Joining the lines of several writers that interleave, such as a container's two streams.

use super::join::Joiner;
use super::record::Record;
use jiff::{SignedDuration, Timestamp};
use std::time::Duration;

/// A trace is over when others have written for this long, or this many lines, since its last.
const MAX_SILENCE: SignedDuration = SignedDuration::from_secs(2);
const MAX_LINES_BETWEEN: u64 = 1000;
/// So many traces can be under way at once.
const MAX_LANES: usize = 32;

type Emit<'a> = &'a mut dyn FnMut(Record);

struct Lane {
    id: u32,
    joiner: Joiner,
    /// The number and the time of its last line.
    last_line: u64,
    last_at: Timestamp,
}

pub struct Lanes {
    room: usize,
    /// Those that hold something back.
    lanes: Vec<Lane>,
    lines: u64,
}

impl Lanes {
    pub fn new(room: usize) -> Self {
        Self { room, lanes: Vec::new(), lines: 0 }
    }

    pub fn patience(&self) -> Option<Duration> {
        self.lanes.iter().filter_map(|lane| lane.joiner.patience()).max()
    }

    /// Where in the input the first line starts that is held back.
    pub fn held_from(&self) -> Option<u64> {
        self.lanes.iter().filter_map(|lane| lane.joiner.held_from()).min()
    }

    /// Takes a blank line, and says whether the lane holds something that it could be part of.
    pub fn blank(&mut self, id: u32) -> bool {
        let lane = self.lanes.iter_mut().find(|lane| lane.id == id);
        lane.map(|lane| lane.joiner.blank()).is_some()
    }

    /// Takes the line `text`, which by itself would be `record`.
    pub fn push(&mut self, id: u32, text: &str, record: Record, now: Timestamp, emit: Emit<'_>) {
        self.lines += 1;
        let mut spare = MAX_LANES;
        self.lanes.retain_mut(|lane| {
            spare = spare.saturating_sub(1);
            let is_recent = self.lines - lane.last_line <= MAX_LINES_BETWEEN
                && now.duration_since(lane.last_at) <= MAX_SILENCE;
            // Only a trace is worth holding back while the others go ahead.
            let stays = lane.id == id || lane.joiner.is_in_trace() && is_recent && spare > 0;
            if !stays {
                lane.joiner.release(emit);
            }
            stays
        });
        let index = self.lanes.iter().position(|lane| lane.id == id).unwrap_or_else(|| {
            self.lanes.push(Lane {
                id,
                joiner: Joiner::new(self.room),
                last_line: 0,
                last_at: now,
            });
            self.lanes.len() - 1
        });
        let lane = &mut self.lanes[index];
        lane.last_line = self.lines;
        lane.last_at = now;
        lane.joiner.push(text, record, emit);
    }

    /// Lets go of all that is held back. As ever, ordinary lines go ahead of traces.
    pub fn release(&mut self, emit: Emit<'_>) {
        self.lanes.sort_by_key(|lane| lane.joiner.is_in_trace());
        self.lanes.drain(..).for_each(|mut lane| lane.joiner.release(emit));
    }
}
