//! Records of any length, first in and first out, in a deque of bytes.
//!
//! It may use `time` and `bytes`.

pub(crate) mod record;
pub(crate) mod ring;
pub(crate) mod severity;

use crate::bytes::math::{copy, skip, skip_mut, take};
use crate::queue::record::{Head, PEEK_LEN, Record, STATE_OFFSET};
use crate::time::clock::Instant;

/// The most bytes that one step moves or reads, which bounds the time spent under a lock.
pub(crate) const PIECE_LEN: usize = 32;

/// A deque of bytes with a limit.
pub trait Storage {
    /// The most bytes that it holds.
    fn capacity(&self) -> usize;
    /// The bytes that it holds now.
    fn used(&self) -> usize;
    /// The contents from `offset` on, up to their end or the place where they wrap.
    fn piece(&self, offset: usize) -> &[u8];
    /// The same, for writing. It may go on past the end of the contents.
    fn piece_mut(&mut self, offset: usize) -> &mut [u8];
    /// Adds to the back. The caller has checked that there is room.
    fn append(&mut self, bytes: &[u8]);
    /// The same, for a record of `len` bytes that comes in pieces.
    #[inline]
    fn append_record(&mut self, prefix: &[u8], text: &[&[u8]], _len: usize) {
        self.append(prefix);
        text.iter().filter(|part| !part.is_empty()).for_each(|part| self.append(part));
    }
    /// Removes `len` bytes from the front.
    fn remove_front(&mut self, len: usize);
    /// Keeps the first `len` bytes.
    fn truncate(&mut self, len: usize);
}

/// The start of a queued record, copied out because it may wrap around the storage.
pub(crate) struct Peek([u8; PEEK_LEN]);

impl Peek {
    #[inline]
    pub(crate) fn record(&self) -> Record<'_> {
        Record(&self.0)
    }
}

#[derive(Debug)]
pub(crate) struct Queue<S> {
    pub(crate) storage: S,
    /// How many records it holds.
    pub(crate) count: usize,
    /// How many of them have strikes. The others are fresh.
    pub(crate) suspects: usize,
    /// The first this many suspects have not been tried since a request was accepted.
    pub(crate) triable: usize,
    /// How often records have left or moved. It wraps.
    pub(crate) changes: u32,
    /// No record expires before this. The bits are inverted, so that zero is never.
    expires: u64,
}

impl<S: Storage> Queue<S> {
    pub(crate) const fn new(storage: S) -> Self {
        Self { storage, count: 0, suspects: 0, triable: 0, changes: 0, expires: 0 }
    }

    #[inline]
    pub(crate) fn fresh(&self) -> usize {
        self.count - self.suspects
    }

    #[inline]
    pub(crate) fn expires(&self) -> Instant {
        Instant::from_micros(!self.expires)
    }

    #[inline]
    pub(crate) fn watch(&mut self, deadline: Instant) {
        self.expires = self.expires.max(!deadline.as_micros());
    }

    pub(crate) fn forget_deadlines(&mut self) {
        self.expires = 0;
    }

    /// The lowest number of a record, or `next` if there is none. It walks the queue if there are
    /// suspects, since those are out of order.
    pub(crate) fn oldest(&self, next: u64) -> u64 {
        let to_check = if self.suspects == 0 { 1 } else { usize::MAX };
        self.peek_all().take(to_check).fold(next, |least, peek| least.min(peek.record().seq(next)))
    }

    pub(crate) fn holds_before(&self, mark: u64, next: u64) -> bool {
        self.oldest(next) < mark
    }

    /// Fills as much of `buffer` as the contents from `offset` on allow.
    #[inline]
    pub(crate) fn read(&self, offset: usize, buffer: &mut [u8]) {
        let len = copy(buffer, self.storage.piece(offset));
        if len < buffer.len() {
            copy(skip_mut(buffer, len), self.storage.piece(offset + len));
        }
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) {
        let len = copy(self.storage.piece_mut(offset), bytes);
        copy(self.storage.piece_mut(offset + len), skip(bytes, len));
    }

    #[inline]
    pub(crate) fn peek(&self, offset: usize) -> Peek {
        if let Some(bytes) = self.storage.piece(offset).first_chunk() {
            return Peek(*bytes);
        }
        let mut bytes = [0; PEEK_LEN];
        self.read(offset, &mut bytes);
        Peek(bytes)
    }

    /// The start of every record, front to back.
    pub(crate) fn peek_all(&self) -> impl Iterator<Item = Peek> {
        let mut offset = 0;
        (0..self.count).map(move |_| {
            let peek = self.peek(offset);
            offset += peek.record().len();
            peek
        })
    }

