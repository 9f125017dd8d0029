//! Our two clients beside a simple one, against backends that limit, shed, refuse and hang.
//!
//! `WORLDS=0..500 cargo test --release -p master-log-core --test worlds -- --ignored --nocapture` is the benchmark:
//! the named worlds, and those of that range of seeds. `WORLDS_TRACE=1` prints each request.

mod backend;
mod clients;
#[path = "../simulation/memory.rs"]
mod memory;
mod run;
mod table;

use backend::{Fault, World};
use clients::{host, logger, simple};
use run::{Tally, run};

/// The simple client, `Logger`, and the std client's engine.
fn compare(world: &World, seeds: u64) -> [Tally; 3] {
    [simple, logger, host].map(|make| run(world, make, seeds))
}

/// Whether both of ours deliver no more than `points` below the simple client.
fn is_within(points: f64, [simple, ours @ ..]: &[Tally; 3]) -> bool {
    ours.iter().all(|ours| ours.percent() >= simple.percent() - points)
}

fn assert_no_drop_or_disorder(world: &World, [_, ours @ ..]: &[Tally; 3]) {
    for tally in ours {
        assert_eq!((tally.good_dropped, tally.out_of_order), (0, 0), "{}", world.name);
    }
}

#[test]
#[ignore = "a benchmark of some minutes"]
fn benchmark() {
    let range = std::env::var("WORLDS").unwrap_or("0..200".into());
    let (from, to) = range.split_once("..").expect("WORLDS is FROM..TO");
    let pairs = (from.parse().unwrap()..to.parse().unwrap()).map(table::pair);
    let named = if from == "0" { table::named() } else { Vec::new() };
    println!(
        "Percent of good events that arrive (good events dropped). Requests and uploads are for each, by std."
    );
    println!("{:>12}{:>12}{:>12}{:>10}{:>9}", "simple", "Logger", "std", "requests", "uploads");
    let mut shortfalls = 0;
    for world in named.into_iter().chain(pairs) {
        let mut tallies = compare(&world, 2);
        if !is_within(5., &tallies) {
            // A backend that fails at random makes two runs differ by more than five points.
            tallies = compare(&world, 12);
        }
        for tally in tallies {
            let dropped = if tally.good_dropped > 0 {
                format!(" ({})", tally.good_dropped)
            } else {
                String::new()
            };
            print!("{:>12}", format!("{:.0}{dropped}", tally.percent()));
        }
        let each = |count| count as f64 / tallies[2].arrived as f64;
        let verdict = if is_within(5., &tallies) { "" } else { "WORSE " };
        println!(
            "{:>10.2}{:>9.1}  {verdict}{}",
            each(tallies[2].requests),
            each(tallies[2].uploaded),
            world.name
        );
        shortfalls += u32::from(!is_within(5., &tallies));
        assert_no_drop_or_disorder(&world, &tallies);
    }
    println!("In {shortfalls} worlds we are more than five points below the simple client.");
}

#[test]
fn we_are_never_far_below_the_simple_client_drop_no_good_event_and_keep_the_order() {
    let worlds = table::named().into_iter().chain((0..30).map(table::pair));
    for world in worlds.filter(|world| world.rate * world.clients as f64 <= 30.) {
        // Here the search for each refused event takes minutes, which the simple client saves by dropping unproven.
        let points = if world.name == "0.1% are refused, 6 requests a minute" { 10. } else { 5. };
        let tallies = compare(&world, 1);
        assert_no_drop_or_disorder(&world, &tallies);
        let holds = is_within(points, &tallies) || is_within(points, &compare(&world, 20));
        assert!(holds, "{}: {tallies:?}", world.name);
    }
}

#[test]
fn a_healthy_link_sees_no_notice() {
    let world = World::new("", 20., &[]);
    assert!(
        compare(&world, 1).iter().all(|tally| tally.own_events == 0 && tally.arrived == tally.good)
    );
}

#[test]
fn a_backlog_with_one_refused_event_in_a_hundred_is_uploaded_under_ten_times() {
    let world = World::new("", 30., &[Fault::Outage(0., 300., 503), Fault::Bad(0.01, 400)]);
    for make in [logger, host] {
        let Tally { good, arrived, bad_dropped, requests, uploaded, .. } = run(&world, make, 1);
        assert!(
            arrived == good && uploaded < 10 * good && requests < 20 * bad_dropped,
            "{uploaded} {requests}"
        );
    }
}
