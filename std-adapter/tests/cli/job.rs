//! `mlog run`.

use crate::signals::signal;
use crate::*;
use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;

fn job(receiver: &Receiver, script: &str) -> Command {
    let mut command = mlog(receiver, &["run", "--", "/bin/sh", "-c", script]);
    command.env("PATH", std::env::var_os("PATH").unwrap());
    command
}

/// Starts it, and waits for its first line of output.
fn started(command: &mut Command) -> Child {
    let mut child = command.spawn().unwrap();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    child
}

fn bodies_of(receiver: &Receiver, stream: &str) -> Vec<Value> {
    let events = receiver.events().into_iter().filter(|e| e["metadata"]["stream"] == stream);
    events.map(|event| event["body"].clone()).collect()
}

#[test]
fn the_job_keeps_its_streams_and_status_and_a_last_event_tells_of_it() {
    for (status, severity) in [(0, "info"), (3, "error")] {
        let receiver = receiver();
        let script = format!(r"cat; printf '\033[31mWARN b\r\n' >&2; exit {status} # secret");
        let ran = run(job(&receiver, &script).env("MASTER_LOG_ECHO", "1"), "a\n\nno end");
        assert_eq!(
            (ran.status, &*ran.out, &*ran.err),
            (status, "a\n\nno end", "\x1b[31mWARN b\r\n")
        );
        assert_eq!(bodies_of(&receiver, "stdout"), ["a", "no end"]);
        assert_eq!(bodies_of(&receiver, "stderr"), ["WARN b"]);
        let last = &receiver.events()[3];
        assert!(last["severity"] == severity && last["metadata"]["exit_status"] == status);
        assert!(
            last["metadata"]["command"] == "sh" && last["metadata"]["duration_seconds"].is_f64()
        );
        assert!(!json!(receiver.events()).to_string().contains("secret"));
    }
}

#[test]
fn it_takes_the_options_of_pipe_and_leaves_the_jobs_alone() {
    let receiver = receiver();
    let options = "run --tee --join -s debug -t a --ttl 9 --timezone +01:00 --wait 30 echo 2026-01-05 10:00:00 --tag";
    assert_eq!(run(&mut mlog(&receiver, &Vec::from_iter(options.split(' '))), "").status, 0);
    let events = receiver.events();
    assert!(events[0]["created_at"] == "2026-01-05T09:00:00Z" && events[0]["severity"] == "debug");
    assert!(events[1]["tags"] == json!(["a"]) && events[1]["ttl_seconds"] == 9);
    let dry = run(&mut bare(&["run", "--dry-run", "--", "echo", "a"]), "");
    assert!(
        dry.status == 0 && dry.out.starts_with("a\n{") && dry.out.lines().count() == 3,
        "{dry:?}"
    );
}

#[test]
fn a_trace_is_one_event_and_a_progress_bar_is_its_last_state() {
    let (receiver, trace) = (receiver(), "TypeError: no mount\n    at g (n.js:1:21)");
    let input = format!("\r 1%\r 50%\r100%\n{trace}\n");
    assert_eq!(run(&mut job(&receiver, "cat"), &input).out, input);
    assert_eq!(bodies_of(&receiver, "stdout"), ["100%", trace]);
    assert_eq!(receiver.events()[1]["severity"], "error");
}

#[test]
fn a_line_does_not_wait_for_the_progress_bar_after_it() {
    let receiver = receiver();
    let child =
        started(&mut job(&receiver, r"echo copying; while printf '\r1%%'; do sleep 0.05; done"));
    assert!(receiver.wait_for_events(1, LONG) && receiver.bodies() == ["copying"]);
    signal(&child, "TERM");
    child.wait_with_output().unwrap();
}

#[test]
fn a_backend_that_hangs_holds_nothing_up_and_the_loss_is_counted() {
    let (receiver, input) = (receiver(), lines(50_000));
    receiver.set_rule(|_| Action::Stall);
    let mut command = mlog(&receiver, &["run", "--wait", "0", "--", "cat"]);
    command.env("MASTER_LOG_MAX_QUEUE_SIZE", "10").env("MASTER_LOG_DROP_WHEN_FULL", "false");
    let ran = run(command.env("MASTER_LOG_QUEUE_TIMEOUT_SECONDS", "600"), &input);
    assert!(ran.status == 0 && ran.out == input && ran.err.contains(" 50001 lost"), "{}", ran.err);
}

