//! One call site logs far more than the backend takes.

use crate::bridges::traced;
use crate::*;

/// Floods a client whose backend is away, and says how many warnings and then errors it took.
fn taken(change: impl FnOnce(Config) -> Config) -> (usize, usize) {
    let backend = MemoryTransport::new();
    backend.set_rule(|_| Action::status(401));
    let client = client(change(backend.config()));
    let warnings = (0..12_000).filter(|_| client.warn("flood").ok).count();
    (warnings, (0..12_000).filter(|_| client.error("needle").ok).count())
}

#[test]
fn on_defaults_errors_have_room_beyond_the_queue_and_a_chosen_limit_is_exact() {
    assert_eq!(taken(|config| config), (10_000, 10_000));
    assert_eq!(taken(|config| config.max_queue_size(10_000)), (10_000, 0));
    assert_eq!(taken(|config| Config { max_queue_size: 50, ..config }), (50, 0));
    assert_eq!(taken(|config| config.error_reserve_percent(0)), (10_000, 0));
    assert_eq!(taken(|config| config.error_reserve_percent(10)), (9000, 1000));
    assert_eq!(taken(|config| config.max_queue_bytes(5000)).1, 0);
}

#[test]
fn every_error_arrives_through_a_flood_with_or_without_a_rate_limit() {
    for rate_limit in [0, 200] {
        let backend = MemoryTransport::new();
        backend.set_rule(|_| Action::status(401));
        let client = client(backend.config().rate_limit(rate_limit));
        for round in 0..100 {
            (0..200).for_each(|_| _ = client.warn("flood"));
            client.error(round.to_string());
        }
        backend.set_rule(|_| Action::Accept);
        eventually(|| client.flush(LONG).ok);
        let errors = backend.events().into_iter().filter(|event| event["severity"] == "error");
        assert_eq!(Value::from_iter(errors.map(|it| it["body"].clone())), json!(numbers(0..100)));
        assert!(backend.events().len() < 20_000);
    }
}

#[test]
fn each_call_site_is_limited_alone_and_the_report_names_the_noisiest() {
    let receiver = receiver();
    let (printed, said) =
        run(scenario("noisy-sites", &receiver).env("MASTER_LOG_SITE_RATE_LIMIT", "5"));
    assert!(said.contains("service.rs:") && said.contains("MASTER_LOG_SITE_RATE_LIMIT"), "{said}");
    let events = receiver.events();
    let count = |body: &str| events.iter().filter(|event| event["body"] == body).count() as u64;
    assert_eq!((count("quiet"), count("direct")), (3, 50));

    let reports = events.iter().filter(|event| event["metadata"]["lost"].is_object());
    let named = reports.clone().flat_map(|it| it["metadata"]["noisiest_sites"].as_array().unwrap());
    for (body, calls) in [("macro", 3000), ("log", 2000), ("tracing", 1000)] {
        let source =
            &events.iter().find(|event| event["body"] == body).unwrap()["metadata"]["source"];
        let own =
            named.clone().filter(|it| it["file"] == source["file"] && it["line"] == source["line"]);
        let turned_away: u64 = own.map(|site| site["count"].as_u64().unwrap()).sum();
        assert!((5..500).contains(&count(body)) && count(body) + turned_away == calls, "{body}");
    }
    let lost: u64 =
        reports.map(|it| it["metadata"]["lost"]["rate_limited"].as_u64().unwrap()).sum();
    assert_eq!(lost + count("macro") + count("log") + count("tracing"), 6000);
    assert_eq!(printed.trim(), lost.to_string());
}

#[test]
fn a_filtered_event_spends_nothing_of_its_sites_limit() {
    let events = traced(
        |config| config.site_rate_limit(1).filter("suite=warn".parse().unwrap()),
        |client| {
            for round in 0..10 {
                if round == 9 {
                    client.set_filter("info".parse().unwrap());
                }
                tracing::info!("{round}");
            }
        },
    );
    assert!(events.len() == 1 && events[0]["body"] == "9");
}
