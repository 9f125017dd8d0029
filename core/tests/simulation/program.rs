//! What a program and the world around it do to the engine.

use crate::backend::{Answer, Limit, Mood, wire_len};
use crate::medium::Health;
use crate::pick;
use crate::world::{SECOND, World};
use master_log_core::adapter::Purpose;
use std::time::Duration;

impl World {
    pub fn do_anything(&mut self) {
        let rng = &mut self.rng;
        match rng.u8(0..40) {
            0..12 => self.log_some(),
            12..15 => self.backend.mood = Mood::any(rng),
            15 => self.backend.delay = pick(rng, &[100, 2000, 40_000, 40_000, 2_500_000]),
            16 => {
                let limits = [
                    Limit::Bytes(3 * wire_len(120), Answer::Status(413)),
                    Limit::Count(2, Answer::Broken),
                    Limit::TakesFirst(4),
                ];
                self.backend.limit = Some(pick(rng, &limits)).filter(|_| rng.bool());
            }
            17 | 18 => {
                self.medium.health = pick(
                    rng,
                    &[Health::Good, Health::Good, Health::Slow, Health::Hung, Health::Failing],
                )
            }
            19..22 if self.flush.is_none() => {
                let timeout = pick(rng, &[0, SECOND, 60 * SECOND]);
                self.start_flush(timeout, false);
            }
            22 if self.plan.has_kills => {
                let cuts_power = rng.bool();
                self.restart(cuts_power);
            }
            23 if self.plan.has_kills && self.flush.is_none() => self.stop(),
            _ => {
                let micros = 1 << rng.u8(4..25);
                self.run_for(micros);
                self.check_pending();
            }
        }
    }

    /// Bad events come side by side.
    fn log_some(&mut self) {
        let causes = Some(Answer::any_failure(&mut self.rng))
            .filter(|answer| answer.can_be_caused() && self.rng.u8(..8) == 0);
        for _ in 0..self.rng.usize(1..5) {
            let ttl = Some(pick(&mut self.rng, &[0, SECOND, 60 * SECOND, u64::MAX]))
                .filter(|_| self.rng.u8(..4) == 0);
            let len = self.rng.usize(..=120) >> self.rng.u8(0..4);
            self.log(len, causes, ttl);
        }
    }

    /// Logs `count` good events and waits for `pause`, so many times.
    pub fn log_steadily(&mut self, rounds: usize, count: usize, pause: u64) {
        for _ in 0..rounds {
            self.log_good(count, 40);
            self.run_for(pause);
        }
    }

    fn start_flush(&mut self, timeout: u64, at_exit: bool) {
        if std::mem::take(&mut self.is_stopped) {
            self.engine.open_journal();
        }
        let flush = self.engine.start_flush(
            self.instant() + Duration::from_micros(timeout),
            if at_exit { Purpose::Exit } else { Purpose::Flush },
            self.instant(),
        );
        (self.flush, self.watched) = (Some((flush, self.ledger.events.len())), None);
    }

    fn await_flush(&mut self, micros: u64) {
        assert!(self.run_until(micros, |world| world.flush.is_none()), "flush: it never ended");
    }

    /// Flushes, and says how many events have been called safe so far.
    pub fn flush_for_safety(&mut self) -> usize {
        self.start_flush(5 * SECOND, false);
        self.await_flush(6 * SECOND);
        self.ledger.events.iter().filter(|event| event.is_safe).count()
    }

    fn stop(&mut self) {
        self.trace(format_args!("shutdown"));
        self.engine.close_journal(self.instant());
        self.is_stopped = true;
    }

    /// Flushes as at exit, starts the next run, and says how long the end took.
    pub fn exit(&mut self) -> u64 {
        let start = self.now;
        self.start_flush(5 * SECOND, true);
        self.await_flush(6 * SECOND);
        self.stop();
        assert!(
            self.run_until(SECOND, |world| !world.engine.has_open_journal()),
            "exit: the medium stayed open"
        );
        self.restart(false);
        self.now - start
    }

    /// The link and the medium recover. Bad events stay bad at first, and must not hold up the good ones.
    pub fn mend(&mut self) {
        self.trace(format_args!("mended"));
        (self.backend.mood, self.backend.delay, self.backend.limit) = (Mood::Healthy, 2000, None);
        self.medium.health = Health::Good;
        self.await_flush(200 * SECOND);
        self.start_flush(0, false);
        self.run_until(60_000 * SECOND, |world| world.ledger.awaited().is_none());
        assert!(
            self.plan.drops_oldest || self.ledger.awaited().is_none(),
            "progress: event {:?} is held up",
            self.ledger.awaited()
        );
        self.backend.is_mended = true;
        self.run_for(20_000 * SECOND);
        self.check_pending();
        assert_eq!(
            (self.engine.stats().pending, self.medium.waiting()),
            (0, 0),
            "drain: events are stuck"
        );
        assert!(
            self.engine.next_due(self.instant()).is_none()
                && self.engine.next_chore_due().is_none(),
            "drain: it never rests"
        );
    }
}
