//! The three clients. Each has room for 10,000 events and sends batches of 100, unless it lets them grow.

use crate::backend::{HANG, HANG_UP, Status, World};
use crate::memory::Bytes;
use fastrand::Rng;
use master_log_core::adapter::{Engine, Head, Step, records};
use master_log_core::{
    Clock, Event, Identity, Instant, Logger, Loss, MockClock, Outcome, Poll, Reply, Settings, Stats,
};
use std::collections::VecDeque;
use std::time::Duration;

const QUEUE: usize = 10_000;
const BATCH: usize = 100;

/// The numbers of its events, none for an event of the client's own, and the seconds that the client will wait.
pub type Request = (Vec<u32>, f64);

pub trait Client {
    fn log(&mut self, event: u32, now: f64);
    /// The request that is due, or when to ask again.
    fn poll(&mut self, now: f64) -> Result<Request, f64>;
    fn finish(&mut self, status: Status, retry_after: Option<f64>, now: f64);
    /// How many events it has dropped as the cause of a failure.
    fn dropped(&self) -> u64;
}

pub type Make = fn(&World, u64) -> Box<dyn Client>;

fn instant(seconds: f64) -> Instant {
    Instant::from_micros((seconds * 1e6) as u64)
}

fn seconds(instant: Instant) -> f64 {
    instant.as_micros() as f64 / 1e6
}

fn outcome(status: Status, retry_after: Option<f64>) -> Outcome {
    match status {
        HANG | HANG_UP => Outcome::Broken,
        _ => Reply::new(status)
            .retry_after(Duration::from_secs_f64(retry_after.unwrap_or(0.)))
            .into(),
    }
}

fn settings(world: &World) -> Settings {
    Settings::new().max_queue_size(QUEUE).drop_oldest(world.drops_oldest)
}

fn blamed(stats: Stats) -> u64 {
    stats.count(Loss::Refused) + stats.count(Loss::Poison)
}

/// It retries a failed batch whole with our backoff, halves a refused one, and drops an event that is refused alone.
pub struct Simple {
    queue: VecDeque<(u32, f64)>,
    drops_oldest: bool,
    halves: Vec<usize>,
    out: Vec<u32>,
    failures: i32,
    earliest: f64,
    dropped: u64,
    rng: Rng,
}

pub fn simple(world: &World, seed: u64) -> Box<dyn Client> {
    let (queue, halves, out) = Default::default();
    let (drops_oldest, rng) = (world.drops_oldest, Rng::with_seed(seed));
    Box::new(Simple {
        queue,
        drops_oldest,
        halves,
        out,
        failures: 0,
        earliest: 0.,
        dropped: 0,
        rng,
    })
}

impl Client for Simple {
    fn log(&mut self, event: u32, now: f64) {
        if self.queue.len() == QUEUE && self.drops_oldest {
            self.queue.pop_front();
        }
        if self.queue.len() < QUEUE {
            self.queue.push_back((event, now));
        }
    }

    fn poll(&mut self, now: f64) -> Result<Request, f64> {
        let &(_, oldest) = self.queue.front().ok_or(f64::MAX)?;
        let due = self.earliest.max(if self.queue.len() < BATCH { oldest + 1. } else { 0. });
        if now < due {
            return Err(due);
        }
        let count = *self.halves.last().unwrap_or(&BATCH);
        self.out = self.queue.iter().take(count).map(|event| event.0).collect();
        Ok((self.out.clone(), 2.))
    }

    fn finish(&mut self, status: Status, retry_after: Option<f64>, now: f64) {
        let sent = self.out.len();
        if let Some(wait) = retry_after {
            self.earliest = now + wait * (1. + self.rng.f64() / 8.);
        } else if let 200 | 400 | 413 | 422 = status {
            self.failures = 0;
            self.halves.pop();
            if status != 200 && sent > 1 {
                return self.halves.extend([sent - sent / 2, sent / 2]);
            }
            self.dropped += u64::from(status != 200);
            while self.queue.front().is_some_and(|event| Some(&event.0) <= self.out.last()) {
                self.queue.pop_front();
            }
        } else {
            self.failures += 1;
            self.earliest =
                now + (0.1 * 2f64.powi(self.failures.min(9))).min(30.) * (1. - self.rng.f64() / 2.);
        }
    }

