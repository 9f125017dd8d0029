//! One test for each way in which behaviour differs from 0.1.0 on purpose.

use crate::*;
use master_log_client::internal::read_variables;
use std::time::SystemTime;

#[test]
fn the_queue_is_bounded_by_count_with_events_in_flight_and_always_by_bytes() {
    let receiver = receiver();
    receiver.script([Action::Stall]);
    let counted = client(receiver.config().max_queue_size(4).batch_size(2));
    log_all(&counted, 0..2);
    assert!(receiver.wait_for_requests(1, LONG));
    assert_eq!((0..10).filter(|_| counted.log("a").queued).count(), 2);
    receiver.disconnect();
    drop(counted);

    receiver.set_rule(|_| Action::status(401));
    let sized =
        client(receiver.config().max_queue_size(0).max_queue_bytes(10_500).max_event_bytes(1000));
    assert_eq!((0..20).filter(|_| sized.log("x".repeat(1000)).queued).count(), 10);
    assert!(matches!(sized.try_log("x".repeat(1001)), Err(MasterLogError::TooLarge)));
    assert_eq!(
        (sized.stats().count(Loss::QueueFull), sized.stats().count(Loss::TooLarge)),
        (10, 1)
    );
}

#[test]
fn created_at_is_the_time_of_the_call_unless_turned_off() {
    let backend = MemoryTransport::new();
    let (on, off) = (client(backend.config()), client(backend.config().timestamps(false)));
    let before = SystemTime::now();
    [&on, &off].iter().for_each(|client| log_all(client, ["a"]));
    let after = SystemTime::now();
    [on, off].iter().for_each(|client| _ = flush_ok(client));
    let events = backend.events();
    let format = time::format_description::well_known::Rfc3339;
    let stamp =
        time::OffsetDateTime::parse(events[0]["created_at"].as_str().unwrap(), &format).unwrap();
    assert!(
        (before..=after).contains(&SystemTime::from(stamp))
            && events[1].get("created_at").is_none()
    );
    assert_ne!(block(&events[0])["run_id"], block(&events[1])["run_id"]);
}

#[test]
fn a_batch_that_was_stored_and_not_answered_comes_again_the_same() {
    let receiver = receiver();
    receiver.script([Action::AcceptAndHangUp]);
    let client = client(receiver.config());
    log_all(&client, ["a", "b"]);
    flush_ok(&client);
    let events = receiver.events();
    assert_eq!(events[..2], events[2..]);
    assert!(block(&events[1])["seq"] == 1 && block(&events[1])["run_id"].is_string());
}

#[test]
fn sync_mode_keeps_the_interval_and_the_connection() {
    let receiver = receiver();
    let client = client(receiver.config().async_mode(false).min_request_interval(ms(40)));
    let start = Instant::now();
    assert!((0..4).all(|_| client.log("a").ok) && start.elapsed() >= ms(119));
    assert!(receiver.requests().iter().all(|request| request.connection == 0));
}

#[test]
fn a_failed_result_has_the_status_and_the_reply() {
    let receiver = receiver();
    let config = receiver.config().api_key("wrong-key");
    let queued = client(config.clone());
    log_all(&queued, ["a"]);
    for failed in [client(config.async_mode(false)).log("a"), queued.try_flush(LONG).unwrap()] {
        assert_eq!((failed.ok, failed.status_code), (false, Some(401)));
        assert_eq!(failed.response.unwrap()["error"], "the key is missing or wrong");
        assert!(failed.error.unwrap().contains("MASTER_LOG_API_KEY"));
    }
}

#[test]
fn accepted_counts_the_events_since_the_previous_flush_whoever_sent_them() {
    let receiver = receiver();
    let client = client(receiver.config().batch_size(2));
    log_all(&client, 0..5);
    assert!(receiver.wait_for_events(4, LONG));
    assert_eq!((flush_ok(&client).accepted, flush_ok(&client).accepted), (Some(5), Some(0)));
}

