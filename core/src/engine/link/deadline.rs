//! How long a request may take, unless the user has chosen that. Times are in microseconds.

pub(crate) const SHORTEST: u32 = 2_000_000;
const LONGEST: u32 = 60_000_000;
/// The deadline is this many times what an ordinary request took.
const HEADROOM: u32 = 16;
/// What a byte takes at 32 kbit/s, and the fewest bytes that any request has.
const SLOW_BYTE: u32 = 250;
const LEAST_BYTES: u32 = 256;
const MOST_HANGS: u8 = 8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Deadline {
    /// What an ordinary request takes.
    round_trip: u32,
    /// Timeouts in a row.
    timeouts: u8,
    /// So many in a row have been followed by a quick reply. More time does not help against those.
    hangs: u8,
}

impl Deadline {
    pub const NEW: Self = Self { round_trip: 0, timeouts: 0, hangs: 0 };

    pub fn round_trip(&self) -> u32 {
        self.round_trip
    }

    /// The deadline while nothing times out.
    pub fn usual(&self) -> u32 {
        (self.round_trip.min(LONGEST) * HEADROOM).clamp(SHORTEST, LONGEST)
    }

    /// It doubles with each timeout.
    pub fn present(&self) -> u32 {
        (self.usual() << self.timeouts.saturating_sub(self.hangs).min(5)).min(LONGEST)
    }

    /// So long that a timeout of an event of `len` bytes cannot be for its size.
    pub fn ample(&self, len: usize) -> u32 {
        let each = SLOW_BYTE.max(self.round_trip / LEAST_BYTES);
        each.saturating_mul(len as u32).saturating_add(self.present()).min(LONGEST)
    }

    pub fn timed_out(&mut self) {
        self.timeouts = self.timeouts.saturating_add(1);
    }

    /// A reply of any kind has come.
    pub fn answered(&mut self, elapsed: u32) {
        let timeouts = core::mem::take(&mut self.timeouts).min(MOST_HANGS);
        self.hangs = if elapsed < SHORTEST { self.hangs.max(timeouts) } else { 0 };
    }

    pub fn accepted(&mut self, elapsed: u32, is_enlarged: bool) {
        self.answered(elapsed);
        // Or the deadline would grow with the requests, and the requests with the deadline.
        if !is_enlarged || elapsed < self.round_trip {
            self.round_trip = elapsed;
        }
    }

    pub fn carry(&mut self, carry: &mut crate::bytes::carry::Carry<'_>) {
        carry.word(&mut self.round_trip);
        carry.small(&mut self.timeouts);
        carry.small(&mut self.hangs);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds_after_timeouts<const N: usize>(deadline: &mut Deadline) -> [u32; N] {
        core::array::from_fn(|_| {
            deadline.timed_out();
            deadline.present() / 1_000_000
        })
    }

    #[test]
    fn it_doubles_for_a_slow_link_but_not_for_nodes_that_hang() {
        let mut deadline = Deadline::NEW;
        assert_eq!(seconds_after_timeouts(&mut deadline), [4, 8]);
        deadline.accepted(30_000, false);
        assert_eq!(seconds_after_timeouts(&mut deadline), [2, 2, 4, 8, 16, 32, 60, 60]);
        deadline.accepted(3_000_000, false);
        assert_eq!(deadline.present(), 48_000_000);
    }

    #[test]
    fn an_ample_deadline_allows_for_the_slowest_link_that_fits_what_was_measured() {
        let mut deadline = Deadline::NEW;
        assert_eq!(deadline.ample(40_000), 12_000_000);
        deadline.accepted(256_000, false);
        assert_eq!(deadline.ample(40_000), 44_096_000);
        assert_eq!(deadline.ample(u32::MAX as usize), LONGEST);
    }
}
