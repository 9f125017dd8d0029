//! How much a request carries and how long it may take, from what the link has shown.

use super::Batch;
use crate::bytes::math::div_rem;

/// The weight of the largest batch.
const FULL_WEIGHT: usize = 4 << 20;
/// The range of the default deadline, in microseconds.
const FIRST_DEADLINE: u32 = 2_000_000;
pub(super) const LAST_DEADLINE: u32 = 60_000_000;
/// The deadline is this many times what an ordinary request took. Enlarged ones aim at half of it,
/// so on a link that is only distant they can grow eightfold at each step.
const HEADROOM: u32 = 16;
/// No enlarged request aims to take longer than this.
const LONGEST_AIM: u32 = 10_000_000;
/// The microseconds that a byte takes at 32 kbit/s.
const SLOWEST_BYTE: u32 = 250;
/// A limit that has held is tried again after at most 2 to the power of this many full requests.
const MAX_CAUTION: u8 = 7;

#[derive(Debug)]
pub(in crate::engine) struct Size {
    /// The microseconds that an ordinary request takes. A timeout makes it a guess.
    pub round_trip: u32,
    /// The weight that gets through, or zero if nothing suggests a limit.
    limit: usize,
    /// The weight that the link carries in time, which bounds an enlarged request.
    pub reach: usize,
    /// `limit` doubles after 2 to the power of this many requests that `fitted` it.
    caution: u8,
    fitted: u8,
    /// The microseconds that an enlarged request may aim at, or zero if none is to be enlarged.
    longest_aim: u32,
}

impl Size {
    pub const UNKNOWN: Self =
        Self { round_trip: 0, limit: 0, reach: 0, caution: 0, fitted: 0, longest_aim: 0 };

    #[inline]
    pub fn max_weight(&self) -> usize {
        if self.is_limited() { self.limit } else { FULL_WEIGHT }
    }

    pub fn let_grow(&mut self, longest_aim: u64) {
        self.longest_aim = longest_aim.clamp(1, LONGEST_AIM.into()) as u32;
    }

    pub fn grows(&self) -> bool {
        self.longest_aim > 0
    }

    pub fn is_limited(&self) -> bool {
        self.limit > 0
    }

    /// The default deadline. A suspect may only be large, so it gets twice as long with each strike,
    /// up to what its bytes could need.
    pub fn deadline(&self, batch: Batch) -> u32 {
        let usual = self.round_trip.saturating_mul(HEADROOM).clamp(FIRST_DEADLINE, LAST_DEADLINE);
        let needed = usual + batch.len.min(FULL_WEIGHT) as u32 * SLOWEST_BYTE;
        (usual << batch.strikes.min(5)).min(needed).min(LAST_DEADLINE)
    }

    /// A request ran into `deadline`, so the next gets twice that.
    pub fn lengthen(&mut self, deadline: u32) {
        (self.round_trip, self.reach) = (deadline / (HEADROOM / 2), 0);
    }

    /// `batch` failed, perhaps for its size. The next has at most this many halves of its weight.
    pub fn shrink(&mut self, batch: Batch, halvings: u8) {
        self.limit = batch.weight() >> halvings;
        (self.caution, self.fitted) = ((self.caution + halvings + 1).min(MAX_CAUTION), 0);
    }

    /// The backend took only `accepted` events of an enlarged batch.
    pub fn cut_to(&mut self, batch: Batch, accepted: usize) {
        // Events differ in weight, so this stays a little below.
        let share = batch.weight().checked_div(batch.count).unwrap_or(0) * accepted;
        self.limit = (share - share / 8).min(batch.weight() / 2);
        (self.caution, self.fitted) = (MAX_CAUTION, 0);
    }

    /// One event failed alone, so size was not what made its batch fail.
    pub fn forget_limit(&mut self) {
        (self.limit, self.caution) = (0, 0);
    }

    /// `batch` was accepted after `elapsed` microseconds. `timeout` is the user's, or zero.
    pub fn accepted(&mut self, batch: Batch, batch_size: usize, elapsed: u32, timeout: u64) {
        // Or the deadline would grow with the requests, and the requests with the deadline.
        if batch.count <= batch_size || elapsed < self.round_trip {
            self.round_trip = elapsed;
        }
        if self.is_limited() && batch.weight() > self.limit / 2 {
            self.fitted += 1;
            if self.fitted >> self.caution > 0 {
                self.limit = if self.caution == 0 { 0 } else { (self.limit * 2).min(FULL_WEIGHT) };
                (self.caution, self.fitted) = (self.caution.saturating_sub(1), 0);
            }
        }
        if self.grows() {
            let deadline = if timeout > 0 { timeout } else { self.deadline(Batch::EMPTY).into() };
            // Where an ordinary request takes too long already, a quarter more does no further harm.
            let longest = self.longest_aim.max(self.round_trip.saturating_add(self.round_trip / 4));
            let aim = (deadline / 2).min(longest.min(LONGEST_AIM).into());
            let reach = div_rem(batch.weight() as u64 * aim, elapsed.max(1)).0;
            // A small request says little about the link's bandwidth.
            let known = if batch.count < batch_size { self.reach } else { 0 };
            self.reach = known.max(reach.min(FULL_WEIGHT as u64) as usize);
        }
    }
}
