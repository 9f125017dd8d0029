//! What a program written for 0.1.0 relies on.

use crate::*;

#[test]
fn the_defaults_and_their_constants_agree() {
    let config = Config { echo: false, ..Default::default() };
    let seconds =
        [config.timeout, config.flush_interval, config.queue_timeout, config.max_enqueue_sleep];
    assert_eq!(seconds.map(|time| time.as_secs_f64()), [2.0, 1.0, 0.25, 0.25]);
    assert_eq!((config.batch_size, config.max_queue_size), (100, 10_000));
    assert!(config.async_mode && config.drop_when_full && config.backpressure);
    assert!(config.min_request_interval.is_zero() && config.initial_send_seconds_per_log == 0.005);
    assert_eq!((DEFAULT_SEND_RATE_SMOOTHING, DEFAULT_SHUTDOWN_TIMEOUT_SECONDS), (0.2, 5.0));
    assert_eq!(MASTER_LOG_MIN_REQUEST_INTERVAL_ENV, "MASTER_LOG_MIN_REQUEST_INTERVAL_SECONDS");
    let zeros = config.batch_size(0).flush_interval(Duration::ZERO);
    assert_eq!((zeros.batch_size, zeros.flush_interval), (1, ms(1000)));
}

#[test]
fn a_client_crosses_threads_and_catch_unwind() {
    fn is_shareable<T: Send + Sync + Clone + std::fmt::Debug + std::panic::RefUnwindSafe>(_: T) {}
    is_shareable((MasterLogClient::new(Config::default()), Config::default(), LogEntry::new("")));
    let error: Box<dyn std::error::Error + Send + Sync> = MasterLogError::QueueFull.into();
    assert_eq!(error.to_string(), "Master Log queue is full");
}

#[test]
fn an_endpoint_may_end_in_any_part_of_the_path() {
    for ending in ["", "//", "/api/v1", "/api/v1/logs/", "/api/v1/logs/batch\u{a0}"] {
        let endpoint = format!(" http://h/team{ending}");
        assert_eq!(logs_url(&endpoint).unwrap(), "http://h/team/api/v1/logs");
        assert_eq!(batch_logs_url(&endpoint).unwrap(), "http://h/team/api/v1/logs/batch");
    }
    assert!(matches!(logs_url(" "), Err(MasterLogError::EmptyEndpoint)));
}

#[test]
fn missing_settings_are_errors_that_name_the_variable() {
    let no_key = client(Config::default());
    assert!(matches!(
        no_key.try_log("a"),
        Err(MasterLogError::MissingConfig("MASTER_LOG_API_KEY"))
    ));
    assert!(no_key.try_flush(LONG).is_err() && no_key.shutdown(LONG).ok);
    let no_endpoint = client(Config::default().api_key("k"));
    assert_eq!(no_endpoint.log("a").error.unwrap(), "MASTER_LOG_ENDPOINT is required");
    assert!(
        matches!(LogEntry::new("").severity_str(" Bad "), Err(MasterLogError::InvalidSeverity(s)) if s == "bad")
    );
}

#[test]
fn batches_leave_in_order_with_the_right_headers_on_one_connection() {
    let receiver = receiver();
    let client = client(receiver.config().batch_size(10));
    log_all(&client, 0..25);
    assert!(receiver.wait_for_events(20, LONG), "full batches go without a flush");
    assert_eq!(flush_ok(&client).status_code, Some(200));
    assert_eq!(receiver.bodies(), numbers(0..25));
    let requests = receiver.requests();
    let sizes: Vec<_> = requests.iter().map(|r| (r.events.len(), r.connection)).collect();
    assert_eq!(sizes, [(10, 0), (10, 0), (5, 0)]);
    assert_eq!(requests[0].path, "/api/v1/logs/batch");
    assert_eq!(requests[0].header("accept"), Some("application/json"));
    assert_eq!(
        requests[0].header("user-agent").unwrap(),
        format!("master-log-client-rust/{LIBRARY_VERSION}")
    );
    let block = block(&requests[0].events[0]);
    assert!(block["pid"] == std::process::id() && block["library_version"] == LIBRARY_VERSION);
    assert!(["hostname", "process_name", "argv0", "cwd"].iter().all(|name| block[name] != ""));
}

