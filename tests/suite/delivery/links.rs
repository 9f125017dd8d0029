//! Distant, slow and misbehaving links over real sockets, with the default batch size and timeout.
//! The simulation has the timing of all this; here it only has to happen.

use super::spool::{leave, without_reports};
use crate::*;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

fn defaults(config: MasterLogConfig) -> MasterLogClient {
    MasterLogClient::new(config.flush_interval(LONG).on_error(|_| {}))
}

fn sizes(receiver: &Receiver) -> Vec<usize> {
    receiver.requests().iter().map(|request| request.events.len()).collect()
}

/// The bodies in the order in which each first arrived.
fn first_arrivals(receiver: &Receiver) -> Vec<String> {
    let (mut bodies, mut seen) = (receiver.bodies(), std::collections::HashSet::new());
    bodies.retain(|body| seen.insert(body.clone()));
    bodies
}

/// A relay to `receiver` that passes on this many bytes a second.
fn slow_uplink(receiver: &Receiver, rate: usize) -> MasterLogConfig {
    let port = receiver.port();
    let relay = raw_server::start(move |stream, _| {
        let upstream = TcpStream::connect(("127.0.0.1", port))?;
        std::thread::scope(|scope| {
            scope.spawn(|| std::io::copy(&mut &upstream, &mut &stream));
            let mut piece = vec![0; rate / 20];
            while let Ok(len @ 1..) = (&stream).read(&mut piece) {
                std::thread::sleep(ms(50).mul_f64(len as f64 / piece.len() as f64));
                (&upstream).write_all(&piece[..len])?;
            }
            upstream.shutdown(Shutdown::Both)
        })
    });
    raw_server::config(relay).api_key(receiver.key())
}

#[test]
fn requests_grow_with_a_backlog_unless_the_batch_size_was_chosen() {
    type Change = fn(MasterLogConfig) -> MasterLogConfig;
    let by_field: Change = |config| MasterLogConfig { batch_size: 99, ..config };
    for (change, limit) in [
        ((|config| config) as Change, None),
        (|config| config.batch_size(100), Some(100)),
        (by_field, Some(99)),
    ] {
        let receiver = receiver();
        receiver.set_rule(|_| Action::Delay(ms(50)));
        receiver.script([Action::Delay(ms(500))]);
        let client = defaults(change(receiver.config()));
        log_all(&client, 0..2000);
        flush_ok(&client);
        let largest = sizes(&receiver).into_iter().max().unwrap();
        assert!(limit.map_or(largest > 100, |limit| largest == limit), "{largest}");
        assert_eq!(first_arrivals(&receiver), numbers(0..2000));
    }
}

