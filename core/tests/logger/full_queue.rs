use crate::*;
use master_log_core::{Loss, Rejected, Settings, Severity};

#[test]
fn a_full_queue_refuses_the_new_event_and_makes_the_batch_due() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log.configure(Settings::new().max_queue_size(2));
    log_all(&log, &["a", "b"]);
    let batch = due(log.poll());
    assert_eq!(log.log(&Event::new("c")), Err(Rejected::QueueFull));
    batch.finish(Outcome::Delivered);
    assert_eq!(bodies(&deliver(&log)), ["Master Log client lost 1 event"]);
}

#[test]
fn drop_oldest_keeps_the_newest_but_never_pulls_a_batch_from_under_its_reader() {
    let clock = MockClock::new();
    let log = Log::<{ 3 * 17 }>::new(&clock);
    log.configure(Settings::new().drop_oldest(true));
    log_all(&log, &["a", "b", "c", "d", "e"]);
    let batch = due(log.poll());
    assert_eq!(log.log(&Event::new("f")), Err(Rejected::QueueFull));
    assert_eq!(bodies(&events(&batch)), ["c", "d", "e"]);
    assert_eq!(log.stats().count(Loss::Displaced), 2);
}

#[test]
fn the_reserve_is_left_to_errors_and_no_lesser_event_displaces_one() {
    for drop_oldest in [false, true] {
        let clock = MockClock::new();
        let log = Log::<4096>::new(&clock);
        log.configure(
            Settings::new().max_queue_size(4).error_reserve_percent(50).drop_oldest(drop_oldest),
        );
        let error = Event::new("error").severity(Severity::Error);
        log.log(&error).unwrap();
        log_all(&log, &["a"]);
        assert_eq!(log.log(&Event::new("b")), Err(Rejected::QueueFull));
        assert!(log.log(&error).is_ok() && log.log(&error).is_ok());
        assert_eq!(bodies(&deliver(&log))[..4], ["error", "a", "error", "error"]);
    }
}

#[test]
fn the_rate_limit_takes_a_burst_and_then_its_rate() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log.configure(Settings::new().rate_limit(10, 3));
    let taken = || (0..10).filter(|_| log.log(&Event::new("a")).is_ok()).count();
    assert_eq!(taken(), 3);
    clock.advance(ms(250));
    assert_eq!(taken(), 2);
    clock.advance(ms(60_000));
    assert_eq!(taken(), 3);
    assert_eq!(log.stats().count(Loss::RateLimited), 22);
}
