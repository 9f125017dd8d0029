//! A medium that can be slow, hang, fail, fill up, and lose its power in the middle of a write.

use crate::world::{Engine, SECOND};
use fastrand::Rng;
use master_log_core::adapter::{Chore, Ending, Head, Room, Stored};
use master_log_core::{Instant, Loss};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Health {
    Good,
    Slow,
    Hung,
    Failing,
}

#[derive(Clone, Debug)]
pub struct Frame {
    pub id: usize,
    pub text: Vec<u8>,
    pub head: Head,
    progress: u8,
    /// This run knows of it, and has it under this ticket.
    is_known: bool,
    ticket: Option<u64>,
    is_adopted: bool,
    is_synced: bool,
    /// Its sync failed. As on Linux, a later one of the same file then succeeds without storing it.
    is_skipped: bool,
    is_torn: bool,
}

impl Frame {
    pub fn new(id: usize, text: Vec<u8>, head: Head) -> Self {
        Self {
            id,
            text,
            head,
            progress: 0,
            is_known: true,
            ticket: None,
            is_adopted: false,
            is_synced: false,
            is_skipped: false,
            is_torn: false,
        }
    }
}

/// A chore that is out, with what the engine gave for it.
pub struct Task {
    pub chore: Chore,
    pub ends: u64,
    pub frames: Vec<Frame>,
    pub held: Vec<(u64, u8)>,
}

pub struct Medium {
    pub health: Health,
    pub capacity: usize,
    /// The events that are not marked, oldest first.
    frames: Vec<Frame>,
    /// Events that were deleted for room.
    pub evicted: Vec<usize>,
}

impl Medium {
    pub fn new(capacity: usize) -> Self {
        Self { health: Health::Good, capacity, frames: Vec::new(), evicted: Vec::new() }
    }

    pub fn waiting(&self) -> usize {
        self.frames.len()
    }

    pub fn holds(&self, id: usize) -> bool {
        self.frames.iter().any(|frame| frame.id == id && !frame.is_torn)
    }

    pub fn unread(&self) -> usize {
        self.frames.iter().filter(|frame| frame.is_known && frame.ticket.is_none()).count()
    }

    pub fn duration(&self, rng: &mut Rng) -> u64 {
        match self.health {
            Health::Good | Health::Failing => rng.u64(10..500),
            Health::Slow => rng.u64(..3 * SECOND),
            Health::Hung => rng.u64(10 * SECOND..100 * SECOND),
        }
    }

    pub fn perform(&mut self, task: Task, engine: &mut Engine, now: Instant, rng: &mut Rng) {
        let first = task.frames.first().map(|frame| frame.id);
        let ending = match task.chore {
            Chore::Write(_) | Chore::Load { .. } if self.health == Health::Failing => {
                Ending::Failed
            }
            Chore::Sync { .. } if self.health == Health::Failing => {
                self.frames.iter_mut().for_each(|frame| frame.is_skipped = !frame.is_adopted);
                Ending::Failed
            }
            Chore::Write(_) if task.frames[0].text.len() > self.capacity * 100 => Ending::TooLarge,
            Chore::Write(room) => self.write(task.frames, room != Room::Keep, engine, now),
            Chore::Load { count, bytes } => self.load(count, bytes, engine, now),
            Chore::Mark => self.mark(task.held),
            Chore::Sync { looks } => {
                self.frames.iter_mut().for_each(|frame| frame.is_synced |= !frame.is_skipped);
                if looks { self.adopt(engine, now, rng) } else { Ending::Done }
            }
            Chore::Adopt => self.adopt(engine, now, rng),
            Chore::Close(_) => {
                self.release(false);
                Ending::Done
            }
        };
        let lost = engine.stats().lost();
        match (engine.end_chore(ending, now), ending) {
            (false, Ending::Written(count)) => self.frames.truncate(self.frames.len() - count),
            (_, Ending::TooLarge) if engine.stats().lost() > lost => self.evicted.extend(first),
            _ => {}
        }
    }

    fn write(
        &mut self,
        mut frames: Vec<Frame>,
        may_evict: bool,
        engine: &mut Engine,
        now: Instant,
    ) -> Ending {
        frames.truncate(self.capacity.div_ceil(4));
        let excess = (self.frames.len() + frames.len()).saturating_sub(self.capacity);
        if excess > 0 && !may_evict {
            return Ending::Failed;
        }
        for frame in self.frames.drain(..excess) {
            self.evicted.push(frame.id);
            match frame.ticket {
                Some(ticket) => engine.lose_loaded(ticket..ticket + 1),
                None if frame.is_known => engine.lose_unread(Loss::SpoolFull, 1, now),
                None => engine.lose(Loss::SpoolFull, 1, now),
            }
        }
        let count = frames.len();
        self.frames.append(&mut frames);
        Ending::Written(count)
    }

    fn load(&mut self, count: usize, bytes: usize, engine: &mut Engine, now: Instant) -> Ending {
        let mut taken = 0;
        let unread = self.frames.iter_mut().filter(|frame| frame.ticket.is_none());
        for frame in unread.take(count) {
            if taken >= bytes {
                break;
            }
            if !frame.is_known {
                return self.adopt(engine, now, &mut Rng::with_seed(0));
            }
            taken += frame.text.len() + 25;
            frame.ticket = Some(engine.load(
                &Stored {
                    head: frame.head,
                    text: &frame.text,
                    progress: frame.progress,
                    is_adopted: frame.is_adopted,
                },
                now,
            ));
        }
        Ending::Done
    }

    fn mark(&mut self, mut held: Vec<(u64, u8)>) -> Ending {
        held.sort_unstable();
        self.frames.retain_mut(|frame| {
            let Some(ticket) = frame.ticket else { return true };
            held.binary_search_by_key(&ticket, |held| held.0)
                .inspect(|&at| frame.progress = held[at].1)
                .is_ok()
        });
        Ending::Done
    }

    fn adopt(&mut self, engine: &mut Engine, now: Instant, rng: &mut Rng) -> Ending {
        let torn = self.frames.extract_if(.., |frame| frame.is_torn).count();
        engine.lose(Loss::Damaged, torn, now);
        let unknown = self.frames.iter_mut().filter(|frame| !frame.is_known).take(rng.usize(1..40));
        let count = unknown.map(|frame| frame.is_known = true).count();
        engine.adopt(count as u64, self.frames.iter().any(|frame| !frame.is_known));
        Ending::Done
    }

    /// The run ends. A write that was out leaves some of its frames, and half of one.
    pub fn kill(&mut self, task: Option<Task>, cuts_power: bool, rng: &mut Rng) {
        let mut frames = task.map_or(Vec::new(), |task| task.frames);
        frames.truncate(rng.usize(..=frames.len()));
        frames.last_mut().into_iter().for_each(|frame| frame.is_torn = true);
        self.frames.append(&mut frames);
        self.release(cuts_power);
    }

    fn release(&mut self, cuts_power: bool) {
        self.frames.retain(|frame| frame.is_synced || !cuts_power);
        for frame in &mut self.frames {
            (frame.is_known, frame.ticket, frame.is_adopted) = (false, None, true);
            frame.is_skipped = false;
        }
    }
}