    fn dropped(&self) -> u64 {
        self.dropped
    }
}

/// The public `Logger`. It is leaked, so that its batch can stay out between two calls.
struct Firmware {
    log: &'static Logger<&'static MockClock, { QUEUE * 24 }, 16>,
    clock: &'static MockClock,
    out: Option<master_log_core::Batch<'static>>,
    body: Vec<u8>,
}

pub fn logger(world: &World, seed: u64) -> Box<dyn Client> {
    let clock: &MockClock = Box::leak(Box::default());
    let log = &*Box::leak(Box::new(Logger::new(clock)));
    log.configure(settings(world));
    log.identify(Identity::new("a", "1", seed));
    Box::new(Firmware { log, clock, out: None, body: vec![0; 1 << 16] })
}

impl Client for Firmware {
    fn log(&mut self, event: u32, now: f64) {
        self.clock.advance_to(instant(now));
        let _ = self.log.log(&Event::new(&event.to_string()));
    }

    fn poll(&mut self, now: f64) -> Result<Request, f64> {
        self.clock.advance_to(instant(now));
        let mut batch = match self.log.poll() {
            Poll::Send(batch) => batch,
            Poll::Wait(until) => return Err(seconds(until.max(self.clock.now()))),
            _ => return Err(f64::MAX),
        };
        let len = batch.read(&mut self.body);
        let bodies = str::from_utf8(&self.body[..len]).unwrap().split(r#""body":""#).skip(1);
        let events = bodies.filter_map(|rest| rest.split('"').next()?.parse().ok()).collect();
        Ok((events, self.out.insert(batch).timeout().as_secs_f64()))
    }

    fn finish(&mut self, status: Status, retry_after: Option<f64>, now: f64) {
        self.clock.advance_to(instant(now));
        self.out.take().unwrap().finish(outcome(status, retry_after));
    }

    fn dropped(&self) -> u64 {
        blamed(self.log.stats())
    }
}

/// The engine as the std client sets it up on its defaults.
struct Host {
    engine: Engine<Bytes>,
    started: Instant,
}

pub fn host(world: &World, seed: u64) -> Box<dyn Client> {
    let mut engine = Engine::new(Bytes::default(), 32 << 20, None, settings(world), seed);
    engine.let_requests_grow(Duration::MAX);
    Box::new(Host { engine, started: instant(0.) })
}

impl Client for Host {
    fn log(&mut self, event: u32, now: f64) {
        if let Err(why) = self.engine.push(&Head::default(), instant(now), &[&event.to_le_bytes()])
        {
            self.engine.lose(why.into(), 1, instant(now));
        }
    }

    fn poll(&mut self, now: f64) -> Result<Request, f64> {
        self.started = instant(now);
        let Step::Send(request, _) = self.engine.step(self.started) else {
            return Err(self.engine.next_due(self.started).map_or(f64::MAX, seconds));
        };
        let mut bytes = Vec::new();
        self.engine.copy_request(&mut |piece: &[u8]| bytes.extend_from_slice(piece));
        let events =
            records(&bytes).map(|record| u32::from_le_bytes(record.text().try_into().unwrap()));
        Ok((events.collect(), request.timeout().as_secs_f64()))
    }

    fn finish(&mut self, status: Status, retry_after: Option<f64>, now: f64) {
        self.engine.finish(outcome(status, retry_after), self.started, instant(now));
    }

    fn dropped(&self) -> u64 {
        blamed(self.engine.stats())
    }
}
