//! How many events a full request has, from what the backend has taken and refused.

use crate::bytes::carry::Carry;
use crate::engine::outcome::Symptom;

/// A limit that has held is tried again after at most this many full requests: if it is certain or a try costs a
/// wait, and otherwise.
const MOST_PATIENCE: u8 = 128;
const LITTLE_PATIENCE: u8 = 6;

/// It doubles while full requests are accepted: at once after a guess, and seldom after a limit was shown.
#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    /// Zero for no limit.
    most: usize,
    /// The largest request that was accepted since one failed in a search, or since a limit was set.
    passed: usize,
    /// Events accepted since the last drop.
    run: usize,
    /// Full requests to go until it doubles, and how many that were at first. Both are zero after a guess.
    wait: u8,
    patience: u8,
    /// How the limit showed.
    symptom: Symptom,
}

impl Size {
    pub const UNLIMITED: Self =
        Self { most: 0, passed: 0, run: 0, wait: 0, patience: 0, symptom: Symptom::Unknown };

    pub fn most(&self) -> usize {
        if self.most == 0 { usize::MAX } else { self.most }
    }

    pub fn passed(&self) -> usize {
        self.passed
    }

    pub fn accepted(&mut self, sent: usize, may_grow: bool) {
        self.run = self.run.saturating_add(sent);
        if may_grow && sent > self.passed + self.passed / 2 {
            // The limit has gone.
            self.patience = self.patience.min(1);
        }
        self.passed = self.passed.max(sent);
        if may_grow && sent == self.most {
            self.wait = self.wait.saturating_sub(1);
            self.most = self.most.saturating_mul(if self.wait == 0 { 2 } else { 1 });
        }
    }

    /// The size to try at once, when a request of `sent` events has failed after so many earlier `tries`. That is
    /// for one that is larger than any that has worked, and later for any that is larger than a `batch`.
    pub fn fallback(
        &self,
        sent: usize,
        batch: usize,
        symptom: Symptom,
        tries: u8,
    ) -> Option<usize> {
        let has_worked = if symptom == self.symptom { self.passed } else { self.passed.max(batch) };
        match tries {
            // It has not had the one try that a hold calls for.
            u8::MAX => None,
            _ if sent > has_worked + has_worked / 4 && (tries == 0 || symptom == self.symptom) => {
                Some(has_worked)
            }
            2.. if sent > batch && tries.is_multiple_of(2) => {
                Some(batch.max(sent >> tries.min(16)))
            }
            _ => None,
        }
        .filter(|&smaller| smaller > 0)
    }

    pub fn limit(&mut self, most: usize, symptom: Symptom) {
        let is_try_cheap = !matches!(symptom, Symptom::Refused | Symptom::TimedOut | Symptom::Held);
        self.symptom = symptom;
        let most_patience = if is_try_cheap { LITTLE_PATIENCE } else { MOST_PATIENCE };
        self.most = most;
        self.passed = most;
        self.patience = self.patience.saturating_mul(3).min(most_patience).max(1);
        self.wait = self.patience;
    }

    /// The backend has named the limit, so it is tried again as seldom as can be.
    pub fn hold(&mut self) {
        self.patience = MOST_PATIENCE;
        self.wait = MOST_PATIENCE;
    }

    /// The backend shows this symptom at random, so a limit that came from it was none.
    pub fn forget_limit(&mut self, symptom: Symptom) {
        if symptom == self.symptom {
            *self = Self::UNLIMITED;
        }
    }

    pub fn forget_passed(&mut self) {
        self.passed = 0;
    }

    /// An event was dropped, and the next bad one may be as near as that one was.
    pub fn guess(&mut self) {
        let run = (core::mem::take(&mut self.run) / 2).max(1);
        if self.patience <= 1 || run < self.most {
            *self = Self { most: run, ..Self::UNLIMITED };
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
        self.symptom.carry(carry);
        carry.small(&mut self.wait);
        carry.small(&mut self.patience);
    }
}
