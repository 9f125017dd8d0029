//! A reset after every single store to the region, which is as good as one at every instruction.

mod overlaps;

use crate::interrupts::AFTER_STORE;
use crate::logger::region::{Header, LOSSES, TIME_AT};
use crate::{
    Clock, Event, Identity, Logger, Loss, MockClock, Outcome, Poll, Reply, Retained, Stats,
    Timestamp,
};
use core::cell::RefCell;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use core::time::Duration;
use serde_json::Value;
use std::boxed::Box;
use std::collections::BTreeSet;
use std::format;
use std::rc::Rc;
use std::string::String;
use std::vec::Vec;

const WORDS: usize = 200;
/// Ends an event from before `retain`, which has no name in the region until that returns.
const EARLY: &str = "................................";
type Log<'a> = Logger<&'a MockClock, 300, 64, Retained>;

fn region(words: impl IntoIterator<Item = u32>) -> &'static [AtomicU32] {
    Vec::from_iter(words.into_iter().map(AtomicU32::new)).leak()
}

/// Each boot has a year of its own.
fn set_year(log: &Log<'_>, boot: u64) {
    log.set_wall_time(Timestamp::from_unix(1_593_561_600 + boot as i64 * 365 * 86_400, 0));
}

fn copy_of(words: &[AtomicU32]) -> Vec<u32> {
    Vec::from_iter(words.iter().map(|word| word.load(Relaxed)))
}

/// Answers one request, after any wait, and gives the bodies of its events but for the client's own.
fn serve(
    log: &Log<'_>,
    clock: &MockClock,
    is_good: impl FnOnce(&[String]) -> bool,
) -> Option<Vec<String>> {
    let mut batch = loop {
        match log.poll() {
            Poll::Send(batch) => break batch,
            Poll::Wait(until) => clock.advance_to(until.max(clock.now())),
            _ => return None,
        }
    };
    let mut json = [0; 8000];
    let len = batch.read(&mut json);
    let logs: Value = serde_json::from_slice(&json[..len]).unwrap();
    let events = logs["logs"].as_array().unwrap().iter().filter(|event| event["tags"][0].is_null());
    let bodies = Vec::from_iter(events.map(|event| {
        let (body, block) = (event["body"].as_str().unwrap(), &event["metadata"]["rust_client"]);
        let (boot, seq) = body.trim_end_matches('.').split_once(' ').unwrap();
        assert_eq!(block["seq"], seq.parse::<u64>().unwrap());
        // Little can take an event's name, and nothing gives it a wrong one.
        let may_be_bare = log.stats().count(Loss::Damaged) > 0 || body.ends_with(EARLY);
        assert!(block["run_id"] == boot || (may_be_bare && block["run_id"].is_null()), "{event}");
        let year = format!("202{boot}-");
        assert!(event["created_at"].as_str().is_none_or(|date| date.starts_with(&year)), "{event}");
        body.into()
    }));
    let is_good = is_good(&bodies);
    batch.finish(if is_good { Outcome::Delivered } else { Reply::new(500).into() });
    Some(bodies)
}

fn recover(words: &[u32]) -> (BTreeSet<String>, Stats) {
    let clock = MockClock::new();
    let log = Log::new(&clock);
    log.identify(Identity::new("pump", "2", 99));
    log.retain(region(words.iter().copied()));
    (core::iter::from_fn(|| serve(&log, &clock, |_| true)).flatten().collect(), log.stats())
}

