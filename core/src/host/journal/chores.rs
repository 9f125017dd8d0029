//! What the medium has to do next, and when to try again. Chores are numbered from one as they begin.

use crate::time::clock::Instant;

/// Microseconds after which a chore counts as hung: usually, and when waiting for it would cost events.
const HUNG: u64 = 2_000_000;
const HUNG_WHEN_CROWDED: u64 = 250_000;
/// Microseconds before one that failed is tried again. A medium that cannot even be looked at is tried
/// seldom, since nothing may be waiting for it.
const RETRY: u64 = 1_000_000;
const RETRY_LOOK: u64 = 30_000_000;

/// Work for the medium. One is out at a time, until [`Engine::end_chore`](crate::adapter::Engine::end_chore).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chore {
    /// Record that every loaded event but those that the engine holds is settled, and their progress.
    Mark,
    /// Append some records from the front of the inbox.
    Write(Room),
    /// Pass the next events to the engine.
    Load {
        /// At most this many.
        count: usize,
        /// No more once they take this many bytes of the window.
        bytes: usize,
    },
    /// Make what was written durable.
    Sync {
        /// Also look for events that others have left, or taken.
        looks: bool,
    },
    /// Count some more of a backlog that was found.
    Adopt,
    /// Sync, and leave the events to whoever uses the medium next.
    Close(Room),
}

/// What a store may do about its limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    /// Delete nothing. A write that does not fit fails.
    Keep,
    /// Delete the oldest events if new ones cannot be had otherwise.
    Spare,
    /// Requests fail, so no room will come by itself: delete whatever is over the limit.
    Enforce,
}

/// How a chore ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It was done.
    Done,
    /// This many records are on the medium.
    Written(usize),
    /// It failed, or there was no room.
    Failed,
    /// The first record is larger than the whole medium.
    TooLarge,
}

/// What the rest of the engine wants of the medium. An instant is `NEVER` if it wants no such thing.
#[derive(Clone, Copy, Debug)]
pub(in crate::host) struct Wants {
    pub write: Instant,
    pub sync: Instant,
    /// The count and the bytes of a load.
    pub load: Option<(usize, usize)>,
    pub adopt: bool,
    /// For a write, and for a close.
    pub room: Room,
    pub closing_room: Room,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Use {
    Open,
    Closing,
    Closed,
}

#[derive(Debug)]
pub(in crate::host) struct Chores {
    usage: Use,
    begun: u64,
    /// The chore that is out, and since when.
    out: Option<(Chore, Instant)>,
    /// When to try again after a failure. A write with more room than the one that failed need not wait.
    write_again: Option<(Instant, Room)>,
    load_again: Instant,
    look_again: Option<Instant>,
    wants_look: bool,
    wants_mark: bool,
    /// Loads and writes take turns.
    was_loading: bool,
}

impl Chores {
    pub fn new() -> Self {
        Self {
            usage: Use::Open,
            begun: 0,
            out: None,
            write_again: None,
            load_again: Instant::ZERO,
            look_again: None,
            wants_look: true,
            wants_mark: false,
            was_loading: false,
        }
    }

    pub fn is_closed(&self) -> bool {
        self.usage == Use::Closed
    }

    pub fn is_closing(&self) -> bool {
        self.usage == Use::Closing
    }

    /// Has the medium looked at, and used again if it was closed.
    pub fn open(&mut self) {
        self.usage = Use::Open;
        self.wants_look = true;
    }

    pub fn close(&mut self) {
        if self.usage == Use::Open {
            self.usage = Use::Closing;
            self.retry_now();
        }
    }

    pub fn retry_now(&mut self) {
        self.write_again = None;
        self.load_again = Instant::ZERO;
        self.look_again = self.look_again.map(|_| Instant::ZERO);
    }

    pub fn ask_for_mark(&mut self) {
        self.wants_mark = true;
    }

    /// Asks for a sync that looks, and gives a number that only it or a later chore has.
    pub fn ask_for_look(&mut self) -> u64 {
        self.wants_look = true;
        self.begun + 1
    }

    /// The same number for the mark that is owed, if one is.
    pub fn owed_mark(&self) -> Option<u64> {
        let is_out = matches!(self.out, Some((Chore::Mark, _)));
        (self.wants_mark || is_out).then_some(self.begun + u64::from(self.wants_mark))
    }

    /// When the chore that is out counts as hung.
    pub fn hung_at(&self, is_crowded: bool) -> Option<Instant> {
        self.out.map(|(_, since)| since.after(if is_crowded { HUNG_WHEN_CROWDED } else { HUNG }))
    }

