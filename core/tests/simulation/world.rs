//! One run: a program that logs, a link that fails, and a clock that jumps to the next deadline.

use crate::backend::{Answer, Backend, GOOD, INVALID, Mood, POISON};
use crate::ledger::{Entry, Ledger};
use fastrand::Rng;
use master_log_core::{
    Batch, Clock, Event, Logger, MockClock, Outcome, Poll, Reply, Settings, Severity, Stats,
    Timestamp,
};
use std::time::Duration;

const STEPS: usize = 150;
const PADDING: &str =
    "..............................................................................";

struct World<'a, const N: usize> {
    rng: Rng,
    clock: &'a MockClock,
    log: &'a Logger<&'a MockClock, N, 128>,
    backend: Backend,
    ledger: Ledger,
    batch_size: usize,
    max_queue_size: usize,
    min_interval: Duration,
    bad_share: f32,
    last_kind: u8,
}

pub fn run(seed: u64) -> Stats {
    match seed % 3 {
        0 => run_with::<64>(seed),
        1 => run_with::<300>(seed),
        _ => run_with::<2048>(seed),
    }
}

fn run_with<const N: usize>(seed: u64) -> Stats {
    let mut rng = Rng::with_seed(seed);
    let clock = MockClock::new();
    let log = Logger::<_, N, 128>::new(&clock);
    let (batch_size, max_queue_size) = (rng.usize(1..12), [0, 1, 3, 20][rng.usize(0..4)]);
    let min_interval = Duration::from_millis([0, 0, 50, 3000][rng.usize(0..4)]);
    let mut ledger = Ledger::default();
    ledger.displaces = rng.u8(0..5) == 0;
    log.configure(
        Settings::new()
            .batch_size(batch_size)
            .max_queue_size(max_queue_size)
            .min_request_interval(min_interval)
            .flush_interval(Duration::from_millis(rng.u64(1..5000)))
            .drop_oldest(ledger.displaces)
            .error_reserve_percent([0, 0, 30][rng.usize(0..3)])
            .rate_limit([0, 0, 0, 5][rng.usize(0..4)], 4),
    );
    let backend = Backend {
        mood: Mood::Healthy,
        takes_poison: false,
        max_body: [usize::MAX, 1000, 340][rng.usize(0..3)],
    };
    let bad_share = [0.0, 0.03, 0.2][rng.usize(0..3)];
    let (clock, log, last_kind) = (&clock, &log, GOOD);
    let mut world = World {
        rng,
        clock,
        log,
        backend,
        ledger,
        batch_size,
        max_queue_size,
        min_interval,
        bad_share,
        last_kind,
    };
    (0..STEPS).for_each(|_| world.step());
    world.drain()
}

/// The text between each `start` and the next `end`.
fn values<'a>(body: &'a str, start: &'a str, end: char) -> impl Iterator<Item = &'a str> {
    body.split(start).skip(1).map(move |rest| rest.split(end).next().unwrap())
}

