//! What the critical section guards, and how an event enters it.

use super::draft::Text;
use super::keeps::{Keeps, MaybeRegion};
use super::limit::Limit;
use super::reading::{WriteLabelled, write_labelled};
use super::sleep::Sleeper;
use crate::engine::Engine;
use crate::engine::stats::{Rejected, Stats};
use crate::queue::record::Head;
use crate::queue::ring::Ring;
use crate::time::clock::Instant;
use crate::time::timestamp::Timestamp;
use crate::wire::encode::{ClientBlock, Encoder, Identity};
use crate::wire::origin::{Label, MAX_LABEL_LEN, Origin};

/// 2020-01-01. A wall clock that says less has never been set.
const FIRST_PLAUSIBLE_MICROS: i64 = 1_577_836_800_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Urgency {
    Ordinary,
    /// It was taken elsewhere, so the rate limit is not for it.
    Forwarded,
    /// Older events make way for it.
    LastWords,
}

pub(super) struct State<const N: usize, K: Keeps<N>> {
    pub engine: Engine<Ring<N>, K::Journal>,
    pub region: K::Region,
    /// As last set, and for the queued events that do not carry their own. The two differ only between
    /// a change and the next empty queue.
    pub identity: Option<Identity>,
    queue_identity: Option<Identity>,
    /// The same for wall time minus monotonic time, in microseconds.
    pub wall_offset: Option<i64>,
    queue_offset: Option<i64>,
    corrected_at: Instant,
    /// How far the queue's numbers are ahead of the `seq` of own events, since other events take some.
    /// It wraps.
    pub seq_gap: u64,
    /// Only a logger that can have labelled records links the code for them.
    pub labels: Option<&'static Labels<N, K>>,
    pub limit: Limit,
    pub sleeper: Sleeper,
    #[cfg(feature = "log")]
    pub muted: Option<&'static [&'static str]>,
}

type TakeLabelled<const N: usize, K> =
    fn(&mut State<N, K>, &Head, Instant, &Text<'_>, Urgency) -> Result<(), Rejected>;

pub(super) struct Labels<const N: usize, K: Keeps<N>> {
    take: TakeLabelled<N, K>,
    pub write: WriteLabelled,
}

impl<const N: usize, K: Keeps<N>> State<N, K> {
    /// All zero, so that it takes no flash in a `static`.
    pub const fn new() -> Self {
        Self {
            engine: Engine::blank(Ring::new(), K::JOURNAL),
            region: K::REGION,
            identity: None,
            queue_identity: None,
            wall_offset: None,
            queue_offset: None,
            corrected_at: Instant::ZERO,
            seq_gap: 0,
            labels: None,
            limit: Limit::NONE,
            sleeper: Sleeper::AWAKE,
            #[cfg(feature = "log")]
            muted: None,
        }
    }

    pub fn allow_labels(&mut self) {
        self.labels = Some(&Labels { take: Self::take_labelled, write: write_labelled });
    }

    pub fn identify(&mut self, identity: Identity) {
        self.engine.seed(identity.boot_id);
        if self.identity.replace(identity).is_some() {
            return self.allow_labels();
        }
        self.queue_identity = self.identity;
        self.amend_retained(false);
    }

    pub fn set_wall_time(&mut self, time: Timestamp, now: Instant, was_wrong: bool) {
        let micros = now.as_micros() as i64;
        let earlier = self.wall_offset.replace(time.as_unix_micros().wrapping_sub(micros));
        if was_wrong
            || earlier.is_none_or(|offset| offset.wrapping_add(micros) < FIRST_PLAUSIBLE_MICROS)
        {
            self.queue_offset = self.wall_offset;
            self.corrected_at = earlier.map_or(Instant::ZERO, |_| now.after(1));
            self.amend_retained(true);
        }
    }

    pub fn encoder(&self) -> Encoder<'static> {
        let (block, next_seq) =
            (ClientBlock::Device(self.queue_identity.map(Into::into)), self.engine.next_seq());
        Encoder { block, wall_offset: self.queue_offset, next_seq, corrected_at: self.corrected_at }
    }

    pub fn stats(&mut self) -> Stats {
        let mut stats = self.engine.stats();
        if let Some(region) = self.region.get() {
            region.add_to(&mut stats);
        }
        stats
    }

    pub fn turn_away(&mut self, why: Rejected, now: Instant) {
        self.engine.lose(why.into(), 1, now);
        self.retain_losses();
    }

    #[inline]
    pub fn take_own(
        &mut self,
        head: &mut Head,
        now: Instant,
        text: &Text<'_>,
        urgency: Urgency,
    ) -> Result<(), Rejected> {
        if self.engine.is_inbox_empty() {
            (self.queue_identity, self.queue_offset) = (self.identity, self.wall_offset);
        }
        head.wall_offset = self.wall_offset.filter(|&offset| Some(offset) != self.queue_offset);
        head.set_deadline(now, self.wall_offset);
        match self.labels {
            Some(labels) => (labels.take)(self, head, now, text, urgency),
            None => self.engine.push(head, now, text),
        }
    }

    fn take_labelled(
        &mut self,
        head: &Head,
        now: Instant,
        text: &Text<'_>,
        urgency: Urgency,
    ) -> Result<(), Rejected> {
        let device = self.identity.filter(|_| self.identity != self.queue_identity).map(Into::into);
        let seq = self.engine.next_seq().wrapping_sub(self.seq_gap);
        let label = Label { origin: Origin { device, ..Origin::OWN }, seq, uptime: now };
        self.admit(
            head,
            now,
            Some(label).filter(|_| device.is_some() || self.seq_gap != 0),
            text,
            urgency,
        )
    }

    /// Takes an event, by way of retained RAM if there is any.
    pub fn admit(
        &mut self,
        head: &Head,
        now: Instant,
        label: Option<Label<'_>>,
        text: &Text<'_>,
        urgency: Urgency,
    ) -> Result<(), Rejected> {
        match self.region.get() {
            Some(_) => self.retain_event(head, now, label, text, urgency)?,
            None => self.push(head, now, label, text, urgency)?,
        }
        self.seq_gap =
            self.seq_gap.wrapping_sub(label.is_none_or(|label| label.origin.is_own).into());
        Ok(())
    }

    /// Appends to the inbox.
    pub fn push(
        &mut self,
        head: &Head,
        now: Instant,
        label: Option<Label<'_>>,
        text: &Text<'_>,
        urgency: Urgency,
    ) -> Result<(), Rejected> {
        let mut buffer;
        let label = match label {
            Some(label) => {
                buffer = [0; MAX_LABEL_LEN];
                label.to_bytes(&mut buffer)
            }
            None => &[],
        };
        let text = [label, text[0], text[1], text[2]];
        let may_displace = urgency == Urgency::LastWords && self.region.get().is_none();
        loop {
            let pushed = match urgency {
                Urgency::Ordinary => self.engine.push(head, now, &text),
                Urgency::Forwarded | Urgency::LastWords => self.engine.take_over(head, now, &text),
            };
            if !(pushed == Err(Rejected::QueueFull)
                && may_displace
                && self.engine.displace_oldest(false, now))
            {
                return pushed.map(|()| self.seq_gap = self.seq_gap.wrapping_add(1));
            }
        }
    }
}
