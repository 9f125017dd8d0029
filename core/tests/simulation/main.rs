//! The real logger on a mock clock, against a model backend with seeded faults.
//!
//! `SIMULATION_SEEDS=0..1000000` runs more seeds, and `SIMULATION_SEEDS=417` replays one.

mod backend;
mod ledger;
mod world;

fn seeds() -> std::ops::Range<u64> {
    let text = std::env::var("SIMULATION_SEEDS").unwrap_or("0..2000".to_owned());
    let number = |text: &str| text.parse::<u64>().expect("SIMULATION_SEEDS is N or FROM..TO");
    match text.split_once("..") {
        Some((from, to)) => number(from)..number(to),
        None => number(&text)..number(&text) + 1,
    }
}

#[test]
fn every_invariant_holds_under_faults_and_the_queue_drains_after_them() {
    let mut reasons = std::collections::BTreeMap::new();
    for seed in seeds() {
        let stats = std::panic::catch_unwind(|| world::run(seed));
        let stats = stats.unwrap_or_else(|_| panic!("replay with SIMULATION_SEEDS={seed}"));
        *reasons.entry("delivered".to_owned()).or_insert(0) += stats.delivered;
        for (reason, count) in stats.reasons() {
            *reasons.entry(reason.to_string()).or_insert(0) += count;
        }
    }
    println!("{reasons:?}");
    if seeds().count() >= 1000 {
        for reason in ["refused", "poison", "expired", "displaced", "queue_full", "rate_limited"] {
            assert!(reasons.contains_key(reason), "no seed reached {reason}");
        }
    }
}
