//! The bytes of a queue.

use master_log_core::adapter::Storage;

/// A queue's memory, with its limit.
pub struct Bytes(std::collections::VecDeque<u8>, usize);

impl Bytes {
    pub fn new(capacity: usize) -> Self {
        Self(Default::default(), capacity)
    }
}

impl Storage for Bytes {
    fn capacity(&self) -> usize {
        self.1
    }

    fn used(&self) -> usize {
        self.0.len()
    }

    fn piece(&self, offset: usize) -> &[u8] {
        let (front, back) = self.0.as_slices();
        if offset < front.len() {
            &front[offset..]
        } else {
            back.get(offset - front.len()..).unwrap_or_default()
        }
    }

    fn piece_mut(&mut self, offset: usize) -> &mut [u8] {
        self.0.make_contiguous().get_mut(offset..).unwrap_or_default()
    }

    fn append(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
        assert!(self.0.len() <= self.1, "bounds: a queue");
    }

    fn remove_front(&mut self, len: usize) {
        self.0.drain(..len);
    }

    fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }
}
