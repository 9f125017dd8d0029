//! The queue's bytes on a host: a deque that grows up to its limit.

use master_log_core::adapter::Storage;
use std::collections::VecDeque;

/// A queue that has run empty keeps this much memory, so that steady traffic allocates nothing.
pub(super) const KEPT_BYTES: usize = 4 << 20;

pub(super) struct Growing {
    bytes: VecDeque<u8>,
    limit: usize,
}

impl Growing {
    pub fn new(limit: usize) -> Self {
        Self { bytes: VecDeque::new(), limit }
    }

    #[cold]
    fn grow(&mut self, needed: usize) {
        let capacity =
            self.bytes.capacity().saturating_mul(2).max(4096).min(self.limit).max(needed);
        self.bytes.reserve_exact(capacity - self.bytes.len());
    }

    fn shrink_if_empty(&mut self) {
        if self.bytes.is_empty() {
            self.bytes.shrink_to(KEPT_BYTES);
        }
    }
}

impl Storage for Growing {
    #[inline]
    fn capacity(&self) -> usize {
        self.limit
    }

    #[inline]
    fn used(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    fn piece(&self, offset: usize) -> &[u8] {
        let (front, back) = self.bytes.as_slices();
        match offset.checked_sub(front.len()) {
            None => &front[offset..],
            Some(offset) => back.get(offset..).unwrap_or_default(),
        }
    }

    fn piece_mut(&mut self, offset: usize) -> &mut [u8] {
        let (front, back) = self.bytes.as_mut_slices();
        match offset.checked_sub(front.len()) {
            None => &mut front[offset..],
            Some(offset) => back.get_mut(offset..).unwrap_or_default(),
        }
    }

    #[inline]
    fn append(&mut self, bytes: &[u8]) {
        if self.bytes.len() + bytes.len() > self.bytes.capacity() {
            self.grow(self.bytes.len() + bytes.len());
        }
        match bytes {
            [byte] => self.bytes.push_back(*byte),
            _ => self.bytes.extend(bytes),
        }
    }

    fn remove_front(&mut self, len: usize) {
        self.bytes.drain(..len.min(self.bytes.len()));
        self.shrink_if_empty();
    }

    fn truncate(&mut self, len: usize) {
        self.bytes.truncate(len);
        self.shrink_if_empty();
    }
}
