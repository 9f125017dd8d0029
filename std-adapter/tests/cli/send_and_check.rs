use crate::*;
use master_log_client::transport::Response;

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
        &[],
    ] {
        assert_eq!(run(&mut mlog(&receiver, wrong), "").status, 2);
    }
    assert!(run(&mut bare(&["--help"]), "").out.contains("Examples:"));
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
fn check_shows_each_setting_with_its_source_and_sends_a_short_lived_event() {
    let receiver = receiver();
    let ran = run(
        mlog(&receiver, &["check"])
            .env("MASTER_LOG_BATCH_SIZE", "ten")
            .env("MASTER_LOG_LEVEL", "fatal"),
        "",
    );
    let lines = Vec::from_iter(
        ran.out.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")),
    );
    for expected in [
        "MASTER_LOG_API_KEY <hidden> (environment)",
        "MASTER_LOG_BACKPRESSURE true (default)",
        "MASTER_LOG_BATCH_SIZE 100 (default, since the variable is not valid)",
    ] {
        assert!(lines.iter().any(|line| line == expected), "{ran:?}");
    }
    assert!(
        ran.status == 0
            && !ran.out.contains(&receiver.key())
            && receiver.events()[0]["ttl_seconds"] == 60
    );
}

#[test]
fn check_says_what_failed() {
    let receiver = receiver();
    receiver.script([Action::Respond(Response::new(404)), Action::HangUp]);
    // A label this long is refused before any name server is asked.
    let bad_name = format!("http://{}.invalid", "a".repeat(70));
    let mut cases = vec![
        ("MASTER_LOG_ECHO", "0".to_owned(), "The path"),
        ("MASTER_LOG_ECHO", "0".to_owned(), "The connection failed"),
        ("MASTER_LOG_API_KEY", "wrong-key".to_owned(), "The key was refused"),
        ("MASTER_LOG_ENDPOINT", bad_name, "The name look-up failed"),
        ("MASTER_LOG_ENDPOINT", "logs.test".to_owned(), "A setting"),
    ];
    let not_tls = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let without_tls = if cfg!(feature = "rustls") { "The certificate" } else { "feature `rustls`" };
    cases.push((
        "MASTER_LOG_ENDPOINT",
        format!("https://{}", not_tls.local_addr().unwrap()),
        without_tls,
    ));
    std::thread::spawn(move || {
        let (mut stream, _) = not_tls.accept()?;
        stream.write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n")?;
        std::io::copy(&mut stream, &mut std::io::sink())
    });
    for (name, value, expected) in cases {
        let ran = run(mlog(&receiver, &["check"]).env(name, value), "");
        assert!(ran.status == 1 && ran.err.contains(expected), "{}", ran.err);
    }
}
