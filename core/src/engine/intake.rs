//! Taking events: the rate limit, the bounds of the queue, and what gives way when it is full.

use super::{Engine, Phase};
use crate::engine::outcome::{Outcome, Verdict, verdict};
use crate::engine::stats::{Loss, Rejected};
use crate::in_use::EXPIRY;
use crate::queue::Storage;
use crate::queue::record::{Head, MAX_PREFIX_LEN};
use crate::queue::severity::Severity;
use crate::time::clock::Instant;

impl<S: Storage> Engine<S> {
    /// Appends an event whose text is these pieces. A refusal is not counted yet, so that the
    /// driver can wait for room and try again: see [`Self::lose`].
    #[inline]
    pub fn push(&mut self, head: &Head, now: Instant, text: &[&[u8]]) -> Result<(), Rejected> {
        let text_len = text.iter().map(|part| part.len()).sum();
        let mut buffer = [0; MAX_PREFIX_LEN];
        let prefix = head.prefix(self.next_seq(), now, text_len, &mut buffer);
        let bucket_full_at = self.spend_token(now)?;
        self.make_room(head.severity, prefix.len() + text_len, now)?;
        self.pace.bucket_full_at = bucket_full_at;
        if EXPIRY.get()
            && let Some(deadline) = head.deadline
        {
            self.expiry.watch(deadline);
        }
        self.queue.push(prefix, text);
        self.stats.taken += 1;
        Ok(())
    }

    /// [`Self::push`] for an event that has passed another engine's rate limit already.
    pub fn take_over(&mut self, head: &Head, now: Instant, text: &[u8]) -> Result<(), Rejected> {
        let bucket_full_at = core::mem::take(&mut self.pace.bucket_full_at);
        let taken = self.push(head, now, &[text]);
        self.pace.bucket_full_at = bucket_full_at;
        taken
    }

    /// Takes an event that the driver sends at once by itself, and returns its `seq`.
    pub fn take_unqueued(&mut self, now: Instant) -> Result<u64, Rejected> {
        self.pace.bucket_full_at = self.spend_token(now)?;
        self.unqueued += 1;
        self.stats.taken += 1;
        Ok(self.stats.taken - 1)
    }

    /// Settles an event from [`Self::take_unqueued`], and says why if it is lost.
    pub fn settle_unqueued(&mut self, outcome: Outcome, now: Instant) -> Option<Loss> {
        let loss = match verdict(outcome) {
            Verdict::Accepted(1..) => None,
            Verdict::Accepted(0) | Verdict::Refused | Verdict::TooLarge => Some(Loss::Refused),
            _ => Some(Loss::Abandoned),
        };
        self.unqueued -= 1;
        match loss {
            Some(reason) => self.lose(reason, 1, now),
            None => self.stats.delivered += 1,
        }
        loss
    }

    /// When the bucket would be full again after one more event.
    #[inline]
    fn spend_token(&self, now: Instant) -> Result<Instant, Rejected> {
        let interval = u64::from(self.settings().token_interval);
        if interval == 0 {
            return Ok(Instant::ZERO);
        }
        let full_at = self.pace.bucket_full_at.max(now).after(interval);
        let within_burst = full_at <= now.after(interval * u64::from(self.settings().burst));
        if within_burst { Ok(full_at) } else { Err(Rejected::RateLimited) }
    }

    /// The most events that the queue holds.
    #[inline]
    pub(super) fn max_count(&self) -> usize {
        if self.settings().max_queue_size == 0 {
            usize::MAX
        } else {
            self.settings().max_queue_size
        }
    }

    #[inline]
    fn make_room(&mut self, severity: Severity, len: usize, now: Instant) -> Result<(), Rejected> {
        let reserve = match severity {
            Severity::Error | Severity::Fatal => 0,
            _ => usize::from(self.settings().error_reserve_percent),
        };
        let share = |all: usize| match reserve {
            0 => all,
            _ => all - all / 100 * reserve - all % 100 * reserve / 100,
        };
        let max_count = share(self.max_count());
        let max_used = share(self.queue.storage.capacity()).checked_sub(len);
        let max_used = max_used.ok_or(Rejected::TooLarge)?;
        // A lesser event may find the reserve in use. It frees no more than it takes, which keeps
        // the work of one call bounded.
        let max_used = match (reserve, self.settings().drop_oldest) {
            (1.., true) => max_used.max(self.queue.storage.used().saturating_sub(len)),
            _ => max_used,
        };
        while self.queue.count >= max_count || self.queue.storage.used() > max_used {
            self.crowded = true;
            if !(self.settings().drop_oldest && self.displace_oldest(reserve > 0, now)) {
                return Err(Rejected::QueueFull);
            }
        }
        Ok(())
    }

    #[cold]
    fn displace_oldest(&mut self, spare_errors: bool, now: Instant) -> bool {
        let oldest = self.queue.peek(0);
        let oldest = oldest.record();
        let pinned = !matches!(self.phase, Phase::Idle | Phase::Awaiting);
        if pinned || (spare_errors && oldest.severity() >= Severity::Error) {
            return false;
        }
        self.remove_front(1, oldest.len());
        if self.batch.count > 0 {
            // It is on its way, and is lost only if that request fails.
            self.batch.count -= 1;
            self.batch.len -= oldest.len();
            self.unqueued += 1;
        } else {
            self.lose(Loss::Displaced, 1, now);
        }
        true
    }

    /// Removes the first `count` records, which take `len` bytes.
    pub(super) fn remove_front(&mut self, count: usize, len: usize) {
        let suspects = self.queue.suspects;
        self.queue.pop(count, len);
        self.blame.removed(count, suspects - self.queue.suspects);
    }

    /// Empties the queue without counting anything, and says how many events it held. The driver
    /// accounts for them. The outcome of a request that is on its way is ignored.
    pub fn clear(&mut self) -> usize {
        let count = self.queue.count + core::mem::take(&mut self.unqueued);
        self.queue.storage.truncate(0);
        (self.queue.count, self.queue.suspects) = (0, 0);
        (self.phase, self.batch) = (Phase::Idle, super::Extent::EMPTY);
        count
    }

    /// Drops events from the front while their `seq` is before `mark`. Call it between requests.
    pub fn discard_before(&mut self, mark: u64, reason: Loss, now: Instant) {
        while self.phase == Phase::Idle && self.queued_seqs().next().is_some_and(|seq| seq < mark) {
            self.remove_front(1, self.queue.peek(0).record().len());
            self.lose(reason, 1, now);
        }
    }
}