#[test]
fn a_burst_arrives_whole_and_the_last_event_outlasts_a_full_queue() {
    let receiver = receiver();
    assert_eq!(run(&mut job(&receiver, "cat"), lines(30_000)).err, "");
    assert_eq!(bodies_of(&receiver, "stdout"), Vec::from_iter(lines(30_000).lines()));

    let slow = crate::receiver();
    slow.set_rule(|_| Action::Delay(Duration::from_millis(300)));
    let ran = run(job(&slow, "cat").env("MASTER_LOG_MAX_QUEUE_SIZE", "5"), lines(1000));
    assert!(
        ran.status == 0 && ran.err.contains(" lost") && !ran.err.contains(" 0 lost"),
        "{ran:?}"
    );
    assert!(slow.events().iter().any(|event| event["metadata"]["exit_status"] == 0));
}

#[test]
fn in_an_outage_the_spool_keeps_the_output_and_the_last_event() {
    let (receiver, spool) = (receiver(), tempfile::tempdir().unwrap());
    receiver.set_rule(|_| Action::status(503));
    let ran = run(job(&receiver, "echo a").env("MASTER_LOG_SPOOL_DIR", spool.path()), "");
    assert!(ran.status == 0 && !ran.err.contains("lost"), "{ran:?}");
    // A last request may still be on its way to the first receiver.
    let receiver = crate::receiver();
    run(mlog(&receiver, &["pipe"]).env("MASTER_LOG_SPOOL_DIR", spool.path()), "");
    assert!(
        receiver.bodies()[0] == "a" && receiver.bodies()[1].starts_with("sh exited with status 0")
    );
}

#[test]
fn the_job_runs_whatever_is_wrong_with_the_settings() {
    for options in [&[][..], &["--key-file", "no-such-file"]] {
        let ran =
            run(bare(&["run"]).args(options).args(["sh", "-c", "echo a; echo b; exit 4"]), "");
        assert!(
            ran.status == 4 && ran.out == "a\nb\n" && ran.err.contains("2 lines went unsent"),
            "{ran:?}"
        );
    }
}

#[test]
fn a_job_that_cannot_start_is_an_error_with_a_shells_status() {
    let receiver = receiver();
    for (program, status) in [("no-such-program --password secret", 127), ("/", 126)] {
        assert_eq!(run(&mut mlog(&receiver, &["run", "--", program]), "").status, status);
        let event = receiver.events().pop().unwrap();
        assert!(event["severity"] == "error" && event["metadata"]["exit_status"] == status);
        assert!(!event.to_string().contains("secret"));
    }
}

#[test]
fn a_signal_goes_to_the_job_and_its_last_words_arrive() {
    for name in ["INT", "TERM", "HUP", "QUIT", "USR1"] {
        let receiver = receiver();
        let script =
            format!("trap 'echo got it >&2; exit 7' {name}; echo; while :; do sleep 0.05; done");
        let child = started(&mut job(&receiver, &script));
        signal(&child, name);
        assert_eq!(
            (wait(child).status, bodies_of(&receiver, "stderr")),
            (7, vec![json!("got it")])
        );
    }
}

#[test]
fn when_a_signal_kills_the_job_it_kills_mlog() {
    let receiver = receiver();
    let mut child = started(&mut job(&receiver, "echo; exec sleep 600"));
    signal(&child, "TERM");
    assert_eq!(child.wait().unwrap().signal(), Some(15));
    let last = &receiver.events()[0];
    assert!(last["severity"] == "error" && last["metadata"]["signal"] == "SIGTERM");
    assert_eq!(run(&mut job(&receiver, "ulimit -c 0; kill -ABRT $$"), "").status, 134);
}

#[test]
fn under_nohup_a_hang_up_reaches_neither() {
    let receiver = receiver();
    let script = "trap '' HUP; exec mlog run -- sh -c 'kill -HUP $PPID $$; echo alive'";
    let ran = run(&mut shell(&receiver, script), "");
    assert_eq!((ran.status, &*ran.out, receiver.bodies().len()), (0, "alive\n", 2));
}

