use crate::*;

#[test]
fn a_file_waits_for_room_in_a_tiny_queue_and_ends_with_the_counts() {
    let (receiver, file) = (receiver(), tempfile::NamedTempFile::new().unwrap());
    receiver.script([Action::status(503)]);
    std::fs::write(&file, lines(3000)).unwrap();
    let mut command = mlog(&receiver, &["pipe", "--tag", "a", "--field", "n=1", "--ttl", "600"]);
    let ran = run(command.arg(file.path()).env("MASTER_LOG_MAX_QUEUE_SIZE", "20"), "");
    assert!(
        ran.status == 0
            && ran
                .err
                .ends_with("3000 lines, 3000 delivered, 0 spooled, 0 lost, 0 cut, 0 filtered\n"),
        "{ran:?}"
    );
    assert_eq!(receiver.bodies().join("\n") + "\n", lines(3000));
    let last = &receiver.events()[2999];
    assert!(
        last["tags"] == json!(["a"]) && last["metadata"]["n"] == 1 && last["ttl_seconds"] == 600
    );
}

#[test]
fn tee_copies_the_input_and_a_closed_output_stops_nothing() {
    let receiver = receiver();
    assert_eq!(run(&mut mlog(&receiver, &["pipe", "--tee"]), "a\r\n\nb").out, "a\r\n\nb");
    let mut child = mlog(&receiver, &["pipe", "--tee", "-"]).spawn().unwrap();
    drop((child.stdout.take(), child.stderr.take()));
    child.stdin.take().unwrap().write_all(lines(100).as_bytes()).unwrap();
    assert!(child.wait().unwrap().success() && receiver.bodies().len() == 102);
}

