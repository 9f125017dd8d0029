use crate::*;
use master_log_core::{Identity, Instant, Loss, Reply, Settings, Timestamp};
use serde_json::json;

/// Serves `rounds` requests, or fewer if the queue empties, and returns the bodies that were accepted, but for
/// the client's own.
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
        let is_kept = |body: &&str| status == 200 && !body.starts_with("Master Log client");
        accepted.extend(bodies(&sent).into_iter().filter(is_kept).map(str::to_owned));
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
    let accepted = serve(&log, &clock, 99, |sent| if sent.contains(&"bad") { 422 } else { 200 });
    assert_eq!(accepted, ["a", "b", "c", "d", "e", "f"]);
    assert!(log.stats().count(Loss::Refused) == 3 && clock.now() < Instant::from_millis(2000));
}

#[test]
fn the_size_that_fitted_after_a_413_is_remembered() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    let mut refusals = 0;
    for _ in 0..30 {
        log_all(&log, &["a"; 40]);
        let rule = |sent: &[&str]| {
            refusals += usize::from(sent.len() > 12);
            if sent.len() > 12 { 413 } else { 200 }
        };
        assert_eq!(serve(&log, &clock, 30, rule).len(), 40);
    }
    assert!(refusals < 10, "{refusals}");
}

#[test]
fn an_event_that_breaks_the_backend_is_dropped_on_the_evidence_of_notices_even_with_nothing_behind_it()
 {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    let rule = |sent: &[&str]| if sent.contains(&"nul") { 500 } else { 200 };
    log_all(&log, &["a", "nul", "b", "nul"]);
    assert_eq!(serve(&log, &clock, 60, rule), ["a", "b"]);
    assert_eq!((log.stats().pending, log.stats().count(Loss::Poison)), (0, 2));
}

#[test]
fn a_notice_says_what_it_is_and_each_has_a_number_of_its_own() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log_all(&log, &["bad"]);
    let mut notices = Vec::new();
    while log.stats().pending > 0 {
        let batch = next(&log, &clock);
        let is_notice = bodies(&events(&batch)) != ["bad"];
        notices.extend(events(&batch).into_iter().filter(|_| is_notice));
        batch.finish(Reply::new(if is_notice { 200 } else { 400 }));
    }
    let [first, second] = &notices[..] else { panic!("{notices:?}") };
    assert!(
        first["severity"] == "debug"
            && first["tags"] == json!(["master-log-client"])
            && first["ttl_seconds"] == 60
    );
    assert!(
        first["body"].as_str().unwrap().contains("a request failed")
            && block(first)["seq"] != block(second)["seq"]
    );
}

#[test]
fn a_short_accepted_of_a_repeat_blames_nothing() {
    for (lost_reply, later) in [(Outcome::Broken, 0), (Reply::new(504).into(), 2)] {
        let clock = MockClock::new();
        let log = Log::<4096>::new(&clock);
        log_all(&log, &["a"; 20]);
        let mut stored = std::collections::HashSet::new();
        for request in (0..30).take_while(|_| log.stats().pending > 0) {
            let batch = next(&log, &clock);
            let new = events(&batch)
                .iter()
                .filter(|event| stored.insert(block(event)["seq"].as_u64()))
                .count();
            let reply = Reply::new(200).body(format!(r#"{{"accepted": {new}}}"#).as_bytes());
            log_all(&log, &vec!["later"; if request == 0 { later } else { 0 }]);
            batch.finish(if request == 0 { lost_reply } else { reply.into() });
        }
        assert_eq!((log.stats().delivered, log.stats().lost()), (20 + later as u64, 0));
    }
}

#[test]
fn a_backend_that_fails_everything_gets_at_most_twelve_requests_in_two_seconds() {
    for seed in 0..100 {
        let clock = MockClock::new();
        let log = Log::<4096>::new(&clock);
        log.identify(Identity::new("pump", "1", seed));
        log_all(&log, &["a"; 100]);
        let requests = (0..).take_while(|_| {
            next(&log, &clock).finish(Reply::new(503));
            clock.now() < Instant::from_millis(2000)
        });
        assert!(requests.count() <= 12);
    }
}

#[test]
fn requests_are_full_again_soon_after_a_spell_of_random_failures() {
    for seed in 0..200 {
        let (mut rng, clock) = (fastrand::Rng::with_seed(seed), MockClock::new());
        let log = Log::<8192>::new(&clock);
        let mut undersized = 0;
        for request in 0..150 {
            while log.stats().pending < 200 {
                log_all(&log, &["a"]);
            }
            let batch = next(&log, &clock);
            undersized += u32::from(request >= 50 && batch.events() < 100);
            batch.finish(Reply::new(if request < 50 && rng.f32() < 0.3 { 503 } else { 200 }));
        }
        assert!(undersized <= 12, "seed {seed}: {undersized}");
    }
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
fn a_loss_report_that_is_always_refused_holds_up_no_event_and_backs_off() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log.configure(Settings::new().max_queue_size(2));
    log_all(&log, &["bad", "a"]);
    assert!(log.log(&Event::new("turned away")).is_err());
    clock.advance(ms(1000));
    let rule =
        |sent: &[&str]| if sent[0] == "bad" || sent[0].contains(" lost ") { 400 } else { 200 };
    assert_eq!(serve(&log, &clock, 80, rule), ["a"]);
    for _ in 0..12 {
        next(&log, &clock).finish(Reply::new(400));
    }
    let before = clock.now();
    log_all(&log, &["b", "c"]);
    assert!(
        serve(&log, &clock, 1, rule) == ["b", "c"]
            && clock.now() == before
            && before > Instant::from_millis(60_000)
    );
    assert_eq!(deliver(&log)[0]["metadata"]["lost"], json!({ "refused": 1, "queue_full": 1 }));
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

/// The ring wraps, and calls go on while a batch is out.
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
            sent.retain(|event| event["tags"] == json!([]));
            let seq = |event: &Value| event["metadata"]["rust_client"]["seq"].as_u64().unwrap();
            for event in &sent {
                assert_eq!(seen.entry(seq(event)).or_insert(event.clone()), event, "seed {seed}");
            }
            let is_good = bodies(&sent).iter().all(|body| body.starts_with("good"));
            arrived.extend(sent.iter().filter(|_| is_good).map(seq));
            batch.finish(Reply::new(if is_good { 200 } else { 500 }));
        }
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
