//! What the stores keep, count and report, each case by itself.

use crate::books::Shape;
use crate::device::{Device, Link, Stores};
use crate::nor::Nor;
use crate::{Both, deliver, ms, secs, time};
use master_log_core::{
    Event, Flash, FlashStore, Identity, Logger, Loss, MockClock, Retained, Settings,
};
use std::sync::atomic::Ordering::Relaxed;

const HEADER_WORDS: usize = 53;

fn plain<K: Stores>(pages: usize) -> Device<K> {
    Device::new(pages, 400, Settings::new())
}

/// Every call's event has arrived, once and in order, and nothing is reported.
#[track_caller]
pub fn all_arrive<K: Stores, const WORD: usize, const PAGE: usize>(
    device: &mut Device<K, WORD, PAGE>,
) {
    device.drain();
    assert_eq!(device.books.order, Vec::from_iter(0..device.books.calls.len()));
    assert_eq!(device.books.reported(), 0);
}

#[test]
fn with_both_stores_and_twenty_boots_in_an_outage_each_loss_is_reported_once() {
    let mut device = plain::<Both>(4);
    for boot in 0..20 {
        device.work(10, 10, Link::Down);
        if boot % 5 == 4 { device.cut_power() } else { device.reset() }
    }
    device.drain();
    assert!(device.books.missing() > 1500);
    device.books.balance_exactly();
}

#[test]
fn counts_of_overflow_and_of_refused_and_displaced_calls_outlive_a_power_cut() {
    for (drops_oldest, reason) in [(false, "queue_full"), (true, "displaced")] {
        let mut device = Device::<Flash>::new(3, 0, Settings::new().drop_oldest(drops_oldest));
        device.work(20, 60, Link::Down);
        device.cut_power();
        device.drain();
        assert!(
            device.books.reported_as(reason) > 100 && device.books.reported_as("spool_full") > 100
        );
        device.books.balance_exactly();
    }
}

#[test]
fn calls_that_are_refused_in_an_outage_are_counted_in_flash_even_with_no_event_there() {
    let mut device = plain::<Flash>(3);
    device.call(Shape::Huge);
    device.run(secs(5), Link::Down);
    device.cut_power();
    device.drain();
    assert_eq!(device.books.reported_as("too_large"), 1);
}

#[test]
fn events_that_a_burst_displaced_from_retained_ram_are_reported_after_a_reset() {
    let mut device = Device::<Retained>::new(0, 400, Settings::new().drop_oldest(true));
    assert_eq!(device.burst(200), 200);
    device.reset();
    device.drain();
    assert!(device.books.reported_as("displaced") > 100 && device.books.order.last() == Some(&199));
    device.books.balance_exactly();
}

#[test]
fn the_reserve_for_errors_holds_in_retained_ram_through_a_flood_a_reset_and_a_flood() {
    let mut device = Device::<Retained>::new(0, 600, Settings::new().error_reserve_percent(25));
    device.burst(200);
    device.reset();
    device.burst(200);
    assert!((0..10).all(|_| device.call(Shape::Error)));
    device.drain();
    assert!(device.books.order.ends_with(&Vec::from_iter(400..410)));
    device.books.balance_exactly();
}

#[test]
fn after_an_update_moves_the_flash_range_what_is_inside_is_sent_and_the_rest_reported() {
    // With 150 rounds the ring has turned, so its newest page is not its last.
    for rounds in [25, 60, 150] {
        for pages in [0..10, 2..10, 0..8, 3..8, 2..6, 4..10, 0..5] {
            let mut device = plain::<Flash>(10);
            device.pages = 2..8;
            device.reset();
            device.work(rounds, 2, Link::Down);
            let inside = device.chip.state().bytes[pages.start * 512..pages.end * 512].to_vec();
            device.pages = pages.clone();
            device.cut_power();
            device.drain();
            let books = &device.books;
            for (number, call) in books.calls.iter().enumerate() {
                // The body, and the byte that ends an event.
                let text = [format!("{number} ").as_bytes(), b"\xFE"].concat();
                let is_there = |bytes: &[u8]| !bytes[0].is_ascii_digit() && bytes[1..] == text;
                let is_inside = inside.windows(1 + text.len()).any(is_there);
                assert!(call.arrivals == 1 || !is_inside, "{rounds} {pages:?}: {number}");
            }
            let has_any = inside.iter().any(|&byte| byte != 0xFF);
            assert!(!has_any || books.missing() == 0 || books.reported() > 0, "{rounds} {pages:?}");
            if pages.start <= 2 && pages.end >= 8 {
                books.balance_exactly();
            }
        }
    }
}

