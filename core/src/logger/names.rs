//! Who the logger is and what time it has, for the events that do not say so themselves.
//!
//! Each is known twice: as last set, and as it was for the queued events. The two differ only between a
//! change and the next empty queue, and meanwhile new events carry their own.

use crate::bytes::carry::Carry;
use crate::bytes::json::{Buffer, Sink};
use crate::bytes::text::whole_characters;
use crate::queue::record::{Record, WRITE_TIMES, WriteTimes};
use crate::time::clock::Instant;
use crate::wire::origin::{Device, Label, MAX_NAME_LEN, MAX_VERSION_LEN, Origin};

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

/// The most bytes of an identity as the queue keeps it: the boot id, the name's length, the name and the version.
pub(super) const MAX_NAME_FRAME: usize = 9 + MAX_NAME_LEN + MAX_VERSION_LEN;

#[inline(never)]
pub(super) fn write_name<'a>(device: &Device<'_>, buffer: &'a mut [u8]) -> &'a [u8] {
    let mut out = Buffer::new(buffer);
    out.put(&device.boot_id.to_le_bytes());
    let name = whole_characters(device.name, MAX_NAME_LEN);
    out.put(&[name.len() as u8]);
    out.put(name);
    out.put(whole_characters(device.version, MAX_VERSION_LEN));
    out.into_written()
}

/// The wall offset, and when it was corrected.
pub(super) fn write_time<'a>(boot: &Boot<'_>, buffer: &'a mut [u8]) -> &'a [u8] {
    let mut out = Buffer::new(buffer);
    out.put(&boot.offset.0.to_le_bytes());
    out.put(&boot.corrected_at.as_micros().to_le_bytes());
    out.into_written()
}

#[inline(never)]
pub(super) fn read_name(bytes: &[u8]) -> Option<Device<'_>> {
    let (id, [name_len, texts @ ..]) = bytes.split_first_chunk()? else { return None };
    let (name, version) = texts.split_at_checked((*name_len).into())?;
    Some(Device { name, version, boot_id: u64::from_le_bytes(*id) })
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
    /// It is there once a wall time has been set.
    write_times: Option<WriteTimes>,
}

impl Names {
    pub const UNKNOWN: Self = Self {
        queued: Boot::UNKNOWN,
        device: None,
        offset: Offset::UNKNOWN,
        is_renamed: false,
        write_times: None,
    };

    pub fn offset(&self) -> Offset {
        self.offset
    }

    /// As last set.
    pub fn latest(&self) -> Boot<'static> {
        Boot { device: self.device, offset: self.offset, ..Boot::UNKNOWN }
    }

    /// The offset that a new event has to carry, if any.
    #[inline]
    pub fn own_offset(&self) -> Option<i64> {
        if self.offset == self.queued.offset { None } else { self.offset.get() }
    }

    /// As last set, and as the queued events have it.
    #[inline(always)]
    pub fn offsets(&self) -> [Offset; 2] {
        [self.offset, self.queued.offset]
    }

    #[inline(always)]
    pub fn write_times(&self) -> Option<WriteTimes> {
        self.write_times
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
        self.write_times = Some(WRITE_TIMES);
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
        self.write_times = Some(WRITE_TIMES);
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
