use crate::*;

fn lines(count: usize) -> String {
    (0..count).map(|n| format!("{n}\n")).collect()
}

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

#[cfg(unix)]
#[test]
fn lines_ship_as_they_arrive_and_a_signal_flushes() {
    for name in ["INT", "TERM"] {
        let receiver = receiver();
        let mut command = mlog(&receiver, &["pipe", "--join"]);
        command.env("MASTER_LOG_BATCH_SIZE", "2").env("MASTER_LOG_FLUSH_INTERVAL_SECONDS", "600");
        let mut child = command.spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        input.write_all(b"a\nb\nunfinished").unwrap();
        assert!(receiver.wait_for_events(2, LONG));
        signal(&child, name);
        assert_eq!(
            (wait(child).status, receiver.bodies()),
            (0, ["a", "b", "unfinished"].map(String::from).to_vec())
        );
    }
}

#[cfg(unix)]
#[test]
fn a_signal_ends_a_wait_for_room_with_status_one() {
    let receiver = receiver();
    receiver.set_rule(|_| Action::status(401));
    let mut child =
        mlog(&receiver, &["pipe"]).env("MASTER_LOG_MAX_QUEUE_SIZE", "2").spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(lines(10).as_bytes()).unwrap();
    assert!(receiver.wait_for_requests(1, LONG));
    signal(&child, "TERM");
    assert_eq!(wait(child).status, 1);
}

#[test]
fn the_status_is_zero_only_if_everything_was_delivered_or_spooled() {
    let (receiver, folder) = (receiver(), tempfile::tempdir().unwrap());
    receiver.script([Action::status(422)]);
    assert_eq!(run(&mut mlog(&receiver, &["pipe"]), "refused").status, 1);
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
    assert_eq!(spooling(&["send", "c"]).out, "event-4\n");
    assert_eq!(receiver.bodies()[1..], ["a", "b", "c"]);
}

/// `mlog pipe FILE`, on a terminal that `script` gives it.
#[cfg(target_os = "linux")]
fn on_a_terminal(receiver: &Receiver, file: &std::path::Path) -> Command {
    let inner = mlog(receiver, &[]);
    let mut command = Command::new("/usr/bin/script");
    command.args(["-qec", "\"$MLOG\" pipe \"$FILE\"", "/dev/null"]).env_clear();
    command.envs(inner.get_envs().map(|(name, value)| (name, value.unwrap())));
    command.env("MLOG", inner.get_program()).env("FILE", file);
    command
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_shows_progress_on_a_terminal() {
    let (receiver, file) = (receiver(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, lines(10)).unwrap();
    let output = on_a_terminal(&receiver, file.path()).stdin(Stdio::null()).output().unwrap();
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("%, ") && receiver.bodies().len() == 10
    );
}

/// A serial port is a terminal device, like this one.
#[cfg(target_os = "linux")]
#[test]
fn a_device_is_shipped_as_its_lines_arrive() {
    let receiver = receiver();
    let mut command = on_a_terminal(&receiver, "/dev/tty".as_ref());
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut line = child.stdin.take().unwrap();
    line.write_all(b"booted\r\n").unwrap();
    assert!(receiver.wait_for_events(1, LONG));
    line.write_all(b"ready\r\n\x04").unwrap();
    assert_eq!(wait(child).status, 0);
    assert_eq!(receiver.bodies(), ["booted", "ready"]);
}
