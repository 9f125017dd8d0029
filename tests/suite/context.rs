use crate::*;
use master_log_client::transport::{Request, Transport};

#[test]
fn the_variables_put_tags_and_fields_on_every_event() {
    let receiver = receiver();
    run(scenario("return", &receiver).envs([
        ("MASTER_LOG_TAGS", "night, dome"),
        ("MASTER_LOG_SERVICE", "camera"),
        ("MASTER_LOG_ENVIRONMENT", "summit"),
        ("MASTER_LOG_RELEASE", "1.10"),
        ("MASTER_LOG_FIELDS", "job=007, query=\"a=b,c\""),
    ]));
    let event = &receiver.events()[2];
    let values =
        ["service", "environment", "release", "job", "query"].map(|key| &event["metadata"][key]);
    assert_eq!(values, ["camera", "summit", "1.10", "007", "a=b,c"]);
    assert_eq!(event["tags"], json!(["dome", "night"]));
}

#[test]
fn a_scoped_client_adds_context_and_shares_the_queue() {
    let backend = MemoryTransport::new();
    let parent = client(backend.config().service("camera").tags(["a"]));
    let scoped = parent.with_tag("b").with_field("user", 1).with_field("service", "scoped");
    scoped.log_entry(LogEntry::new("scoped").metadata_field("user", 2));
    drop(scoped);
    parent.log("plain");
    assert_eq!((flush_ok(&parent).accepted, backend.requests().len()), (Some(2), 1));
    let summary = |e: &Value| json!([e["tags"], e["metadata"]["service"], e["metadata"]["user"]]);
    let expected = json!([[["a", "b"], "scoped", 2], [["a"], "camera", null]]);
    assert_eq!(Value::from_iter(backend.events().iter().map(summary)), expected);
}

#[test]
fn an_entry_carries_an_error_chain_a_measurement_and_on_request_its_place() {
    #[derive(Debug)]
    struct Outer(std::fmt::Error);
    impl std::fmt::Display for Outer {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("outer")
        }
    }
    impl std::error::Error for Outer {
        fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
            Some(&self.0)
        }
    }
    let backend = MemoryTransport::new();
    let client = client(backend.config().async_mode(false).location(true));
    let entry = LogEntry::new("a").error(&Outer(std::fmt::Error)).measurement("seeing", 0.75);
    let (_, line) = (client.log_entry(entry), line!());
    let metadata = &backend.events()[0]["metadata"];
    assert_eq!(
        metadata["error"],
        json!({ "message": "outer", "sources": [std::fmt::Error.to_string()] })
    );
    assert_eq!(metadata["measurement"], json!({ "name": "seeing", "value": 0.75 }));
    assert_eq!(metadata["source"], json!({ "file": file!(), "line": line }));
}

#[test]
fn a_filtered_or_disabled_call_is_ok_and_not_queued() {
    let backend = MemoryTransport::new();
    let filtered = client(backend.config().level(Severity::Warn));
    let (disabled, problems) = watched(Config::default().disabled(true));
    disabled.set_level(Severity::Trace);
    for result in
        [filtered.info("a"), disabled.fatal("a"), disabled.flush(LONG), disabled.shutdown(LONG)]
    {
        assert!(result.ok && !result.queued);
    }
    assert!(filtered.warn("b").queued && kinds(&problems).is_empty());
}

#[test]
fn the_rate_limit_and_the_full_queue_policies_reach_the_engine() {
    let backend = MemoryTransport::new();
    backend.set_rule(|_| Action::status(401));
    let limited = client(backend.config().rate_limit(1).rate_burst(3));
    eventually(|| matches!(limited.try_log("a"), Err(MasterLogError::RateLimited)));
    assert!(limited.stats().taken >= 3 && limited.stats().count(Loss::RateLimited) == 1);

    let reserved = client(backend.config().max_queue_size(4).error_reserve_percent(25));
    assert_eq!((0..9).filter(|_| reserved.warn("a").ok).count(), 3);
    assert!(reserved.error("b").ok);

    let newest = client(backend.config().max_queue_size(3).drop_oldest(true));
    log_all(&newest, 0..500);
    newest.flush(LONG);
    backend.set_rule(|_| Action::Accept);
    eventually(|| newest.flush(LONG).ok);
    assert!(numbers(497..500).iter().all(|body| backend.bodies().contains(body)));
    assert_eq!(counts(&newest), (3, 0, 497));
}

#[test]
fn without_host_details_the_client_block_has_no_host_name_folder_or_path() {
    let receiver = receiver();
    run(scenario("return", &receiver).env("MASTER_LOG_HOST_DETAILS", "false"));
    assert_eq!(
        Vec::from_iter(block(&receiver.events()[0]).as_object().unwrap().keys()),
        ["library", "library_version", "pid", "process_name", "run_id", "seq"]
    );
}

#[test]
fn a_hook_that_edits_the_metadata_leaves_every_digit_of_a_number() {
    struct Keeper(Arc<Mutex<String>>);
    impl Transport for Keeper {
        fn send(&self, request: &Request<'_>) -> std::io::Result<Response> {
            *self.0.lock().unwrap() = String::from_utf8(request.body().into()).unwrap();
            Ok(Response::new(200))
        }
    }
    let sent = Arc::new(Mutex::default());
    let config = MemoryTransport::new().config().transport(Keeper(Arc::clone(&sent)));
    let client = client(config.async_mode(false).before_send(|entry| {
        let mut metadata = entry.get_metadata();
        assert_eq!(metadata["id"], u128::MAX.to_string());
        metadata["edited"][1] = 2.into();
        Some(entry.metadata(metadata))
    }));
    let entry = LogEntry::new("a").metadata_field("id", u128::MAX).metadata_field("x", 1.1e-307);
    assert!(client.log_entry(entry.metadata_field("edited", [i128::MIN, 1])).ok);
    let sent = sent.lock().unwrap();
    assert!(
        sent.contains(&format!(r#""id":{}"#, u128::MAX)) && sent.contains(":1.1e-307"),
        "{sent}"
    );
    assert!(sent.contains(&format!(r#""edited":["{}",2]"#, i128::MIN)), "{sent}");
}

#[test]
fn the_level_and_the_filter_read_as_they_were_last_set() {
    let client = client(MemoryTransport::new().config());
    assert_eq!(client.get_level(), None);
    client.set_filter("off,app=debug".parse().unwrap());
    assert!(client.get_level().is_none() && client.get_filter().to_string() == "off,app=debug");
    client.clone().set_level(Severity::Warn);
    assert_eq!(client.get_level(), Some(Severity::Warn));
}
