//! The queue's bytes in firmware.
//!
//! `heapless::Deque` appends a byte at a time, which for a short message is already most of a log
//! call's budget of instructions. A `heapless::Vec` that fills up once and then wraps takes slices.

use crate::bytes::math::{copy, skip, skip_mut, take};
use crate::queue::Storage;

#[derive(Debug)]
pub struct Ring<const N: usize> {
    bytes: heapless::Vec<u8, N>,
    start: usize,
    used: usize,
}

impl<const N: usize> Ring<N> {
    pub const fn new() -> Self {
        Self { bytes: heapless::Vec::new(), start: 0, used: 0 }
    }

    /// Where the byte at `offset` in the queue stands.
    #[inline(always)]
    fn position(&self, offset: usize) -> usize {
        let position = self.start + offset;
        if position >= N { position - N } else { position }
    }
}

impl<const N: usize> Storage for Ring<N> {
    #[inline(always)]
    fn capacity(&self) -> usize {
        N
    }

    #[inline(always)]
    fn used(&self) -> usize {
        self.used
    }

    fn piece(&self, offset: usize) -> &[u8] {
        take(skip(&self.bytes, self.position(offset)), self.used.saturating_sub(offset))
    }

    fn piece_mut(&mut self, offset: usize) -> &mut [u8] {
        let position = self.position(offset);
        skip_mut(&mut self.bytes, position)
    }

    fn append(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let end = self.position(self.used);
            let mut len = copy(self.piece_mut(self.used), bytes);
            if len == 0 {
                // This is the first time round.
                len = bytes.len().min(N - end);
                let _ = self.bytes.extend_from_slice(take(bytes, len));
            }
            self.used += len;
            bytes = skip(bytes, len);
        }
    }

    fn remove_front(&mut self, len: usize) {
        self.start = self.position(len);
        self.used -= len;
    }

    fn truncate(&mut self, len: usize) {
        self.used = len;
    }
}
