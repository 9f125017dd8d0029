//! The callers' half on a host: the queue that calls append to.

use super::deque::{Deque, Storage};
use crate::engine::admission::{Admission, Amount, Applicant, Kind, Refusal};
use crate::engine::ledger::Ledger;
use crate::engine::settings::Settings;
use crate::engine::stats::{Loss, Rejected};
use crate::queue::record::{Head, MAX_PREFIX_LEN};
use crate::queue::severity::Severity;
use crate::time::clock::Instant;

/// Microseconds between two sweeps, since each moves the whole queue.
const SWEEP_SPACING: u64 = 250_000;

#[derive(Debug)]
pub(super) struct Inbox<S> {
    pub deque: Deque<S>,
    admission: Admission,
    limit: Amount,
    /// What errors may use on top of that.
    errors_room: Amount,
    next_seq: u64,
    /// The first time at which a sweep is both allowed and of use.
    next_sweep: Instant,
    soonest_deadline: Instant,
    /// The oldest event, while the front is being written to the journal and so has to stay.
    pinned: Option<u32>,
}

impl<S: Storage> Inbox<S> {
    pub fn new(storage: S, limit: Amount) -> Self {
        Self {
            deque: Deque::new(storage),
            admission: Admission::NEW,
            limit,
            errors_room: Amount::default(),
            next_seq: 0,
            next_sweep: Instant::ZERO,
            soonest_deadline: Instant::NEVER,
            pinned: None,
        }
    }

    pub fn give_errors_room(&mut self, room: Amount) {
        self.errors_room = room;
    }

    pub fn pin(&mut self) {
        self.pinned = Some(self.deque.line.oldest());
    }

    pub fn is_pinned(&self) -> bool {
        self.pinned.is_some()
    }

    /// Says whether events have left all the same, as they do when the write hangs.
    pub fn unpin(&mut self) -> bool {
        self.pinned.take().is_some_and(|oldest| oldest != self.deque.line.oldest())
    }

    pub fn limit(&self) -> Amount {
        self.limit
    }

    #[inline]
    pub fn next_seq(&self) -> u64 {
        self.next_seq
    }

    #[inline]
    pub fn push(
        &mut self,
        head: &Head,
        text: &[&[u8]],
        kind: Kind,
        (ledger, settings): (&mut Ledger, &Settings),
        now: Instant,
    ) -> Result<(), Rejected> {
        let text_len = text.iter().map(|part| part.len()).sum();
        let mut buffer = [0; MAX_PREFIX_LEN];
        let prefix = head.prefix(self.next_seq, now, text_len, &mut buffer);
        let amount = Amount { count: 1, bytes: prefix.len() + text_len };
        let applicant = Applicant { amount, is_error: head.severity >= Severity::Error, kind };
        let mut limit = self.limit;
        if applicant.is_error {
            limit.count = limit.count.saturating_add(self.errors_room.count);
            limit.bytes = limit.bytes.saturating_add(self.errors_room.bytes);
        }
        self.admission.check_rate(&applicant, settings, now)?;
        while !applicant.fits(self.deque.held(), limit, settings) {
            self.make_room(applicant.refusal(limit, settings), applicant.is_error, ledger, now)?;
        }
        self.admission.spend_token(&applicant, settings, now);
        self.deque.push(prefix, text, amount.bytes);
        self.next_seq += 1;
        if let Some(deadline) = head.deadline {
            self.soonest_deadline = self.soonest_deadline.min(deadline);
        }
        if settings.is_urgent(head.severity) {
            self.deque.line.hurry();
        }
        Ok(())
    }

    #[cold]
    fn make_room(
        &mut self,
        refusal: Refusal,
        is_error: bool,
        ledger: &mut Ledger,
        now: Instant,
    ) -> Result<(), Rejected> {
        if refusal == Refusal::TooLarge {
            return Err(Rejected::TooLarge);
        }
        self.deque.line.hurry();
        let (Refusal::Displace { spares_errors }, Some(front)) = (refusal, self.deque.front())
        else {
            return Err(Rejected::QueueFull);
        };
        let spares_errors = spares_errors || (!is_error && self.errors_room != Amount::default());
        if self.is_pinned() || (spares_errors && front.record().severity() >= Severity::Error) {
            return Err(Rejected::QueueFull);
        }
        ledger.lose(Loss::Displaced, self.deque.push_out(), now);
        Ok(())
    }

    /// Gives a `seq` to an event that is sent without being queued.
    pub fn pass(
        &mut self,
        severity: Severity,
        settings: &Settings,
        now: Instant,
    ) -> Result<u64, Rejected> {
        let applicant = Applicant::new(1, severity, Kind::Call);
        self.admission.check_rate(&applicant, settings, now)?;
        self.admission.spend_token(&applicant, settings, now);
        self.next_seq += 1;
        Ok(self.next_seq - 1)
    }

    /// When it has a batch to give, to the link or to the journal.
    #[inline]
    pub fn due(&self, settings: &Settings) -> Instant {
        match self.deque.front() {
            None => Instant::NEVER,
            _ if self.deque.line.is_due(self.deque.held().bytes, self.limit, settings) => {
                Instant::ZERO
            }
            Some(front) => front.record().logged_at().after(settings.flush_interval),
        }
    }

    /// Whether it is more than three quarters full.
    pub fn is_crowded(&self) -> bool {
        let (held, limit) = (self.deque.held(), self.limit);
        held.count >= limit.count - limit.count / 4 || held.bytes > limit.bytes - limit.bytes / 4
    }

    pub fn holds_before(&self, mark: u64) -> bool {
        self.deque.holds_before(mark, self.next_seq)
    }

    /// When expired events behind the oldest are to make room, if requests fail until then.
    pub fn sweep_due(&self) -> Instant {
        if self.is_crowded() && !self.is_pinned() {
            self.soonest_deadline.max(self.next_sweep)
        } else {
            Instant::NEVER
        }
    }

    /// Removes those events, and says how many they were.
    pub fn sweep(&mut self, now: Instant) -> usize {
        self.next_sweep = now.after(SWEEP_SPACING);
        self.soonest_deadline = Instant::NEVER;
        self.deque.sweep(|peek| {
            let is_live = peek.deadline() > now;
            if is_live {
                self.soonest_deadline = self.soonest_deadline.min(peek.deadline());
            }
            is_live
        })
    }
}
