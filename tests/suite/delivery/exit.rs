//! The end of a process.

use crate::*;

#[test]
fn events_arrive_when_the_process_returns_or_exits() {
    // On Windows, `process::exit` runs no exit handler.
    for name in ["return"].into_iter().chain(cfg!(unix).then_some("exit")) {
        let receiver = receiver();
        assert_eq!(run(&mut scenario(name, &receiver)), Default::default());
        assert_eq!(receiver.bodies(), ["a", "b", "c"]);
    }
}

#[test]
fn exit_does_not_wait_out_a_long_retry_after_and_says_what_is_lost() {
    let receiver = receiver();
    receiver.set_rule(|_| {
        Action::Respond(Response::new(503).header("Retry-After", "600").body("\x1b[2J"))
    });
    let (_, printed) = run(&mut scenario("return", &receiver));
    assert!(
        printed.contains("HTTP 503") && printed.contains("3 events were still undelivered"),
        "{printed}"
    );
    assert!(receiver.requests().len() == 1 && !printed.contains('\x1b'));
}

#[test]
fn exit_retries_a_fault_that_passes() {
    for fault in [Action::status(502), Action::HangUp, Action::Stall] {
        let receiver = receiver();
        receiver.script([fault]);
        run(scenario("return", &receiver).env_remove(MASTER_LOG_TIMEOUT_ENV));
        assert_eq!(receiver.bodies(), ["a", "b", "c"]);
    }
}

#[test]
fn with_nothing_listening_exit_says_whether_the_events_are_lost_or_in_the_spool() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    // Nothing can listen on port 0.
    let mut away = scenario("return", &receiver);
    let (_, printed) = run(away.env(MASTER_LOG_ENDPOINT_ENV, "http://127.0.0.1:0"));
    assert!(printed.contains("3 events were still undelivered"), "{printed}");
    let (_, printed) = run(away.env(MASTER_LOG_SPOOL_DIR_ENV, folder.path()));
    assert!(
        printed.contains("3 events are safe in the spool") && !printed.contains("lost"),
        "{printed}"
    );
    run(scenario("flush", &receiver).env(MASTER_LOG_SPOOL_DIR_ENV, folder.path()));
    assert_eq!(receiver.bodies(), ["a", "b", "c"]);
}

/// The backend would accept a second try, so one shows as an arrival.
#[test]
fn after_a_shutdown_neither_exit_nor_drop_waits_again_unless_more_was_logged() {
    for (more, arrive) in [("", 0), ("more", 2)] {
        let (for_exit, for_drop) = (receiver(), receiver());
        [&for_exit, &for_drop].iter().for_each(|receiver| receiver.script([Action::status(401)]));
        let (_, printed) = run(scenario("shut-down", &for_exit).arg(more));
        assert_eq!(printed.contains("1 event was still undelivered"), more.is_empty(), "{printed}");

        let client = client(for_drop.config().min_request_interval(ms(1000)));
        log_all(&client, ["a"]);
        assert!(!client.shutdown(LONG).ok);
        log_all(&client, Some(more).filter(|more| !more.is_empty()));
        drop(client);
        assert_eq!((for_exit.bodies().len(), for_drop.bodies().len()), (arrive, arrive));
    }
}

#[test]
fn the_exit_and_a_shutdown_replace_an_older_request_that_hangs() {
    for how in ["exit", "shutdown"] {
        let receiver = receiver();
        receiver.script([Action::Stall]);
        let mut command = scenario("end-on-a-hung-request", &receiver);
        command.arg(how);
        let mut child = command.stdin(std::process::Stdio::piped()).spawn().unwrap();
        // That request has a minute, and the ending only five seconds.
        assert!(receiver.wait_for_requests(1, LONG));
        drop(child.stdin.take());
        assert!(child.wait().unwrap().success());
        assert_eq!(receiver.bodies(), ["a"], "{how}");
    }
}