    /// Whether the last write failed, with no less room than the next would have.
    pub fn cannot_write(&self, room: Room) -> bool {
        self.write_again.is_some_and(|(_, tried)| tried != Room::Keep || room == Room::Keep)
    }

    pub fn can_load(&self) -> bool {
        self.usage == Use::Open && self.load_again == Instant::ZERO
    }

    pub fn has_failed_to_look(&self) -> bool {
        self.look_again.is_some()
    }

    /// The chore that is due at `now`, or else when one will be.
    pub fn next(&self, wants: &Wants, now: Instant) -> Result<Chore, Instant> {
        if self.out.is_some() || self.is_closed() {
            return Err(Instant::NEVER);
        }
        let write = match self.write_again.filter(|_| self.cannot_write(wants.room)) {
            Some((again, _)) => wants.write.max(again),
            None => wants.write,
        };
        let load = wants.load.filter(|_| self.usage == Use::Open);
        let look =
            if self.wants_look { Instant::ZERO } else { self.look_again.unwrap_or(Instant::NEVER) };
        let is_writes_turn = self.was_loading && write <= now;
        Ok(if self.wants_mark {
            Chore::Mark
        } else if look.min(wants.sync) <= now {
            Chore::Sync { looks: look <= now }
        } else if let Some((count, bytes)) =
            load.filter(|_| self.load_again <= now && !is_writes_turn)
        {
            Chore::Load { count, bytes }
        } else if write <= now {
            Chore::Write(wants.room)
        } else if self.is_closing() {
            Chore::Close(wants.closing_room)
        } else if wants.adopt {
            Chore::Adopt
        } else {
            let load = load.map_or(Instant::NEVER, |_| self.load_again);
            return Err(write.min(look).min(wants.sync).min(load));
        })
    }

    pub fn begin(&mut self, chore: Chore, now: Instant) {
        self.begun += 1;
        self.out = Some((chore, now));
        self.was_loading &= chore == Chore::Mark;
        match chore {
            Chore::Mark => self.wants_mark = false,
            Chore::Write(_) => self.write_again = None,
            Chore::Load { .. } => {
                self.load_again = Instant::ZERO;
                self.was_loading = true;
            }
            Chore::Sync { looks: true } => {
                self.wants_look = false;
                self.look_again = None;
            }
            _ => {}
        }
    }

    /// Ends the chore that is out, and gives it with its number.
    pub fn end(&mut self, has_failed: bool, now: Instant) -> Option<(Chore, u64)> {
        let (chore, _) = self.out.take()?;
        match chore {
            Chore::Write(room) if has_failed => self.write_again = Some((now.after(RETRY), room)),
            Chore::Load { .. } if has_failed => self.load_again = now.after(RETRY),
            Chore::Sync { .. } if has_failed => self.look_again = Some(now.after(RETRY_LOOK)),
            // A mark may have made room. If it failed, a later run repeats some events, which loses nothing.
            Chore::Mark => self.write_again = None,
            Chore::Close(_) => {
                self.wants_mark = false;
                if self.is_closing() {
                    self.usage = Use::Closed;
                }
            }
            _ => {}
        }
        Some((chore, self.begun))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUSY: Wants = Wants {
        write: Instant::ZERO,
        sync: Instant::NEVER,
        load: Some((1, 1)),
        adopt: false,
        room: Room::Keep,
        closing_room: Room::Keep,
    };

    fn perform(chores: &mut Chores, wants: &Wants, has_failed: bool) -> Chore {
        let chore = chores.next(wants, Instant::ZERO).unwrap();
        chores.begin(chore, Instant::ZERO);
        chores.end(has_failed, Instant::ZERO);
        chore
    }

    #[test]
    fn it_looks_first_and_then_loads_and_writes_take_turns() {
        let mut chores = Chores::new();
        let (load, write) = (Chore::Load { count: 1, bytes: 1 }, Chore::Write(Room::Keep));
        let done = [(); 5].map(|()| perform(&mut chores, &BUSY, false));
        assert_eq!(done, [Chore::Sync { looks: true }, load, write, load, write]);
    }

    #[test]
    fn a_write_that_found_no_room_waits_a_second_unless_it_may_now_make_some() {
        let mut chores = Chores::new();
        let wants = Wants { load: None, ..BUSY };
        perform(&mut chores, &wants, false);
        perform(&mut chores, &wants, true);
        assert_eq!(chores.next(&wants, Instant::ZERO), Err(Instant::from_millis(1000)));
        let wants = Wants { room: Room::Spare, ..wants };
        assert_eq!(chores.next(&wants, Instant::ZERO), Ok(Chore::Write(Room::Spare)));
    }
}
