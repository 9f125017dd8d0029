//! Last words, and what retained RAM carries from one boot to the next.

use crate::*;
use master_log_core::{Identity, Loss, Reply, Retained, Settings};
use serde_json::json;
use std::panic::Location;
use std::sync::atomic::AtomicU32;

type Kept<'a, const N: usize = 1024> = Logger<&'a MockClock, N, 256, Retained>;

pub fn region(words: usize) -> &'static [AtomicU32] {
    Vec::from_iter((0..words).map(|_| AtomicU32::new(0))).leak()
}

fn boot<'a, const N: usize>(
    clock: &'a MockClock,
    region: &'static [AtomicU32],
    id: u64,
) -> Kept<'a, N> {
    let log = Kept::new(clock);
    log.identify(Identity::new("pump", "1", id));
    log.retain(region);
    log
}

#[test]
fn last_words_leave_while_a_batch_is_out_the_queue_is_full_and_the_clock_stands_still() {
    let clock = MockClock::new();
    let log = Log::<512>::new(&clock);
    log.configure(Settings::new().batch_size(5).rate_limit(1, 100).min_request_interval(ms(5000)));
    while log.log(&Event::new("filler")).is_ok() {}
    next(&log, &clock).finish(Reply::new(429).retry_after(ms(60_000)));
    std::mem::forget(next(&log, &clock));
    let place = Location::caller();
    log.last_words(format_args!("the mirror is {}", 5), Some(place)).unwrap();

    let mut line = [0; 8000];
    let mut uart = &mut line[..];
    while let Poll::Send(batch) = log.poll() {
        batch.write_line(&mut uart).unwrap();
    }
    let text = str::from_utf8(&line).unwrap().trim_end_matches('\0');
    let last: Value = text.strip_prefix('\n').unwrap().lines().last().unwrap().parse().unwrap();
    let words = last["logs"].as_array().unwrap().last().unwrap();
    assert!(
        words["severity"] == "fatal"
            && words["body"] == "the mirror is 5"
            && words["tags"] == json!(["panic"])
    );
    assert_eq!(words["metadata"]["source"], json!({ "file": place.file(), "line": place.line() }));
    assert!(log.stats().pending == 0 && text.contains(r#""displaced":"#));
}

#[test]
fn last_words_fit_the_smallest_logger() {
    let log = Logger::<_, 100, 48>::new(MockClock::new());
    log.last_words("x".repeat(500), Some(Location::caller())).unwrap();
    assert_eq!(deliver(&log)[0]["body"], "x".repeat(37) + "…");
}

#[test]
fn with_retained_ram_last_words_cost_no_event_whichever_is_full() {
    for words in [300, 3000] {
        let (clock, region) = (MockClock::new(), region(words));
        let log = boot::<1024>(&clock, region, 1);
        let count =
            (0..).take_while(|n| log.log(&Event::new(&format!("event {n}"))).is_ok()).count();
        log.last_words("the end", Some(Location::caller())).unwrap();

        let sent = deliver(&boot::<1024>(&clock, region, 2));
        let (reports, sent): (Vec<_>, Vec<_>) =
            sent.into_iter().partition(|event| event["metadata"]["lost"].is_object());
        let expected =
            Vec::from_iter((0..count).map(|n| format!("event {n}")).chain(["the end".into()]));
        assert_eq!(bodies(&sent), expected);
        assert!(
            sent.iter()
                .enumerate()
                .all(|(n, event)| block(event)["seq"] == n && block(event)["run_id"] == "1")
        );
        assert_eq!(reports[0]["metadata"]["lost"], json!({ "queue_full": 1 }));
        assert_eq!(deliver(&boot::<1024>(&clock, region, 3)), [] as [Value; 0]);
    }
}

#[test]
fn in_a_loop_of_crashes_the_oldest_events_make_way_and_are_reported_in_the_end() {
    let (clock, region) = (MockClock::new(), region(120));
    for id in 0..30 {
        boot::<1024>(&clock, region, id).last_words(format_args!("crash {id}"), None).unwrap();
    }
    let log = boot::<1024>(&clock, region, 30);
    let sent = deliver(&log);
    let kept = log.stats().delivered;
    assert!(bodies(&sent).contains(&"crash 29") && kept > 3);
    assert_eq!((log.stats().count(Loss::Displaced), log.stats().taken), (30 - kept, 30));
    assert_eq!(
        sent.iter().find_map(|event| event["metadata"].get("lost")),
        Some(&json!({ "displaced": 30 - kept }))
    );
}

#[test]
fn new_events_wait_behind_a_backlog_that_is_larger_than_the_queue() {
    let (clock, region) = (MockClock::new(), region(2000));
    for id in 0..4 {
        let log = boot::<200>(&clock, region, id);
        (0..8).for_each(|n| log_all(&log, &[&format!("{id} {n}")]));
        if id == 3 {
            assert_eq!(log.stats().pending, 32);
            log.set_wall_time(time(0));
            let sent = deliver(&log);
            assert_eq!(
                bodies(&sent),
                Vec::from_iter((0..32).map(|n| format!("{} {}", n / 8, n % 8)))
            );
            assert!(
                sent[23]["created_at"].is_null()
                    && sent[24]["created_at"] == "2026-12-21T11:02:00Z"
            );
            assert_eq!(block(&sent[31])["seq"], 7);
        }
    }
}

#[test]
fn an_event_keeps_what_its_boot_learnt_after_it() {
    let (clock, region) = (MockClock::new(), region(300));
    let log = Kept::<1024>::new(&clock);
    log.retain(region);
    log_all(&log, &["early"]);
    clock.advance(ms(3000));
    log.identify(Identity::new("pump", "1", 1));
    log.set_wall_time(master_log_core::Timestamp::from_unix(946_684_800, 0));
    log.set_wall_time(time(3));

    let clock = MockClock::new();
    let log = boot::<1024>(&clock, region, 2);
    log.set_wall_time(time(500));
    let [event] = &deliver(&log)[..] else { panic!("one event") };
    assert!(event["created_at"] == "2026-12-21T11:02:00Z" && block(event)["run_id"] == "1");
}

#[test]
fn a_ttl_goes_by_wall_time_across_a_reset_or_else_starts_over() {
    for (has_wall_time, lasts) in [(true, 40), (false, 100)] {
        let (clock, region) = (MockClock::new(), region(300));
        clock.advance(ms(9_000_000));
        let log = boot::<1024>(&clock, region, 1);
        has_wall_time.then(|| log.set_wall_time(time(0)));
        log.log(&Event::new("a").ttl_seconds(100)).unwrap();

        let clock = MockClock::new();
        let log = boot::<1024>(&clock, region, 2);
        log.set_wall_time(time(60));
        while log.stats().pending > 0 {
            if let Poll::Wait(until) = log.poll()
                && log.stats().pending > 0
            {
                clock.advance_to(until);
            }
        }
        assert_eq!(
            (clock.now().as_micros() / 1_000_000, log.stats().count(Loss::Expired)),
            (lasts, 1)
        );
    }
}

#[test]
fn a_region_of_version_one_is_read() {
    let words = fixture("retained-v1");
    let words = Vec::from_iter(
        words.as_chunks().0.iter().map(|word| AtomicU32::new(u32::from_le_bytes(*word))),
    );
    check_fixture(&deliver(&boot::<1024>(&MockClock::new(), words.leak(), 2)));
}
