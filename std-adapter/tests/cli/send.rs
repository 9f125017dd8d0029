use crate::*;

#[test]
fn send_prints_the_id_of_an_event_with_everything_given() {
    let receiver = receiver();
    let options = "send -s WARNING --title T -t b,a --ttl 9 -f n=1.5 -f id=007 -f q=a=b two words";
    let ran = run(&mut mlog(&receiver, &Vec::from_iter(options.split(' '))), "");
    assert_eq!((ran.status, &*ran.out, &*ran.err), (0, "event-1\n", ""));
    let event = &receiver.events()[0];
    let summary = ["severity", "title", "body", "tags", "ttl_seconds"].map(|name| &event[name]);
    assert_eq!(json!(summary), json!(["warn", "T", "two words", ["a", "b"], 9]));
    assert_eq!(
        json!(["n", "id", "q"].map(|key| &event["metadata"][key])),
        json!([1.5, "007", "a=b"])
    );
}

#[test]
fn a_failure_is_one_and_wrong_usage_is_two() {
    let receiver = receiver();
    receiver.script([Action::status(500)]);
    let ran = run(&mut mlog(&receiver, &["send", "a"]), "");
    assert!(ran.status == 1 && ran.out.is_empty() && ran.err.lines().count() == 1, "{ran:?}");
    for wrong in [
        &["send"][..],
        &["send", "-s", "loud", "a"],
        &["send", "-f", "x", "a"],
        &["send", "--key", "k", "a"],
        &["pipe", "--encoding", "klingon"],
        &["pipe", "--timezone", "Mars/Olympus"],
        &["run"],
        &[],
    ] {
        assert_eq!(run(&mut mlog(&receiver, wrong), "").status, 2);
    }
}

#[test]
fn the_key_can_come_from_a_file_that_powershell_wrote() {
    let (receiver, file) = (receiver(), tempfile::NamedTempFile::new().unwrap());
    let text = format!("\u{feff}{}\r\n", receiver.key());
    std::fs::write(&file, Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    let send = || bare(&["send", "a", "--endpoint", &receiver.endpoint()]);
    assert_eq!(run(send().arg("--key-file").arg(file.path()), "").status, 0);
    assert_eq!(run(send().env("MASTER_LOG_API_KEY_FILE", file.path()), "").status, 0);
}

#[test]
fn a_field_keeps_its_digits() {
    let ran = run(
        &mut bare(&["send", "--dry-run", "-f", "x=0.9856906946328695", "-f", "v=1.10", "a"]),
        "",
    );
    assert!(ran.out.contains(r#""x":0.9856906946328695,"v":"1.10""#), "{ran:?}");
}

#[test]
fn a_dash_reads_the_body_from_standard_input() {
    let receiver = receiver();
    let send = |options: &[&str], input: &[u8]| {
        let mut command = mlog(&receiver, &["send", "--title", "T", "-"]);
        run(command.args(options).env("MASTER_LOG_MAX_EVENT_BYTES", "100"), input)
    };
    assert_eq!(send(&[], b"ERROR a\r\n\r\n  b\r\n").out, "event-1\n");
    assert_eq!(send(&["--encoding", "cp1251"], b"\xe4\xe0").status, 0);
    let long = send(&[], lines(100_000).as_bytes());
    assert!(long.status == 0 && long.err.contains("cut"), "{long:?}");
    let empty = send(&[], b"\n");
    assert!(empty.status == 1 && empty.err.contains("standard input is empty"), "{empty:?}");
    let [first, second, third] = &receiver.bodies()[..] else { panic!("three events") };
    assert_eq!([first, second], ["ERROR a\n\n  b", "да"]);
    assert!(third.starts_with("0\n1\n") && third.ends_with('…'));
}
