//! Events that wait in order, as numbers: how many, which are due, and which are on the wire.

use super::admission::Amount;
use super::settings::Settings;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    count: usize,
    /// This many of the oldest are due at once.
    urgent: usize,
    /// How many have left, which numbers the oldest. It wraps.
    left: u32,
    /// Of the request that is out, this many events are still here, and this many were pushed out.
    sent: usize,
    pushed_out: usize,
}

impl Line {
    pub const EMPTY: Self = Self { count: 0, urgent: 0, left: 0, sent: 0, pushed_out: 0 };

    /// It has `count` events, of which the oldest has this number. A request that is out keeps its own.
    #[cfg(feature = "flash")]
    pub fn renumber(&mut self, oldest: u32, count: usize) {
        self.left = oldest;
        self.count = count;
    }

    /// Other events take the place of all that it has.
    pub fn replace_all(&mut self, count: usize) {
        self.leave(self.count);
        self.join(count);
    }

    /// Whether a request with its events is out.
    #[cfg(feature = "flash")]
    pub fn is_sent(&self) -> bool {
        self.sent + self.pushed_out > 0
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// A number that changes whenever the oldest event is another one.
    pub fn oldest(&self) -> u32 {
        self.left
    }

    #[inline]
    pub fn join(&mut self, count: usize) {
        self.count += count;
    }

    /// The oldest `count` events have left.
    pub fn leave(&mut self, count: usize) {
        self.count = self.count.saturating_sub(count);
        self.urgent = self.urgent.saturating_sub(count);
        self.left = self.left.wrapping_add(count as u32);
    }

    /// So many events have left from behind the oldest.
    pub fn shorten(&mut self, count: usize) {
        self.count -= count;
        self.urgent = self.urgent.min(self.count);
    }

    /// The oldest `count` events have made room. Says how many are lost by that: one that is on the
    /// wire is lost only if its request fails.
    pub fn push_out(&mut self, count: usize) -> usize {
        let on_the_wire = count.min(self.sent);
        self.leave(count);
        self.sent -= on_the_wire;
        self.pushed_out += on_the_wire;
        count - on_the_wire
    }

    /// Events that are nowhere but on the wire.
    pub fn pushed_out(&self) -> usize {
        self.pushed_out
    }

    /// Makes all that wait due at once.
    #[inline]
    pub fn hurry(&mut self) {
        self.urgent = self.count;
    }

    /// Whether a batch is due, however young the oldest event is. The queue has `bytes` of `limit`.
    #[inline]
    pub fn is_due(&self, bytes: usize, limit: Amount, settings: &Settings) -> bool {
        self.urgent > 0
            || self.count >= settings.batch_size.min(limit.count)
            || bytes > limit.bytes - limit.bytes / 4
    }

    pub fn carry(&mut self, carry: &mut crate::bytes::carry::Carry<'_>) {
        carry.count(&mut self.urgent);
    }

    pub fn take_urgency(&mut self, other: &Self) {
        self.urgent = other.urgent.min(self.count);
    }

    /// A request with the oldest `count` events is out.
    pub fn send(&mut self, count: usize) {
        self.sent = count;
    }

    /// The request has ended. Says how many of its events are still here, and how many are not.
    pub fn recall(&mut self) -> (usize, usize) {
        (core::mem::take(&mut self.sent), core::mem::take(&mut self.pushed_out))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_on_the_wire_is_not_lost_by_being_pushed_out() {
        let mut line = Line::EMPTY;
        line.join(5);
        line.send(3);
        assert_eq!([line.push_out(2), line.push_out(2)], [0, 1]);
        assert_eq!((line.recall(), line.count(), line.oldest()), ((0, 3), 1, 4));
    }

    #[test]
    fn hurrying_covers_only_the_events_that_wait_then() {
        let limit = Amount { count: 100, bytes: 1000 };
        let mut line = Line::EMPTY;
        line.join(2);
        line.hurry();
        line.join(1);
        assert!(line.is_due(0, limit, &Settings::new()));
        line.leave(2);
        assert!(!line.is_due(750, limit, &Settings::new()));
        assert!(line.is_due(751, limit, &Settings::new()));
    }
}