#[test]
fn every_event_whose_call_returned_ok_arrives_after_a_reset_at_any_store() {
    for seed in 0..12 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let words = region((0..WORDS).map(|_| rng.u32(..) * (seed as u32 % 2)));
        // The events that calls have taken, and that the backend does not have.
        let owed = Rc::new(RefCell::new(BTreeSet::<String>::new()));
        let (seen, mut last) = (owed.clone(), Vec::new());
        AFTER_STORE.set(Some(Box::new(move || {
            let now = copy_of(words);
            if now != last {
                let (arrived, stats) = recover(&now);
                assert!(
                    seen.borrow().is_subset(&arrived) && stats.count(Loss::Damaged) == 0,
                    "seed {seed}: {stats:?}"
                );
                last = now;
            }
        })));
        for boot in 0..4 {
            let clock = MockClock::new();
            let start = || {
                let log = Log::new(&clock);
                log.identify(Identity::new("pump", "1", boot));
                log
            };
            let mut log = start();
            let mut seq = rng.u64(..2);
            let early = format!("{boot} 0{EARLY}");
            (0..seq).for_each(|_| log.log(&Event::new(&early)).unwrap());
            let displaced =
                Header(words.first_chunk().unwrap()).get(LOSSES + Loss::Displaced as usize);
            let displaced = displaced.filter(|_| boot > 0).unwrap_or(0) as u64;
            log.retain(words);
            if seq > 0 && log.stats().lost() == displaced {
                owed.borrow_mut().insert(early);
            }
            for step in 0..25 {
                if step == 8 {
                    set_year(&log, boot);
                } else if step == 16 {
                    log.pause();
                    log = start();
                    assert!(log.resume(words, Duration::from_secs(5)));
                }
                let body = format!("{boot} {seq}{}", ".".repeat(rng.usize(..30)));
                if rng.u8(..3) == 0 {
                    let is_good = rng.u8(..3) == 0;
                    serve(&log, &clock, |bodies| {
                        owed.borrow_mut().retain(|body| !(is_good && bodies.contains(body)));
                        is_good
                    });
                } else if log.log(&Event::new(&body)).is_ok() {
                    owed.borrow_mut().insert(body);
                    seq += 1;
                }
                let stats = log.stats();
                assert_eq!(stats.taken, stats.delivered + stats.pending + stats.lost());
            }
        }
        AFTER_STORE.set(None);
    }
}

/// A ring that wraps, with three events each of two boots. The second is still running.
fn two_boots(clock: &MockClock) -> (Log<'_>, &'static [AtomicU32]) {
    let words = region([0; WORDS]);
    let [_, _, log] = [0, 1, 2].map(|boot| {
        let log = Log::new(clock);
        log.identify(Identity::new("pump", "1", boot));
        log.retain(words);
        set_year(&log, boot);
        for seq in 0..if boot == 0 { 20 } else { 3 } {
            log.log(&Event::new(&format!("{boot} {seq}"))).unwrap();
            while boot == 0 && serve(&log, clock, |_| true).is_some() {}
        }
        log
    });
    (log, words)
}

#[test]
fn a_damaged_word_costs_at_most_its_own_event_and_that_is_counted() {
    let whole = copy_of(two_boots(&MockClock::new()).1);
    for (at, bit) in (0..WORDS).flat_map(|at| (0..=32).map(move |bit| (at, bit))) {
        let mut damaged = whole.clone();
        damaged[at] = 1u32.checked_shl(bit).map_or(u32::MAX, |bit| whole[at] ^ bit);
        let (arrived, stats) = recover(&damaged);
        let missing = 6 - arrived.len() as u64;
        // Damage to the header or to a name counts as one event, since it may have hidden one.
        let least = missing.max((at < TIME_AT).into());
        assert!((least..=1).contains(&stats.lost()), "word {at}, bit {bit}: {stats:?}");
        assert_eq!(stats.count(Loss::Damaged), stats.lost(), "word {at}, bit {bit}");
    }
}

#[test]
fn a_word_that_is_damaged_after_start_up_costs_at_most_its_own_event_and_that_is_counted() {
    for (at, bit) in (0..WORDS).flat_map(|at| [1, 9, 17, 30].map(|bit| (at, bit))) {
        let clock = MockClock::new();
        let (log, words) = two_boots(&clock);
        words[at].store(words[at].load(Relaxed) ^ 1 << bit, Relaxed);
        log.flush();
        let mut arrived = 0;
        while let Poll::Send(mut batch) = log.poll() {
            let mut json = [0; 8000];
            let len = batch.read(&mut json);
            let json = str::from_utf8(&json[..len]).unwrap();
            let bodies = ["1 0", "1 1", "1 2", "2 0", "2 1", "2 2"];
            arrived +=
                bodies.iter().filter(|body| json.contains(&format!(r#""body":"{body}""#))).count()
                    as u64;
            batch.finish(Outcome::Delivered);
        }
        let stats = log.stats();
        assert!(arrived >= 5 && stats.delivered == arrived, "word {at}, bit {bit}: {stats:?}");
        assert_eq!(stats.count(Loss::Damaged), 6 - arrived, "word {at}, bit {bit}");
    }
}

#[test]
fn random_or_zeroed_memory_of_any_size_gives_no_event_and_no_loss() {
    let mut rng = fastrand::Rng::with_seed(1);
    for len in (0..300).chain([20_000]) {
        for noise in [0, 1] {
            let (arrived, stats) = recover(&Vec::from_iter((0..len).map(|_| rng.u32(..) * noise)));
            assert!(arrived.is_empty() && stats == Stats::default(), "{len}");
        }
    }
}
