//! A link with bandwidth and delay, and a backend with moods, limits, and events that it cannot take.

use crate::pick;
use crate::world::SECOND;
use fastrand::Rng;
use master_log_core::{Outcome, Reply};
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    /// A 200 that accepts at most this many.
    Accepted(usize),
    Status(u16),
    Html(u16),
    /// With a `Retry-After` in seconds.
    Busy(u16, u64),
    Unreachable,
    Broken,
    Stale,
    Stall,
}

impl Answer {
    pub fn any_failure(rng: &mut Rng) -> Self {
        match rng.u8(0..12) {
            0 => Self::Unreachable,
            1 => Self::Broken,
            2 => Self::Stale,
            3 => Self::Stall,
            4 => Self::Html(pick(rng, &[200, 400])),
            5 => Self::Busy(pick(rng, &[413, 429, 503]), 1 << rng.u8(0..5)),
            6 => Self::Accepted(0),
            7 | 8 => Self::Status(pick(rng, &[400, 413, 422])),
            _ => Self::Status(pick(rng, &[302, 401, 403, 404, 408, 429, 500, 502, 503])),
        }
    }

    /// No event makes a connection fail before it is sent.
    pub fn can_be_caused(&self) -> bool {
        *self != Self::Unreachable
    }

    pub fn is_acceptance(self) -> bool {
        matches!(self, Self::Accepted(1..))
    }

    pub fn outcome(self) -> Outcome {
        match self {
            Self::Accepted(count) => {
                Reply::new(200).body(format!(r#"{{"accepted": {count}}}"#).as_bytes()).into()
            }
            Self::Status(status) => Reply::new(status).into(),
            Self::Html(status) => Reply::new(status).body(b"\n<!DOCTYPE html>").into(),
            Self::Busy(status, seconds) => {
                Reply::new(status).retry_after(Duration::from_secs(seconds)).into()
            }
            Self::Unreachable => Outcome::Unreachable,
            Self::Broken | Self::Stall => Outcome::Broken,
            Self::Stale => Outcome::Stale,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Mood {
    Healthy,
    /// This share of requests meets this fault, or any.
    Flaky(f32, Option<Answer>),
    /// Only one request in this many works.
    Periodic(u64, Answer),
    Down(Answer),
    DownUntil(u64, Answer),
}

impl Mood {
    pub fn any(rng: &mut Rng) -> Self {
        match rng.u8(0..4) {
            0 => Self::Flaky(rng.f32() * 0.6, None),
            1 => Self::Down(Answer::any_failure(rng)),
            _ => Self::Healthy,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Limit {
    Bytes(u64, Answer),
    Count(usize, Answer),
    /// It stores this many of a request and says so.
    TakesFirst(usize),
}

pub struct Backend {
    pub mood: Mood,
    pub limit: Option<Limit>,
    pub bytes_a_second: u64,
    /// Microseconds from the end of a request to its reply.
    pub delay: u64,
    /// A new version takes the events that it used to fail on.
    pub is_mended: bool,
    pub requests: u64,
}

/// What became of a request.
#[derive(Clone, Copy, Debug)]
pub struct Exchange {
    /// As the client saw it.
    pub answer: Answer,
    pub micros: u64,
    /// The backend has this many of the events, even if its reply came too late.
    pub stored: usize,
}

pub fn wire_len(text_len: usize) -> u64 {
    text_len as u64 + 380
}

impl Backend {
    /// `caused` is what one of the `count` events makes the backend do.
    pub fn exchange(
        &mut self,
        (count, bytes): (usize, u64),
        caused: Option<Answer>,
        now: u64,
        timeout: u64,
        rng: &mut Rng,
    ) -> Exchange {
        self.requests += 1;
        let answer = match (self.mood, self.limit, caused) {
            (Mood::Down(answer), ..) => answer,
            (Mood::DownUntil(end, answer), ..) if now < end => answer,
            (Mood::Flaky(share, answer), ..) if rng.f32() < share => {
                answer.unwrap_or_else(|| Answer::any_failure(rng))
            }
            (Mood::Periodic(period, answer), ..) if !self.requests.is_multiple_of(period) => answer,
            (_, Some(Limit::Bytes(most, answer)), _) if bytes > most => answer,
            (_, Some(Limit::Count(most, answer)), _) if count > most => answer,
            (.., Some(answer)) if !self.is_mended => answer,
            (_, Some(Limit::TakesFirst(most)), _) => Answer::Accepted(count.clamp(1, most)),
            _ => Answer::Accepted(count.max(1)),
        };
        let upload = bytes * SECOND / self.bytes_a_second;
        let stored = if let (Answer::Accepted(accepted), true) = (answer, upload <= timeout) {
            accepted.min(count)
        } else {
            0
        };
        match (answer, upload + self.delay) {
            (Answer::Unreachable | Answer::Stale, _) => Exchange { answer, micros: 100, stored },
            (_, micros) if micros <= timeout && answer != Answer::Stall => {
                Exchange { answer, micros, stored }
            }
            _ => Exchange { answer: Answer::Stall, micros: timeout, stored },
        }
    }
}
