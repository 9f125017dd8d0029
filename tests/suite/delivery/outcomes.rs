//! What each answer of the backend does, over a socket.

use crate::*;
use std::io::{Read, Write};

#[test]
fn a_refused_event_is_dropped_alone_and_fails_one_flush() {
    let receiver = receiver();
    receiver
        .set_rule(|request| if holds(request, "7") { Action::status(422) } else { Action::Accept });
    let (client, problems) = watched(receiver.config());
    log_all(&client, 0..20);
    let flushed = client.flush(LONG);
    assert_eq!((flushed.ok, flushed.accepted, flushed.status_code), (false, Some(19), Some(422)));
    assert_eq!(receiver.bodies()[..19], [numbers(0..7), numbers(8..20)].concat());
    assert_eq!(receiver.bodies()[19], "Master Log client lost 1 event");
    assert!(kinds(&problems).contains(&ProblemKind::Loss(Loss::Refused)));
    flush_ok(&client);
}

#[test]
fn a_short_accepted_counts_the_rest_as_refused() {
    let receiver = receiver();
    receiver.script([Action::Respond(Response::new(200).body(r#"{"accepted": 2}"#))]);
    let client = client(receiver.config());
    log_all(&client, 0..3);
    assert!(!client.flush(LONG).ok);
    assert_eq!(counts(&client), (2, 0, 1));
}

#[test]
fn html_and_redirects_are_no_delivery_but_a_plain_ok_labelled_html_is() {
    let (receiver, elsewhere) = (receiver(), receiver());
    let page = |status| Response::new(status).body("\n<!doctype html><title>Log in</title>");
    let moved = |status, to: &str| Response::new(status).header("Location", to);
    for (reply, said) in [
        (page(200), "HTML"),
        (page(400), "HTML"),
        (moved(302, "/login"), "/login"),
        (moved(307, &batch_logs_url(&elsewhere.endpoint()).unwrap()), &*elsewhere.endpoint()),
    ] {
        let ok = Response::new(200).header("Content-Type", "text/html").body("OK");
        receiver.script([reply, ok].map(Action::Respond));
        let (client, problems) = watched(receiver.config());
        log_all(&client, ["a"]);
        flush_ok(&client);
        assert!(
            client.stats().retries == 1 && problems.lock().unwrap()[0].to_string().contains(said)
        );
    }
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn a_307_or_308_within_the_origin_is_followed_a_few_times() {
    let receiver = receiver();
    let moved = |status, to: &str| Action::Respond(Response::new(status).header("Location", to));
    receiver.script([moved(307, "/v2/api/v1/logs"), moved(308, "logs/batch/api/v1/logs")]);
    let client = client(receiver.config().async_mode(false).min_request_interval(ms(20)));
    let start = Instant::now();
    assert!(client.log("a").ok && start.elapsed() >= ms(39));
    assert_eq!(receiver.requests()[2].path, "/v2/api/v1/logs/batch/api/v1/logs");
    receiver.set_rule(move |_| moved(307, ""));
    assert_eq!((client.log("b").status_code, receiver.requests().len()), (Some(307), 3 + 6));
}

#[test]
fn a_flush_gives_up_after_four_failures_or_one_401_and_keeps_the_events() {
    for (status, requests) in [(503, 4), (500, 4), (401, 1)] {
        let backend = MemoryTransport::new();
        backend.set_rule(move |_| Action::status(status));
        let client = client(backend.config());
        log_all(&client, ["a"]);
        assert!(!client.try_flush(LONG).unwrap().ok);
        // The worker goes on by itself, so a slow test may see more.
        assert!((requests..requests + 3).contains(&backend.requests().len()));
        backend.set_rule(|_| Action::Accept);
        eventually(|| client.flush(LONG).ok);
        assert_eq!(counts(&client), (1, 0, 0));
    }
}

#[test]
fn retry_after_holds_against_a_flush() {
    let receiver = receiver();
    receiver.script([Action::Respond(Response::new(429).header("Retry-After", "1"))]);
    let client = client(receiver.config());
    log_all(&client, ["a"]);
    client.flush(ms(50));
    flush_ok(&client);
    let requests = receiver.requests();
    assert!(requests.len() == 2 && requests[1].time - requests[0].time >= ms(999));
}

#[test]
fn an_event_that_breaks_the_backend_does_not_hold_up_a_flush_of_the_others() {
    let receiver = receiver();
    receiver
        .set_rule(|request| if holds(request, "0") { Action::status(500) } else { Action::Accept });
    let client = client(receiver.config());
    log_all(&client, 0..5);
    assert_eq!(client.flush(LONG).accepted, Some(4));
    assert_eq!((&receiver.bodies()[..4], counts(&client)), (&numbers(1..5)[..], (4, 0, 1)));
}

#[test]
fn room_for_eight_and_twenty_logged_offline_gives_eight_events_and_one_report() {
    let receiver = receiver();
    receiver.set_rule(|_| Action::HangUp);
    let client = client(receiver.config().max_queue_size(8));
    (0..20).for_each(|n| _ = client.log(n.to_string()));
    assert!(receiver.wait_for_requests(1, LONG));
    receiver.set_rule(|_| Action::Accept);
    flush_ok(&client);
    assert_eq!(
        receiver.bodies(),
        [numbers(0..8), vec!["Master Log client lost 12 events".into()]].concat()
    );
    assert_eq!(receiver.events()[8]["metadata"]["lost"], json!({ "queue_full": 12 }));
    assert_eq!((counts(&client), client.stats().turned_away()), ((8, 0, 0), 12));
}

#[test]
fn an_expired_event_is_dropped_in_an_outage_and_fails_the_flush() {
    let receiver = receiver();
    receiver.script([Action::status(503)]);
    let client = client(receiver.config());
    client.log_entry(LogEntry::new("old").expires_at(std::time::SystemTime::UNIX_EPOCH));
    log_all(&client, ["a"]);
    assert!(client.flush(LONG).error.unwrap().contains("1 expired"));
    assert_eq!(receiver.bodies(), ["a", "Master Log client lost 1 event"]);
}

#[test]
fn half_of_all_requests_failing_with_500_drops_nothing() {
    let receiver = receiver();
    let rng = Mutex::new(fastrand::Rng::with_seed(4));
    receiver.set_rule(move |_| {
        if rng.lock().unwrap().bool() { Action::status(500) } else { Action::Accept }
    });
    let client = client(receiver.config().batch_size(5));
    log_all(&client, 0..200);
    // Each new flush ends the backoff.
    eventually(|| client.flush(ms(5)).ok);
    assert_eq!((counts(&client), receiver.bodies().len()), ((200, 0, 0), 200));
}

#[test]
fn a_kept_connection_that_was_closed_or_forgotten_loses_nothing() {
    // Each connection answers once. Then the first closes on the next request, and the second is mute.
    let port = raw_server::start(|mut stream, number| {
        raw_server::request(&mut stream).and_then(|()| raw_server::ok(&mut stream))?;
        raw_server::request(&mut stream)?;
        if number > 0 { stream.read_to_end(&mut Vec::new()).map(drop) } else { Ok(()) }
    });
    let (problems, seen) = std::sync::mpsc::channel();
    let config = patient(raw_server::config(port)).timeout(ms(1500));
    let client =
        MasterLogClient::new(config.on_error(move |problem| _ = problems.send(problem.kind())));
    for body in ["a", "b", "c"] {
        log_all(&client, [body]);
        flush_ok(&client);
    }
    assert_eq!(counts(&client), (3, 0, 0));
    assert!(Vec::from_iter(seen.try_iter()).iter().all(|&kind| kind == ProblemKind::Timeout));
}

#[test]
fn a_413_and_a_close_during_a_large_body_end_in_a_split() {
    let port = raw_server::start(|mut stream, _| {
        while let (_, len @ ..=1_000_000) = raw_server::head(&mut stream)? {
            std::io::copy(&mut (&stream).take(len), &mut std::io::sink())?;
            raw_server::ok(&mut stream)?;
        }
        stream.write_all(b"HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n")
    });
    let client = client(raw_server::config(port));
    log_all(&client, (0..12).map(|n| "\u{1}".repeat(if n == 5 { 3_000_000 } else { 100_000 })));
    eventually(|| client.flush(LONG).accepted.is_some() && counts(&client).1 == 0);
    assert_eq!(counts(&client), (11, 0, 1));
}

#[test]
fn a_huge_or_deeply_nested_reply_is_read_only_so_far() {
    for byte in [b'x', b'['] {
        let port = raw_server::start(move |mut stream, _| {
            raw_server::request(&mut stream)?;
            stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 1000000000\r\n\r\n")?;
            std::io::copy(&mut std::io::repeat(byte).take(1_000_000_000), &mut stream).map(drop)
        });
        let sent = client(raw_server::config(port).async_mode(false)).log("a");
        assert!(sent.ok && sent.response.unwrap()["error"].as_str().unwrap().len() == 1 << 20);
    }
}
