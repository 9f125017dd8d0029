//! The real engine in simulated time, against a model link, backend and medium with seeded faults.
//!
//! The [`ledger`] checks the rules after every step. Each test here is a kind of world, and adds what
//! has to hold at its end. `SIMULATION_SEEDS=0..100000` runs more seeds, and `SIMULATION_SEEDS=417`
//! replays one. `SIMULATION_TRACE=1` prints every request and chore.

mod backend;
mod ledger;
mod medium;
mod memory;
mod plan;
mod program;
mod world;

use backend::{Answer, Limit, Mood};
use fastrand::Rng;
use master_log_core::Loss;
use plan::{Keeping, Plan};
use std::collections::BTreeSet;
use world::{SECOND, World};

fn for_each_seed(usual: u64, run: impl Fn(Rng)) {
    let text = std::env::var("SIMULATION_SEEDS").unwrap_or(format!("0..{usual}"));
    let number = |text: &str| text.parse::<u64>().expect("SIMULATION_SEEDS is N or FROM..TO");
    let (from, to) = text
        .split_once("..")
        .map_or_else(|| (number(&text), number(&text) + 1), |(a, b)| (number(a), number(b)));
    for seed in from..to {
        let run = std::panic::AssertUnwindSafe(|| run(Rng::with_seed(seed)));
        assert!(std::panic::catch_unwind(run).is_ok(), "replay with SIMULATION_SEEDS={seed}");
    }
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn live_through_anything(mut rng: Rng) -> World {
    let mut world = World::new(Plan::any(&mut rng), rng);
    (0..120).for_each(|_| world.do_anything());
    world.mend();
    world
}

#[test]
fn every_rule_holds_when_anything_can_fail_and_everything_drains_afterwards() {
    let reasons = std::sync::Mutex::new(BTreeSet::new());
    for_each_seed(1500, |rng| {
        let world = live_through_anything(rng);
        reasons.lock().unwrap().extend(world.ledger.reasons.iter().map(Loss::to_string));
    });
    if std::env::var_os("SIMULATION_SEEDS").is_none() {
        let all = [
            "damaged",
            "displaced",
            "expired",
            "poison",
            "queue_full",
            "rate_limited",
            "refused",
            "spool_full",
            "too_large",
        ];
        assert_eq!(Vec::from_iter(reasons.into_inner().unwrap()), all);
    }
}

#[test]
fn an_outage_of_any_kind_drops_nothing_backs_off_and_keeps_the_order() {
    for_each_seed(400, |mut rng| {
        let (answer, seconds) = (Answer::any_failure(&mut rng), 1 << rng.u8(0..12));
        let mut world = World::new(Plan::defaults(&mut rng), rng);
        world.backend.mood = Mood::Down(answer);
        let count = pick(&mut world.rng, &[1, 2, 7, 300]);
        world.log_good(count, 40);
        world.run_for(seconds * SECOND);
        // The first tries, then a few for each pause of 15 to 30 s.
        let first = 40;
        assert!(
            world.ledger.requests <= first + seconds / 3,
            "backoff: {} requests",
            world.ledger.requests
        );
        world.backend.mood = Mood::Healthy;
        world.drain_within(200 * SECOND);
        assert!(
            world.ledger.arrivals.iter().copied().eq(0..count),
            "outage: events are missing or late"
        );
    });
}

#[test]
fn a_flaky_backend_costs_no_event() {
    for_each_seed(400, |mut rng| {
        let mood = match rng.bool() {
            true => Mood::Flaky(
                rng.f32() * 0.5,
                Some(Answer::any_failure(&mut rng)).filter(|_| rng.bool()),
            ),
            false => Mood::Periodic(rng.u64(2..5), Answer::any_failure(&mut rng)),
        };
        let mut world = World::new(Plan::defaults(&mut rng), rng);
        world.backend.mood = mood;
        for _ in 0..60 {
            let (count, pause) =
                (pick(&mut world.rng, &[1, 1, 3, 30]), world.rng.u64(..3 * SECOND));
            world.log_good(count, 40);
            world.run_for(pause);
        }
        world.drain_within(200_000 * SECOND);
        assert_eq!(world.engine.stats().lost(), 0, "flaky: an event was dropped");
    });
}

#[test]
fn a_backend_that_fails_half_of_its_requests_for_hours_costs_no_event() {
    for_each_seed(10, |mut rng| {
        let mut world = World::new(Plan { keeping: None, ..Plan::defaults(&mut rng) }, rng);
        let answer = pick(&mut world.rng, &[Answer::Status(400), Answer::Stall]);
        world.backend.mood = Mood::Flaky(0.5, Some(answer));
        world.log_steadily(3000, 2, 5 * SECOND);
        assert_eq!(world.engine.stats().lost(), 0, "flaky: an event was dropped");
    });
}

#[test]
fn a_balancer_whose_other_nodes_hang_costs_no_event_under_steady_traffic() {
    for_each_seed(200, |mut rng| {
        let mut world = World::new(Plan::defaults(&mut rng), rng);
        let nodes = world.rng.u64(2..5);
        world.backend.mood = Mood::Periodic(nodes, Answer::Stall);
        world.backend.requests = world.rng.u64(..nodes);
        let pause = world.rng.u64(SECOND / 4..4 * SECOND);
        world.log_steadily(100, 1, pause);
        world.drain_within(200_000 * SECOND);
        assert_eq!(world.engine.stats().lost(), 0, "balancer: an event was dropped");
    });
}

#[test]
fn events_that_cause_any_failure_hold_up_no_others_and_are_dropped_in_the_end() {
    for_each_seed(200, |mut rng| {
        let answer = std::iter::repeat_with(|| Answer::any_failure(&mut rng))
            .find(Answer::can_be_caused)
            .unwrap();
        let (before, bad, after) = (
            pick(&mut rng, &[0, 1, 57]),
            pick(&mut rng, &[1, 2, 20, 300]),
            pick(&mut rng, &[1, 200]),
        );
        let mut world = World::new(Plan::defaults(&mut rng), rng);
        world.log_good(before, 40);
        (0..bad).for_each(|_| world.log(40, Some(answer), None));
        world.log_good(after, 40);
        // Each bad event may cost its own requests, and those can be slow.
        let each = match answer {
            Answer::Stall => 20 * SECOND,
            Answer::Busy(_, seconds) => 10 * SECOND * seconds,
            _ => SECOND / 10,
        };
        world.drain_within(20 * SECOND + (bad as u64 + 12) * each);
        assert_eq!(world.ledger.arrivals.len(), before + after, "blame: good events are missing");
        world.log_steadily(8, 1, 120 * SECOND + bad as u64 * each);
        let stats = world.engine.stats();
        assert_eq!((stats.pending, stats.lost()), (0, bad as u64), "blame: bad events are left");
    });
}

#[test]
fn a_queue_full_of_bad_events_recovers() {
    for_each_seed(100, |mut rng| {
        let answer = Answer::Status(pick(&mut rng, &[400, 403, 500]));
        let mut world = World::new(Plan::with_queue(5, &mut rng), rng);
        (0..5).for_each(|_| world.log(40, Some(answer), None));
        world.log_steadily(30, 1, SECOND);
        assert!(
            world.engine.stats().lost() == 5 && world.ledger.arrivals.len() >= 10,
            "blame: the queue is jammed"
        );
    });
}

#[test]
fn a_slow_link_or_backend_gets_everything_in_bounded_time_and_the_defaults_recover() {
    for_each_seed(400, |mut rng| {
        let (rate, delay) = (
            pick(&mut rng, &[1000, 4000, 16_000, 125_000]),
            pick(&mut rng, &[20, 300, 2500, 9000]) * 1000,
        );
        // A limit has to leave time for one event.
        let timeout = Some(delay * 2 + 2 * SECOND).filter(|_| rng.u8(..4) == 0);
        let mut world = World::new(Plan { timeout, ..Plan::defaults(&mut rng) }, rng);
        (world.backend.bytes_a_second, world.backend.delay) = (rate, delay);
        let large =
            if timeout.is_none() && world.rng.bool() { (rate * 25).min(300_000) } else { 40 };
        world.log_good(200, 40);
        world.log_good(1, large as usize);
        world.log_good(100, 40);
        let bare = (300 * backend::wire_len(40) + large) * SECOND / rate + delay;
        world.drain_within(60 * SECOND + 4 * bare + 40 * delay);
        assert_eq!(world.ledger.arrivals.len(), 301, "slow: events are missing");
        assert!(world.ledger.repeats <= 300, "slow: {} repeats", world.ledger.repeats);

        (world.backend.bytes_a_second, world.backend.delay) = (100_000_000, 5000);
        world.log_good(5000, 40);
        world.drain_within(10 * SECOND);
        world.log_good(100, 40);
        world.drain_within(2 * SECOND);
        let last = world.ledger.last_request;
        assert_eq!(last, (100, timeout.unwrap_or(2 * SECOND)), "slow: no recovery");
    });
}

#[test]
fn requests_grow_to_keep_up_with_a_distant_backend() {
    for_each_seed(8, |mut rng| {
        let (delay, each_10_ms) = pick(&mut rng, &[(50_000, 500), (250_000, 100)]);
        let mut world = World::new(Plan { grows: true, ..Plan::defaults(&mut rng) }, rng);
        world.backend.delay = delay;
        world.log_steadily(300, each_10_ms, 10_000);
        world.drain_within(2 * SECOND);
        assert!(
            world.ledger.arrivals.iter().copied().eq(0..300 * each_10_ms),
            "growth: events are missing or late"
        );
    });
}

#[test]
fn requests_stay_short_for_callers_that_wait_for_room() {
    for_each_seed(4, |mut rng| {
        let mut world = World::new(Plan { grows: true, ..Plan::defaults(&mut rng) }, rng);
        world.engine.let_requests_grow(std::time::Duration::from_millis(250));
        world.backend.bytes_a_second = 1_000_000;
        world.log_good(9000, 40);
        world.drain_within(5 * SECOND);
        assert!(
            (101..=595).contains(&world.ledger.largest_request),
            "growth: {}",
            world.ledger.largest_request
        );
    });
}

#[test]
fn a_backends_limit_is_learnt_from_any_refusal_at_the_cost_of_no_event() {
    for_each_seed(100, |mut rng| {
        let answer = pick(
            &mut rng,
            &[Answer::Status(413), Answer::Status(400), Answer::Status(502), Answer::Broken],
        );
        let (limit, fitting) = match (rng.u8(..3), pick(&mut rng, &[100, 250, 1000])) {
            (0, count) => (Limit::Bytes(count * backend::wire_len(40), answer), count),
            (1, count) => (Limit::Count(count as usize, answer), count),
            (_, count) => (Limit::TakesFirst(count as usize), count),
        };
        let mut world = World::new(Plan { grows: true, ..Plan::defaults(&mut rng) }, rng);
        (world.backend.delay, world.backend.limit) = (50_000, Some(limit));
        world.log_good(9000, 40);
        world.drain_within(8 * SECOND + 9000 * 3 / fitting * 50_000);
        assert!(
            world.ledger.arrivals.iter().copied().eq(0..9000),
            "limit: events are missing or late"
        );
        assert!(
            world.ledger.failures <= 20 && world.ledger.repeats <= 2000,
            "limit: it was not learnt"
        );
    });
}

#[test]
fn short_runs_get_past_a_stored_event_that_fails_and_drop_it_in_the_end() {
    for_each_seed(50, |mut rng| {
        let mut world = World::new(Plan::with_spool(&mut rng), rng);
        let bad = pick(&mut world.rng, &[1, 3]);
        let answer =
            pick(&mut world.rng, &[Answer::Status(400), Answer::Status(500), Answer::Stall]);
        (0..bad).for_each(|_| world.log(40, Some(answer), None));
        for _ in 0..30 {
            world.log_good(1, 40);
            world.exit();
        }
        assert!(
            world.ledger.arrivals.iter().copied().eq(bad..bad + 30),
            "runs: an event was held up"
        );
        assert_eq!(world.medium.waiting(), 0, "runs: progress was forgotten");
    });
}

#[test]
fn a_medium_that_fails_or_hangs_holds_up_no_event() {
    for_each_seed(100, |mut rng| {
        let mut world = World::new(Plan::with_spool(&mut rng), rng);
        world.medium.health =
            pick(&mut world.rng, &[medium::Health::Failing, medium::Health::Hung]);
        world.log_good(250, 40);
        world.run_for(5 * SECOND);
        assert!(world.ledger.arrivals.iter().copied().eq(0..250), "medium: events were held up");
    });
}

#[test]
fn a_backlog_that_turns_up_during_a_search_is_not_blamed_for_anothers_failure() {
    for_each_seed(100, |mut rng| {
        let mut world =
            World::new(Plan { min_interval: 3 * SECOND, ..Plan::with_spool(&mut rng) }, rng);
        world.backend.mood = Mood::Down(Answer::Unreachable);
        world.log(40, Some(Answer::Status(400)), None);
        world.exit();
        world.medium.health = medium::Health::Failing;
        world.backend.mood = Mood::Healthy;
        world.log(40, Some(Answer::Status(500)), None);
        world.log_good(1, 40);
        let micros = world.rng.u64(..20 * SECOND);
        world.run_for(micros);
        world.medium.health = medium::Health::Good;
        world.flush_for_safety();
        world.run_for(300 * SECOND);
        assert_eq!(world.ledger.arrivals, [2], "blame: the good event is held up");
    });
}

#[test]
fn an_event_whose_sync_failed_is_never_called_safe_even_after_a_sync_that_works() {
    for_each_seed(50, |mut rng| {
        let mut world = World::new(Plan::with_spool(&mut rng), rng);
        world.backend.mood = Mood::Down(Answer::Unreachable);
        world.log_good(3, 40);
        assert_eq!(world.flush_for_safety(), 3, "safe: not after a sync that worked");
        world.log_good(2, 40);
        assert!(world.run_until(5 * SECOND, |world| world.medium.waiting() == 5));
        for health in [medium::Health::Failing, medium::Health::Good] {
            world.medium.health = health;
            assert_eq!(world.flush_for_safety(), 3, "safe: after a sync that failed");
        }
        world.restart(true);
        assert_eq!(world.medium.waiting(), 3);
    });
}

#[test]
fn exit_retries_a_passing_fault_but_does_not_wait_for_a_backend_that_is_not_there() {
    for_each_seed(100, |mut rng| {
        let mut world = World::new(Plan::defaults(&mut rng), rng);
        let is_stored = world.plan.keeping.is_some();
        world.backend.mood = Mood::Down(Answer::Unreachable);
        world.log_good(3, 40);
        assert!(world.exit() < if is_stored { SECOND / 10 } else { 2 * SECOND }, "exit: it waited");
        if !is_stored {
            world.backend.mood = Mood::DownUntil(world.now + 3 * SECOND, Answer::Status(502));
            world.log_good(3, 40);
            assert!(
                world.exit() <= 5 * SECOND && world.ledger.arrivals.len() == 3,
                "exit: it gave up"
            );
        }
    });
}

#[test]
fn exit_does_not_wait_for_a_request_that_hangs_on_a_backend_that_works_again() {
    for_each_seed(100, |mut rng| {
        let mut world = World::new(Plan::with_queue(100, &mut rng), rng);
        world.backend.mood = Mood::Down(Answer::Stall);
        world.log_good(3, 40);
        let hang = world.rng.u64(SECOND..300 * SECOND);
        world.run_for(hang);
        world.backend.mood = Mood::Healthy;
        assert!(world.exit() <= 5 * SECOND && world.ledger.arrivals.len() == 3, "exit: it waited");
    });
}

#[test]
fn a_full_medium_loses_nothing_in_an_outage_that_memory_rides_out() {
    for_each_seed(50, |mut rng| {
        let keeping = Some(pick(&mut rng, &[Keeping::Always, Keeping::AlwaysWithPatience]));
        let mut world =
            World::new(Plan { keeping, medium_events: 200, ..Plan::defaults(&mut rng) }, rng);
        world.backend.mood = Mood::DownUntil(5 * SECOND, Answer::Status(503));
        world.log_steadily(50, 100, SECOND / 10);
        world.drain_within(20 * SECOND);
        assert!(
            world.ledger.arrivals.iter().copied().eq(0..5000),
            "medium: events are missing or late"
        );
    });
}

#[test]
fn a_medium_whose_chores_take_most_of_a_second_costs_a_healthy_link_no_event() {
    for_each_seed(5, |mut rng| {
        let mut world = World::new(
            Plan { grows: true, medium_events: 1000, ..Plan::with_spool(&mut rng) },
            rng,
        );
        world.medium.capacity = 1 << 20;
        world.medium.health = medium::Health::Slow;
        world.log_steadily(1000, 80, SECOND / 100);
        assert_eq!(world.engine.stats().turned_away(), 0, "medium: calls were refused");
    });
}

#[test]
fn expired_events_behind_the_oldest_make_room_in_a_full_queue() {
    for_each_seed(20, |mut rng| {
        let mut world = World::new(Plan::with_queue(40, &mut rng), rng);
        world.backend.mood = Mood::DownUntil(100 * SECOND, Answer::Unreachable);
        for _ in 0..10 {
            world.log_good(1, 40);
            (0..29).for_each(|_| world.log(40, None, Some(SECOND)));
            world.run_for(5 * SECOND);
        }
        world.drain_within(200 * SECOND);
        assert_eq!(world.engine.stats().turned_away(), 0, "expiry: calls were refused");
        assert!(
            world.ledger.arrivals.iter().copied().eq((0..300).step_by(30)),
            "expiry: the wrong ones went"
        );
    });
}