#[test]
fn the_key_is_in_no_output_even_if_a_reply_repeats_it() {
    let receiver = receiver();
    let key = receiver.key();
    let escaped = key.replace('-', "\\u002d");
    let config = receiver.config().headers([("X-Copy", &key)]).async_mode(false);
    let (client, problems) = watched(config.clone());
    let mut shown = format!("{config:?} {client:#?}");
    for reply in [
        Response::new(401).body(format!("bad key {key}")),
        Response::new(401).body(format!("{}{key}", "x".repeat(190))),
        Response::new(200)
            .body(format!(r#"{{"{key}": "{escaped}", "events": [{{"id": "{key}"}}]}}"#)),
        Response::new(302).header("Location", format!("/login?token={key}")),
    ] {
        receiver.script([Action::Respond(reply)]);
        shown += &format!("{:?}", client.log("a"));
    }
    shown += &format!("{problems:?} {:?}", receiver.requests());
    assert!(!shown.contains(&key[..9]) && shown.contains("bad key"), "{shown}");
}

#[test]
fn extreme_values_panic_nowhere() {
    let receiver = receiver();
    let max = Duration::MAX;
    let config =
        receiver.config().timeout(max).flush_interval(max).queue_timeout(max).drop_when_full(false);
    let config =
        config.batch_size(usize::MAX).max_queue_size(usize::MAX).max_queue_bytes(usize::MAX);
    for estimate in [f64::NAN, f64::INFINITY, -1.0] {
        let config = config.clone().backpressure(true).max_enqueue_sleep(ms(1));
        let client =
            MasterLogClient::new(Config { initial_send_seconds_per_log: estimate, ..config });
        // Windows has no time before 1601.
        let (far, early) = (ms(1 << 49), ms(if cfg!(windows) { 1 << 43 } else { 1 << 60 }));
        let entry =
            LogEntry::new("a").ttl_seconds(u64::MAX).created_at(SystemTime::UNIX_EPOCH - early);
        assert!(
            client.log_entry(entry.expires_at(SystemTime::UNIX_EPOCH + far)).ok
                && client.shutdown(max).ok
        );
    }
    assert_eq!(receiver.events()[2]["expires_at"].as_str().unwrap()[..4], *"9999");
}

#[cfg(unix)]
#[test]
fn an_argv0_that_is_no_utf8_and_a_closed_output_panic_nowhere() {
    use std::os::unix::{ffi::OsStrExt, process::CommandExt};
    use std::process::Stdio;
    let receiver = receiver();
    let mut command = scenario("echo-to-closed-output", &receiver);
    command.arg0(std::ffi::OsStr::from_bytes(b"/bin/caf\xe9")).env("MASTER_LOG_ECHO", "1");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    assert!(child.wait().unwrap().success());
    assert_eq!(block(&receiver.events()[2])["process_name"], "caf\u{fffd}");
}

#[test]
fn mistyped_values_are_understood_or_named() {
    let read = |variables: &[(&str, &str)]| {
        read_variables(|name| variables.iter().find(|v| name[11..] == *v.0).map(|v| v.1.into()))
    };
    let (config, complaints) = read(&[
        ("API_KEY", "\"Bearer abc\"\r"),
        ("ENDPOINT", " 'http://h' "),
        ("QUEUE_TIMEOUT_SECONDS", "0,5"),
        ("MAX_QUEUE_SIZE", "20_000\r"),
        ("ASYNC", "Off "),
        ("BATCH_SIZE", "0"),
        ("FLUSH_INTERVAL_SECONDS", "0"),
        ("ECHO", ""),
        ("MAX_QUEUE_BYTES", "2 MiB"),
    ]);
    assert_eq!(complaints, [""; 0]);
    assert_eq!(
        (config.api_key.as_deref(), config.endpoint.as_deref()),
        (Some("abc"), Some("http://h"))
    );
    assert_eq!(
        (config.queue_timeout, config.max_queue_size, config.async_mode),
        (ms(500), 20_000, false)
    );
    assert_eq!((config.batch_size, config.flush_interval), (100, ms(1000)));
    assert!(format!("{config:?}").contains("max_queue_bytes: 2097152"));

    for bad in ["inf", "NaN", "-1", "1e400", "soon"] {
        let (config, complaints) =
            read(&[("TIMEOUT_SECONDS", bad), ("BATCH_SIZE", bad), ("ECHO", bad)]);
        assert_eq!((config.timeout, config.batch_size, complaints.len()), (ms(2000), 100, 3));
    }
    let (_, printed) = run(scenario("return", &receiver()).env("MASTER_LOG_BATCH_SIZE", "ten"));
    assert!(printed.lines().count() == 1 && printed.contains("MASTER_LOG_BATCH_SIZE"), "{printed}");
}

#[test]
fn a_bad_key_or_endpoint_is_an_error_naming_the_setting_and_makes_no_request() {
    let receiver = receiver();
    let (config, url) = (receiver.config(), receiver.endpoint());
    for (config, expected) in [
        (config.clone().api_key("a\r\nX-Other: b"), "MASTER_LOG_API_KEY has a line break"),
        (config.clone().endpoint(format!("{url}/a\nb")), "MASTER_LOG_ENDPOINT has a line break"),
        (config.clone().endpoint(&url[7..]), "MASTER_LOG_ENDPOINT has no scheme"),
        (
            config.clone().endpoint("http://127.0.0.1:99999"),
            "MASTER_LOG_ENDPOINT is not a valid URL",
        ),
        (config.clone().headers([("X-A", "a\nb")]), "MASTER_LOG_HEADERS"),
    ] {
        let error = client(config).log("a").error.unwrap();
        assert!(error.starts_with(expected), "{error}");
    }
    assert!(receiver.requests().is_empty());
}
