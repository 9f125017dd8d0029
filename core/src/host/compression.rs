//! Compression that nobody asked for, once bytes turn out to be the limit.

/// A request of this weight that takes this many microseconds, at under a megabyte a second, shows that.
const TELLING_WEIGHT: usize = 16 << 10;
const TELLING_TIME: u32 = 500_000;
const MOST_PATIENCE: u8 = 64;

/// Whether to compress a request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Compress {
    /// No.
    #[default]
    No,
    /// Yes, though the backend may not take it. If it fails, the engine sends it again plain.
    OnTrial,
    /// Yes. The backend has accepted one.
    Yes,
}

#[derive(Debug, Default)]
pub(super) struct Compression {
    is_allowed: bool,
    present: Compress,
    /// A trial may have failed for an outage, so there are more. So many signs of a narrow link are still to
    /// pass before the next, and so many after that one.
    wait: u8,
    patience: u8,
}

impl Compression {
    pub fn allow(&mut self) {
        self.is_allowed = true;
    }

    pub fn present(&self) -> Compress {
        self.present
    }

    pub fn accepted(&mut self, weight: usize, elapsed: u32) {
        if self.present == Compress::OnTrial {
            self.present = Compress::Yes;
        } else if weight >= TELLING_WEIGHT && elapsed >= TELLING_TIME && weight < elapsed as usize {
            self.link_is_narrow();
        }
    }

    /// Says whether the request was a trial, whose failure counts for nothing else.
    pub fn failed(&mut self, is_timeout: bool) -> bool {
        let was_trial = self.present == Compress::OnTrial;
        if was_trial {
            self.present = Compress::No;
            self.patience = (self.patience * 2).clamp(2, MOST_PATIENCE);
            self.wait = self.patience;
        } else if is_timeout {
            self.link_is_narrow();
        }
        was_trial
    }

    fn link_is_narrow(&mut self) {
        if self.wait > 0 {
            self.wait -= 1;
        } else if self.is_allowed && self.present == Compress::No {
            self.present = Compress::OnTrial;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowed() -> Compression {
        let mut compression = Compression::default();
        compression.allow();
        compression
    }

    #[test]
    fn only_a_large_and_slow_request_or_a_timeout_starts_a_trial() {
        let mut compression = allowed();
        compression.accepted(500, 3_000_000);
        compression.accepted(4 << 20, 900_000);
        assert!(!compression.failed(false) && compression.present() == Compress::No);
        compression.accepted(30_000, 900_000);
        assert_eq!(compression.present(), Compress::OnTrial);
        compression.accepted(30_000, 90_000);
        assert!(!compression.failed(true) && compression.present() == Compress::Yes);
    }

    #[test]
    fn trials_that_fail_become_rare() {
        let mut compression = allowed();
        let trials = (0..1000).filter(|_| compression.failed(true)).count();
        assert!((10..25).contains(&trials), "{trials}");
    }
}