/// The job leaves the terminal's group, so it gets Ctrl-C only if that is wrongly passed on.
#[cfg(target_os = "linux")]
#[test]
fn what_the_terminal_sends_to_both_is_not_passed_on_again() {
    let receiver = receiver();
    let script = "exec mlog run -- setsid sh -c 'echo ready; sleep 3'";
    let mut child = started(&mut on_a_terminal(&receiver, script));
    child.stdin.as_mut().unwrap().write_all(b"\x03").unwrap();
    assert!(receiver.wait_for_events(2, LONG));
    assert_eq!(receiver.events()[1]["metadata"]["exit_status"], 0);
    wait(child);
}

#[test]
fn what_the_job_leaves_running_is_neither_awaited_nor_killed() {
    let receiver = receiver();
    let mut child =
        job(&receiver, "exec 3<&0; (read go <&3; echo later) & echo now").spawn().unwrap();
    let mut go = child.stdin.take().unwrap();
    assert!(child.wait().unwrap().success() && bodies_of(&receiver, "stdout") == ["now"]);
    go.write_all(b"\n").unwrap();
    assert_eq!(wait(child).out, "now\nlater\n");
}

#[test]
fn a_reader_that_has_gone_ends_the_job_as_it_would_without_mlog() {
    let receiver = receiver();
    assert_eq!(
        run(&mut shell(&receiver, "MASTER_LOG_LEVEL=error mlog run -- yes | head -n 1"), "").out,
        "y\n"
    );
    assert_eq!(receiver.events()[0]["metadata"]["signal"], "SIGPIPE");
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_could_not_be_written_is_no_success() {
    let receiver = receiver();
    let ran = run(&mut shell(&receiver, "mlog run -- echo a >/dev/full"), "");
    assert!(ran.status == 1 && ran.err.contains("standard output") && receiver.bodies()[0] == "a");
}

#[test]
fn binary_output_passes_and_is_not_sent() {
    let (receiver, input) = (receiver(), format!("PK\x03\x04{}", lines(100)));
    let ran = run(&mut job(&receiver, "cat"), &input);
    assert!(ran.out == input && ran.err.contains("zip archive") && receiver.events().len() == 1);
}

#[test]
fn merge_keeps_the_order_of_a_job_that_alternates_its_streams() {
    let receiver = receiver();
    let script = "for n in $(seq 0 2 398); do echo $n; echo $((n + 1)) >&2; done";
    let mut command = shell(&receiver, r#"mlog run --merge -- sh -c "$JOB""#);
    let ran = run(command.env("JOB", script), "");
    assert!(ran.status == 0 && ran.out == lines(400) && ran.err.is_empty(), "{ran:?}");
    assert_eq!(bodies_of(&receiver, "output"), Vec::from_iter(lines(400).lines()));
}

#[test]
fn the_last_event_is_sent_when_the_job_has_used_up_the_rate_limit() {
    let receiver = receiver();
    let ran = run(job(&receiver, "seq 100").env("MASTER_LOG_RATE_LIMIT", "2"), "");
    assert!(ran.status == 0 && bodies_of(&receiver, "stdout").len() < 100);
    assert!(receiver.events().iter().any(|event| event["metadata"]["exit_status"] == 0));
}

/// The children of the shell that `mlog` replaces become its own, as a container's orphans do.
#[cfg(target_os = "linux")]
#[test]
fn children_that_it_inherits_are_reaped() {
    let receiver = receiver();
    let script =
        "for n in 1 2 3; do sleep 600 & echo $!; done; exec mlog run -- sh -c 'echo; cat; exit 7'";
    let mut child = shell(&receiver, script).spawn().unwrap();
    let lines = BufReader::new(child.stdout.as_mut().unwrap()).lines().take(4);
    let orphans = Vec::from_iter(lines.map(Result::unwrap));
    for (pid, signal) in orphans.iter().zip(["TERM", "40", "KILL"]) {
        let kill = format!("kill -{signal} {pid}");
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        eventually(|| !std::path::Path::new("/proc").join(pid).exists());
    }
    assert_eq!(wait(child).status, 7);
}
