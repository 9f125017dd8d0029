//! Levels by target.

use crate::*;

#[test]
fn the_variable_and_set_filter_choose_by_target_in_both_bridges() {
    for way in ["direct", "through-tracing"] {
        let receiver = receiver();
        let mut command = scenario("targets", &receiver);
        run(command.arg(way).env("MASTER_LOG_LEVEL", "info,app=debug,noisy=off"));
        let twice = ["1 debug app::db", "1 info other", "2 error noisy"].map(|body| [body; 2]);
        assert_eq!(receiver.bodies(), [twice.as_flattened(), &["2 direct"]].concat());
    }
}

#[test]
fn the_longest_target_wins_and_a_level_set_in_code_keeps_the_targets() {
    let filter = "a::b=error,a=trace,c=off".parse().unwrap();
    let events = crate::bridges::traced(
        |config| config.filter(filter).level(Severity::Warn).span_events(true),
        |client| {
            for level in [Severity::Warn, Severity::Debug] {
                tracing::trace!(target: "a::c", "a");
                tracing::warn!(target: "a::b::c", "never");
                tracing::info!(target: "d", "d at {level}");
                tracing::error_span!(target: "c", "never").in_scope(|| {});
                client.set_level(Severity::Debug);
            }
        },
    );
    assert_eq!(Vec::from_iter(events.iter().map(|e| &e["body"])), ["a", "a", "d at debug"]);
}

#[test]
fn a_bare_level_also_holds_for_direct_calls_and_a_target_does_not() {
    let backend = MemoryTransport::new();
    let client = client(backend.config());
    for (filter, sent) in [("app=off", 2), ("warn,app=trace", 1), ("off,app", 0), ("", 2)] {
        client.set_filter(filter.parse().unwrap());
        let results = [client.trace("a"), client.fatal("a")];
        assert_eq!(results.iter().filter(|result| result.queued).count(), sent, "{filter}");
    }
}

#[test]
fn a_filter_is_read_as_rust_log_is_and_a_slip_is_an_error() {
    for (text, meaning) in [
        (" WARNING ", "warn"),
        ("app::db", "app::db=trace"),
        ("b = Debug, info, a=off, b=fatal,", "info,a=off,b=fatal"),
        ("warn,app", "warn,app=trace"),
    ] {
        let filter: Filter = text.parse().unwrap();
        assert!(filter.to_string() == meaning && meaning.parse::<Filter>().unwrap() == filter);
    }
    for slip in ["inof", "app=loud", "=debug", "a=b=info", "info;a=off", "a[span]=info", "info/re"]
    {
        assert!(slip.parse::<Filter>().unwrap_err().to_string().contains(slip));
        let (_, complaints) =
            internal::read_variables(|name| (name == MASTER_LOG_LEVEL_ENV).then(|| slip.into()));
        assert!(complaints[0].starts_with("MASTER_LOG_LEVEL is not"));
    }
}
