use crate::*;
use master_log_core::{Identity, Instant, Loss, Reply, Settings, Timestamp};
use serde_json::json;

/// Serves `rounds` requests, or fewer if the queue empties, and returns the bodies accepted.
fn serve(
    log: &Log<'_>,
    clock: &MockClock,
    rounds: usize,
    mut rule: impl FnMut(&[&str]) -> u16,
) -> Vec<String> {
    let mut accepted = Vec::new();
    for _ in (0..rounds).take_while(|_| log.stats().pending > 0) {
        let batch = next(log, clock);
        let sent = events(&batch);
        let status = rule(&bodies(&sent));
        accepted.extend(bodies(&sent).into_iter().filter(|_| status == 200).map(str::to_owned));
        batch.finish(Reply::new(status));
    }
    accepted
}

#[test]
fn backoff_doubles_from_a_fifth_of_a_second_to_thirty_and_new_events_do_not_cut_it() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log.configure(Settings::new().batch_size(1));
    log_all(&log, &["a"]);
    for full in [200, 400, 800, 1600, 3200, 6400, 12_800, 25_600, 30_000, 30_000].map(ms) {
        let retry = next(&log, &clock).finish(Outcome::Unreachable).unwrap();
        assert!((full / 2..=full).contains(&retry.duration_since(clock.now())));
        log_all(&log, &["more"]);
        assert!(matches!(log.poll(), Poll::Wait(until) if until == retry));
    }
    next(&log, &clock).finish(Outcome::Delivered);
    let retry = next(&log, &clock).finish(Outcome::Broken).unwrap();
    assert!(retry.duration_since(clock.now()) <= ms(200));
    assert_eq!(log.stats().retries, 10);
}

#[test]
fn retry_after_holds_against_a_flush_and_is_capped_at_an_hour() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log_all(&log, &["a"]);
    next(&log, &clock).finish(Reply::new(429).retry_after(Duration::MAX));
    log.flush();
    assert!(matches!(log.poll(), Poll::Wait(until) if until == clock.now() + ms(3_600_000)));
}

#[test]
fn only_the_refused_events_are_dropped() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log_all(&log, &["a", "b", "bad", "bad", "c", "d", "e", "bad", "f"]);
    let mut accepted =
        serve(&log, &clock, 99, |sent| if sent.contains(&"bad") { 422 } else { 200 });
    accepted.retain(|body| !body.starts_with("Master Log client lost"));
    assert_eq!(accepted, ["a", "b", "c", "d", "e", "f"]);
    assert!(log.stats().count(Loss::Refused) == 3 && clock.now() < Instant::from_millis(2000));
}

#[test]
fn the_size_that_fitted_after_a_413_is_remembered() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    let mut refusals = 0;
    for _ in 0..3 {
        log_all(&log, &["a"; 40]);
        let rule = |sent: &[&str]| {
            refusals += usize::from(sent.len() > 12);
            if sent.len() > 12 { 413 } else { 200 }
        };
        assert_eq!(serve(&log, &clock, 30, rule).len(), 40);
    }
    assert_eq!(refusals, 2);
}

#[test]
fn an_event_that_breaks_the_backend_is_set_aside_and_dropped_after_five_strikes() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    let rule = |sent: &[&str]| if sent.contains(&"nul") { 500 } else { 200 };
    log_all(&log, &["a", "nul", "b"]);
    assert_eq!(serve(&log, &clock, 30, rule), ["a", "b"]);
    for strikes in 1..5 {
        assert_eq!(log.stats().pending, 1, "after {strikes} strikes");
        log_all(&log, &["c"]);
        assert_eq!(serve(&log, &clock, 10, rule), ["c"]);
    }
    assert_eq!((log.stats().pending, log.stats().count(Loss::Poison)), (0, 1));
}

#[test]
fn while_everything_fails_nothing_is_dropped() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log_all(&log, &["a", "b", "c"]);
    serve(&log, &clock, 500, |_| 500);
    assert_eq!(serve(&log, &clock, 10, |_| 200).len(), 3);
}

#[test]
fn nothing_is_dropped_when_half_of_all_requests_get_500() {
    for seed in 0..40 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let clock = MockClock::new();
        let log = Log::<4096>::new(&clock);
        log.configure(Settings::new().batch_size(rng.usize(1..20)));
        for _ in 0..40 {
            log_all(&log, &["a"; 5]);
            serve(&log, &clock, 8, |_| if rng.bool() { 500 } else { 200 });
        }
        serve(&log, &clock, 1000, |_| if rng.bool() { 500 } else { 200 });
        assert_eq!(log.stats().delivered, 200, "seed {seed}");
    }
}

