//! A backend with moods, and with events that it can never take.

use fastrand::Rng;
use std::time::Duration;

/// What the backend makes of an event. It is the first letter of the body.
pub const GOOD: u8 = b'g';
pub const INVALID: u8 = b'i';
pub const POISON: u8 = b'p';

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    /// A 200, with this many events left out of `accepted`.
    Accepted {
        short: usize,
    },
    Status(u16),
    Html(u16),
    Busy(u16, Duration),
    Unreachable,
    Broken,
    Stale,
}

#[derive(Clone, Copy)]
pub enum Mood {
    Healthy,
    /// This share of requests meets any fault.
    Flaky(f32),
    Down(Answer),
}

pub struct Backend {
    pub mood: Mood,
    pub max_body: usize,
    pub takes_poison: bool,
}

fn any_outage(rng: &mut Rng) -> Answer {
    match rng.u8(0..9) {
        0 => Answer::Unreachable,
        1 => Answer::Broken,
        2 => Answer::Stale,
        3 => Answer::Html([200, 400][rng.usize(0..2)]),
        4 => Answer::Busy([429, 503][rng.usize(0..2)], Duration::from_secs(1 << rng.u8(0..14))),
        5 | 6 => Answer::Status([500, 403][rng.usize(0..2)]),
        _ => Answer::Status([301, 302, 307, 401, 404, 408, 429, 502, 503][rng.usize(0..9)]),
    }
}

impl Mood {
    pub fn any(rng: &mut Rng) -> Self {
        match rng.u8(0..4) {
            0 => Self::Flaky(rng.f32() * 0.6),
            1 => Self::Down(any_outage(rng)),
            _ => Self::Healthy,
        }
    }
}

impl Backend {
    pub fn answer(&self, kinds: &[u8], body_len: usize, rng: &mut Rng) -> Answer {
        match self.mood {
            Mood::Down(answer) => answer,
            Mood::Flaky(share) if rng.f32() < share => any_outage(rng),
            _ if body_len > self.max_body => Answer::Status(413),
            _ if kinds.contains(&INVALID) => Answer::Status([400, 422][rng.usize(0..2)]),
            _ if kinds.contains(&POISON) && !self.takes_poison => {
                Answer::Status([500, 403][rng.usize(0..2)])
            }
            Mood::Flaky(_) if rng.u8(0..20) == 0 => {
                Answer::Accepted { short: rng.usize(0..=kinds.len()) }
            }
            _ => Answer::Accepted { short: 0 },
        }
    }
}
