//! Whether an event may enter: the room, the errors' share of it, the rate, and what gives way.

use super::settings::Settings;
use super::stats::Rejected;
use crate::queue::severity::Severity;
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
pub(crate) enum Refusal {
    TooLarge,
    QueueFull,
    /// Ask again after dropping the oldest event. If that cannot be done, the queue is full.
    Displace {
        spares_errors: bool,
    },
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

    /// Whether the rate limit lets it in. Once it is taken, call [`Self::spend_token`].
    #[inline]
    pub fn check_rate(
        &self,
        applicant: &Applicant,
        settings: &Settings,
        now: Instant,
    ) -> Result<(), Rejected> {
        let full_at = if applicant.is_error { &self.errors_bucket } else { &self.bucket };
        let has_token =
            !applicant.is_metered(settings) || *full_at <= now.after(settings.burst_micros);
        if has_token { Ok(()) } else { Err(Rejected::RateLimited) }
    }

    #[inline]
    pub fn spend_token(&mut self, applicant: &Applicant, settings: &Settings, now: Instant) {
        if applicant.is_metered(settings) {
            self.bucket = self.bucket.max(now).after(settings.token_interval.into());
            if applicant.is_error {
                self.errors_bucket =
                    self.errors_bucket.max(now).after(settings.token_interval.into());
            }
        }
    }

    pub fn carry(&mut self, carry: &mut crate::bytes::carry::Carry<'_>) {
        self.bucket.carry(carry);
        self.errors_bucket.carry(carry);
    }
}

impl Applicant {
    /// `count` events, of which the worst has this severity. Their bytes are still to be set.
    #[inline(always)]
    pub fn new(count: usize, severity: Severity, kind: Kind) -> Self {
        Self {
            amount: Amount { count, bytes: 0 },
            is_error: severity as u8 >= Severity::Error as u8,
            kind,
        }
    }

    #[inline(always)]
    fn is_metered(&self, settings: &Settings) -> bool {
        settings.token_interval > 0 && self.kind == Kind::Call
    }

    #[inline(always)]
    fn reserve(&self, settings: &Settings) -> u8 {
        if self.is_error { 0 } else { settings.error_reserve_percent }
    }

    /// Whether there is room for it in a queue that holds `held` of at most `limit`.
    #[inline(always)]
    pub fn fits(&self, held: Amount, limit: Amount, settings: &Settings) -> bool {
        fits(held.count + self.amount.count, limit.count, self.reserve(settings))
            && fits(
                held.bytes.saturating_add(self.amount.bytes),
                limit.bytes,
                self.reserve(settings),
            )
    }

    /// What follows if there is not.
    pub fn refusal(&self, limit: Amount, settings: &Settings) -> Refusal {
        if !self.fits(Amount::default(), limit, settings) {
            Refusal::TooLarge
        } else if settings.drop_oldest || self.kind == Kind::LastWords {
            Refusal::Displace { spares_errors: self.reserve(settings) > 0 }
        } else {
            Refusal::QueueFull
        }
    }
}

/// Whether `wanted` leaves `reserve` percent of `limit` free. A Cortex-M0 cannot divide.
#[inline(always)]
fn fits(wanted: usize, limit: usize, reserve: u8) -> bool {
    let most = limit.min(usize::MAX / 128);
    wanted <= most && (reserve == 0 || most * usize::from(reserve) < (most - wanted + 1) * 100)
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: Amount = Amount { count: 10, bytes: 1000 };

    fn refusal(settings: Settings, held: usize, bytes: usize, is_error: bool) -> Option<Refusal> {
        let applicant =
            Applicant { amount: Amount { count: 1, bytes }, is_error, kind: Kind::Call };
        let held = Amount { count: held, bytes: held * 10 };
        (!applicant.fits(held, LIMIT, &settings)).then(|| applicant.refusal(LIMIT, &settings))
    }

    #[test]
    fn no_room_now_and_never_any_room_are_different_answers() {
        let plain = Settings::new();
        assert_eq!(refusal(plain, 9, 910, false), None);
        assert_eq!(refusal(plain, 9, 911, false), Some(Refusal::QueueFull));
        assert_eq!(refusal(plain, 10, 1, false), Some(Refusal::QueueFull));
        assert_eq!(refusal(plain, 0, 1001, false), Some(Refusal::TooLarge));
    }

    #[test]
    fn a_lesser_event_leaves_the_reserve_and_displaces_no_error() {
        let settings = Settings::new().error_reserve_percent(35).drop_oldest(true);
        assert_eq!(refusal(settings, 6, 1, false), None);
        assert_eq!(refusal(settings, 7, 1, false), Some(Refusal::Displace { spares_errors: true }));
        assert_eq!(refusal(settings, 9, 1, true), None);
        assert_eq!(
            refusal(settings, 10, 1, true),
            Some(Refusal::Displace { spares_errors: false })
        );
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
            if admission.check_rate(&applicant, &settings, now).is_ok() {
                admission.spend_token(&applicant, &settings, now);
                taken[usize::from(is_error)] += 1;
            }
        }
        assert_eq!(taken[1], 500);
        assert!((500..=511).contains(&taken[0]), "{taken:?}");
    }
}
