//! Taking events: the rate limit, the bounds of the queue, and what gives way when it is full.

use super::link::Phase;
use super::outcome::{Fault, Outcome, Verdict, verdict};
use super::stats::{Loss, Rejected};
use super::{Engine, MaybeJournal, Side};
use crate::bytes::json::Sink;
use crate::queue::Storage;
use crate::queue::record::{Head, MAX_PREFIX_LEN};
use crate::queue::severity::Severity;
use crate::time::clock::Instant;

impl<S: Storage, J: MaybeJournal<S>> Engine<S, J> {
    /// Appends an event whose text is these pieces. A refusal is not counted yet, so that the
    /// driver can wait for room and try again: see [`Self::lose`].
    #[inline]
    pub fn push(&mut self, head: &Head, now: Instant, text: &[&[u8]]) -> Result<(), Rejected> {
        let text_len = text.iter().map(|part| part.len()).sum();
        let mut buffer = [0; MAX_PREFIX_LEN];
        let prefix = head.prefix(self.next_seq(), now, text_len, &mut buffer);
        let bucket_full_at = self.spend_token(now)?;
        self.make_room(head.severity, prefix.len() + text_len, now)?;
        self.bucket_full_at = bucket_full_at;
        self.inbox.push(prefix, text, head);
        self.stats.taken += 1;
        Ok(())
    }

    /// [`Self::push`] for an event that has passed a rate limit already.
    pub fn take_over(&mut self, head: &Head, now: Instant, text: &[&[u8]]) -> Result<(), Rejected> {
        let bucket_full_at = core::mem::take(&mut self.bucket_full_at);
        let taken = self.push(head, now, text);
        self.bucket_full_at = bucket_full_at;
        taken
    }

    /// Counts one event against the rate limit.
    pub(crate) fn pass_rate_limit(&mut self, now: Instant) -> Result<(), Rejected> {
        self.spend_token(now).map(|full_at| self.bucket_full_at = full_at)
    }

    /// Whether `count` more records of `len` bytes in all fit, with nothing displaced and no reserve.
    pub(crate) fn has_room(&self, count: usize, len: usize) -> bool {
        count <= self.max_count().saturating_sub(self.inbox.count)
            && len <= self.inbox.storage.capacity() - self.inbox.storage.used()
    }

    /// Whether the oldest events give way to new ones. Either way, what is queued is due at once.
    pub(crate) fn ask_for_room(&mut self) -> bool {
        self.crowded = true;
        self.settings().drop_oldest
    }

    /// No event before this `seq` is in the inbox.
    pub(crate) fn oldest_seq(&self) -> u64 {
        if self.is_whole() { self.inbox.oldest(self.next_seq()) } else { 0 }
    }

    /// How many records the inbox has, and a copy of its bytes from `offset` on.
    #[cfg(feature = "flash")]
    pub(crate) fn read_inbox(&self, offset: usize, buffer: &mut [u8]) -> usize {
        self.inbox.read(offset, buffer);
        self.inbox.count
    }

    /// The program is about to end, and its clock may stand still. Whatever was under way is forgotten,
    /// and nothing waits any more.
    pub(crate) fn last_call(&mut self, now: Instant) {
        if self.has_request_out() {
            self.link.pace.fault = Fault::Broken;
        }
        self.cancel_request(now);
        self.forget_journal(now);
        (self.link.pace.earliest, self.settings.min_request_interval) = (Instant::ZERO, 0);
    }

    /// Takes an event that the driver sends at once by itself, and returns its `seq`.
    pub fn take_unqueued(&mut self, now: Instant) -> Result<u64, Rejected> {
        self.pass_rate_limit(now)?;
        self.unqueued += 1;
        self.stats.taken += 1;
        Ok(self.stats.taken - 1)
    }

    /// Settles an event from [`Self::take_unqueued`], and says why if it is lost.
    pub fn settle_unqueued(&mut self, outcome: Outcome, now: Instant) -> Option<Loss> {
        let loss = match verdict(outcome) {
            Verdict::Accepted(_) => None,
            Verdict::Failed(Fault::Refused, _) => Some(Loss::Refused),
            Verdict::Failed(..) => Some(Loss::Abandoned),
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
        let full_at = self.bucket_full_at.max(now).after(interval);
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
        let max_used = share(self.inbox.storage.capacity()).checked_sub(len);
        let max_used = max_used.ok_or(Rejected::TooLarge)?;
        // A lesser event may find the reserve in use. It frees no more than it takes, which keeps
        // the work of one call bounded.
        let max_used = match (reserve, self.settings().drop_oldest) {
            (1.., true) => max_used.max(self.inbox.storage.used().saturating_sub(len)),
            _ => max_used,
        };
        while self.inbox.count >= max_count || self.inbox.storage.used() > max_used {
            self.crowded = true;
            if !(self.settings().drop_oldest && self.displace_oldest(reserve > 0, now)) {
                return Err(Rejected::QueueFull);
            }
        }
        Ok(())
    }

    #[cold]
    pub(crate) fn displace_oldest(&mut self, spare_errors: bool, now: Instant) -> bool {
        let oldest = self.inbox.peek(0);
        let oldest = oldest.record();
        let is_borrowed = self.is_borrowed(Side::Inbox);
        let is_pinned =
            (is_borrowed && self.link.phase != Phase::Awaiting) || self.is_being_written();
        if is_pinned
            || self.inbox.count == 0
            || (spare_errors && oldest.severity() >= Severity::Error)
        {
            return false;
        }
        self.inbox.pop(1, oldest.len());
        let batch = &mut self.link.batch;
        if is_borrowed && batch.start == 0 && batch.count > 0 {
            // It is on its way, and is lost only if that request fails.
            (batch.count, batch.len) = (batch.count - 1, batch.len - oldest.len());
            self.unqueued += 1;
        } else {
            batch.start = batch.start.saturating_sub(if is_borrowed { oldest.len() } else { 0 });
            self.lose(Loss::Displaced, 1, now);
        }
        true
    }

    /// Copies whole records from the front of the inbox, until `out` has had `enough` bytes.
    pub fn copy_inbox(&self, enough: usize, out: &mut impl Sink) {
        let mut len = 0;
        for record in self.inbox.peek_all() {
            len += record.record().len();
            if len >= enough {
                break;
            }
        }
        let first = crate::bytes::math::take(self.inbox.storage.piece(0), len);
        out.put(first);
        out.put(crate::bytes::math::take(self.inbox.storage.piece(first.len()), len - first.len()));
    }

    /// Empties the inbox, and says how many events it held. The driver accounts for them. The outcome
    /// of a request that is on its way is ignored.
    pub fn clear_inbox(&mut self, now: Instant) -> usize {
        self.cancel_request(now);
        self.inbox.clear()
    }
}
