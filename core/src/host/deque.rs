//! Records of any length, first in and first out, in the driver's deque of bytes.

use crate::bytes::json::Sink;
use crate::bytes::math::{copy, skip_mut, take};
use crate::engine::admission::Amount;
use crate::engine::line::Line;
use crate::queue::record::{PEEK_LEN, Record};
use crate::time::clock::Instant;

/// A deque of bytes.
pub trait Storage {
    /// The bytes that it holds.
    fn used(&self) -> usize;
    /// The contents from `offset` on, up to their end or the place where they wrap.
    fn piece(&self, offset: usize) -> &[u8];
    /// Adds `len` bytes to the back, which come in pieces.
    fn append(&mut self, prefix: &[u8], text: &[&[u8]], len: usize);
    /// Removes `len` bytes from the front.
    fn remove_front(&mut self, len: usize);
}

/// The start of a queued record, copied out because it may wrap around the storage.
pub(super) struct Peek([u8; PEEK_LEN]);

impl Peek {
    #[inline]
    pub fn record(&self) -> Record<'_> {
        Record(&self.0)
    }

    #[inline]
    pub fn deadline(&self) -> Instant {
        self.record().deadline().unwrap_or(Instant::NEVER)
    }
}

#[derive(Debug)]
pub(super) struct Deque<S> {
    storage: S,
    pub line: Line,
}

impl<S: Storage> Deque<S> {
    pub fn new(storage: S) -> Self {
        Self { storage, line: Line::EMPTY }
    }

    #[inline]
    pub fn held(&self) -> Amount {
        Amount { count: self.line.count(), bytes: self.storage.used() }
    }

    #[inline]
    pub fn push(&mut self, prefix: &[u8], text: &[&[u8]], len: usize) {
        self.storage.append(prefix, text, len);
        self.line.join(1);
    }

    #[inline]
    fn peek(&self, offset: usize) -> Peek {
        let piece = self.storage.piece(offset);
        if let Some(bytes) = piece.first_chunk() {
            return Peek(*bytes);
        }
        let mut bytes = [0; PEEK_LEN];
        let len = copy(&mut bytes, piece);
        copy(skip_mut(&mut bytes, len), self.storage.piece(offset + len));
        Peek(bytes)
    }

    /// The start of every record, front to back.
    #[inline]
    pub fn peek_all(&self) -> impl Iterator<Item = Peek> {
        let mut offset = 0;
        (0..self.line.count()).map(move |_| {
            let peek = self.peek(offset);
            offset += peek.record().len();
            peek
        })
    }

    #[inline]
    pub fn front(&self) -> Option<Peek> {
        (self.line.count() > 0).then(|| self.peek(0))
    }

    /// Whether it has a record with a number below `mark`. The next record gets the number `next`.
    pub fn holds_before(&self, mark: u64, next: u64) -> bool {
        self.front().is_some_and(|front| front.record().seq(next) < mark)
    }

    /// Copies whole records from the front, until `out` has had `enough` bytes.
    pub fn copy_records(&self, enough: usize, out: &mut impl Sink) {
        let mut len = 0;
        for peek in self.peek_all() {
            len += peek.record().len();
            if len >= enough {
                break;
            }
        }
        self.copy(len, out);
    }

    /// Copies the first `len` bytes.
    pub fn copy(&self, len: usize, out: &mut impl Sink) {
        let first = take(self.storage.piece(0), len);
        out.put(first);
        out.put(take(self.storage.piece(first.len()), len - first.len()));
    }

    /// Removes the first `count` records.
    pub fn pop(&mut self, count: usize) {
        let len = self.peek_all().take(count).map(|peek| peek.record().len()).sum();
        self.pop_measured(count, len);
    }

    /// The same, if they are known to take `len` bytes.
    pub fn pop_measured(&mut self, count: usize, len: usize) {
        self.storage.remove_front(len);
        self.line.leave(count);
    }

    /// Removes the first record to make room, and says how many events that has lost so far.
    pub fn push_out(&mut self) -> usize {
        self.storage.remove_front(self.peek(0).record().len());
        self.line.push_out(1)
    }

    /// Removes the records behind the first that `keeps` does not want, and says how many that were. The
    /// others go round the deque once, so they need no free room.
    pub fn sweep(&mut self, mut keeps: impl FnMut(&Peek) -> bool) -> usize {
        let mut removed = 0;
        for index in 0..self.line.count() {
            let front = self.peek(0);
            let mut left = front.record().len();
            if !keeps(&front) && index > 0 {
                self.storage.remove_front(left);
                removed += 1;
                continue;
            }
            let mut piece = [0; 256];
            while left > 0 {
                let len = copy(&mut piece, take(self.storage.piece(0), left));
                self.storage.remove_front(len);
                self.storage.append(take(&piece, len), &[], len);
                left -= len;
            }
        }
        self.line.shorten(removed);
        removed
    }
}
