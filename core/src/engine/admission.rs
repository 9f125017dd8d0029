//! Whether an event may enter: the room, the errors' share of it, the rate, and what gives way.

use super::settings::Settings;
use super::stats::Rejected;
use crate::time::clock::Instant;

/// So many events, and the bytes that they take in a queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Amount {
    /// How many events.
    pub count: usize,
    /// How many bytes.
    pub bytes: usize,
}

/// What asks to be queued.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Applicant {
    pub amount: Amount,
    /// It is an error or worse.
    pub is_error: bool,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Call,
    /// Another logger took it first, so it has passed a rate limit.
    Passed,
    /// No rate limit holds for it, and older events make way.
    LastWords,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    Take,
    /// Ask again after dropping the oldest event. If that cannot be done, the queue is full.
    Displace {
        spares_errors: bool,
    },
    Refuse(Rejected),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Admission {
    /// When the rate limit's bucket will be full again. Errors also have a bucket of their own, and
    /// need only that, so a flood of lesser events cannot spend their share.
    bucket: Instant,
    errors_bucket: Instant,
}

impl Admission {
    pub const NEW: Self = Self { bucket: Instant::ZERO, errors_bucket: Instant::ZERO };

    /// Decides for a queue that holds `held` of at most `limit`. [`Decision::Take`] spends a token.
    #[inline]
    pub fn decide(
        &mut self,
        applicant: &Applicant,
        held: Amount,
        limit: Amount,
        settings: &Settings,
        now: Instant,
    ) -> Decision {
        let is_metered = applicant.kind == Kind::Call && settings.token_interval > 0;
        if is_metered && !self.has_token(applicant.is_error, settings, now) {
            return Decision::Refuse(Rejected::RateLimited);
        }
        let reserve = if applicant.is_error { 0 } else { settings.error_reserve_percent };
        let Amount { count, bytes } = applicant.amount;
        if fits(held.count + count, limit.count, reserve)
            && fits(held.bytes.saturating_add(bytes), limit.bytes, reserve)
        {
            if is_metered {
                self.spend_token(applicant.is_error, settings, now);
            }
            Decision::Take
        } else if !fits(bytes, limit.bytes, reserve) || !fits(count, limit.count, reserve) {
            Decision::Refuse(Rejected::TooLarge)
        } else if settings.drop_oldest || applicant.kind == Kind::LastWords {
            Decision::Displace { spares_errors: reserve > 0 }
        } else {
            Decision::Refuse(Rejected::QueueFull)
        }
    }

    pub fn carry(&mut self, carry: &mut crate::bytes::carry::Carry<'_>) {
        self.bucket.carry(carry);
        self.errors_bucket.carry(carry);
    }

    fn has_token(&self, is_error: bool, settings: &Settings, now: Instant) -> bool {
        let full_at = if is_error { self.errors_bucket } else { self.bucket };
        full_at <= now.after(u64::from(settings.token_interval) * u64::from(settings.spare_tokens))
    }

    fn spend_token(&mut self, is_error: bool, settings: &Settings, now: Instant) {
        self.bucket = self.bucket.max(now).after(settings.token_interval.into());
        if is_error {
            self.errors_bucket = self.errors_bucket.max(now).after(settings.token_interval.into());
        }
    }
}

/// Whether `wanted` leaves `reserve` percent of `limit` free. A Cortex-M0 cannot divide.
#[inline]
fn fits(wanted: usize, limit: usize, reserve: u8) -> bool {
    let limit = limit.min(usize::MAX / 128);
    limit.checked_sub(wanted).is_some_and(|free| limit * usize::from(reserve) < (free + 1) * 100)
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: Amount = Amount { count: 10, bytes: 1000 };

    fn decide(settings: Settings, held: usize, bytes: usize, is_error: bool) -> Decision {
        let applicant =
            Applicant { amount: Amount { count: 1, bytes }, is_error, kind: Kind::Call };
        let held = Amount { count: held, bytes: held * 10 };
        let mut admission = Admission::NEW;
        admission.decide(&applicant, held, LIMIT, &settings, Instant::ZERO)
    }

    #[test]
    fn no_room_now_and_never_any_room_are_different_answers() {
        let plain = Settings::new();
        assert_eq!(decide(plain, 9, 910, false), Decision::Take);
        assert_eq!(decide(plain, 9, 911, false), Decision::Refuse(Rejected::QueueFull));
        assert_eq!(decide(plain, 10, 1, false), Decision::Refuse(Rejected::QueueFull));
        assert_eq!(decide(plain, 0, 1001, false), Decision::Refuse(Rejected::TooLarge));
    }

    #[test]
    fn a_lesser_event_leaves_the_reserve_and_displaces_no_error() {
        let settings = Settings::new().error_reserve_percent(35).drop_oldest(true);
        assert_eq!(decide(settings, 6, 1, false), Decision::Take);
        assert_eq!(decide(settings, 7, 1, false), Decision::Displace { spares_errors: true });
        assert_eq!(decide(settings, 9, 1, true), Decision::Take);
        assert_eq!(decide(settings, 10, 1, true), Decision::Displace { spares_errors: false });
    }

    #[test]
    fn a_flood_of_lesser_events_spends_no_token_of_an_error_and_the_rate_holds() {
        let settings = Settings::new().rate_limit(10, 10);
        let mut admission = Admission::NEW;
        let mut taken = [0, 0];
        for millis in 0..100_000 {
            let is_error = millis % 200 == 199;
            let applicant = Applicant { amount: Amount::default(), is_error, kind: Kind::Call };
            let now = Instant::from_millis(millis);
            let decision = admission.decide(&applicant, Amount::default(), LIMIT, &settings, now);
            taken[usize::from(is_error)] += u32::from(decision == Decision::Take);
        }
        assert_eq!(taken[1], 500);
        assert!((500..=511).contains(&taken[0]), "{taken:?}");
    }
}