#[test]
fn the_flush_interval_or_a_full_queue_sends_without_a_flush() {
    let receiver = receiver();
    let by_time = MasterLogClient::new(receiver.config().flush_interval(ms(20)));
    let by_room = client(receiver.config().max_queue_size(1));
    for round in 1..=3 {
        eventually(|| counts(&by_room).1 == 0);
        [&by_time, &by_room].iter().for_each(|client| log_all(client, ["a"]));
        assert!(receiver.wait_for_events(2 * round, LONG));
    }
}

#[test]
fn sync_mode_fills_the_result_from_the_reply() {
    let receiver = receiver();
    let client = client(receiver.config().async_mode(false));
    let sent = client.warn("a");
    assert_eq!(
        (sent.ok, sent.queued, sent.status_code, sent.accepted),
        (true, false, Some(200), Some(1))
    );
    assert_eq!(
        (sent.event_id.as_deref(), &*receiver.requests()[0].path),
        (Some("event-1"), "/api/v1/logs")
    );
    receiver.script(["", "OK"].map(|body| Action::Respond(Response::new(202).body(body))));
    assert_eq!(client.log("b").response, Some(json!({})));
    assert_eq!(client.log("c").response, Some(json!({ "error": "OK" })));
    assert_eq!((flush_ok(&client).accepted, client.shutdown(LONG).accepted), (Some(0), Some(0)));
    receiver.script([Action::status(500)]);
    assert!(matches!(client.try_log("d"), Err(MasterLogError::Http(text)) if text.contains("500")));
    assert_eq!(counts(&client), (3, 0, 1));
}

#[test]
fn backpressure_sleeps_for_the_estimate_up_to_its_cap() {
    let backend = MemoryTransport::new();
    let config = backend.config().backpressure(true).initial_send_seconds_per_log(3600.0);
    let client = client(config.max_enqueue_sleep(ms(50)));
    let start = Instant::now();
    log_all(&client, ["a"]);
    assert!((ms(50)..LONG).contains(&start.elapsed()));
}

#[test]
fn a_full_queue_refuses_after_the_queue_timeout_or_takes_the_event_when_room_comes() {
    let receiver = receiver();
    let config = receiver.config().max_queue_size(1).drop_when_full(false);
    let waiting = client(config.clone().queue_timeout(LONG));
    log_all(&waiting, 0..50);
    flush_ok(&waiting);
    assert_eq!(receiver.bodies(), numbers(0..50));

    receiver.set_rule(|_| Action::status(401));
    let refusing = client(config.queue_timeout(ms(30)));
    log_all(&refusing, ["a"]);
    let start = Instant::now();
    assert!(
        matches!(refusing.try_log("b"), Err(MasterLogError::QueueFull))
            && start.elapsed() >= ms(30)
    );
}

#[test]
fn a_call_after_shutdown_starts_the_worker_and_the_last_clone_flushes() {
    let receiver = receiver();
    let first = client(receiver.config().batch_size(2));
    let second = first.clone();
    log_all(&first, ["a"]);
    assert!(first.try_shutdown(LONG).unwrap().ok);
    log_all(&first, ["b", "c", "d"]);
    assert!(receiver.wait_for_events(3, LONG));
    drop(first);
    assert_eq!(counts(&second).2, 0);
    drop(second);
    assert_eq!(receiver.bodies(), ["a", "b", "c", "d"]);
}

#[test]
fn the_helpers_and_macros_log_at_their_severity_and_echo() {
    let receiver = receiver();
    let (echoed, _) = run(scenario("helpers", &receiver).env("MASTER_LOG_ECHO", "YES"));
    assert!(receiver.events().iter().all(|event| event["severity"] == event["body"]));
    assert_eq!(Vec::from_iter(echoed.lines()), receiver.bodies());
}
