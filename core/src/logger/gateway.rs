//! Taking in the events of a node.

use super::Logger;
use super::arrival::Arrival;
use super::draft::write_fields;
use super::keeps::Keeps;
use super::memory::{Mark, Memory, kind};
use super::reading::LABELS;
use crate::bytes::json::{Buffer, Sink};
use crate::bytes::math::skip;
use crate::engine::admission::{Applicant, Kind};
use crate::engine::stats::Rejected;
use crate::event::value::Value;
use crate::queue::record::SEPARATOR;
use crate::queue::severity::Severity;
use crate::time::clock::{Clock, Instant};
use crate::wire::compact::{Reader, members, unseal};
use crate::wire::encode::{BLOCK_KEY, SPARE_BLOCK_KEY};

/// Is given each event of a message: its severity, and its frame's length and pieces.
type TakeFrame<'a> = &'a mut dyn FnMut(Severity, usize, &[&[u8]]);
/// Changes each event of a message, with room for what it adds, and passes it on.
pub(super) type Amend<'a> =
    &'a dyn for<'b> Fn(Arrival<'b>, &mut dyn FnMut(&mut Arrival<'_>) -> Outcome) -> Outcome;
type Outcome = Result<(), Rejected>;

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Takes the events of a node's [`Message`](crate::Message), which keep the node's identity, `seq` and time.
    /// Those of a node without wall time are dated by this logger's. Tell the node whether it was `Ok`.
    ///
    /// It takes all of them or none. Each takes about 45 bytes more of the queue than an event of this logger's
    /// own. A body that does not fit in `EVENT` is cut.
    ///
    /// # Errors
    ///
    /// Then the node should keep its events. [`QueueFull`](Rejected::QueueFull) passes, and is not counted.
    /// [`BadMessage`](Rejected::BadMessage) and [`TooLarge`](Rejected::TooLarge) are counted and reported.
    pub fn forward(&self, message: &[u8]) -> Result<(), Rejected> {
        self.forward_amended(message, &|mut arrival, take| take(&mut arrival))
    }

    /// [`forward`](Self::forward), with `fields` added to each event, such as the strength of the signal. An event
    /// keeps a field of its own that has the same name.
    ///
    /// # Errors
    ///
    /// As for `forward`.
    pub fn forward_with(
        &self,
        message: &[u8],
        fields: &[(&str, &dyn Value)],
    ) -> Result<(), Rejected> {
        // The caller's code runs once, and before any frame is open.
        let mut json = [0; EVENT];
        let mut json = Buffer::new(&mut json);
        let is_written = write_fields(fields, b',', &mut json).is_ok() && json.len <= EVENT;
        let fields = Some(skip(json.into_written(), 1)).filter(|_| is_written);
        self.forward_amended(message, &|arrival, take| {
            let fields = fields.ok_or(Rejected::TooLarge)?;
            let mut added = [0; EVENT];
            let mut arrival = arrival;
            arrival.rest[1] = added_fields(arrival.rest[0], fields, &mut added)?;
            take(&mut arrival)
        })
    }

    fn forward_amended(&self, message: &[u8], amend: Amend<'_>) -> Outcome {
        let now = self.now();
        let reader = unseal(message, 0).and_then(Reader::new).filter(|reader| !reader.is_empty());
        let taken = reader.ok_or(Rejected::BadMessage).and_then(|mut reader| {
            reader.origin.is_own = false;
            reader.origin.clock =
                reader.origin.clock.map(|clock| clock.wrapping_sub(now.as_micros() as i64));
            self.take_message(reader, amend, now)
        });
        match taken {
            Err(why @ (Rejected::BadMessage | Rejected::TooLarge)) => self.turn_away(why),
            _ => self.wake(),
        }
        taken
    }

    /// Reads the message twice: to reserve room for all of it at once, and to fill that.
    pub(super) fn take_message(
        &self,
        reader: Reader<'_>,
        amend: Amend<'_>,
        now: Instant,
    ) -> Outcome {
        let found = self.lock(|state, memory| {
            state.labels = Some(LABELS);
            let most_len = state.queue.room(memory, false).saturating_sub(memory.size(3));
            (most_len.min(memory.max_len()), state.names.offset().get(), state.names.own_offset())
        });
        let (most_len, offset, own_offset) = found.ok_or(Rejected::QueueFull)?;
        let for_each = |take: TakeFrame<'_>| {
            let mut reader = reader;
            let mut buffer = [0; EVENT];
            while !reader.is_empty() {
                amend(
                    Arrival::new(reader.next(&mut buffer).ok_or(Rejected::BadMessage)?)?,
                    &mut |arrival| {
                        arrival.head.wall_offset = own_offset;
                        arrival.set_deadline(offset, now);
                        let severity = arrival.head.severity;
                        arrival.lay_out((EVENT, most_len), now, &mut |len, pieces| {
                            take(severity, len, pieces)
                        })
                    },
                )?;
            }
            Ok(())
        };
        // The queue may move to a retained region meanwhile, where frames are larger.
        let (own, retained) = (Memory::<K>::new(&[], None), Memory::<K>::new(&[], Some(&[])));
        let mut count = 0;
        let mut sizes = [0usize; 2];
        let mut worst = Severity::Trace;
        for_each(&mut |severity, len, _| {
            count += 1;
            sizes = [
                sizes[0].saturating_add(own.size(len)),
                sizes[1].saturating_add(retained.size(len)),
            ];
            worst = worst.max(severity);
        })?;
        let size = |memory: &Memory<'_, K>| sizes[usize::from(memory.size(0) > 0)];
        let mut applicant = Applicant::new(count, worst, Kind::Passed);
        let place = self.reserve(&mut applicant, &size, now)?;
        // The first mark stays open, and covers the others, until all are written.
        let mut first = None;
        let mut left = size(&place.memory);
        let mut at = place.at;
        let filled = for_each(&mut |_, len, pieces| {
            let mark = Mark::new(kind::EVENT, place.boot, len);
            let Some(rest) = left.checked_sub(place.memory.size(len)) else { return };
            place.memory.fill(at, mark, pieces);
            match first {
                Some(_) => place.memory.set_mark(at, mark),
                None => first = Some(mark),
            }
            at = place.memory.after(at, left - rest);
            left = rest;
        });
        self.commit(&place, first.unwrap_or(Mark(0)), &applicant, worst, now);
        filled
    }
}

/// What to put behind `rest`, the title, tags and fields of an event, to add `fields` to it.
fn added_fields<'a>(
    rest: &[u8],
    fields: &[u8],
    buffer: &'a mut [u8],
) -> Result<&'a [u8], Rejected> {
    let parts = rest.iter().filter(|&&byte| byte == SEPARATOR).count();
    let own =
        rest.rsplit(|&byte| byte == SEPARATOR).next().filter(|_| parts == 3).unwrap_or_default();
    let mut out = Buffer::new(buffer);
    out.put(skip(&[SEPARATOR; 3], parts));
    let mut has_any = !own.is_empty();
    for (key, member) in members(fields) {
        if !members(own).any(|(own, _)| own == key)
            && key != BLOCK_KEY.as_bytes()
            && key != SPARE_BLOCK_KEY.as_bytes()
        {
            out.put(if core::mem::replace(&mut has_any, true) { b"," } else { b"" });
            out.put(member);
        }
    }
    if out.len <= out.bytes.len() { Ok(out.into_written()) } else { Err(Rejected::TooLarge) }
}
