use crate::*;
use master_log_client::transport::Response;

/// Its output's lines, with single spaces.
fn said(ran: &Ran) -> Vec<String> {
    ran.out.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")).collect()
}

#[test]
fn the_verdict_comes_first_and_then_the_settings_that_are_not_defaults() {
    let receiver = receiver();
    let check = |arguments| {
        let mut command = mlog(&receiver, arguments);
        run(command.env("MASTER_LOG_BATCH_SIZE", "ten").env("MASTER_LOG_LEVEL", "fatal"), "")
    };
    let (brief, all) = (check(&["check"]), check(&["check", "--all"]));
    for (expected, is_default) in [
        ("OK, with 1 warning: the backend accepted", false),
        ("Warning: MASTER_LOG_BATCH_SIZE", false),
        ("Proxy: none", false),
        ("MASTER_LOG_API_KEY <hidden> (environment)", false),
        ("MASTER_LOG_BATCH_SIZE 100 (default, since the variable is not valid)", false),
        ("MASTER_LOG_BACKPRESSURE true (default)", true),
    ] {
        let has_it = |ran| said(ran).iter().any(|line| line.starts_with(expected));
        assert!(has_it(&all) && has_it(&brief) != is_default, "{expected}: {brief:?}");
    }
    assert!(brief.status == 0 && brief.out.starts_with("OK") && brief.err.is_empty());
    assert!(!all.out.contains(&receiver.key()) && receiver.events()[0]["ttl_seconds"] == 60);
}

#[test]
fn a_spool_is_tried_and_one_that_cannot_be_used_is_a_failure() {
    let (receiver, folder) = (receiver(), tempfile::tempdir().unwrap());
    let check = |path: &std::path::Path| {
        run(mlog(&receiver, &["check"]).env("MASTER_LOG_SPOOL_DIR", path), "")
    };
    let good = check(folder.path());
    assert!(good.status == 0 && good.out.contains("Spool: a file was written"), "{good:?}");
    std::fs::write(folder.path().join("a-file"), "").unwrap();
    let bad = check(&folder.path().join("a-file/spool"));
    assert!(
        bad.status == 1 && bad.out.starts_with("Failed: the spool") && bad.err.contains("a-file")
    );
}

#[test]
fn a_misspelt_variable_is_named_with_the_nearest_and_without_its_value() {
    let receiver = receiver();
    let cases = [
        ("MASTER_LOG_BATCHSIZE", "MASTER_LOG_BATCH_SIZE)"),
        ("MASTERLOG_API_KEY", "MASTER_LOG_API_KEY)"),
        ("MSATER_LOG_SPOOL_DIR", "MASTER_LOG_SPOOL_DIR)"),
        ("MASTER_LOG_TIMEOUT", "MASTER_LOG_TIMEOUT_SECONDS)"),
        ("MASTER_LOG_FAVOURITE_COLOUR", "lists them)"),
    ];
    let mut command = mlog(&receiver, &["check"]);
    command
        .envs(cases.map(|(name, _)| (name, "secret")))
        .env("MASTER_PORT", "1")
        .env("RUST_LOG", "1");
    let ran = run(&mut command, "");
    assert!(ran.out.starts_with("OK, with 5 warnings") && !ran.out.contains("secret"), "{ran:?}");
    for (name, advice) in cases {
        let names_it =
            |line: &str| line.starts_with(&format!("Warning: {name} ")) && line.contains(advice);
        assert!(ran.out.lines().any(names_it), "{name}: {}", ran.out);
    }
}

#[test]
fn the_proxy_in_force_is_shown_without_its_password() {
    let (receiver, not_a_proxy) = (receiver(), receiver());
    let address = format!("127.0.0.1:{}", not_a_proxy.port());
    let ran = run(
        mlog(&receiver, &["check"]).env("MASTER_LOG_PROXY", format!("http://u:secret@{address}")),
        "",
    );
    assert!(ran.out.lines().any(|line| line.starts_with("Proxy: ") && line.contains(&address)));
    assert!(!(ran.out + &ran.err).contains("secret"));
}

#[test]
fn a_clock_that_is_far_from_the_backends_gets_a_warning() {
    let receiver = receiver();
    for (hours, expected) in [(-2, Some("ahead of")), (2, Some("behind")), (0, None)] {
        receiver.set_rule(move |_| {
            let theirs = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(hours);
            let date = theirs.strftime("%a, %d %b %Y %T GMT").to_string();
            Action::Respond(Response::new(200).header("Date", date))
        });
        let ran = run(&mut mlog(&receiver, &["check"]), "");
        let warning = ran.out.lines().find(|line| line.contains("clock"));
        assert!(ran.status == 0 && warning.is_some() == expected.is_some(), "{ran:?}");
        assert!(warning.unwrap_or_default().contains(expected.unwrap_or_default()), "{ran:?}");
    }
}

#[test]
fn check_says_what_failed() {
    let receiver = receiver();
    receiver.script([Action::Respond(Response::new(404)), Action::HangUp]);
    // A label this long is refused before any name server is asked.
    let bad_name = format!("http://{}.invalid", "a".repeat(70));
    let mut cases = vec![
        ("MASTER_LOG_ECHO", "0".to_owned(), "the path"),
        ("MASTER_LOG_ECHO", "0".to_owned(), "the connection failed"),
        ("MASTER_LOG_API_KEY", "wrong-key".to_owned(), "the key was refused"),
        ("MASTER_LOG_ENDPOINT", bad_name, "the name look-up failed"),
        ("MASTER_LOG_ENDPOINT", "logs.test".to_owned(), "a setting"),
    ];
    let not_tls = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let without_tls = if cfg!(feature = "rustls") { "the certificate" } else { "a setting" };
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
        assert!(ran.out.starts_with(&format!("Failed: {expected}")), "{ran:?}");
        assert!(ran.status == 1 && !ran.err.is_empty());
    }
}