#[test]
fn tee_copies_to_the_end_when_nothing_can_be_sent() {
    let (input, binary) = (lines(100_000), format!("\x7fELF{}", lines(100_000)));
    for (mut command, input, cause) in [
        (bare(&["pipe", "--tee"]), &input, "MASTER_LOG_API_KEY"),
        (bare(&["pipe", "--tee", "--key-file", "no-such-file"]), &input, "the key file"),
        (mlog(&receiver(), &["pipe", "--tee"]), &binary, "is a program"),
    ] {
        let ran = run(&mut command, input);
        assert!(ran.status == 1 && ran.out == *input && ran.err.contains(cause), "{}", ran.err);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_output_that_cannot_be_written_is_a_failure_and_shipping_goes_on() {
    let receiver = receiver();
    for script in
        ["mlog pipe --tee", "mlog pipe --dry-run", "mlog send --dry-run a", "mlog completions zsh"]
    {
        let ran = run(&mut shell(&receiver, &format!("{script} >/dev/full")), "a\nb\n");
        assert!(ran.status == 1 && ran.err.contains("cannot write to standard output"), "{ran:?}");
    }
    assert_eq!(receiver.bodies(), ["a", "b"]);
}

#[cfg(unix)]
#[test]
fn an_input_and_an_output_that_do_not_block_are_waited_for() {
    use std::os::{fd::OwnedFd, unix::net::UnixStream};
    let receiver = receiver();
    let pair =
        || UnixStream::pair().inspect(|(_, its)| its.set_nonblocking(true).unwrap()).unwrap();
    let ((mut input, its_input), (output, its_output)) = (pair(), pair());
    let child = mlog(&receiver, &["pipe", "--tee"])
        .stdin(OwnedFd::from(its_input))
        .stdout(OwnedFd::from(its_output))
        .spawn();
    input.write_all(b"first\n").unwrap();
    assert!(receiver.wait_for_events(1, LONG));
    let rest = format!("{}\n", "x".repeat(10_000)).repeat(200);
    let expected = format!("first\n{rest}");
    std::thread::spawn(move || input.write_all(rest.as_bytes()));
    // By the time that this is sent, more has been read than the output takes at once.
    let _ = receiver.wait_for_events(200, Duration::from_secs(1));
    assert!(std::io::read_to_string(output).unwrap() == expected);
    assert_eq!((wait(child.unwrap()).status, receiver.bodies().len()), (0, 201));
}

#[test]
fn a_dry_run_prints_the_events_and_leaves_backend_and_spool_alone() {
    let (receiver, spool) = (receiver(), tempfile::tempdir().unwrap());
    let ran = run(
        &mut bare(&["pipe", "--dry-run", "-t", "x"]),
        "WARN a\u{9b}\n{\"msg\":\"b\",\"n\":1.10}",
    );
    let events = Vec::from_iter(ran.out.lines().map(|line| line.parse::<Value>().unwrap()));
    assert!(ran.status == 0 && ran.out.is_ascii() && ran.out.contains(r#""n":1.10"#), "{ran:?}");
    assert_eq!(each(&events, "body"), ["WARN a\u{9b}", "b"]);
    assert!(events[0]["severity"] == "warn" && events[1]["tags"] == json!(["x"]));

    let spooling = |arguments, input| {
        run(mlog(&receiver, arguments).env("MASTER_LOG_SPOOL_DIR", spool.path()), input)
    };
    receiver.set_rule(|_| Action::status(503));
    assert_eq!(spooling(&["pipe"], "backlog").status, 0);
    receiver.set_rule(|_| Action::Accept);
    assert_eq!(spooling(&["pipe", "--dry-run"], "dry").out.lines().count(), 1);
    assert_eq!(spooling(&["pipe"], "real").status, 0);
    assert_eq!(receiver.bodies(), ["backlog", "real"]);
}

#[cfg(unix)]
#[test]
fn a_dry_run_ends_when_its_reader_does() {
    let ran = run(&mut shell(&receiver(), "yes | mlog pipe --dry-run | head -n 1"), "");
    assert_eq!(ran.out.parse::<Value>().unwrap()["body"], "y");
}

#[test]
fn what_is_too_large_for_one_event_keeps_its_level_and_its_small_fields() {
    let receiver = receiver();
    let record = json!({ "level": "warn", "msg": "m", "n": 1, "dump": "x".repeat(2000) });
    let frames = "\tat org.dome.Main.run(Main.java:7)\n".repeat(40);
    let input = format!("{record}\nINFO a\njava.lang.StackOverflowError\n{frames}");
    let ran =
        run(mlog(&receiver, &["pipe", "--join"]).env("MASTER_LOG_MAX_EVENT_BYTES", "1000"), input);
    assert!(ran.status == 0 && ran.err.contains(" 1 cut"), "{ran:?}");
    let events = receiver.events();
    assert_eq!(each(&events, "severity"), ["warn", "info", "error", "error"]);
    assert!(events[0]["metadata"]["n"] == 1 && receiver.bodies()[0].ends_with("xx…"));
    assert_eq!(receiver.bodies()[2..].concat().matches("\tat ").count(), 40);
}

#[test]
fn a_long_line_is_cut_at_a_character_marked_and_counted() {
    let receiver = receiver();
    let mut command = mlog(&receiver, &["pipe", "--tag", "some-tag"]);
    let input = format!("{}\n{}\nnext", "🔭".repeat(300), "é".repeat(3_000_000));
    let ran = run(command.env("MASTER_LOG_MAX_EVENT_BYTES", "1000"), input);
    assert!(ran.status == 0 && ran.err.contains(" 2 cut"), "{ran:?}");
    let bodies = receiver.bodies();
    assert!(bodies[0].ends_with("🔭…") && bodies[1].ends_with("é…") && bodies[2] == "next");
    assert!((980..=1000).contains(&bodies[1].len()));
}

#[test]
fn the_status_is_zero_only_if_everything_was_delivered_or_spooled() {
    let (receiver, folder) = (receiver(), tempfile::tempdir().unwrap());
    receiver.set_rule(|request| {
        match request.events.iter().any(|event| event["body"] == "refused") {
            true => Action::status(422),
            false => Action::Accept,
        }
    });
    assert_eq!(run(&mut mlog(&receiver, &["pipe"]), "refused\naccepted").status, 1);
    receiver.set_rule(|_| Action::status(503));
    let ran = run(&mut mlog(&receiver, &["pipe", "--wait", "0.2"]), "stuck");
    assert!(ran.status == 1 && ran.err.contains("1 lost"), "{ran:?}");
    assert!(run(&mut mlog(&receiver, &["pipe", "no-such-file"]), "").err.contains("no-such-file"));
    assert!(run(&mut bare(&["pipe"]), "a").err.contains("MASTER_LOG_API_KEY"));

    let spooling =
        |arguments| run(mlog(&receiver, arguments).env("MASTER_LOG_SPOOL_DIR", folder.path()), "a");
    let ran = spooling(&["pipe"]);
    assert!(ran.status == 0 && ran.err.contains("1 spooled"), "{ran:?}");
    assert_eq!(spooling(&["send", "b"]).status, 0);
    receiver.set_rule(|_| Action::Accept);
    let id = spooling(&["send", "c"]).out;
    assert_eq!(id, format!("event-{}\n", receiver.bodies().len() + receiver.notices().len()));
    assert!(receiver.bodies().ends_with(&["a", "b", "c"].map(String::from)));
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_shows_progress_on_a_terminal() {
    let (receiver, file) = (receiver(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, lines(10)).unwrap();
    let output = on_a_terminal(&receiver, r#"mlog pipe "$FILE""#)
        .env("FILE", file.path())
        .stdin(Stdio::null())
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("%, ") && receiver.bodies().len() == 10
    );
}

/// A serial port is a terminal device, like this one.
#[cfg(target_os = "linux")]
#[test]
fn a_device_is_shipped_as_its_lines_arrive() {
    let receiver = receiver();
    let mut child = on_a_terminal(&receiver, "mlog pipe /dev/tty").spawn().unwrap();
    let mut line = child.stdin.take().unwrap();
    line.write_all(b"booted\r\n").unwrap();
    assert!(receiver.wait_for_events(1, LONG));
    line.write_all(b"ready\r\n\x04").unwrap();
    assert_eq!(wait(child).status, 0);
    assert_eq!(receiver.bodies(), ["booted", "ready"]);
}
