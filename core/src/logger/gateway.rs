//! Taking in events that are in the compact form: those of a node, and those that were stored.

use super::Logger;
use super::draft::{Text, cut};
use super::keeps::Keeps;
use super::state::Urgency;
use crate::bytes::math::div_rem;
use crate::engine::stats::Rejected;
use crate::queue::record::{Head, MAX_PREFIX_LEN};
use crate::time::clock::{Clock, Instant};
use crate::wire::compact::{Entry, Reader, unseal};
use crate::wire::origin::{Label, MAX_LABEL_LEN};

/// Where a message comes from, which says what its uptimes mean here.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Provenance {
    Node,
    ThisBoot,
    EarlierBoot,
}

/// An event of a message, in this logger's terms.
pub(super) struct Arrival<'a, 'b> {
    pub head: Head,
    pub label: Label<'a>,
    pub text: Text<'b>,
    pub logged_at: Instant,
    /// The bytes of its record.
    pub len: usize,
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Takes the events of a node's [`Message`](crate::Message), which keep the node's identity, `seq` and time.
    /// Those of a node without wall time are dated by this logger's. Tell the node whether it was `Ok`.
    ///
    /// Each takes about 45 bytes more of the queue than an event of this logger's own. A body that does not fit
    /// in `EVENT` is cut.
    ///
    /// # Errors
    ///
    /// Then the node should keep its events. [`QueueFull`](Rejected::QueueFull) passes, and is not counted.
    /// [`BadMessage`](Rejected::BadMessage) and [`TooLarge`](Rejected::TooLarge) are counted and reported.
    pub fn forward(&self, message: &[u8]) -> Result<(), Rejected> {
        let now = self.clock.now();
        let taken = self.take_message(message, now);
        if let Err(why @ (Rejected::BadMessage | Rejected::TooLarge)) = taken {
            self.lock(|state| state.turn_away(why, now));
        }
        self.wake();
        taken
    }

    fn take_message(&self, message: &[u8], now: Instant) -> Result<(), Rejected> {
        let reader = unseal(message, 0)
            .and_then(Reader::new)
            .filter(|reader| !reader.is_empty())
            .ok_or(Rejected::BadMessage)?;
        // It is read twice, so that all of it is taken or none.
        let (mut count, mut len) = (0, 0usize);
        self.for_each_arrival(reader, now, &mut |arrival| {
            (count, len) = (count + 1, len.saturating_add(arrival.len));
            Ok(())
        })?;
        let has_room = self.lock(|state| {
            state.allow_labels();
            let has_room = state.engine.has_room(count, len);
            let can_never_fit = !has_room && state.engine.is_inbox_empty();
            if can_never_fit {
                Err(Rejected::TooLarge)
            } else {
                Ok(has_room || state.engine.ask_for_room())
            }
        });
        if !has_room.unwrap_or(Ok(false))? {
            return Err(Rejected::QueueFull);
        }
        self.for_each_arrival(reader, now, &mut |Arrival { head, label, text, .. }| {
            self.lock(|state| state.admit(&head, now, Some(label), &text, Urgency::Forwarded))
                .unwrap_or(Err(Rejected::QueueFull))
        })
    }

    fn for_each_arrival(
        &self,
        mut reader: Reader<'_>,
        now: Instant,
        take: &mut dyn FnMut(Arrival<'_, '_>) -> Result<(), Rejected>,
    ) -> Result<(), Rejected> {
        let mut buffer = [0; EVENT];
        while !reader.is_empty() {
            let entry = reader.next(&mut buffer).ok_or(Rejected::BadMessage)?;
            take(self.arrival(entry, Provenance::Node, now)?)?;
        }
        Ok(())
    }

    pub(super) fn arrival<'a, 'b>(
        &self,
        entry: Entry<'a, 'b>,
        provenance: Provenance,
        now: Instant,
    ) -> Result<Arrival<'a, 'b>, Rejected> {
        let Entry { mut head, mut label, text, is_cut } = entry;
        let (origin, our_offset) =
            (&mut label.origin, self.lock(|state| state.wall_offset).flatten());
        origin.is_own &= provenance == Provenance::ThisBoot;
        origin.clock = match provenance {
            Provenance::Node => {
                origin.clock.map(|clock| clock.wrapping_sub(now.as_micros() as i64))
            }
            Provenance::ThisBoot => origin.clock,
            Provenance::EarlierBoot => None,
        };

        // A TTL goes on from the event's age if either clock tells that, and otherwise starts over.
        let clock = origin.clock.or_else(|| Some(our_offset?.wrapping_sub(origin.wall_offset?)));
        let age = clock.map_or(0, |clock| {
            now.as_micros().wrapping_add_signed(clock).wrapping_sub(label.uptime.as_micros()) as i64
        });
        let left =
            head.ttl_seconds.map(|ttl| ttl.saturating_sub(div_rem(age.max(0) as u64, 1_000_000).0));
        let mut aged = Head { ttl_seconds: left, ..head };
        aged.set_deadline(now, our_offset);
        head.deadline = aged.deadline;
        if origin.is_own {
            head.wall_offset = origin.wall_offset.take();
        }

        let start_len = head.prefix(0, now, 0, &mut [0; MAX_PREFIX_LEN]).len()
            + label.to_bytes(&mut [0; MAX_LABEL_LEN]).len();
        let (body, rest) = text.ok_or(Rejected::TooLarge)?;
        let room = EVENT
            .min(N.saturating_sub(start_len))
            .checked_sub(rest.len())
            .ok_or(Rejected::TooLarge)?;
        let [body, mark] = cut(body, if is_cut { usize::MAX } else { body.len() }, room)?;
        let mut text = [body, mark, rest];
        self.fit(&head, Some(&label), &mut text)?;
        let len = start_len + text.iter().map(|piece| piece.len()).sum::<usize>();
        Ok(Arrival {
            head,
            label,
            text,
            len,
            logged_at: if label.origin.is_own { label.uptime } else { now },
        })
    }
}