impl<const N: usize> World<'_, N> {
    fn step(&mut self) {
        match self.rng.u8(0..40) {
            0..10 => (0..self.rng.usize(1..5)).for_each(|_| self.log_any()),
            10..13 => self.backend.mood = Mood::any(&mut self.rng),
            13 => self.clock.advance(Duration::from_millis(1 << self.rng.u8(0..25))),
            14 => self.jump_wall_clock(),
            15 => {
                self.log.flush();
                self.ledger.backoff_until = self.clock.now();
            }
            _ => _ = self.serve(),
        }
        let stats = self.log.stats();
        self.ledger.check(&stats, self.clock.now());
        let by_count = if self.max_queue_size == 0 { usize::MAX } else { self.max_queue_size };
        assert!(stats.pending as usize <= by_count.min(N / 17), "bounds: the queue");
    }

    fn jump_wall_clock(&mut self) {
        self.log.set_wall_time(Timestamp::from_unix(self.rng.i64(1_700_000_000..1_900_000_000), 0));
    }

    fn log_any(&mut self) {
        // Bad events come side by side.
        let share = if self.last_kind == GOOD { self.bad_share } else { 0.5 };
        let bad = [INVALID, POISON][self.rng.usize(0..2)];
        self.last_kind = if self.rng.f32() < share { bad } else { GOOD };
        let ttl =
            (self.rng.u8(0..4) == 0).then(|| [0, 1, 60, 7200, u64::MAX][self.rng.usize(0..5)]);
        let padding = self.rng.usize(0..=PADDING.len()) >> self.rng.u8(0..6);
        self.log_one(self.last_kind, padding, ttl);
    }

    fn log_one(&mut self, kind: u8, padding: usize, ttl: Option<u64>) {
        let body = format!("{}{}", kind as char, &PADDING[..padding]);
        let event = Event::new(&body).severity(Severity::all()[self.rng.usize(0..6)]);
        let deadline = ttl.map(|ttl| self.clock.now() + Duration::from_secs(ttl));
        match self.log.log(&ttl.map_or(event, |ttl| event.ttl_seconds(ttl))) {
            Ok(()) => {
                let mut entry = Entry::default();
                (entry.kind, entry.deadline) = (kind, deadline);
                self.ledger.events.push(entry);
            }
            Err(_) => self.ledger.turned_away += 1,
        }
    }

    /// Does what a poll says, and says whether the logger is idle.
    fn serve(&mut self) -> bool {
        match self.log.poll() {
            Poll::Send(batch) => self.send(batch),
            Poll::Wait(until) => {
                assert!(until > self.clock.now(), "progress: a wait that is over");
                // A driver may wake early.
                let part = until.duration_since(self.clock.now()) / self.rng.u32(1..3);
                self.clock.advance(part.max(Duration::from_micros(1)));
            }
            Poll::Idle => return true,
            Poll::Busy => panic!("progress: busy with no batch out"),
        }
        false
    }

    fn send(&mut self, mut batch: Batch<'_>) {
        self.ledger.request_starts(self.clock.now(), self.min_interval);
        // Calls go on while a batch is out.
        let is_calm = matches!(self.backend.mood, Mood::Healthy) && self.bad_share == 0.0;
        if !is_calm && self.rng.u8(0..8) == 0 {
            self.log_any();
            self.jump_wall_clock();
        }
        let mut buffer = [0; 6000];
        let len = batch.read(&mut buffer);
        let body = str::from_utf8(&buffer[..len]).expect("wire: UTF-8");
        if self.rng.u8(0..16) == 0 {
            assert_eq!(batch.content_length(), len, "wire: the measured length");
            let parsed: serde_json::Value = serde_json::from_str(body).expect("wire: JSON");
            assert_eq!(parsed["logs"].as_array().unwrap().len(), batch.events(), "wire: the count");
        }
        assert!(batch.events() <= self.batch_size, "bounds: the batch");

        let reported = values(body, r#""body":"Master Log client lost "#, ' ').next();
        let (mut seqs, mut kinds) = (Vec::new(), Vec::new());
        for event in body.split(r#"{"severity""#).skip(1).filter(|_| reported.is_none()) {
            let seq: usize = values(event, r#""seq":"#, '}').next().unwrap().parse().unwrap();
            let entry = &mut self.ledger.events[seq];
            assert_eq!(values(event, r#""body":""#, '"').next().unwrap().as_bytes()[0], entry.kind);
            if let Some(time) = values(event, r#""created_at":""#, '"').next() {
                assert_eq!(
                    entry.created_at.get_or_insert_with(|| time.into()),
                    time,
                    "time: it moved"
                );
            }
            kinds.push(entry.kind);
            seqs.push(seq);
        }

        let answer = self.backend.answer(&kinds, len, &mut self.rng);
        self.clock.advance(Duration::from_millis(self.rng.u64(0..40)));
        let reported = reported.map_or(0, |count| count.parse().unwrap());
        self.ledger.request_ends(&seqs, reported, answer, self.clock.now());
        let accepted = |count| format!(r#"{{"accepted": {count}}}"#);
        batch.finish(match answer {
            Answer::Accepted { short: 0 } => Reply::new(200).into(),
            Answer::Accepted { short } => {
                Reply::new(200).body(accepted(seqs.len() - short).as_bytes()).into()
            }
            Answer::Status(status) => Reply::new(status).into(),
            Answer::Html(status) => Reply::new(status).body(b"\n<!DOCTYPE html>").into(),
            Answer::Busy(status, wait) => Reply::new(status).retry_after(wait).into(),
            Answer::Unreachable => Outcome::Unreachable,
            Answer::Broken => Outcome::Broken,
            Answer::Stale => Outcome::Stale,
        });
    }

    /// The link recovers. Bad events stay bad at first, and must not hold up the good ones.
    fn drain(mut self) -> Stats {
        (self.backend.mood, self.bad_share) = (Mood::Healthy, 0.0);
        let mut polls = 0;
        while self.ledger.waiting_good_events() > 0 && !self.serve() {
            polls += 1;
            assert!(polls < 20_000, "drain: good events are held up");
        }
        // Traffic convicts what is left, unless that fills the queue. Then the backend is mended.
        for round in 0..1000 {
            self.backend.takes_poison = round >= 45;
            if !self.backend.takes_poison && self.log.stats().pending > 0 {
                self.log_one(GOOD, 0, None);
            }
            let is_idle = (0..12).any(|_| self.serve());
            self.ledger.check(&self.log.stats(), self.clock.now());
            if is_idle {
                break;
            }
        }
        self.ledger.check_drained(&self.log.stats());
        self.log.stats()
    }
}
