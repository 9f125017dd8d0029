//! Requests beyond the batch size, which keep up with a distant backend and make use of a limit on requests.

use crate::bytes::math::div_rem;
use crate::engine::link::deadline::Deadline;
use crate::engine::request::Request;
use crate::engine::settings::Settings;

/// The weight of the largest request.
const FULL_WEIGHT: usize = 4 << 20;
/// No enlarged request aims to take more microseconds than this.
const LONGEST_AIM: u32 = 10_000_000;
/// On a healthy link, requests grow once more than this many batches wait.
const BATCHES_OF_BACKLOG: usize = 3;

/// A rough size on the wire: each event gains its member names and the client block.
pub(super) fn weight(count: usize, len: usize) -> usize {
    len + count * 256
}

#[derive(Debug, Default)]
pub(super) struct Growth {
    /// The weight that the link carries in time.
    reach: usize,
    /// The microseconds that an enlarged request may aim at, or zero if none is to be enlarged.
    longest_aim: u32,
}

impl Growth {
    pub fn allow(&mut self, longest_aim: u64) {
        self.longest_aim = longest_aim.clamp(1, LONGEST_AIM.into()) as u32;
    }

    pub fn is_allowed(&self) -> bool {
        self.longest_aim > 0
    }

    pub fn reach(&self) -> usize {
        self.reach
    }

    /// Whether `request` may take one more record of `len` bytes, of the `waiting` events.
    #[inline]
    pub fn has_room(&self, request: &Request, len: usize, waiting: usize, batch: usize) -> bool {
        let weight = weight(request.count + 1, request.len + len);
        let is_wanted = request.is_retry || (waiting - 1) / BATCHES_OF_BACKLOG >= batch;
        weight <= FULL_WEIGHT && (request.count < batch || (is_wanted && weight <= self.reach))
    }

    /// `request` was accepted after `elapsed` microseconds. Enlarged ones aim at half of the deadline, so on a
    /// link that is only distant they can grow eightfold at each step.
    pub fn accepted(
        &mut self,
        request: &Request,
        elapsed: u32,
        deadline: &Deadline,
        settings: &Settings,
    ) {
        if !self.is_allowed() {
            return;
        }
        let timeout = if settings.timeout > 0 { settings.timeout } else { deadline.usual() };
        // Where an ordinary request takes too long already, a quarter more does no further harm.
        let ordinary = deadline.round_trip();
        let longest = self.longest_aim.max(ordinary.saturating_add(ordinary / 4));
        let aim = (timeout / 2).min(longest).min(LONGEST_AIM);
        let carried = weight(request.count, request.len) as u64;
        let reach = div_rem(carried * u64::from(aim), elapsed.max(1)).0;
        // A small request says little about the link's bandwidth.
        let known = if request.count < settings.batch_size { self.reach } else { 0 };
        self.reach = known.max(reach.min(FULL_WEIGHT as u64) as usize);
    }

    /// A request has timed out, so what was measured holds no more.
    pub fn timed_out(&mut self) {
        self.reach = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_grows_to_what_the_link_carries_in_half_the_deadline_for_a_backlog_or_a_retry() {
        let mut growth = Growth::default();
        growth.allow(u64::MAX);
        let batch = Request { count: 100, ..Request::EMPTY };
        growth.accepted(&batch, 100_000, &Deadline::NEW, &Settings::new());
        let has_room = |count, waiting, is_retry| {
            growth.has_room(&Request { count, is_retry, ..batch }, 0, waiting, 100)
        };
        assert!(has_room(999, 5000, false) && !has_room(1000, 5000, false));
        assert!(has_room(100, 300, true) && !has_room(100, 300, false));
    }
}
