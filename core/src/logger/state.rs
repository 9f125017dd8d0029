//! What the critical section guards: the callers' half, and the sender's while the sender is not using it.

use super::draft::Text;
use super::keeps::{Maybe, Stores};
use super::memory::Memory;
use super::names::{Boot, Names};
use super::queue::{Queue, pin};
use super::reading::{ReadLabel, Reader, Span};
use crate::engine::link::Link;
use crate::engine::request::Request;
use crate::engine::settings::Settings;
use crate::queue::record::Record;
use crate::time::clock::Instant;

#[repr(C)] // As the queue.
pub(super) struct State<K: Stores> {
    /// The sender has a copy of the link, or a request out. Last words void that by starting a new `turn`.
    pub is_claimed: bool,
    pub turn: u8,
    /// A flush or new settings, which the sender has not seen yet.
    pub is_flushed: bool,
    pub is_changed: bool,
    /// The sender sleeps, and wants waking at this urgency. Zero while it is awake.
    pub wake_at: u8,
    /// There is a hook or a task to wake. Otherwise calls are spared asking.
    pub is_heard: bool,
    pub hook: Option<fn()>,
    /// These are set by the calls that need them, so that only a logger with such a call links their code.
    pub labels: Option<ReadLabel>,
    pub limit: Option<&'static Limit<K>>,
    pub limit_bytes: usize,
    pub queue: Queue<K>,
    settings: Settings,
    pub names: Names,
    /// The sender works on a copy of it, with interrupts on.
    pub link: Link,
    pub old: K::Old,
    #[cfg(feature = "async")]
    pub waker: Option<core::task::Waker>,
    #[cfg(feature = "log")]
    pub muted: Option<&'static [&'static str]>,
}

/// Shortens a request to a limit, and gives the most text that an event can then have, or zero.
pub(super) type Trim<K> = fn(&Reader<'_, K>, &mut Request, usize) -> usize;

/// A limit in bytes on what leaves.
pub(super) struct Limit<K: Stores> {
    /// Whether an event with this start, `seq` and text would fit alone.
    pub fits: fn(Record<'_>, &Boot<'_>, u64, &Text<'_>, usize) -> bool,
    pub trim: Option<Trim<K>>,
}

/// How much the sender has to do, from least to most.
pub(super) mod urgency {
    pub const LOSSES: u8 = 1;
    pub const EVENTS: u8 = 2;
    pub const BATCH: u8 = 3;
    pub const NEWS: u8 = 4;
    /// It found the queue in use, so only the end of that matters.
    pub const UNPINNED: u8 = 5;
}

/// The program's code that wakes the sender. It runs outside the critical section.
#[derive(Default)]
#[must_use]
pub(super) struct Alarm {
    hook: Option<fn()>,
    #[cfg(feature = "async")]
    waker: Option<core::task::Waker>,
}

impl Alarm {
    #[inline]
    pub fn ring(self) {
        self.hook.inspect(|hook| hook());
        #[cfg(feature = "async")]
        self.waker.into_iter().for_each(core::task::Waker::wake);
    }
}

impl<K: Stores> State<K> {
    /// All zero, so that it takes no flash in a `static`.
    pub const NEW: Self = Self {
        queue: Queue::EMPTY,
        settings: Settings::BLANK,
        names: Names::UNKNOWN,
        old: K::Old::BLANK,
        link: Link::NEW,
        is_claimed: false,
        turn: 0,
        is_flushed: false,
        is_changed: false,
        wake_at: 0,
        is_heard: false,
        hook: None,
        #[cfg(feature = "async")]
        waker: None,
        labels: None,
        limit: None,
        limit_bytes: 0,
        #[cfg(feature = "log")]
        muted: None,
    };

    #[inline(always)]
    pub fn settings(&self) -> &Settings {
        self.settings.in_force()
    }

    #[inline(always)]
    pub fn queue_and_settings(&mut self) -> (&mut Queue<K>, &Settings) {
        (&mut self.queue, self.settings.in_force())
    }

    pub fn configure(&mut self, settings: &Settings) {
        self.settings = *settings;
        self.is_changed = true;
    }

    /// Makes everything due, and ends every backoff.
    pub fn hurry(&mut self) {
        self.is_flushed = true;
        self.queue.line.hurry();
        self.queue.ledger.hurry();
        if let Some(shelf) = self.queue.shelf.get_mut() {
            shelf.retry_at = shelf.retry_at.min(Instant::from_micros(1));
        }
    }

    /// The program is about to end, and its clock may stand still. Whatever was under way never goes on, and
    /// nothing waits any more.
    pub fn last_call(&mut self) {
        self.link.last_call(self.is_claimed);
        self.settings.min_request_interval = 0;
        self.seize();
        self.release();
        self.queue.abandon();
    }

    /// Takes the claim from the sender, whose request is forgotten.
    pub fn seize(&mut self) {
        self.turn = self.turn.wrapping_add(1);
        self.is_claimed = true;
        self.queue.pins = pin::SENDER;
        self.queue.forget_request();
    }

    /// Has the flash take everything so far, even if the link is healthy.
    pub fn ask_to_store(&mut self) {
        let count = self.queue.line.count();
        if let Some(shelf) = self.queue.shelf.get_mut() {
            shelf.asked = Some(count);
            shelf.retry_at = shelf.retry_at.min(Instant::from_micros(1));
            self.is_changed = true;
        }
    }

    /// Whether the queue's own events make a batch, however young they are.
    pub fn has_batch(&self, memory: &Memory<'_, K>) -> bool {
        let (queue, settings) = (&self.queue, self.settings());
        queue.line.is_due(queue.used, settings.limit(queue.room(memory, false)), settings)
    }

    pub fn urgency(&self, memory: &Memory<'_, K>) -> u8 {
        if self.is_flushed || self.is_changed {
            urgency::NEWS
        } else if self.queue.line.count() == 0 {
            self.queue.ledger.has_unreported().into()
        } else if self.has_batch(memory) {
            urgency::BATCH
        } else {
            urgency::EVENTS
        }
    }

    /// What wakes the sender, if it would sleep past its work. It then counts as awake.
    #[inline]
    pub fn alarm(&mut self, memory: &Memory<'_, K>) -> Alarm {
        if self.wake_at == 0 || self.urgency(memory) < self.wake_at {
            return Alarm::default();
        }
        self.wake_at = 0;
        Alarm {
            hook: self.hook,
            #[cfg(feature = "async")]
            waker: self.waker.take(),
        }
    }

    pub fn release(&mut self) {
        self.is_claimed = false;
        self.unpin(pin::SENDER);
    }

    /// Another task may have found the logger busy, and be waiting.
    pub fn unpin(&mut self, pin: u8) {
        self.queue.pins &= !pin;
        if self.wake_at == urgency::UNPINNED {
            self.wake_at = urgency::NEWS;
            self.is_changed = true;
        }
    }
}

impl Span {
    /// Makes it the queue's own frames.
    #[inline]
    pub fn cover<K: Stores>(&mut self, state: &State<K>) {
        self.take_queue(&state.queue);
        self.labels = state.labels;
    }
}
