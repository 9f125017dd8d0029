use crate::*;

#[test]
fn a_plain_line_gets_its_severity_from_its_marker_and_not_from_its_text() {
    let cases = [
        ("error", "ERROR:root:disk failed"),
        ("fatal", "2026-12-21 10:00:00,123 - camera - CRITICAL - too warm"),
        ("warn", "2026-12-21 10:00:00,123 camera WARNING too warm"),
        ("warn", "camera - WARNING - too warm"),
        ("debug", "10:00:00.123 [pool 1 thread] DEBUG org.dome.Main - an ERROR was expected"),
        ("warn", "0 [main] WARN org.dome.Main - slow"),
        ("trace", "[2026-12-21T10:00:00Z TRACE dome::motor] step"),
        ("error", "2026-12-21T10:00:00.1Z \x1b[31mERROR\x1b[0m dome: stuck"),
        ("warn", r#"ts=2026-12-21T10:00:00Z msg="not \" level=error here" level=warn"#),
        ("fatal", "2026/12/21 10:00:00 [emerg] 7#7: bind() failed"),
        ("error", "[Mon Dec 21 10:00:00.1 2026] [core:error] [pid 7] denied"),
        ("warn", "W1221 10:00:00.123456    7 main.go:9] slow"),
        ("error", "<11>Dec 21 10:00:00 summit dome: stuck"),
        ("debug", "<167>1 2026-12-21T10:00:00Z summit dome - - - step"),
        ("error", "\x1b[0;31mE (312) wifi: no beacon\x1b[0m"),
        ("trace", "V (9) spi: byte"),
        ("warn", "[00:00:01.250,000] <wrn> adc: noisy"),
        ("error", "Dec 21 10:00:00 summit dome[7]: ERROR stuck"),
        ("warn", "warning: unused variable"),
        ("info", "finished with 0 errors"),
        ("info", "Error handling is on"),
        ("info", "the ERROR count is zero"),
        ("info", "set the option level=error to see less"),
        ("info", "2026-12-21 10:00:00 looked for an ERROR and found none"),
        ("info", "2026-12-21 10:00:00 status installed libgpg-error0:amd64 1.46"),
        ("info", "GET /error 200"),
        ("info", "E1234 is a part number"),
    ];
    let events = piped(&[], cases.map(|(_, line)| line).join("\n"));
    assert_eq!(events.len(), cases.len());
    for (event, (severity, line)) in events.iter().zip(cases) {
        assert_eq!(event["severity"], severity, "{line}");
    }
    assert_eq!(events[14]["body"], "E (312) wifi: no beacon");
}

#[test]
fn json_lines_map_message_level_and_time() {
    let lines = [
        r#"{"level":50,"time":1797850923250,"msg":"m","pid":7}"#,
        r#"{"level":50,"time":1797850923250,"msg":"\u001b[31mm\u001b[0m","pid":7}"#,
        r#"{"level":50,"time":"2026-12-21T11:02:03.250Z","msg":"m","pid":7}"#,
        r#"{"level":"error","ts":1797850923.25,"msg":"m","pid":7}"#,
        r#"{"severity":3,"ts":"2026-12-21T12:32:03.25+0130","message":"m","pid":7}"#,
        r#"{"timestamp":"2026-12-21T11:02:03.250000Z","level":"ERROR","fields":{"message":"m","pid":7}}"#,
    ];
    let expected = json!({
        "severity": "error", "title": "m", "body": "m", "tags": [], "metadata": { "pid": 7 },
        "created_at": "2026-12-21T11:02:03.250Z",
    });
    assert_eq!(piped(&[], lines.join("\n")), vec![expected; 6]);
}

#[test]
fn what_json_mapping_does_not_understand_is_kept() {
    let deep = format!(r#"{{"msg":"m","a":{}1{}}}"#, "[".repeat(110), "]".repeat(110));
    let lines = [
        r#"{"msg":"m","level":"loud","time":12}"#,
        r#"{"n":1}"#,
        r#"{"msg": broken"#,
        "[1]",
        &deep,
    ];
    let events = piped(&["--severity", "debug"], lines.join("\n"));
    assert_eq!(each(&events, "body"), [&["m"], &lines[1..]].concat());
    assert!(
        events[0]["metadata"] == json!({ "level": "loud", "time": 12 })
            && events[0]["severity"] == "debug"
    );
}

#[test]
fn a_devices_batches_are_relayed_intact_amid_noise() {
    let event = |seq: u8| {
        json!({
            "severity": "warn", "title": "t", "body": "b", "tags": ["x"], "created_at": "2027-01-15T08:00:30Z",
            "metadata": { "rust_client": { "hostname": "dome", "seq": seq } },
        })
    };
    let batch = json!({ "logs": [event(0), event(1)] }).to_string();
    let receiver = receiver();
    let input =
        [b"\xff\x00boot\r\n", &batch.as_bytes()[..40], b"\xfereset", batch.as_bytes(), b"\r\n"]
            .concat();
    assert_eq!(run(&mut mlog(&receiver, &["pipe"]), input).status, 0);
    assert_eq!(receiver.events()[2..], [event(0), event(1)]);
}

#[test]
fn a_devices_events_get_the_commands_labels_and_keep_their_own() {
    let batch = r#"{"logs":[{"severity":"info","title":"t","body":"b","tags":["x"],"metadata":{"site":"own","x":1.10}}]}"#;
    let options = ["pipe", "-t", "uart, x", "-f", "site=north", "-f", "port=2", "--ttl", "60"];
    let receiver = receiver();
    assert_eq!(run(&mut mlog(&receiver, &options), batch).status, 0);
    let event = &receiver.events()[0];
    assert!(event["tags"] == json!(["uart", "x"]) && event["ttl_seconds"] == 60);
    let sent = master_log_client::internal::json_of(&receiver.requests()[0]).to_owned();
    assert!(sent.contains(r#""metadata":{"port":2,"site":"own","x":1.10}"#), "{sent}");
}

#[test]
fn text_as_people_have_it_gives_the_same_events() {
    let clean = "WARN café “5 €”\n{\"msg\":\"é\"}\nlast\n";
    let windows = "\u{feff}WARN café “5 €”\r\n\r\n  \r\n{\"msg\":\"é\"}\r\nlast";
    let expected = piped(&[], clean);
    assert_eq!(each(&expected, "body"), ["WARN café “5 €”", "é", "last"]);
    for bytes in [
        windows.as_bytes().to_vec(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        b"WARN caf\xe9 \x935 \x80\x94\r{\"msg\":\"\xe9\"}\rlast\r\x1a".to_vec(),
    ] {
        assert_eq!(piped(&[], bytes), expected);
    }
}

#[test]
fn join_puts_a_stack_trace_with_its_line() {
    let input = "  first\nERROR failed\n\tat Main.run\n    at Main.main\nINFO next\n";
    let events = piped(&["--join"], input);
    assert_eq!(
        each(&events, "body"),
        ["  first", "ERROR failed\n\tat Main.run\n    at Main.main", "INFO next"]
    );
    assert!(events[1]["severity"] == "error" && piped(&[], input).len() == 5);
}

#[test]
fn a_time_without_a_zone_is_local_in_winter_and_in_summer() {
    let receiver = receiver();
    let input = "2026-01-05 10:00:00 a\n2026-07-05 10:00:00 b\n2026-01-05 10:00:00 CST c";
    assert_eq!(
        run(mlog(&receiver, &["pipe"]).env("TZ", "CST6CDT,M3.2.0,M11.1.0"), input).status,
        0
    );
    let expected = ["2026-01-05T16:00:00Z", "2026-07-05T15:00:00Z", "2026-01-05T16:00:00Z"];
    assert_eq!(each(&receiver.events(), "created_at"), expected);
    for zone in ["UTC+2", "+0200", "+2:00"] {
        let events = piped(&["--timezone", zone], "2026-01-05 10:00:00 a");
        assert_eq!(events[0]["created_at"], "2026-01-05T08:00:00Z");
    }
}

#[test]
fn a_line_without_a_time_is_dated_when_read() {
    let (receiver, before) = (receiver(), jiff::Timestamp::now());
    for options in [&["pipe"][..], &["pipe", "--join"]] {
        assert_eq!(
            run(&mut mlog(&receiver, options), "next run is at 2031-01-05T10:00:01Z").status,
            0
        );
    }
    let is_now = |time: &&Value| {
        (before..jiff::Timestamp::now()).contains(&time.as_str().unwrap().parse().unwrap())
    };
    assert_eq!(each(&receiver.events(), "created_at").into_iter().filter(is_now).count(), 2);
}

#[test]
fn local_times_go_on_through_the_hour_that_repeats() {
    let receiver = receiver();
    let times =
        ["01:59:00", "02:10:00", "02:59:59", "02:00:01", "02:00:00", "02:29:00", "03:00:00"];
    let input = times.map(|time| format!("2026-10-25 {time} tick\n")).concat();
    let mut command = mlog(&receiver, &["pipe"]);
    assert_eq!(run(command.env("TZ", "CET-1CEST,M3.5.0,M10.5.0/3"), input).status, 0);
    let expected = [
        "24T23:59:00",
        "25T00:10:00",
        "25T00:59:59",
        "25T01:00:01",
        "25T01:00:00",
        "25T01:29:00",
        "25T02:00:00",
    ];
    let expected = expected.map(|time| json!(format!("2026-10-{time}Z")));
    assert_eq!(each(&receiver.events(), "created_at"), expected.each_ref());
}

#[test]
fn a_trace_does_not_wait_for_ever_behind_a_busy_neighbour() {
    let input = format!("web | Traceback (most recent call last):\n{}", "db | tick\n".repeat(1500));
    let events = piped(&["--join"], input);
    assert!(events.iter().position(|event| event["severity"] == "error").unwrap() <= 1000);
}
