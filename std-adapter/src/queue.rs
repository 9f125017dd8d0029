//! The queue's bytes on a host: a ring that grows up to its limit.
//!
//! A `VecDeque` spends three times the instructions on a short append, and a call makes several.

use master_log_core::adapter::Storage;
use std::ops::Range;

/// A queue that has run empty keeps this much memory, so that steady traffic allocates nothing.
pub(crate) const KEPT_BYTES: usize = 4 << 20;

pub(crate) struct Growing {
    ring: Vec<u8>,
    start: usize,
    used: usize,
    limit: usize,
}

impl Growing {
    pub fn new(limit: usize) -> Self {
        Self { ring: Vec::new(), start: 0, used: 0, limit }
    }

    /// Where the byte at `offset` in the queue stands.
    #[inline]
    fn position(&self, offset: usize) -> usize {
        let position = self.start + offset;
        position.checked_sub(self.ring.len()).unwrap_or(position)
    }

    /// Where the contents from `offset` on stand, up to their end or that of the ring.
    #[inline]
    fn range(&self, offset: usize) -> Range<usize> {
        let offset = offset.min(self.used);
        let position = self.position(offset);
        position..self.ring.len().min(position + self.used - offset)
    }

    #[inline(never)]
    fn append_piece(&mut self, bytes: &[u8]) {
        let needed = self.used + bytes.len();
        if needed > self.ring.len() {
            // Zeroed memory takes no pages until it is written.
            // Errors may have room beyond the limit.
            let most =
                if needed > self.limit { needed.saturating_add(needed / 8) } else { self.limit };
            let len = self.ring.len().saturating_mul(2).max(4096).min(most).max(needed);
            let (mut ring, first) = (vec![0; len], self.piece(0));
            ring[..first.len()].copy_from_slice(first);
            ring[first.len()..self.used].copy_from_slice(self.piece(first.len()));
            self.ring = ring;
            self.start = 0;
        }
        let end = self.position(self.used);
        let (first, wrapped) = bytes.split_at(bytes.len().min(self.ring.len() - end));
        self.ring[end..][..first.len()].copy_from_slice(first);
        self.ring[..wrapped.len()].copy_from_slice(wrapped);
        self.used = needed;
    }

    /// Starting over at the front keeps a queue that keeps up within the processor's cache.
    fn reset_if_empty(&mut self) {
        if self.used == 0 {
            self.start = 0;
            self.ring.truncate(KEPT_BYTES);
            self.ring.shrink_to_fit();
        }
    }
}

impl Storage for Growing {
    #[inline]
    fn used(&self) -> usize {
        self.used
    }

    #[inline]
    fn piece(&self, offset: usize) -> &[u8] {
        &self.ring[self.range(offset)]
    }

    #[inline(always)]
    fn append(&mut self, prefix: &[u8], text: &[&[u8]], len: usize) {
        let (end, has_room) = (self.position(self.used), self.used + len <= self.ring.len());
        let Some(mut free) = self.ring.get_mut(end..end + len).filter(|_| has_room) else {
            return [prefix].iter().chain(text).for_each(|part| self.append_piece(part));
        };
        self.used += len;
        let mut put =
            |part: &[u8]| free.split_off_mut(..part.len()).map(|to| to.copy_from_slice(part));
        put(prefix);
        text.iter().for_each(|part| _ = put(part));
    }

    fn remove_front(&mut self, len: usize) {
        let len = len.min(self.used);
        self.start = self.position(len);
        self.used -= len;
        self.reset_if_empty();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ring_holds_what_a_vector_would_and_stays_within_its_limit() {
        const LIMIT: usize = 20_000;
        for seed in 0..100 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut ring, mut model) = (Growing::new(LIMIT), Vec::new());
            for _ in 0..200 {
                let len = rng.usize(..3000);
                match rng.u8(..16) {
                    0..7 => (ring.remove_front(len), drop(model.drain(..len.min(model.len())))),
                    _ => {
                        let mut bytes = vec![0; len.min(LIMIT - model.len())];
                        rng.fill(&mut bytes);
                        let (prefix, text) = bytes.split_at(bytes.len() / 3);
                        (ring.append(prefix, &[text], bytes.len()), model.extend(bytes))
                    }
                };
                let first = ring.piece(0);
                assert!([first, ring.piece(first.len())].concat() == model, "seed {seed}");
                assert!(ring.used() == model.len() && ring.ring.len() <= LIMIT, "seed {seed}");
            }
        }
    }
}