#[test]
fn after_an_update_moves_the_region_what_is_inside_is_sent_and_a_loss_reported() {
    for sent_before in [0, 25] {
        for words in [100..600, 100..330, 90..500, 40..600, 104..500, 200..600, 0..400] {
            let mut device = Device::<Retained>::new(0, 600, Settings::new());
            device.words = 100..500;
            device.cut_power();
            device.work(1, sent_before, Link::Up);
            device.burst(30);
            device.books.named_from = usize::MAX;
            // Each frame has seven words, and starts with its kind, its boot and its length.
            let is_frame = |&at: &usize| device.ram[at].load(Relaxed) & 0xFF00_FFF8 == 0x5A00_0010;
            let inside = (words.start.max(100) + HEADER_WORDS..words.end.min(500) - 7)
                .filter(is_frame)
                .count();
            device.words = words.clone();
            device.reset();
            device.drain();
            let arrived = device.books.order.len() - sent_before;
            assert!(
                inside > 3 && arrived >= inside,
                "{sent_before} {words:?}: {arrived} of {inside}"
            );
            assert!(arrived == 30 || device.books.reported() > 0, "{sent_before} {words:?}");
            if words.start == 100 {
                device.books.balance_exactly();
            }
        }
    }
}

#[test]
fn a_torn_write_costs_only_its_own_events_and_is_reported_once_even_with_two_pages() {
    for (pages, has_ecc) in [(2, false), (2, true), (6, false)] {
        for torn_at in [2, 14, 30] {
            let mut device = plain::<Flash>(pages);
            device.chip.state().has_ecc = has_ecc;
            device.work(3, 5, Link::Down);
            device.burst(5);
            let work = device.chip.state().work;
            device.chip.state().cut_at = Some(work + torn_at);
            assert_eq!(device.store(), None);
            for _ in 0..3 {
                device.cut_power();
                device.work(1, 2, Link::Down);
            }
            for _ in 0..3 {
                device.drain();
                device.cut_power();
            }
            assert_eq!(device.books.order, Vec::from_iter((0..15).chain(20..26)));
            // Without its header, nobody knows how many events it had.
            let reported = device.books.reported();
            assert!(reported == 5 || (reported == 1 && (torn_at < 12 || has_ecc)), "{reported}");
        }
    }
}

#[test]
fn calls_are_stored_while_a_backlog_drains_over_a_slow_link() {
    let mut device = plain::<Flash>(60);
    device.work(100, 10, Link::Down);
    device.log.flush();
    for _ in 0..100 {
        device.serve();
        let sent = device.send_with(Link::Up, |device| {
            device.wait(ms(1500));
            device.burst(6) == 6
        });
        device.wait(sent.err().flatten().unwrap_or_default());
    }
    assert!(device.books.calls.len() > 1500);
    all_arrive(&mut device);
}

#[test]
fn while_the_backend_refuses_one_event_a_power_cut_costs_at_most_a_flush_interval() {
    for millis in (1000..15_000).step_by(700) {
        let settings = Settings::new().min_request_interval(secs(1));
        let mut device = Device::<Flash>::new(20, 0, settings);
        device.call(Shape::Bad);
        for _ in 0..millis / 250 {
            device.burst(1);
            device.run(ms(250), Link::Up);
        }
        let cut_at = device.wall_time();
        device.cut_power();
        device.drain();
        let missing = device.books.calls.iter().skip(1).filter(|call| call.arrivals == 0);
        let oldest = missing.map(|call| cut_at - call.wall_time).max();
        assert!(oldest <= Some(secs(1)), "{millis}: {oldest:?}");
    }
}

#[test]
fn writes_and_erases_that_fail_for_twenty_seconds_lose_nothing() {
    let mut device = plain::<Flash>(8);
    device.work(6, 2, Link::Down);
    for is_failing in [true, false] {
        device.chip.state().refuses_writes = is_failing;
        device.chip.state().refuses_erases = is_failing;
        device.work(10, 2, Link::Down);
    }
    device.cut_power();
    all_arrive(&mut device);
}

#[test]
fn reads_that_fail_for_two_seconds_lose_nothing() {
    for is_at_boot in [true, false] {
        let mut device = plain::<Flash>(30);
        device.work(50, 10, Link::Down);
        if is_at_boot {
            device.cut_power();
        }
        device.log.flush();
        device.chip.state().refuses_reads = true;
        device.run(secs(2), Link::Up);
        device.chip.state().refuses_reads = false;
        all_arrive(&mut device);
    }
}

#[test]
fn one_page_of_four_that_cannot_be_erased_or_written_loses_nothing() {
    for (page, is_stuck) in (0..4).flat_map(|page| [(page, true), (page, false)]) {
        let mut device = plain::<Flash>(4);
        device.chip.state().stuck_page = is_stuck.then_some(page);
        device.chip.state().dead_page = (!is_stuck).then_some(page);
        for _ in 0..8 {
            device.work(9, 2, Link::Down);
            device.cut_power();
            device.drain();
        }
        all_arrive(&mut device);
    }
}

#[test]
fn a_megabyte_of_flash_that_was_never_erased_takes_a_few_reads_for_each_page() {
    let mut noise = vec![0; 1 << 20];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    for bytes in [noise, vec![0; 1 << 20], vec![0x55; 1 << 20], vec![0xF7; 1 << 20]] {
        let chip = Nor::<4, 4096>::holding(bytes);
        let log = Logger::<_, 1024, 256, Flash>::new(MockClock::new());
        FlashStore::<_>::new(chip.clone(), chip.range()).serve(&log).unwrap();
        let reads = chip.state().reads;
        assert!(reads <= 256 * 12 && log.stats().taken == 0, "{reads}");
    }
}

