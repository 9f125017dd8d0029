//! An event of a message, as a record of this logger's: a node's, or one that was stored.

use super::draft::cut;
use super::memory::MARK_LEN;
use crate::bytes::math::skip;
use crate::engine::stats::Rejected;
use crate::queue::record::{Head, MAX_PREFIX_LEN};
use crate::time::clock::Instant;
use crate::wire::compact::Entry;
use crate::wire::origin::{Label, MAX_LABEL_LEN};

pub(super) struct Arrival<'a> {
    pub head: Head,
    /// Its `clock` has to be on this logger's.
    pub label: Label<'a>,
    frame: [&'a [u8]; 2],
    body: &'a [u8],
    is_cut: bool,
    /// What follows the body, and the fields that a gateway adds.
    pub rest: [&'a [u8]; 2],
}

impl<'a> Arrival<'a> {
    pub fn new(
        Entry { head, label, frame, text, is_cut }: Entry<'a, 'a>,
    ) -> Result<Self, Rejected> {
        let (body, rest) = text.ok_or(Rejected::TooLarge)?;
        let head = Head { has_label: true, ..head };
        Ok(Self { head, label, frame, body, is_cut, rest: [rest, b""] })
    }

    /// A TTL goes on from the event's age if either clock tells that, and otherwise starts over.
    pub fn set_deadline(&mut self, our_offset: Option<i64>, now: Instant) {
        let Label { origin, uptime, .. } = &self.label;
        let clock = origin.clock.or_else(|| Some(our_offset?.wrapping_sub(origin.wall_offset?)));
        let logged_at =
            clock.map_or(i64::MAX, |clock| (uptime.as_micros() as i64).wrapping_sub(clock));
        let age = (now.as_micros() as i64).saturating_sub(logged_at).max(0) as u64;
        let mut head = Head { expires_at: None, ..self.head };
        head.set_deadline(now, None);
        let by_ttl = head
            .deadline
            .map(|deadline| Instant::from_micros(deadline.as_micros().saturating_sub(age)));
        head = Head { ttl_seconds: None, ..self.head };
        head.set_deadline(now, our_offset);
        self.head.deadline = by_ttl.into_iter().chain(head.deadline).min();
    }

    /// Gives `take` its frame's length and pieces, with at most `most_text` bytes of text and `most_len` in all.
    pub fn lay_out<R>(
        &self,
        (most_text, most_len): (usize, usize),
        now: Instant,
        take: &mut dyn FnMut(usize, &[&[u8]]) -> R,
    ) -> Result<R, Rejected> {
        let logged_at = if self.label.origin.is_own { self.label.uptime } else { now };
        let (start, label) = (&mut [0; MAX_PREFIX_LEN], &mut [0; MAX_LABEL_LEN]);
        let start = self.head.prefix(self.label.seq, logged_at, 0, start);
        let label = if self.head.has_label { self.label.write_in(label) } else { b"" };
        let [build, frame] = self.frame;
        let frame_len =
            u16::try_from(build.len() + frame.len()).map_err(|_| Rejected::TooLarge)?.to_le_bytes();
        let frame_len: &[u8] = if self.head.has_frame { &frame_len } else { b"" };
        let fixed =
            frame_len.len() + build.len() + frame.len() + self.rest[0].len() + self.rest[1].len();
        let room = most_text.min(most_len.saturating_sub(start.len() + label.len()));
        let room = room.checked_sub(fixed).ok_or(Rejected::TooLarge)?;
        let [body, mark] =
            cut(self.body, if self.is_cut { usize::MAX } else { self.body.len() }, room)?;
        let len = start.len() + label.len() + fixed + body.len() + mark.len();
        let [rest, added] = self.rest;
        Ok(take(
            len,
            &[skip(start, MARK_LEN), label, frame_len, build, frame, body, mark, rest, added],
        ))
    }
}
