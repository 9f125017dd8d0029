//! The journal: events that a medium keeps before they are sent. The spool is that medium.
//!
//! The engine never touches the medium. [`backlog`] knows how many events it holds and has a copy of the oldest,
//! [`chores`] picks its next piece of work, and [`durability`] knows what is safe. An event belongs to the inbox
//! until its write has ended well, so a medium that fails or hangs loses nothing.

mod backlog;
mod chores;
mod durability;

pub use backlog::Stored;
pub(super) use chores::Wants;
pub use chores::{Chore, Ending, Room};

use super::deque::{Deque, Storage};
use backlog::Backlog;
use chores::Chores;
use durability::Durability;

/// What the engine knows of a medium.
#[derive(Debug)]
pub struct Journal<S> {
    pub(super) backlog: Backlog<S>,
    pub(super) chores: Chores,
    pub(super) durability: Durability,
    /// Callers wait for room, so a full medium deletes nothing for them.
    pub(super) is_patient: bool,
    /// A flush has given up, so the events before this `seq` need the medium whatever that costs.
    pub(super) needed_before: u64,
}

impl<S: Storage> Journal<S> {
    /// A journal whose medium is yet to be looked at. Its `window` takes no further event once it has
    /// `window_bytes`. `is_patient` says that callers wait for room.
    pub fn new(window: S, window_bytes: usize, is_patient: bool) -> Self {
        Self {
            backlog: Backlog::new(window, window_bytes),
            chores: Chores::new(),
            durability: Durability::default(),
            is_patient,
            needed_before: 0,
        }
    }

    /// Events leave the window only through this, so the medium hears of it.
    pub(super) fn window_mut(&mut self) -> &mut Deque<S> {
        self.chores.ask_for_mark();
        &mut self.backlog.window
    }
}
