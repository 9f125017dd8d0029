use crate::*;
use tracing_subscriber::prelude::*;

pub fn traced(
    change: impl FnOnce(Config) -> Config,
    work: impl FnOnce(&MasterLogClient),
) -> Vec<Value> {
    let backend = MemoryTransport::new();
    // A bridge that slept for backpressure would never end.
    let slow = backend.config().backpressure(true).initial_send_seconds_per_log(1e6);
    let client = client(change(slow.max_enqueue_sleep(Duration::MAX)));
    let subscriber = tracing_subscriber::registry().with(tracing_layer().client(client.clone()));
    tracing::subscriber::with_default(subscriber, || work(&client));
    flush_ok(&client);
    let mut events = backend.events();
    events
        .iter_mut()
        .for_each(|e| _ = e["metadata"].as_object_mut().unwrap().remove("rust_client"));
    events
}

#[test]
fn fields_are_typed_and_spans_merge_with_the_innermost_winning() {
    let mut line = 0;
    let events = traced(
        |config| config.fields([("a", "default"), ("z", "default")]),
        |_| {
            let outer = tracing::debug_span!(
                "outer",
                a = 1,
                b = 1,
                tags = "dome",
                late = tracing::field::Empty
            );
            let _outer = outer.record("late", true).enter();
            let _inner = tracing::info_span!("inner", b = 2, c = 2).entered();
            let error: &(dyn std::error::Error + 'static) = &std::io::Error::other("jammed");
            line = line!() + 1;
            tracing::warn!(c = -3, r#type = ?[1], x = f64::NAN, error, title = "T", tags = "b,a", ttl_seconds = 9, "at {}", 31);
        },
    );
    let expected = json!({
        "a": 1, "b": 2, "c": -3, "z": "default", "late": true, "type": "[1]", "x": null,
        "error": { "message": "jammed", "sources": [] },
        "span": "outer:inner",
        "source": { "target": "suite::bridges", "file": file!(), "line": line },
    });
    assert_eq!(events[0]["metadata"], expected);
    assert!(
        events[0]["body"] == "at 31"
            && events[0]["title"] == "T"
            && events[0]["severity"] == "warn"
    );
    assert!(events[0]["tags"] == json!(["a", "b", "dome"]) && events[0]["ttl_seconds"] == 9);
}

#[test]
fn a_bridge_sends_info_and_above_until_the_level_changes() {
    let events = traced(
        |config| config,
        |client| {
            for level in [None, Some(Severity::Debug), Some(Severity::Error), None] {
                client.set_level(level);
                tracing::debug!("debug");
                tracing::info!("info");
            }
        },
    );
    assert_eq!(
        Vec::from_iter(events.iter().map(|event| &event["body"])),
        ["info", "debug", "info", "info"]
    );
}

#[test]
fn a_closing_span_tells_its_duration_and_whether_an_error_occurred_inside() {
    let events = traced(
        |config| config.span_events(true),
        |_| {
            tracing::info_span!("calm").in_scope(|| std::thread::sleep(ms(5)));
            let _outer = tracing::info_span!("outer", id = 7).entered();
            tracing::debug_span!("inner").in_scope(|| tracing::error!("failed"));
        },
    );
    let summary = events.iter().map(|event| json!([event["body"], event["metadata"]["had_error"]]));
    let expected = json!([
        ["calm closed", false],
        ["failed", null],
        ["inner closed", true],
        ["outer closed", true]
    ]);
    assert_eq!(Value::from_iter(summary), expected);
    assert!(
        events[0]["metadata"]["duration_seconds"].as_f64().unwrap() >= 0.005
            && events[3]["metadata"]["id"] == 7
    );
}

#[test]
fn the_log_bridge_types_key_values_and_runs_beside_another_logger() {
    let receiver = receiver();
    run(&mut scenario("log-bridge", &receiver));
    let [event] = &receiver.events()[..] else { panic!("{:?}", receiver.bodies()) };
    let metadata = &event["metadata"];
    assert_eq!(
        json!([metadata["n"], metadata["x"], metadata["on"], metadata["list"]]),
        json!([-3, 0.5, true, [1, 2]])
    );
    assert!(event["body"] == "at 31 degrees" && event["title"] == "T" && event["ttl_seconds"] == 9);
    assert!(event["tags"] == json!(["a", "b"]) && metadata["source"]["target"] == "dome");
}

#[test]
fn at_trace_level_one_event_gives_one_request_and_the_programs_own_ureq_is_shipped() {
    for way in ["direct", "through-tracing"] {
        let receiver = receiver();
        run(scenario("both-bridges", &receiver).arg(way).env("MASTER_LOG_LEVEL", "trace"));
        assert_eq!(receiver.requests().len(), 1);
        let metadata = &receiver.events()[0]["metadata"];
        assert!(
            metadata["source"]["target"] == "ureq::run" && metadata.get("log.target").is_none()
        );
        assert!(
            metadata["source"]["file"].as_str().unwrap().ends_with("bridges.rs")
                && metadata["source"]["line"].is_u64()
        );
    }
}

#[test]
fn a_huge_argument_of_an_instrumented_function_is_cut_and_the_error_inside_arrives() {
    #[tracing::instrument]
    fn store(frame: &[u8], name: &str) {
        tracing::error!("disk full");
    }
    let events = traced(|config| config, |_| store(&vec![200; 1 << 20], &"é".repeat(1 << 20)));
    assert_eq!(events[0]["body"], "disk full");
    for (key, start) in [("frame", "[200, 200"), ("name", "éé")] {
        let text = events[0]["metadata"][key].as_str().unwrap();
        assert!(text.starts_with(start) && text.ends_with('…') && text.len() < 8200);
    }
}

#[test]
fn a_span_whose_fields_do_not_fit_beside_an_event_is_left_out_and_that_is_marked() {
    let events = traced(
        |config| config.max_event_bytes(2000),
        |_| {
            let _outer = tracing::info_span!("outer", id = 7).entered();
            let inner = tracing::info_span!("inner", a = "a".repeat(250), b = "b".repeat(250));
            inner.in_scope(|| tracing::error!("{}", "x".repeat(1500)));
        },
    );
    let metadata = &events[0]["metadata"];
    assert!(metadata["id"] == 7 && metadata["span"] == "outer:inner", "{metadata}");
    assert!(metadata.get("a").is_none() && metadata["span_fields_cut"] == true);
}

#[test]
fn arguments_named_title_and_ttl_seconds_are_plain_metadata_and_tags_pass_down() {
    #[tracing::instrument]
    fn cache(title: &str, ttl_seconds: u64, tags: &[&str]) {
        tracing::info!("cached");
    }
    let event = &traced(|config| config, |_| cache("Dune", 1, &["b", "a"]))[0];
    assert!(event["title"] == "cached" && event.get("ttl_seconds").is_none());
    assert!(event["metadata"]["title"] == "Dune" && event["metadata"]["ttl_seconds"] == 1);
    assert_eq!(event["tags"], json!(["a", "b"]));
}

#[test]
fn an_event_without_a_message_has_its_error_or_its_return_value_as_the_body() {
    #[tracing::instrument(err, ret)]
    fn open(is_jammed: bool) -> std::io::Result<u8> {
        if is_jammed { Err(std::io::Error::other("jammed")) } else { Ok(3) }
    }
    let events = traced(
        |config| config,
        |_| {
            let error: &dyn std::error::Error = &open(true).unwrap_err();
            open(false).unwrap();
            tracing::error!(error);
            tracing::error!(error, "with a message");
        },
    );
    let bodies = Vec::from_iter(events.iter().map(|event| &event["body"]));
    assert_eq!(bodies, ["jammed", "returned 3", "jammed", "with a message"]);
    assert_eq!(events[0]["metadata"]["error"], "jammed");
}

#[test]
fn the_programs_members_keep_their_names_and_the_clients_own_move_behind_an_underscore() {
    let events = traced(
        |config| config.span_events(true).location(true).backpressure(false),
        |client| {
            tracing::info!(source = "event");
            tracing::info_span!("s", source = "span", span = 1, had_error = 2).in_scope(|| {});
            client.log_entry(LogEntry::new("").metadata_field("source", "entry"));
            client.with_field("source", "scope").log("");
        },
    );
    assert_eq!(events.len(), 4);
    for (event, source) in events.iter().zip(["event", "span", "entry", "scope"]) {
        let metadata = &event["metadata"];
        assert!(metadata["source"] == source && metadata["_source"]["file"] == file!());
    }
    let closed = ["span", "_span", "had_error", "_had_error"].map(|k| &events[1]["metadata"][k]);
    assert_eq!(json!(closed), json!([1, "s", 2, false]));
}

#[test]
fn optional_values_and_lists_set_the_title_tags_and_ttl_in_both_bridges() {
    let receiver = receiver();
    run(&mut scenario("log-values", &receiver));
    let mut events = receiver.events();
    events.extend(traced(
        |config| config,
        |_| {
            tracing::info!(title = ?None::<&str>, tags = ?Some(["a"]), ttl_seconds = ?Some(9), "one");
            tracing::info!(title = ?"T", tags = ?None::<&str>, "two");
        },
    ));
    let summary = events.iter().map(|e| json!([e["title"], e["tags"], e["ttl_seconds"]]));
    let expected = json!([
        ["none", ["a", "b"], null],
        ["T", ["a\"", "b"], 9],
        ["T", ["a", "b"], null],
        ["T\"", [], 9],
        ["jammed", [], null],
        ["one", ["a"], 9],
        ["T", [], null],
    ]);
    assert_eq!(Value::from_iter(summary), expected);
    assert!(events.iter().all(|event| event["metadata"].get("ttl_seconds").is_none()));
    let metadata = &events[4]["metadata"];
    assert!(metadata["source"] == "sensor" && metadata["_source"]["line"].is_u64());
}

#[test]
fn an_event_with_only_fields_has_them_as_its_body() {
    let events = traced(
        |config| config.fields([("default", 1)]),
        |_| {
            let _span = tracing::info_span!("s", inherited = 1).entered();
            tracing::info!(rows = 3, table = "a b", tags = "db");
            tracing::info!(long = "x".repeat(10_000));
        },
    );
    assert!(events[0]["body"] == r#"rows=3 table="a b""# && events[0]["metadata"]["rows"] == 3);
    assert!(events[1]["body"].as_str().unwrap().ends_with("xx…"));
}

#[test]
fn with_both_bridges_in_one_program_each_record_is_sent_once() {
    for program in ["log-then-tracing", "tracing-then-log", "log-beside-tracing"] {
        let receiver = receiver();
        run(&mut scenario(program, &receiver));
        assert_eq!(receiver.bodies(), ["log", "tracing", "log", "tracing"], "{program}");
    }
}

#[test]
fn an_anyhow_or_boxed_error_gives_its_causes_in_each_kind_of_call() {
    let receiver = receiver();
    run(&mut scenario("error-chains", &receiver));
    let errors = receiver.events().into_iter().map(|event| event["metadata"]["error"].clone());
    let chain = json!({ "message": "cannot open", "sources": ["jammed"] });
    assert_eq!(Vec::from_iter(errors), vec![chain; 6]);
}
