//! What the queue knows of the flash: how many events stand there before its own, and when it has work.
//!
//! The link cannot reach the flash. So the queue *lends* free room before its front, and the store puts
//! copies of its oldest events there. A call that needs the room takes it back, which loses nothing.

#![cfg_attr(not(feature = "flash"), allow(dead_code))]

use crate::engine::line::Line;
use crate::time::clock::Instant;

#[derive(Clone, Copy, Debug)]
pub struct Shelf {
    /// The events in flash that are not settled. It numbers them as the flash does.
    pub(super) line: Line,
    pub(super) copies: Copies,
    /// The number of this boot's first event there, once it has written any.
    pub(super) boot: Option<u32>,
    /// What the flash was last told, and when.
    pub(super) noted: Noted,
    pub(super) noted_at: Instant,
    /// After a failure, nothing is tried before this.
    pub(super) retry_at: Instant,
    /// So many of the queue's oldest events are to be written even if the link is healthy, with all losses.
    pub(super) asked: Option<usize>,
    pub(super) is_mounted: bool,
    /// A store has been served, or the sender has been told to serve one.
    pub(super) is_awake: bool,
    /// The stored events cannot be had for now, so the queue's go ahead.
    pub(super) is_stalled: bool,
    /// The wall time was set or corrected, or the link's progress is worth keeping.
    pub(super) is_redated: bool,
    pub(super) has_progress: bool,
    /// A full flash has not been told all of that.
    pub(super) has_skipped: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Copies {
    /// They start this many bytes before the queue's front, and take `len` of those.
    pub lent: usize,
    pub len: usize,
    pub count: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Noted {
    /// The number of the oldest event that is not settled, and the sum of the unreported losses.
    pub done: u32,
    pub losses: u32,
}

impl Noted {
    /// In place of the losses, it makes a note due at once.
    pub const UNKNOWN: u32 = u32::MAX;
}

/// How the queue and the link stand.
#[derive(Clone, Copy, Debug)]
pub(super) struct Need {
    /// When the queue's events make a batch, or `NEVER`.
    pub batch_due: Instant,
    /// It is more than a quarter full, and half may be lent.
    pub is_filling: bool,
    pub is_troubled: bool,
    /// The last request was not accepted, even if it was only a report.
    pub has_failed: bool,
    pub losses: u32,
    pub flush_interval: u64,
}

impl Shelf {
    pub(super) const UNMOUNTED: Self = Self {
        line: Line::EMPTY,
        copies: Copies { lent: 0, len: 0, count: 0 },
        boot: None,
        noted: Noted { done: 0, losses: 0 },
        noted_at: Instant::ZERO,
        retry_at: Instant::ZERO,
        asked: None,
        is_mounted: false,
        is_awake: false,
        is_stalled: false,
        is_redated: false,
        has_progress: false,
        has_skipped: false,
    };

    /// Whether the link's next events come from the flash.
    #[inline]
    pub(super) fn goes_first(&self) -> bool {
        self.line.count() > 0 && !self.is_stalled
    }

    /// When the queue's events go to the flash: when the link cannot take them as they fall due, since it is in
    /// trouble or has a backlog before them. Behind a backlog they also go when they need the room.
    pub(super) fn write_due(&self, need: &Need) -> Instant {
        if need.batch_due == Instant::NEVER {
            Instant::NEVER
        } else if self.asked > Some(0) || (self.goes_first() && need.is_filling) {
            Instant::ZERO
        } else if need.is_troubled || self.goes_first() {
            need.batch_due
        } else {
            Instant::NEVER
        }
    }

    /// When the flash has to hear of what has changed. New losses matter only if the backend may not hear first.
    pub(super) fn note_due(&self, need: &Need) -> Instant {
        let has_new_losses = need.losses > self.noted.losses;
        if self.line.oldest() != self.noted.done
            || need.losses < self.noted.losses
            || ((has_new_losses || self.has_skipped) && self.asked.is_some())
            || (self.line.count() > 0
                && (self.is_redated && !self.has_skipped || self.has_progress))
        {
            Instant::ZERO
        } else if has_new_losses && (need.is_troubled || need.has_failed || self.line.count() > 0) {
            self.noted_at.after(need.flush_interval)
        } else {
            Instant::NEVER
        }
    }

    /// When the store next has work, beyond making copies.
    pub(super) fn due(&self, need: &Need) -> Instant {
        match (self.is_mounted && !self.is_stalled, self.retry_at) {
            (true, retry_at) => self.write_due(need).min(self.note_due(need)).max(retry_at),
            (false, Instant::ZERO) => Instant::NEVER,
            (false, retry_at) => retry_at,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOON: Instant = Instant::from_millis(700);
    const HEALTHY: Need = Need {
        batch_due: SOON,
        is_filling: false,
        is_troubled: false,
        has_failed: false,
        losses: 0,
        flush_interval: 1000,
    };

    #[test]
    fn events_are_written_when_due_in_trouble_or_behind_a_backlog_and_there_also_for_room() {
        let mut shelf = Shelf::UNMOUNTED;
        let filling = Need { is_filling: true, ..HEALTHY };
        assert_eq!(shelf.write_due(&filling), Instant::NEVER);
        assert_eq!(shelf.write_due(&Need { is_troubled: true, ..HEALTHY }), SOON);
        shelf.line.join(1);
        assert_eq!([shelf.write_due(&HEALTHY), shelf.write_due(&filling)], [SOON, Instant::ZERO]);
    }

    #[test]
    fn losses_are_noted_once_an_interval_in_trouble_and_their_report_at_once() {
        let mut shelf = Shelf::UNMOUNTED;
        let losing = Need { losses: 3, ..HEALTHY };
        assert_eq!(shelf.note_due(&losing), Instant::NEVER);
        assert_eq!(
            shelf.note_due(&Need { has_failed: true, ..losing }),
            Instant::from_micros(1000)
        );
        shelf.noted.losses = 3;
        assert_eq!(
            [shelf.note_due(&losing), shelf.note_due(&HEALTHY)],
            [Instant::NEVER, Instant::ZERO]
        );
    }
}
