use crate::*;
use master_log_core::{Instant, Loss, Settings, Ticks, Timestamp};
use std::cell::Cell;

fn waits_until(poll: Poll<'_>) -> Instant {
    match poll {
        Poll::Wait(until) => until,
        other => panic!("no wait: {other:?}"),
    }
}

#[test]
fn a_batch_goes_when_full_or_when_its_oldest_event_has_waited() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log.configure(Settings::new().batch_size(3).flush_interval(ms(500)));
    assert!(matches!(log.poll(), Poll::Idle));
    log_all(&log, &["a"]);
    clock.advance(ms(100));
    assert_eq!(waits_until(log.poll()), Instant::from_millis(500));
    log_all(&log, &["b", "c", "d"]);
    let batch = due(log.poll());
    assert_eq!(bodies(&events(&batch)), ["a", "b", "c"]);
    assert!(matches!(log.poll(), Poll::Busy));
    assert_eq!(batch.finish(Outcome::Delivered), Some(Instant::from_millis(600)));
}

#[test]
fn the_minimum_interval_separates_starts_even_for_a_flush() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log.configure(Settings::new().batch_size(1).min_request_interval(ms(700)));
    log_all(&log, &["a", "b"]);
    let batch = due(log.poll());
    clock.advance(ms(300));
    batch.finish(Outcome::Delivered);
    log.flush();
    assert_eq!(waits_until(log.poll()), Instant::from_millis(700));
}

#[test]
fn backpressure_moves_a_fifth_of_the_way_or_all_the_way_from_zero() {
    for (initial, cap, expected) in [(5, 250, 8), (0, 250, 20), (5, 6, 6)] {
        let clock = MockClock::new();
        let log = Log::<4096>::new(&clock);
        log.configure(
            Settings::new().initial_send_time_per_log(ms(initial)).max_enqueue_sleep(ms(cap)),
        );
        log_all(&log, &["a", "b"]);
        for outcome in [Outcome::Broken, Outcome::Delivered] {
            assert_eq!(log.backpressure(), ms(initial));
            let batch = next(&log, &clock);
            clock.advance(ms(40));
            batch.finish(outcome);
        }
        assert_eq!(log.backpressure(), ms(expected));
    }
}

#[test]
fn wall_time_that_comes_late_dates_earlier_events_and_one_that_never_comes_dates_none() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log_all(&log, &["undated"]);
    assert_eq!(deliver(&log)[0].get("created_at"), None);
    clock.advance(ms(2000));
    log_all(&log, &["early"]);
    clock.advance(ms(8000));
    log.set_wall_time(Timestamp::from_unix(1_797_850_928, 0));
    assert_eq!(deliver(&log)[0]["created_at"], "2026-12-21T11:02:00Z");
}

#[test]
fn a_jump_of_the_wall_clock_moves_no_timer_and_no_queued_time() {
    const NOW: i64 = 1_797_850_920;
    for (jump, year) in [(365 * 86_400, "2027"), (-365 * 86_400, "2025")] {
        let clock = MockClock::new();
        let log = Log::<4096>::new(&clock);
        log.set_wall_time(Timestamp::from_unix(NOW, 0));
        log.log(&Event::new("a").expires_at(Timestamp::from_unix(NOW + 60, 0))).unwrap();
        let retry = next(&log, &clock).finish(Outcome::Unreachable);
        log.set_wall_time(Timestamp::from_unix(NOW + jump, 0));
        log_all(&log, &["b"]);
        assert_eq!(Some(waits_until(log.poll())), retry);
        let sent = events(&next(&log, &clock));
        assert_eq!(sent[0]["created_at"], "2026-12-21T11:02:00Z");
        assert_eq!(sent[1]["created_at"], format!("{year}-12-21T11:02:00Z"));
    }
}

struct Counter(Cell<u32>, Ticks<32_768>);

impl Clock for Counter {
    fn now(&self) -> Instant {
        self.1.now(|| self.0.get())
    }
}

#[test]
fn flush_backoff_and_ttl_fire_on_time_wherever_the_tick_counter_wraps() {
    let timeline = |start: u32| {
        let counter = Counter(Cell::new(start), Ticks::new());
        let log = Logger::<_, 256>::new(&counter);
        log.log(&Event::new("a").ttl_seconds(2)).unwrap();
        let mut requests = Vec::new();
        for step in 0.. {
            if let Poll::Send(batch) = log.poll() {
                requests.push(step);
                batch.finish(Outcome::Unreachable);
            }
            if log.stats().count(Loss::Expired) == 1 {
                return (requests, step);
            }
            counter.0.set(counter.0.get().wrapping_add(512));
        }
        unreachable!()
    };
    let (requests, expired) = timeline(0);
    assert!(requests[0] == 64 && requests.len() >= 3 && expired == 128, "{requests:?} {expired}");
    for steps_to_wrap in [10, 68, 126] {
        assert_eq!(timeline(0u32.wrapping_sub(512 * steps_to_wrap)), (requests.clone(), expired));
    }
}

#[test]
fn events_dated_by_a_dead_clock_or_one_that_is_called_wrong_are_dated_anew() {
    for (first, says_so) in [(Timestamp::from_unix(946_684_800, 0), false), (time(-3600), true)] {
        let clock = MockClock::new();
        let log = Log::<4096>::new(&clock);
        for body in ["a", "b"] {
            log.set_wall_time(first);
            log_all(&log, &[body]);
            clock.advance(ms(1000));
        }
        if says_so {
            log.correct_wall_time(time(2))
        } else {
            log.set_wall_time(time(2))
        }
        log_all(&log, &["c"]);
        let times = Vec::from_iter(deliver(&log).iter().map(|event| event["created_at"].clone()));
        assert_eq!(times, ["00", "01", "02"].map(|second| format!("2026-12-21T11:02:{second}Z")));
    }
}

#[test]
fn an_event_has_its_uptime_only_while_there_is_no_wall_time() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    clock.advance(ms(1234));
    log_all(&log, &["a"]);
    assert_eq!(block(&deliver(&log)[0])["uptime_ms"], 1234);
    log.set_wall_time(time(0));
    log_all(&log, &["b"]);
    assert_eq!(block(&deliver(&log)[0]).get("uptime_ms"), None);
}

#[test]
fn a_narrow_counter_wraps_at_its_own_width_and_a_long_sleep_can_be_told() {
    let ticks = Ticks::<32_768, 24>::new();
    for seconds in (0..2000).step_by(100) {
        assert_eq!(
            ticks.now(|| (seconds * 32_768) & 0xFF_FFFF),
            Instant::from_millis(u64::from(seconds) * 1000)
        );
    }
    ticks.slept(ms(86_400_500), || 7);
    assert_eq!(ticks.now(|| 7 + 16_384), Instant::from_millis(1_900_000 + 86_401_000));
}
