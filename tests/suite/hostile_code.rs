//! The program's own code logs, fails, panics or nests without end.

use crate::*;
use serde::{Serialize, Serializer};
use std::sync::OnceLock;
use tracing_subscriber::prelude::*;

#[derive(Clone)]
enum Bad {
    Logs(MasterLogClient),
    Fails,
    Panics,
}

impl Serialize for Bad {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Bad::Logs(client) => client
                .log_entry(LogEntry::new("inner").metadata_field("v", self))
                .ok
                .serialize(serializer),
            Bad::Fails => Err(serde::ser::Error::custom("it is broken")),
            Bad::Panics => panic!("on purpose"),
        }
    }
}

#[test]
fn a_serialize_that_logs_fails_or_panics_leaves_whole_events() {
    let backend = MemoryTransport::new();
    let client = client(backend.config());
    for bad in [Bad::Fails, Bad::Panics, Bad::Logs(client.clone())] {
        assert!(
            client
                .log_entry(
                    LogEntry::new("outer").metadata_field("v", (1, bad)).metadata_field("w", 2)
                )
                .ok
        );
    }
    flush_ok(&client);
    let events = backend.events();
    assert!(events[0]["metadata"]["v"].as_str().unwrap().ends_with("it is broken"));
    assert!(events[1]["metadata"]["v"].as_str().unwrap().ends_with("it panicked"));
    assert!(
        events.iter().filter(|event| event["metadata"]["w"] == 2).count() == 3 && events.len() < 10
    );
}

#[test]
fn a_display_that_fails_panics_or_never_ends_costs_at_most_its_own_event() {
    let backend = MemoryTransport::new();
    let (client, problems) = watched(backend.config().max_event_bytes(1000));
    let _guard =
        tracing_subscriber::registry().with(tracing_layer().client(client.clone())).set_default();
    tracing::info!("half{}", std::fmt::from_fn(|_| Err(std::fmt::Error)));
    tracing::info!("half{}", std::fmt::from_fn(|_| panic!("on purpose")));
    tracing::info!(
        "{}",
        std::fmt::from_fn(|f| std::iter::repeat("x").try_for_each(|x| f.write_str(x)))
    );
    tracing::info!("{}", std::fmt::from_fn(|f| write!(f, "{}", client.log("inner").ok)));
    flush_ok(&client);
    assert_eq!(backend.bodies()[..3], ["half [formatting failed]", "inner", "true"]);
    assert_eq!(kinds(&problems), [ProblemKind::Panic, ProblemKind::Loss(Loss::TooLarge)]);
}

#[test]
fn a_callback_that_logs_flushes_and_panics_does_not_stop_the_worker() {
    for is_async in [true, false] {
        let backend = MemoryTransport::new();
        backend.script([Action::status(503)]);
        let slot = Arc::new(OnceLock::<MasterLogClient>::new());
        let inner = slot.clone();
        let config = patient(backend.config()).async_mode(is_async).on_error(move |_| {
            inner.get().unwrap().log("from the callback");
            inner.get().unwrap().flush(LONG * 10);
            panic!("on purpose");
        });
        let client = slot.get_or_init(|| MasterLogClient::new(config));
        for body in ["a", "b"] {
            client.log(body);
            flush_ok(client);
        }
        assert!(backend.bodies().ends_with(&["from the callback".into(), "b".into()]));
    }
}

#[test]
fn a_hook_that_logs_is_bounded_and_one_that_panics_sends_nothing_unedited() {
    let backend = MemoryTransport::new();
    let slot = Arc::new(OnceLock::<MasterLogClient>::new());
    let inner = slot.clone();
    let config = backend.config().before_send(move |entry| {
        assert_ne!(entry.get_body(), "secret");
        inner.get().unwrap().log("again");
        Some(entry)
    });
    let client = slot.get_or_init(|| client(config));
    assert!(!client.log("secret").ok && client.log("a").ok);
    flush_ok(client);
    assert_eq!(backend.bodies()[..4], ["again", "again", "again", "a"]);
}

#[test]
fn metadata_nested_past_the_limit_is_refused_without_a_stack_overflow() {
    let nested = |depth| (0..depth).fold(json!(1), |inner, _| Value::from_iter([("k", inner)]));
    let backend = MemoryTransport::new();
    let client = client(backend.config());
    assert!(client.log_entry(LogEntry::new("a").metadata_field("v", nested(100))).ok);
    for depth in [102, 10_000] {
        let entry = || LogEntry::new("b");
        for deep in [entry().metadata(nested(depth)), entry().metadata_field("v", nested(depth))] {
            assert!(client.log_entry(deep).error.unwrap().contains("more than 100 deep"));
        }
    }
    flush_ok(&client);
    assert_eq!(backend.events()[0]["metadata"]["v"], nested(100));
    assert_eq!(client.stats().count(Loss::TooLarge), 4);
}
