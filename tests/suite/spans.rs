//! What events inherit from spans, whoever logs them.

use crate::bridges::traced;
use crate::*;
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry, reload};

fn members<const N: usize>(events: &[Value], names: [&str; N]) -> Value {
    events.iter().map(|event| json!(names.map(|name| &event["metadata"][name])[..])).collect()
}

#[test]
fn a_direct_call_inherits_from_the_spans_that_its_thread_is_in() {
    let events = traced(
        |config| config.backpressure(false).fields([("a", 0), ("b", 0)]),
        |client| {
            let outer = tracing::info_span!("outer", a = 1, b = 1).entered();
            let inner = tracing::info_span!("inner", b = 2).entered();
            client.log("in both");
            client.log_entry(LogEntry::new("with its own").metadata_field("b", 3));
            std::thread::scope(|scope| _ = scope.spawn(|| client.log("in another thread")));
            drop(outer);
            client.log("left out of order");
            drop(inner);
            client.log("outside");
        },
    );
    let both = json!([1, 2, "outer:inner"]);
    let expected = json!([both, [1, 3, "outer:inner"], [0, 0, null], both, [0, 0, null]]);
    assert_eq!(members(&events, ["a", "b", "span"]), expected);
}

#[test]
fn a_log_record_and_a_panic_inherit_too_even_under_another_layers_lock() {
    let receiver = receiver();
    run(&mut scenario("in-a-span", &receiver));
    assert_eq!(receiver.bodies(), ["log", "direct", "panic"]);
    assert_eq!(members(&receiver.events(), ["request_id"]), json!([["7f3a"], ["7f3a"], ["7f3a"]]));
}

#[test]
fn an_explicit_parent_wins_over_the_span_that_is_entered() {
    let events = traced(
        |config| config,
        |_| {
            let parent = tracing::info_span!("parent");
            let _entered = tracing::info_span!("entered").entered();
            tracing::info!(parent: &parent, "a");
            tracing::info!(parent: None, "b");
            tracing::info_span!(parent: None, "root").in_scope(|| tracing::info!("c"));
        },
    );
    assert_eq!(members(&events, ["span"]), json!([["parent"], [null], ["root"]]));
}

#[test]
fn a_span_below_the_span_level_is_passed_over() {
    let backend = MemoryTransport::new();
    let client = client(backend.config().span_level(Severity::Info).level(Severity::Trace));
    let _guard = Registry::default().with(tracing_layer().client(client.clone())).set_default();
    let outer = tracing::info_span!("outer", a = 1);
    let _between = tracing::debug_span!(parent: &outer, "between", b = 1).entered();
    tracing::info!("in between");
    tracing::warn_span!("inner").in_scope(|| client.info("direct"));
    let expected = json!([[1, null, "outer"], [1, null, "outer:inner"]]);
    assert_eq!(members(&backend.events_after_flush(&client), ["a", "b", "span"]), expected);
}

#[test]
fn with_a_span_level_lower_levels_are_off_for_the_process_until_they_are_wanted() {
    for (span_level, levels, bodies) in [
        ("", "trace trace trace trace", ["tracing 2", "log 2", "tracing 4", "log 4"]),
        ("info", "info debug info trace", ["tracing 2", "log 2", "tracing 4", "log 4"]),
    ] {
        let receiver = receiver();
        let (printed, _) =
            run(scenario("hints", &receiver).env("MASTER_LOG_SPAN_LEVEL", span_level));
        assert_eq!(Vec::from_iter(printed.lines()).join(" "), levels);
        assert_eq!(receiver.bodies(), bodies);
    }
}

#[test]
fn a_field_that_is_recorded_after_the_layer_was_reloaded_is_kept() {
    let backend = MemoryTransport::new();
    let client = client(backend.config());
    let (layer, handle) = reload::Layer::new(tracing_layer().client(client.clone()));
    let _guard = Registry::default().with(layer).set_default();
    let span = tracing::info_span!("s", early = 1, late = tracing::field::Empty).entered();
    handle.reload(tracing_layer().client(client.clone())).unwrap();
    span.record("late", 2);
    tracing::info!("inside");
    client.info("direct");
    drop(span);
    client.info("outside");
    let events = backend.events_after_flush(&client);
    assert_eq!(members(&events, ["early", "late"]), json!([[1, 2], [1, 2], [null, null]]));
}

#[test]
fn each_of_two_layers_inherits_only_what_its_own_filter_shows_it() {
    let backends = [MemoryTransport::new(), MemoryTransport::new()];
    let clients = backends.each_ref().map(|backend| client(backend.config()));
    let all = tracing_layer().client(clients[0].clone());
    let some = tracing_layer().client(clients[1].clone()).with_filter(LevelFilter::INFO);
    let _guard = Registry::default().with(all).with(some).set_default();
    let _outer = tracing::info_span!("outer").entered();
    let _inner = tracing::debug_span!("inner").entered();
    tracing::info!("a");
    for (at, path) in ["outer:inner", "outer"].into_iter().enumerate() {
        assert_eq!(backends[at].events_after_flush(&clients[at])[0]["metadata"]["span"], path);
    }
}
