use crate::*;
use master_log_core::{Identity, Rejected, Severity, infof};
use serde_json::json;
use std::collections::BTreeSet;

fn text(rng: &mut fastrand::Rng) -> String {
    let pool =
        ['"', '\\', ',', ' ', '\n', '\r', '\u{a0}', '\u{2028}', '\u{7f}', 'a', 'B', 'é', '🔭'];
    let len = rng.usize(0..200) >> rng.u8(0..7);
    let any = |_| match rng.u8(0..4) {
        0 => rng.char('\0'..' '),
        1 => rng.char(..),
        _ => pool[rng.usize(0..pool.len())],
    };
    (0..len).map(any).collect()
}

fn value(rng: &mut fastrand::Rng, depth: u8) -> Value {
    match rng.u8(0..if depth == 0 { 6 } else { 8 }) {
        0 => Value::Null,
        1 => rng.bool().into(),
        2 => rng.u64(..).into(),
        3 => (rng.i64(..) >> rng.u8(0..64)).into(),
        4 => f64::from_bits(rng.u64(..)).into(),
        5 => text(rng).into(),
        6 => (0..rng.u8(0..3)).map(|_| value(rng, depth - 1)).collect(),
        _ => (0..rng.u8(0..3)).map(|_| (text(rng), value(rng, depth - 1))).collect(),
    }
}

fn expected_title(title: &str, body: &str) -> String {
    let derived: String = body.trim().lines().next().unwrap_or("").chars().take(120).collect();
    [title.trim(), &derived, "Rust log event"].into_iter().find(|t| !t.is_empty()).unwrap().into()
}

#[test]
fn any_text_tags_and_metadata_read_back_equal_at_the_measured_length() {
    let log = Logger::<_, 50_000, 40_000>::new(MockClock::new());
    for seed in 0..1500 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let (text_of_body, title) = (text(rng), text(rng));
        let tags: Vec<_> = (0..rng.u8(0..4)).map(|_| text(rng)).collect();
        let fields: Vec<_> = (0..rng.u8(0..4)).map(|_| (text(rng), value(rng, 2))).collect();
        let tag_refs: Vec<_> = tags.iter().map(String::as_str).collect();
        let field_refs: Vec<_> = fields.iter().map(|(k, v)| (k.as_str(), v as _)).collect();
        log.log(&Event::new(&text_of_body).title(&title).tags(&tag_refs).fields(&field_refs))
            .unwrap();
        log.flush();

        let mut batch = due(log.poll());
        let mut event = events(&batch).remove(0);
        let (mut pulled, mut window) = (Vec::new(), vec![0; rng.usize(16..600)]);
        while let len @ 1.. = batch.read(&mut window) {
            pulled.extend_from_slice(&window[..len]);
        }
        assert_eq!(pulled, body(&batch), "seed {seed}");
        batch.finish(Outcome::Delivered);

        event["metadata"].as_object_mut().unwrap().remove("rust_client").unwrap();
        let tags = tags.iter().flat_map(|tag| tag.split(',')).map(str::trim);
        let expected = json!({
            "severity": "info",
            "title": expected_title(&title, &text_of_body),
            "body": text_of_body,
            "tags": tags.filter(|tag| !tag.is_empty()).collect::<BTreeSet<_>>(),
            "metadata": fields.iter().cloned().collect::<Value>(),
        });
        assert_eq!(event, expected, "seed {seed}");
    }
}

#[test]
fn a_four_byte_character_sliding_across_the_limit_is_cut_whole_and_marked() {
    let log = Logger::<_, 512, 32>::new(MockClock::new());
    for len in 20..40 {
        let full = format!("{}🔭🔭", "a".repeat(len));
        log.log(&Event::new(&full)).unwrap();
        infof!(log, "{}🔭{}", &full[..len], '🔭').unwrap();
        for sent in bodies(&deliver(&log)) {
            match sent.strip_suffix('…') {
                Some(start) => {
                    assert!(full.len() > 32 && full.starts_with(start) && start.len() > 25)
                }
                None => assert_eq!(sent, full),
            }
            assert!(sent.len() <= 32);
        }
    }
}

#[test]
fn the_body_gives_way_to_tags_and_fields_and_those_are_never_cut() {
    let log = Logger::<_, 512, 48>::new(MockClock::new());
    let long = "x".repeat(100);
    log.log(&Event::new(&long).title(&long).tags(&["pump"]).fields(&[("n", &7)])).unwrap();
    assert_eq!(log.log(&Event::new("b").fields(&[("n", &long)])), Err(Rejected::TooLarge));
    let event = &deliver(&log)[0];
    assert_eq!((&event["tags"], &event["metadata"]["n"]), (&json!(["pump"]), &json!(7)));
    assert!(["body", "title"].iter().all(|part| event[part].as_str().unwrap().ends_with('…')));
}

#[test]
fn a_plain_event_takes_sixteen_bytes_beyond_its_text() {
    let log = Logger::<_, { 10 * (16 + 4) }>::new(MockClock::new());
    log.set_wall_time(master_log_core::Timestamp::from_unix(1_800_000_000, 0));
    log_all(&log, &["tick"; 10]);
    assert_eq!(log.log(&Event::new("")), Err(Rejected::QueueFull));
}

#[test]
fn the_identity_is_in_every_event_and_takes_no_queue_space() {
    let log = Logger::<_, 40>::new(MockClock::new());
    log_all(&log, &["a", "b"]);
    log.identify(Identity::new("pump \"7\"", "1.4.2", 99));
    let block = json!({
        "hostname": "pump \"7\"", "firmware_version": "1.4.2", "run_id": "99", "seq": 1, "uptime_ms": 0,
        "library": "master-log-client", "library_version": env!("CARGO_PKG_VERSION"),
    });
    assert_eq!(deliver(&log)[1]["metadata"]["rust_client"], block);
}

#[test]
fn a_severity_is_read_in_any_case_and_a_bad_one_is_quoted() {
    assert_eq!(" WARNING\n".parse(), Ok(Severity::Warn));
    assert!("loud".parse::<Severity>().unwrap_err().to_string().contains("\"loud\""));
    assert_eq!(serde_json::to_value(Severity::all()).unwrap()[5], "fatal");
}
