//! A reset after every single store to the region, which is as good as one at every instruction.

use crate::interrupts::AFTER_STORE;
use crate::logger::region::HEADER_WORDS;
use crate::{
    Clock, Event, Identity, Logger, Loss, MockClock, Outcome, Poll, Reply, Retained, Stats,
};
use core::cell::RefCell;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use serde_json::Value;
use std::boxed::Box;
use std::collections::BTreeSet;
use std::format;
use std::rc::Rc;
use std::string::String;
use std::vec::Vec;

const WORDS: usize = 200;
type Log<'a> = Logger<&'a MockClock, 300, 64, Retained>;

fn region(words: impl IntoIterator<Item = u32>) -> &'static [AtomicU32] {
    Vec::from_iter(words.into_iter().map(AtomicU32::new)).leak()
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
        // Only damage can take an event's name, and nothing gives it a wrong one.
        let is_damaged = log.stats().count(Loss::Damaged) > 0;
        assert!(block["run_id"] == boot || (is_damaged && block["run_id"].is_null()), "{event}");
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
            let now = Vec::from_iter(words.iter().map(|word| word.load(Relaxed)));
            if now != last {
                let (arrived, stats) = recover(&now);
                assert!(
                    seen.borrow().is_subset(&arrived) && stats.lost() == 0,
                    "seed {seed}: {stats:?}"
                );
                last = now;
            }
        })));
        for boot in 0..4 {
            let clock = MockClock::new();
            let (log, mut seq) = (Log::new(&clock), 0);
            log.identify(Identity::new("pump", "1", boot));
            log.retain(words);
            for _ in 0..25 {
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

#[test]
fn a_damaged_word_costs_at_most_its_own_event_and_that_is_counted() {
    let (clock, words) = (MockClock::new(), region([0; WORDS]));
    let log = Log::new(&clock);
    log.identify(Identity::new("pump", "1", 1));
    log.retain(words);
    (0..6).for_each(|seq| log.log(&Event::new(&format!("1 {seq}"))).unwrap());
    let whole = Vec::from_iter(words.iter().map(|word| word.load(Relaxed)));
    for (at, bit) in (0..WORDS).flat_map(|at| (0..32).map(move |bit| (at, bit))) {
        let mut damaged = whole.clone();
        damaged[at] ^= 1 << bit;
        let (arrived, stats) = recover(&damaged);
        let missing = 6 - arrived.len() as u64;
        assert_eq!(stats.count(Loss::Damaged), stats.lost(), "word {at}, bit {bit}");
        // Damage to the header counts as one event, since it may have hidden one.
        let most = if at < HEADER_WORDS { 1 } else { missing };
        assert!(missing <= 1 && (missing..=most).contains(&stats.lost()), "word {at}, bit {bit}");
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