#[test]
fn a_ttl_costs_an_event_only_once_a_request_has_failed() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    let log_mixed = || {
        for (body, ttl) in [("x", 0), ("a", 60), ("x", 0), ("b", u64::MAX)] {
            log.log(&Event::new(body).ttl_seconds(ttl)).unwrap();
        }
    };
    log_mixed();
    assert_eq!(serve(&log, &clock, 1, |_| 200).len(), 4);
    log_mixed();
    serve(&log, &clock, 1, |_| 503);
    let sent = [deliver(&log), deliver(&log)].concat();
    assert_eq!(bodies(&sent), ["a", "b", "Master Log client lost 2 events"]);
    assert_eq!(sent[2]["metadata"]["lost"], json!({ "expired": 2 }));
    assert_eq!(
        (&sent[2]["severity"], &sent[2]["tags"]),
        (&json!("warn"), &json!(["master-log-client"]))
    );
}

#[test]
fn a_loss_report_that_is_always_refused_is_given_up_and_starts_no_other() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log.configure(Settings::new().max_queue_size(1));
    log_all(&log, &["a"]);
    assert!(log.log(&Event::new("turned away")).is_err());
    for _ in 0..6 {
        next(&log, &clock).finish(Outcome::Delivered);
        let report = next(&log, &clock);
        assert_eq!(bodies(&events(&report)), ["Master Log client lost 1 event"]);
        report.finish(Reply::new(400));
        log_all(&log, &["a"]);
        log.flush();
    }
    assert_eq!(next(&log, &clock).finish(Outcome::Delivered), None);
}

#[test]
fn the_suggested_timeout_follows_the_link_unless_one_was_chosen() {
    for (chosen, expected) in [(0, [2, 4, 8, 16, 32, 60, 60, 2]), (3, [3; 8])] {
        let clock = MockClock::new();
        let log = Log::<4096>::new(&clock);
        log.configure(Settings::new().timeout(ms(chosen * 1000)));
        let timeouts = std::array::from_fn(|round| {
            log_all(&log, &["a"]);
            let batch = next(&log, &clock);
            let timeout = batch.timeout();
            clock.advance(if round < 6 { timeout } else { ms(10) });
            batch.finish(if round < 6 { Outcome::Unreachable } else { Outcome::Delivered });
            timeout.as_secs()
        });
        assert_eq!(timeouts, expected);
    }
}

/// The ring wraps, witnesses are cut out of its middle, and calls go on while a batch is out.
#[test]
fn under_faults_each_event_reads_the_same_on_every_attempt_and_arrives_once() {
    for seed in 0..300 {
        let (mut rng, clock) = (fastrand::Rng::with_seed(seed), MockClock::new());
        let log = Log::<300>::new(&clock);
        let (mut seen, mut arrived) = (std::collections::HashMap::new(), Vec::new());
        let log_one = |rng: &mut fastrand::Rng| {
            log.set_wall_time(Timestamp::from_unix(rng.i64(1_700_000_000..1_900_000_000), 0));
            let kind = if rng.u8(..5) == 0 { "bad" } else { "good" };
            let _ = log.log(&Event::new(&format!("{kind}{}", ".".repeat(rng.usize(..40)))));
        };
        for _ in 0..100 {
            (0..2).for_each(|_| log_one(&mut rng));
            let batch = next(&log, &clock);
            log_one(&mut rng);
            let mut sent = events(&batch);
            assert_eq!(sent.len(), batch.events());
            sent.retain(|event| event["metadata"]["lost"].is_null());
            let seq = |event: &Value| event["metadata"]["rust_client"]["seq"].as_u64().unwrap();
            for event in &sent {
                assert_eq!(seen.entry(seq(event)).or_insert(event.clone()), event, "seed {seed}");
            }
            let is_good = bodies(&sent).iter().all(|body| body.starts_with("good"));
            arrived.extend(sent.iter().filter(|_| is_good).map(seq));
            batch.finish(Reply::new(if is_good { 200 } else { 500 }));
        }
        arrived.sort_unstable();
        assert!(
            arrived.is_sorted_by(|a, b| a < b) && arrived.len() as u64 == log.stats().delivered
        );
    }
}

#[test]
fn ten_thousand_clients_spread_their_retries() {
    let mut per_second = [0; 100];
    for serial in 0..10_000 {
        let clock = MockClock::new();
        let log = Log::<32>::new(&clock);
        log.identify(Identity::new("pump", "1", serial));
        log_all(&log, &["a"]);
        // The backend is away for five minutes.
        while clock.now() < Instant::from_millis(300_000) {
            drop(next(&log, &clock));
        }
        per_second[(clock.now().as_micros() / 1_000_000 - 300) as usize] += 1;
    }
    assert!(per_second.iter().all(|&clients| clients < 600), "{per_second:?}");
}