#[test]
fn flash_that_erases_to_zero_or_has_pages_of_128_bytes_works() {
    for erases_to_zero in [false, true] {
        let mut device = Device::<Flash, 4, 128>::new(24, 0, Settings::new());
        device.chip.state().erases_to_zero = erases_to_zero;
        for _ in 0..6 {
            device.call(Shape::Text(110));
            device.work(10, 3, Link::Down);
            device.cut_power();
            device.drain();
        }
        all_arrive(&mut device);
    }
}

#[test]
fn a_wall_time_that_is_set_or_corrected_after_events_went_to_flash_dates_them_after_a_reset() {
    let mut device = plain::<Flash>(20);
    for boot in 0..4 {
        if boot % 2 == 1 {
            device.log.set_wall_time(time(device.wall_time() + secs(3600)));
        }
        device.work(10, 3, Link::Down);
        if boot % 2 == 1 {
            device.log.correct_wall_time(time(device.wall_time()));
        } else {
            device.set_wall_time();
        }
        device.serve();
        device.cut_power();
    }
    device.books.calls.iter_mut().for_each(|call| call.is_dated = true);
    all_arrive(&mut device);
}

#[test]
fn a_ttl_runs_out_in_flash_as_it_does_in_ram() {
    fn outage<K: Stores>(has_reset: bool) {
        let mut device = plain::<K>(20);
        device.set_wall_time();
        for _ in 0..8 {
            device.call(Shape::Ttl(10));
            device.call(Shape::Ttl(1000));
            device.run(secs(2), Link::Down);
        }
        device.run(secs(if has_reset { 1 } else { 600 }), Link::Down);
        if has_reset {
            device.wait(secs(600));
            device.cut_power();
            device.set_wall_time();
        }
        device.drain();
        assert_eq!(device.books.order, Vec::from_iter((1..16).step_by(2)));
        assert_eq!(device.books.reported_as("expired"), 8);
    }
    outage::<()>(false);
    outage::<Flash>(false);
    outage::<Flash>(true);
}

#[test]
fn events_that_last_words_displace_are_reported_from_flash() {
    let mut device = plain::<Flash>(8);
    while device.call(Shape::Text(0)) {}
    device.call(Shape::LastWords);
    device.replace_store();
    assert_eq!(device.serve(), Some(Ok(())));
    device.cut_power();
    device.drain();
    assert!(
        device.books.reported_as("displaced") > 0
            && device.books.calls.last().unwrap().arrivals == 1
    );
    device.books.balance_exactly();
}

#[test]
fn long_last_words_are_cut_to_a_small_region_or_small_packets_and_keep_their_place() {
    let place = std::panic::Location::caller();
    let words = "The mirror is stuck. ".repeat(30);
    let mut found = Vec::new();
    for region in [104, 120, 200].map(crate::ram) {
        let boot = || {
            let log = Logger::<_, 1024, 256, Retained>::new(MockClock::new());
            log.identify(Identity::new("tank-3", "1.0", 7));
            log.retain(region);
            log
        };
        boot().last_words(&words, Some(place)).unwrap();
        found.extend(deliver(&boot()));
    }
    for limit in [115, 242] {
        let node = Logger::<_, 1024>::new(MockClock::new());
        let gateway = Logger::<_, 1024>::new(MockClock::new());
        node.identify(Identity::new("tank-3", "1.0", 7));
        node.limit_messages(limit);
        node.last_words(&words, Some(place)).unwrap();
        gateway.forward(&crate::message(&node, 242).unwrap()).unwrap();
        found.extend(deliver(&gateway));
    }
    assert_eq!(found.len(), 5);
    for event in found {
        let start = event["body"].as_str().unwrap().strip_suffix('…').unwrap();
        let source = &event["metadata"]["source"];
        assert!(start.len() >= 5 && words.starts_with(start), "{event}");
        assert!(source["line"] == place.line(), "{event}");
        assert!(
            format!("/{}", place.file())
                .ends_with(&format!("/{}", source["file"].as_str().unwrap()))
        );
    }
}

#[test]
fn events_from_before_retain_or_without_it_arrive_and_then_outlive_a_reset() {
    let region = crate::ram(300);
    let boot = || Logger::<_, 512, 128, Retained>::new(MockClock::new());
    let bodies = |events: Vec<serde_json::Value>| {
        Vec::from_iter(events.iter().map(|event| event["body"].clone()))
    };
    let log = boot();
    log.log(&Event::new("never retained")).unwrap();
    assert_eq!(bodies(deliver(&log)), ["never retained"]);
    for body in ["first", "second"] {
        let log = boot();
        log.log(&Event::new(body)).unwrap();
        log.retain(region);
        log.log(&Event::new("after")).unwrap();
    }
    let log = boot();
    log.retain(region);
    assert_eq!(bodies(deliver(&log)), ["first", "after", "second", "after"]);
    assert_eq!(log.stats().count(Loss::Damaged), 0);
}