#[test]
fn a_limit_of_the_backend_on_enlarged_requests_costs_no_event() {
    let short = Action::Respond(Response::new(200).body(r#"{"accepted": 150}"#));
    for refusal in [Action::status(400), Action::status(413), Action::HangUp, short] {
        let receiver = receiver();
        receiver.script([Action::Delay(ms(300))]);
        receiver.set_rule(move |request| {
            if request.events.len() > 150 { refusal.clone() } else { Action::Accept }
        });
        let problems = Problems::default();
        let seen = problems.clone();
        let note = move |problem: &Problem| seen.lock().unwrap().push(problem.clone());
        let client = MasterLogClient::new(receiver.config().on_error(note));
        log_all(&client, 0..3000);
        flush_ok(&client);
        assert!(!kinds(&problems).iter().any(|kind| matches!(kind, ProblemKind::Status(_))));
        assert!(sizes(&receiver).iter().any(|&size| size > 150));
        assert_eq!(first_arrivals(&receiver), numbers(0..3000));
    }
}

#[test]
fn short_events_get_through_an_uplink_too_slow_for_a_batch() {
    let receiver = receiver();
    let client = defaults(slow_uplink(&receiver, 16_000));
    log_all(&client, 0..150);
    flush_ok(&client);
    assert!(client.stats().retries > 0 && first_arrivals(&receiver).len() == 150);
    assert!(receiver.bodies().len() <= 300);
}

#[test]
fn an_event_too_large_for_the_first_deadline_is_delivered() {
    let receiver = receiver();
    let client = defaults(slow_uplink(&receiver, 125_000));
    log_all(&client, ["x".repeat(300_000)]);
    flush_ok(&client);
    assert!(client.stats().retries > 0 && counts(&client) == (1, 0, 0));
}

#[test]
fn the_default_deadline_lengthens_for_a_slow_backend_and_a_chosen_one_does_not() {
    let receiver = receiver();
    receiver.set_rule(|_| Action::Delay(ms(2500)));
    let (adapting, limited) =
        (defaults(receiver.config()), defaults(receiver.config().timeout(ms(2000))));
    log_all(&limited, ["limited"]);
    limited.flush(ms(1));
    log_all(&adapting, 0..3);
    flush_ok(&adapting);
    eventually(|| limited.stats().retries >= 2);
    assert_eq!(counts(&limited), (0, 1, 0));
    limited.shutdown(ms(1));
}

#[test]
fn a_backend_that_refuses_everything_costs_no_spooled_event_and_is_not_hammered() {
    for status in [400, 413, 422] {
        let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
        leave(folder.path(), 0..2000);
        receiver.set_rule(move |_| Action::status(status));
        let client = defaults(receiver.config().spool_dir(folder.path()));
        assert!(internal::shutdown(&client, LONG).is_safe && counts(&client) == (0, 2000, 0));
        assert!(receiver.requests().len() < 40, "{}", receiver.requests().len());
        let mended = MemoryTransport::new();
        flush_ok(&defaults(mended.config().spool_dir(folder.path())));
        assert_eq!(mended.bodies(), numbers(0..2000));
    }
}

#[test]
fn a_413_with_retry_after_is_waited_out() {
    let receiver = receiver();
    receiver.script([Action::Respond(Response::new(413).header("Retry-After", "1"))]);
    let client = defaults(receiver.config());
    log_all(&client, 0..4);
    flush_ok(&client);
    let requests = receiver.requests();
    assert!(requests[1].time - requests[0].time >= ms(999) && receiver.bodies() == numbers(0..4));
}

#[test]
fn whatever_failure_an_event_causes_the_others_arrive_in_order() {
    let page = Action::Respond(Response::new(200).body("<html>Blocked</html>"));
    std::thread::scope(|scope| {
        for failure in
            [Action::status(502), Action::status(404), Action::HangUp, Action::Stall, page]
        {
            scope.spawn(move || {
                let receiver = receiver();
                receiver.set_rule(move |request| {
                    if holds(request, "0") { failure.clone() } else { Action::Accept }
                });
                let client = defaults(receiver.config());
                log_all(&client, 0..150);
                assert!(receiver.wait_for_events(149, LONG));
                assert_eq!(without_reports(first_arrivals(&receiver)), numbers(1..150));
                client.shutdown(ms(1));
            });
        }
    });
}

#[test]
fn a_row_of_forbidden_events_does_not_hold_up_those_behind_it() {
    let receiver = receiver();
    receiver.set_rule(
        |request| if holds(request, "bad") { Action::status(403) } else { Action::Accept },
    );
    let client = defaults(receiver.config());
    log_all(&client, ["bad"; 20]);
    log_all(&client, 0..200);
    assert_eq!(client.flush(LONG).accepted, Some(200));
    client.shutdown(ms(1));
}

#[test]
fn a_queue_full_of_forbidden_events_recovers() {
    let receiver = receiver();
    receiver.set_rule(
        |request| if holds(request, "bad") { Action::status(403) } else { Action::Accept },
    );
    let client = MasterLogClient::new(
        receiver.config().max_queue_size(5).flush_interval(ms(20)).on_error(|_| {}),
    );
    log_all(&client, ["bad"; 5]);
    eventually(|| client.log("good").queued);
    eventually(|| receiver.bodies().contains(&"good".to_owned()));
    client.shutdown(ms(1));
}

#[cfg(unix)]
#[test]
fn a_reply_that_came_while_the_process_was_frozen_is_read() {
    let receiver = receiver();
    receiver.script([Action::Delay(ms(1000))]);
    let mut command = scenario("three-and-flush", &receiver);
    let mut child = command.env_remove(MASTER_LOG_TIMEOUT_ENV).spawn().unwrap();
    let signal =
        |name| run(Command::new("/bin/sh").args(["-c", &format!("kill -{name} {}", child.id())]));
    assert!(receiver.wait_for_requests(1, LONG));
    signal("STOP");
    assert!(receiver.wait_for_events(3, LONG));
    std::thread::sleep(ms(2000));
    signal("CONT");
    assert!(child.wait().unwrap().success());
    assert_eq!(receiver.bodies(), ["a", "b", "c"]);
}

#[test]
fn a_backend_that_takes_one_request_a_second_gets_every_event_in_order() {
    let receiver = receiver();
    let last = Mutex::new(None::<Instant>);
    receiver.set_rule(move |request| {
        let mut last = last.lock().unwrap();
        if last.is_some_and(|last| request.time < last + ms(1000)) {
            return Action::status(429);
        }
        *last = Some(request.time);
        Action::Accept
    });
    let client = defaults(receiver.config().batch_size(100));
    log_all(&client, 0..300);
    eventually(|| client.flush(LONG).ok);
    assert_eq!(first_arrivals(&receiver), numbers(0..300));
    assert_eq!(counts(&client), (300, 0, 0));
}
