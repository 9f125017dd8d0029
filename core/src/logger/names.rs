//! Who the logger is and what time it has, for the events that do not say so themselves.
//!
//! Each is known twice: as last set, and as it was for the queued events. The two differ only between a
//! change and the next empty queue, and meanwhile new events carry their own.

use crate::bytes::carry::Carry;
use crate::queue::record::Record;
use crate::time::clock::Instant;
use crate::wire::origin::{Device, Label, Origin};

/// 2020-01-01. A wall clock that says less has never been set.
const FIRST_PLAUSIBLE_MICROS: i64 = 1_577_836_800_000_000;

/// Wall time minus monotonic time in microseconds, if that is known. Zero bits say that it is not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Offset(pub u64);

impl Offset {
    pub const UNKNOWN: Self = Self(0);

    pub fn new(micros: i64) -> Self {
        Self((micros ^ i64::MIN) as u64)
    }

    #[inline]
    pub fn get(self) -> Option<i64> {
        (self != Self::UNKNOWN).then_some(self.0 as i64 ^ i64::MIN)
    }
}

/// What the plain events of one boot share.
#[derive(Clone, Copy, Debug)]
pub(super) struct Boot<'a> {
    pub device: Option<Device<'a>>,
    pub offset: Offset,
    /// An event from before this goes by `offset` even if it has its own, which was wrong.
    pub corrected_at: Instant,
}

impl<'a> Boot<'a> {
    pub const UNKNOWN: Self =
        Self { device: None, offset: Offset::UNKNOWN, corrected_at: Instant::ZERO };

    pub fn origin(&self) -> Origin<'a> {
        Origin { device: self.device, wall_offset: self.offset.get(), ..Origin::OWN }
    }

    /// Fills in what the label of `record` leaves to the boot.
    pub fn complete(&self, label: &mut Label<'a>, record: Record<'_>) {
        let offset = record.wall_offset().filter(|_| record.logged_at() >= self.corrected_at);
        let origin = &mut label.origin;
        origin.wall_offset = origin.wall_offset_given(offset.or(self.offset.get()));
        if origin.is_own && origin.device.is_none() {
            origin.device = self.device;
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Names {
    pub queued: Boot<'static>,
    device: Option<Device<'static>>,
    offset: Offset,
    /// The identity is not that of the queued events.
    is_renamed: bool,
}

impl Names {
    pub const UNKNOWN: Self =
        Self { queued: Boot::UNKNOWN, device: None, offset: Offset::UNKNOWN, is_renamed: false };

    pub fn offset(&self) -> Offset {
        self.offset
    }

    /// As last set.
    pub fn origin(&self) -> Origin<'static> {
        Origin { device: self.device, wall_offset: self.offset.get(), ..Origin::OWN }
    }

    /// The offset that a new event has to carry, if any.
    #[inline]
    pub fn own_offset(&self) -> Option<i64> {
        if self.offset == self.queued.offset { None } else { self.offset.get() }
    }

    #[inline]
    pub fn is_renamed(&self) -> bool {
        self.is_renamed
    }

    /// Says whether the queued events take the identity too, as they do the first.
    pub fn identify(&mut self, device: Device<'static>) -> bool {
        self.is_renamed = self.device.replace(device).is_some();
        if !self.is_renamed {
            self.queued.device = self.device;
        }
        !self.is_renamed
    }

    /// Says whether the queued events take the offset too.
    pub fn date(&mut self, offset: i64, was_wrong: bool, now: Instant) -> bool {
        let earlier = core::mem::replace(&mut self.offset, Offset::new(offset)).get();
        let is_plausible =
            |offset: i64| offset.wrapping_add(now.as_micros() as i64) >= FIRST_PLAUSIBLE_MICROS;
        let is_for_all = was_wrong || !earlier.is_some_and(is_plausible);
        if is_for_all {
            self.queued.offset = self.offset;
            self.queued.corrected_at = earlier.map_or(Instant::ZERO, |_| now.after(1));
        }
        is_for_all
    }

    /// The queue is empty. Says whether that changes anything.
    pub fn catch_up(&mut self) -> bool {
        let has_changed = self.is_renamed || self.offset != self.queued.offset;
        self.queued.device = self.device;
        self.queued.offset = self.offset;
        self.is_renamed = false;
        has_changed
    }

    /// The name and the version are the firmware's, so they are not carried.
    pub fn carry(&mut self, carry: &mut Carry<'_>) {
        self.offset.0 = carry.number(self.offset.0);
        self.queued.offset.0 = carry.number(self.queued.offset.0);
        self.queued.corrected_at.carry(carry);
        let boot_id = carry.number(self.device.map_or(0, |device| device.boot_id));
        self.device = self.device.map(|device| Device { boot_id, ..device });
        self.queued.device = self.device;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TODAY: i64 = FIRST_PLAUSIBLE_MICROS + 1;

    #[test]
    fn a_later_time_is_only_for_later_events_unless_the_first_was_wrong() {
        for (first, was_wrong, is_for_all) in
            [(TODAY, false, false), (TODAY, true, true), (0, false, true)]
        {
            let mut names = Names::UNKNOWN;
            assert!(names.date(first, false, Instant::ZERO));
            assert_eq!(names.date(TODAY + 5, was_wrong, Instant::ZERO), is_for_all);
            assert_eq!(names.own_offset().is_none(), is_for_all);
            assert!(names.catch_up() != is_for_all && names.own_offset().is_none());
        }
    }
}