    /// Appends one record. The caller has checked that there is room.
    #[inline]
    pub(crate) fn push(&mut self, prefix: &[u8], text: &[&[u8]], head: &Head) {
        self.storage.append_record(prefix, text, Record(prefix).len());
        self.count += 1;
        self.suspects += usize::from(head.strikes > 0);
        if let Some(deadline) = head.deadline {
            self.watch(deadline);
        }
    }

    /// Removes the first `count` records, which take `len` bytes. A suspect leaves alone.
    pub(crate) fn pop(&mut self, count: usize, len: usize) {
        self.forget(count, self.peek(0).record().strikes());
        self.storage.remove_front(len);
    }

    /// Stops counting records whose bytes the caller removes.
    pub(crate) fn forget(&mut self, count: usize, strikes: u8) {
        let suspects = usize::from(count > 0 && strikes > 0);
        (self.count, self.suspects) = (self.count - count, self.suspects - suspects);
        self.triable = self.triable.saturating_sub(suspects);
        self.changes = self.changes.wrapping_add(1);
    }

    /// Removes every record, and says how many there were.
    pub(crate) fn clear(&mut self) -> usize {
        self.storage.truncate(0);
        (self.suspects, self.triable, self.changes) = (0, 0, self.changes.wrapping_add(1));
        core::mem::take(&mut self.count)
    }

    /// Gives the first record a strike.
    pub(crate) fn strike(&mut self) {
        let first = self.peek(0);
        let first = first.record();
        self.suspects += usize::from(first.strikes() == 0);
        if let [state, ..] = self.storage.piece_mut(STATE_OFFSET) {
            *state = first.state_with_strike();
        }
    }

    /// Moves the first record, a suspect, to the back. It needs no free room.
    pub(crate) fn set_aside(&mut self) {
        self.triable = self.triable.saturating_sub(1);
        self.changes = self.changes.wrapping_add(1);
        let first = self.peek(0);
        let first = first.record();
        let mut left = first.len();
        while left > 0 {
            let mut piece = [0; PIECE_LEN];
            self.read(0, &mut piece);
            let piece = take(&piece, left);
            self.storage.remove_front(piece.len());
            self.storage.append(piece);
            left -= piece.len();
        }
    }

    /// Copies one piece of at most `len` bytes toward the front, and says how long it was.
    pub(crate) fn move_piece(&mut self, from: usize, to: usize, len: usize) -> usize {
        let mut piece = [0; PIECE_LEN];
        self.read(from, &mut piece);
        let piece = take(&piece, len);
        self.write(to, piece);
        piece.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::queue::record::MAX_PREFIX_LEN;
    use std::collections::VecDeque;
    use std::vec::Vec;

    #[test]
    fn the_queue_matches_a_deque_of_vectors() {
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut queue = Queue::new(crate::queue::ring::Ring::<301>::new());
            let mut model = VecDeque::<(u64, u8, Vec<u8>)>::new();
            for seq in 0..300 {
                match rng.u8(0..4) {
                    0 if model.pop_front().is_some() => queue.pop(1, queue.peek(0).record().len()),
                    1 if !model.is_empty() => {
                        model[0].1 = (model[0].1 + 1).min(15);
                        queue.strike();
                        queue.set_aside();
                        model.rotate_left(1);
                    }
                    _ => {
                        let text: Vec<u8> = (0..rng.usize(0..90)).map(|_| rng.u8(..)).collect();
                        let head = Head { ttl_seconds: rng.bool().then_some(5), ..Head::default() };
                        let mut buffer = [0; MAX_PREFIX_LEN];
                        let prefix = head.prefix(seq, Instant::ZERO, text.len(), &mut buffer);
                        if queue.storage.used() + prefix.len() + text.len() <= 301 {
                            queue.push(prefix, &[&text], &head);
                            model.push_back((seq, 0, text));
                        }
                    }
                }
                let mut bytes = std::vec![0; queue.storage.used()];
                queue.read(0, &mut bytes);
                let held: VecDeque<_> = crate::queue::record::records(&bytes)
                    .map(|r| (r.seq(seq + 1), r.strikes(), r.text().to_vec()))
                    .collect();
                assert_eq!(held, model, "seed {seed}");
                assert_eq!(queue.count, model.len());
                assert_eq!(queue.suspects, model.iter().filter(|r| r.1 > 0).count());
            }
        }
    }
}
