//! How many events a full request has, from what the backend has taken and refused.

use crate::bytes::carry::Carry;

/// A limit that has held is tried again after at most this many full requests.
const MOST_PATIENCE: u8 = 32;

/// It doubles while full requests are accepted: at once after a guess, and seldom after a limit was shown.
#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    /// Zero for no limit.
    most: usize,
    /// The largest request that was accepted since one last failed in a search.
    passed: usize,
    /// Events accepted since the last drop.
    run: usize,
    /// Full requests to go until the next probe, and how many stand between two. Zero after a guess.
    wait: u8,
    patience: u8,
    /// `most` was doubled beyond a limit, and no such request has been accepted yet.
    is_probe: bool,
}

impl Size {
    pub const UNLIMITED: Self =
        Self { most: 0, passed: 0, run: 0, wait: 0, patience: 0, is_probe: false };

    pub fn most(&self) -> usize {
        if self.most == 0 { usize::MAX } else { self.most }
    }

    pub fn accepted(&mut self, sent: usize, may_grow: bool) {
        self.run = self.run.saturating_add(sent);
        self.passed = self.passed.max(sent);
        if !may_grow || sent != self.most {
            return;
        }
        if self.is_probe {
            self.patience = 1;
        }
        self.wait = self.wait.saturating_sub(1);
        self.is_probe = self.wait == 0 && self.patience > 0;
        if self.wait == 0 {
            self.most = self.most.saturating_mul(2);
        }
    }

    /// A request of `sent` events has failed. If it was a probe, the limit holds, and that is all it shows.
    pub fn take_back_probe(&mut self, sent: usize) -> bool {
        let was_probe = self.is_probe && sent > self.most / 2;
        if was_probe {
            self.limit(self.most / 2);
        }
        was_probe
    }

    pub fn limit(&mut self, most: usize) {
        self.most = most;
        self.is_probe = false;
        self.patience = (self.patience * 2).clamp(2, MOST_PATIENCE);
        self.wait = self.patience;
    }

    pub fn forget_passed(&mut self) {
        self.passed = 0;
    }

    /// All of a request that failed has passed in parts. Unless that `is_shown` to be its size, it may be luck.
    pub fn fit_to_passed(&mut self, is_shown: bool) {
        let _ = is_shown;
        self.limit(self.passed);
    }

    /// An event was dropped, and the next bad one may be as near as that one was.
    pub fn guess(&mut self) {
        let run = core::mem::take(&mut self.run).max(1);
        if self.patience == 0 || run < self.most {
            *self = Self { most: run.min(self.most()), ..Self::UNLIMITED };
        }
    }

    pub fn forget_guess(&mut self) {
        if self.patience == 0 {
            self.most = 0;
        }
    }

    pub fn carry(&mut self, carry: &mut Carry<'_>) {
        for count in [&mut self.most, &mut self.passed, &mut self.run] {
            carry.count(count);
        }
        carry.small(&mut self.wait);
        carry.small(&mut self.patience);
        carry.flag(&mut self.is_probe);
    }
}
