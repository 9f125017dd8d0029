use crate::*;
use master_log_core::{Identity, Instant, Loss, Reply, Settings};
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
        let retry = next(&log, &clock).finish(Reply::new(502)).unwrap();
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
    let accepted = serve(&log, &clock, 30, |sent| if sent.contains(&"bad") { 422 } else { 200 });
    assert_eq!(accepted, ["a", "b", "c", "d", "e", "f"]);
    assert_eq!((log.stats().count(Loss::Refused), clock.now()), (3, Instant::from_millis(1000)));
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
fn a_refused_loss_report_starts_no_other() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log_all(&log, &["a"]);
    next(&log, &clock).finish(Reply::new(400));
    assert_eq!(next(&log, &clock).finish(Reply::new(400)), None);
    assert_eq!(log.stats().lost(), 1);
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
