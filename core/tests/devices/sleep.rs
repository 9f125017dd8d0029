//! Devices on a battery: short wakes, deep sleep, and the settings that keep the radio off.

use crate::books::Shape;
use crate::device::{Device, Link, Stores};
use crate::stores::all_arrive;
use crate::{Both, deliver, ms, ram, secs};
use master_log_core::{
    Event, Flash, Identity, Instant, Logger, MockClock, Retained, Settings, Severity,
};

const HOUR: u64 = 3600;

fn hourly() -> Settings {
    Settings::new()
        .flush_interval(secs(HOUR))
        .flush_level(Severity::Error)
        .backoff(secs(600), secs(4 * HOUR))
}

/// Sends all that is due, and sleeps for a quarter of an hour.
fn wake<K: Stores>(device: &mut Device<K>, link: Link) {
    device.run(secs(0), link);
    assert!(device.sleep(secs(HOUR / 4)));
}

#[test]
fn readings_over_many_wakes_share_packets_a_run_id_and_their_time() {
    let mut device = Device::<Retained>::new(0, 400, hourly());
    device.set_wall_time();
    for _ in 0..50 {
        device.burst(1);
        wake(&mut device, Link::Up);
    }
    assert_eq!(device.requests, 10);
    assert!(device.books.calls.iter().all(|call| call.boot == 1 && call.is_dated));
    all_arrive(&mut device);
}

#[test]
fn an_alarm_leaves_in_its_own_wake_with_the_readings_before_it() {
    let mut device = Device::<Retained>::new(0, 400, hourly());
    device.burst(1);
    wake(&mut device, Link::Up);
    device.burst(1);
    assert!(device.log.next_due() > Some(Instant::from_micros(0)));
    device.call(Shape::Error);
    wake(&mut device, Link::Up);
    assert_eq!((device.requests, &device.books.order[..]), (1, &[0, 1, 2][..]));
}

#[test]
fn the_backoff_goes_on_through_deep_sleep_so_an_outage_of_a_day_costs_few_requests() {
    let mut device = Device::<Both>::new(12, 400, hourly());
    for _ in 0..96 {
        device.burst(1);
        wake(&mut device, Link::Down);
    }
    assert!((8..=16).contains(&device.requests), "{}", device.requests);
    all_arrive(&mut device);
}

#[test]
fn next_due_and_pause_say_when_to_wake_and_start_no_request() {
    let mut device = Device::<Retained>::new(0, 400, hourly());
    assert_eq!((device.log.next_due(), device.log.pause()), (None, None));
    device.burst(1);
    assert!(device.sleep(secs(1000)));
    device.wait(secs(5));
    assert_eq!(device.log.next_due(), Some(Instant::from_millis(2_600_000)));
    assert_eq!(device.log.pause(), Some(secs(2595)));
    device.wait(secs(2595));
    assert_eq!(device.log.pause(), Some(secs(0)));
    assert!(device.send(Link::Down).is_ok());
    assert!((secs(300)..=secs(600)).contains(&device.log.pause().unwrap()));
    assert_eq!(device.log.stats().retries, 0);
}

#[test]
fn only_the_same_firmware_resumes_and_only_once_and_a_refusal_loses_no_event() {
    let start = |version| {
        let log = Logger::<_, 256, 64, Retained>::new(MockClock::new());
        log.identify(Identity::new("pump", version, 1));
        log
    };
    for case in ["no pause", "a call after it", "an update", "a call before it", "twice"] {
        let region = ram(300);
        let log = start("1");
        log.retain(region);
        log.log(&Event::new("a")).unwrap();
        if case != "no pause" {
            log.pause();
        }
        let next = start(if case == "an update" { "2" } else { "1" });
        match case {
            "a call after it" => log.log(&Event::new("b")).unwrap(),
            "a call before it" => next.log(&Event::new("b")).unwrap(),
            "twice" => assert!(start("1").resume(region, secs(1))),
            _ => {}
        }
        assert!(!next.resume(region, secs(1)), "{case}");
        next.retain(region);
        let sent = deliver(&next);
        assert_eq!(sent.len(), 1 + usize::from(case.contains("call")), "{case}");
        assert_eq!(crate::block(&sent[0])["firmware_version"], "1", "{case}");
    }
}

/// A backlog, and then wakes of so many polls, each of which ends in a reset.
fn short_wakes<K: Stores>(polls: usize, has_bad_event: bool) {
    let mut device = Device::<K>::new(16, 2000, Settings::new().batch_size(20));
    device.call(if has_bad_event { Shape::Bad } else { Shape::Text(0) });
    device.work(20, 10, Link::Down);
    for _ in 0..70 {
        device.reset();
        for _ in 0..polls {
            device.serve();
            if let Err(Some(wait)) = device.send(Link::Up) {
                device.wait(wait.min(ms(500) / polls as u32));
            }
        }
        device.serve();
    }
    let first = usize::from(has_bad_event);
    assert_eq!(
        device.books.order,
        Vec::from_iter(first..201),
        "{polls} {has_bad_event} {}",
        std::any::type_name::<K>()
    );
    device.books.balance_exactly();
}

#[test]
fn a_device_that_polls_once_or_a_few_times_for_each_wake_makes_progress() {
    for (polls, has_bad_event) in [1, 2, 5, 50].into_iter().flat_map(|n| [(n, false), (n, true)]) {
        short_wakes::<Retained>(polls, has_bad_event);
        short_wakes::<Flash>(polls, has_bad_event);
        short_wakes::<Both>(polls, has_bad_event);
    }
}

#[test]
fn a_device_that_never_serves_after_its_one_poll_makes_progress_with_retained_ram_too() {
    let mut device = Device::<Both>::new(16, 400, Settings::new());
    device.work(20, 10, Link::Down);
    for _ in 0..40 {
        device.reset();
        device.serve();
        let _ = device.send(Link::Up);
    }
    assert_eq!(device.books.order, Vec::from_iter(0..200));
}

#[cfg(feature = "async")]
#[test]
fn the_async_loop_sends_a_backlog_that_it_finds_at_boot() {
    use std::task::{Context, Waker};
    let mut device = Device::<Flash>::new(8, 0, Settings::new());
    device.work(10, 5, Link::Down);
    device.cut_power();
    let log = device.log.clone();
    for _ in 0..20 {
        let due = std::pin::pin!(log.until_due(|_| std::future::pending::<()>()));
        if due.poll(&mut Context::from_waker(Waker::noop())).is_ready() {
            device.serve();
            let _ = device.send(Link::Up);
        }
    }
    assert_eq!(device.books.order, Vec::from_iter(0..50));
}
