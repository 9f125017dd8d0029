//! The bytes of a queue.

use master_log_core::adapter::Storage;

#[derive(Default)]
pub struct Bytes(std::collections::VecDeque<u8>);

impl Storage for Bytes {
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

    fn append(&mut self, prefix: &[u8], text: &[&[u8]], _: usize) {
        [prefix].iter().chain(text).for_each(|piece| self.0.extend(*piece));
    }

    fn remove_front(&mut self, len: usize) {
        self.0.drain(..len);
    }
}
