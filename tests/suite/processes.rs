//! Fork, panics and the default client, each in a process of its own.

use crate::*;

#[test]
fn the_default_report_prints_a_repeating_cause_once() {
    let receiver = receiver();
    receiver.script([502, 502, 404].map(Action::status));
    let (_, printed) = run(scenario("return", &receiver).env("MASTER_LOG_ASYNC", "0"));
    assert_eq!(printed.lines().count(), 2, "{printed}");
}

#[test]
fn a_thread_locals_destructor_can_log() {
    let receiver = receiver();
    run(&mut scenario("thread-local", &receiver));
    assert_eq!(receiver.bodies(), ["first", "last", "last"]);
}

#[test]
fn configure_hands_undelivered_events_over_and_the_bridge_follows() {
    let receiver = receiver();
    run(scenario("configure", &receiver)
        .arg(receiver.key())
        .env("MASTER_LOG_API_KEY", "wrong-key"));
    assert_eq!(receiver.bodies(), ["a", "b", "c", "after"]);
}

#[cfg(unix)]
#[test]
fn a_forked_child_sends_its_own_events_and_not_its_parents() {
    let receiver = receiver();
    run(&mut scenario("fork", &receiver));
    let events = receiver.events();
    assert_eq!(receiver.bodies(), ["child", "parent"]);
    assert!(
        ["pid", "run_id"].iter().all(|name| block(&events[0])[name] != block(&events[1])[name])
    );
}

#[test]
fn a_panic_becomes_one_fatal_event_and_the_earlier_hook_runs() {
    let receiver = receiver();
    let output = scenario("panic", &receiver).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("the mirror is 5"));
    let [event] = &receiver.events()[..] else { panic!("{:?}", receiver.bodies()) };
    assert!(event["severity"] == "fatal" && event["body"] == "the mirror is 5");
    assert!(event["metadata"]["source"]["file"].as_str().unwrap().ends_with("main.rs"));
    assert!(event["metadata"]["backtrace"].as_str().unwrap().contains("main"));
}

#[test]
fn shutdown_in_a_panic_hook_returns_with_the_count_pending() {
    let receiver = receiver();
    receiver.set_rule(|_| Action::Stall);
    assert_eq!(run(&mut scenario("shutdown-in-panic-hook", &receiver)).0, "false 3\n");
}

#[test]
fn filtering_follows_whichever_client_is_the_default() {
    let receiver = receiver();
    run(&mut scenario("levels", &receiver));
    assert_eq!(receiver.bodies(), ["macro 1", "macro 3", "bridge 3", "macro 4", "bridge 4"]);
}

#[cfg(unix)]
#[test]
fn a_child_that_is_forked_while_another_thread_makes_the_default_client_sends() {
    let receiver = receiver();
    run(&mut scenario("fork-during-first-use", &receiver));
    assert_eq!(receiver.bodies().len(), 100);
}

#[test]
fn the_variables_are_read_again_while_the_key_or_the_endpoint_is_missing() {
    for (first, bodies) in [
        ("MASTER_LOG_LEVEL=debug", &["debug", "warn"][..]),
        ("warn", &["warn"]),
        ("MASTER_LOG_DISABLED=1", &[]),
    ] {
        let receiver = receiver();
        let mut command = scenario("late-variables", &receiver);
        command.env_remove(MASTER_LOG_API_KEY_ENV).env(MASTER_LOG_ENDPOINT_ENV, "");
        command.args([first, "MASTER_LOG_LEVEL=debug"]);
        command.arg(format!("MASTER_LOG_API_KEY={}", receiver.key()));
        run(command.arg(format!("MASTER_LOG_ENDPOINT={}", receiver.endpoint())));
        assert_eq!(receiver.bodies(), bodies);
    }
}

#[cfg(unix)]
#[test]
fn a_tilde_at_the_start_of_a_path_is_the_home_folder() {
    let (home, elsewhere) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let receiver = receiver();
    receiver.set_rule(|_| Action::status(401));
    for folder in ["~/spool", "~spool"] {
        let mut command = scenario("return", &receiver);
        command.env("HOME", home.path()).current_dir(elsewhere.path());
        run(command.env(MASTER_LOG_SPOOL_DIR_ENV, folder));
    }
    assert!(home.path().join("spool").is_dir() && elsewhere.path().join("~spool").is_dir());
    assert!(!elsewhere.path().join("~").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn a_program_that_a_hook_starts_has_the_programs_own_signal_mask() {
    let receiver = receiver();
    receiver.script([Action::status(503)]);
    let (printed, _) = run(&mut scenario("masks-in-hooks", &receiver));
    assert!(printed.lines().count() >= 4 && receiver.bodies().contains(&"from on_error".into()));
    assert!(printed.lines().all(|line| line == "SigBlk:\t0000000000000001"), "{printed}");
}

/// No system can give a thread a stack of this size.
#[cfg(all(unix, target_pointer_width = "64"))]
#[test]
fn without_threads_a_flush_and_the_exit_do_the_sending_and_that_is_said_once() {
    let folder = tempfile::tempdir().unwrap();
    let spool = folder.path().to_str().unwrap();
    for (program, spool, status, count) in [
        ("return", "", 503, 3),
        ("helpers", "", 503, 17),
        ("return", spool, 401, 0),
        ("return", spool, 503, 6),
    ] {
        let receiver = receiver();
        receiver.script([Action::status(status)]);
        let mut command = scenario(program, &receiver);
        command
            .env("RUST_MIN_STACK", (1u64 << 60).to_string())
            .env(MASTER_LOG_SPOOL_DIR_ENV, spool);
        let by_name = receiver.endpoint().replace("127.0.0.1", "localhost");
        let (_, printed) = run(command.env(MASTER_LOG_ENDPOINT_ENV, by_name));
        assert_eq!(receiver.events().len(), count, "{printed}");
        assert_eq!(printed.matches("no thread can be started").count(), 1, "{printed}");
    }
}
