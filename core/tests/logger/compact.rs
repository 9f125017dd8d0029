//! Nodes, their messages, and the gateway that forwards them.

use crate::*;
use master_log_core::{Fixed, Identity, Loss, MessagePoll, Rejected, Settings, Severity};
use serde_json::json;

/// The next message of at most `most` bytes, which counts as delivered.
pub fn message<C: Clock, const N: usize>(node: &Logger<C, N>, most: usize) -> Option<Vec<u8>> {
    let mut buffer = vec![0; most];
    let MessagePoll::Send(message) = node.poll_message(&mut buffer) else { return None };
    let bytes = message.bytes().to_vec();
    message.finish(Outcome::Delivered);
    Some(bytes)
}

fn seal(mut content: Vec<u8>) -> Vec<u8> {
    content.extend(crc32fast::hash(&content).to_le_bytes());
    content
}

#[test]
fn an_event_is_the_same_through_two_gateways_as_when_sent_directly() {
    for seed in 0..300 {
        let (mut rng, clock) = (fastrand::Rng::with_seed(seed), MockClock::new());
        let [direct, node, first, second] = [(); 4].map(|()| Log::<4096>::new(&clock));
        let mut text = |most| {
            String::from_iter((0..rng.usize(..most)).map(|_| {
                *rng.choice(&['a', 'a', 'a', ' ', ',', '"', '\\', '\n', '\0', 'é', '😀']).unwrap()
            }))
        };
        let given = Vec::from_iter((0..5).map(|_| (text(60), text(6), text(6), text(5))));
        for log in [&direct, &node] {
            log.identify(Identity::new("tank \"3\"", "1.0", u64::MAX - seed));
            if seed % 2 == 0 {
                log.set_wall_time(time(0));
            }
        }
        for (n, (body, title, tag, key)) in given.iter().enumerate() {
            clock.advance(Duration::from_micros(rng.u64(..5_000_000)));
            let value = (f64::from_bits(rng.u64(..)), f64::MAX, i128::MIN, [title], true);
            let (tags, fields) =
                ([&**tag], [(if n == 3 { "rust_client" } else { &**key }, &value as _)]);
            let event = Event::new(body).severity(Severity::all()[n]);
            let event = [
                event,
                event.title(title).ttl_seconds(rng.u64(..)),
                event.tags(&tags).created_at(time(-5)),
                event.fields(&fields),
                event.fields(&fields).expires_at(time(900)),
            ][n];
            [&direct, &node].iter().for_each(|log| log.log(&event).unwrap());
        }
        for (from, to) in [(&node, &first), (&first, &second)] {
            from.flush();
            std::iter::from_fn(|| message(from, 330))
                .for_each(|message| to.forward(&message).unwrap());
        }
        assert_eq!(deliver(&second), deliver(&direct), "seed {seed}");
    }
}

#[test]
fn three_readings_of_three_numbers_fit_242_bytes_with_room_to_spare() {
    let clock = MockClock::new();
    let node = Log::<1024>::new(&clock);
    node.identify(Identity::new("greenhouse-north-17", "1.4.2", u64::MAX));
    node.set_wall_time(time(0));
    for n in 0..3 {
        clock.advance(ms(600_000));
        let (celsius, humidity) = (21.37 + n as f32, Fixed::new(4012 + n * 77, 2));
        node.log(&Event::new("reading").fields(&[
            ("temperature_celsius", &celsius),
            ("relative_humidity", &humidity),
            ("pressure_pascal", &(101_325 - n * 111)),
        ]))
        .unwrap();
    }
    assert!(message(&node, 242).unwrap().len() < 230 && node.stats().delivered == 3);
}

#[test]
fn the_gateway_dates_a_nodes_events_by_its_own_clock_and_keeps_its_own_numbers() {
    let (node_clock, clock) = (MockClock::new(), MockClock::new());
    let (node, gateway) = (Log::<256>::new(&node_clock), Log::<4096>::new(&clock));
    node.identify(Identity::new("tank-3", "1.0", 7));
    gateway.identify(Identity::new("gateway", "2.0", 8));
    log_all(&node, &["older than the gateway's boot"]);
    node_clock.advance(ms(3_600_000));
    clock.advance(ms(2000));
    log_all(&gateway, &["before"]);
    gateway.forward(&message(&node, 242).unwrap()).unwrap();
    log_all(&gateway, &["after"]);
    gateway.set_wall_time(time(0));
    let sent = deliver(&gateway);
    let summary =
        Vec::from_iter(sent.iter().map(|event| {
            json!([block(event)["hostname"], block(event)["seq"], event["created_at"]])
        }));
    let (now, earlier) = ("2026-12-21T11:02:00Z", "2026-12-21T10:02:00Z");
    assert_eq!(
        summary,
        [json!(["gateway", 0, now]), json!(["tank-3", 0, earlier]), json!(["gateway", 1, now])]
    );
}

#[test]
fn a_message_is_taken_whole_or_not_at_all_and_the_node_is_told_why() {
    let clock = MockClock::new();
    let (node, gateway) = (Log::<1024>::new(&clock), Log::<100>::new(&clock));
    let mut messages = [2, 2, 9].map(|count| {
        log_all(&node, &vec!["reading"; count]);
        node.flush();
        message(&node, 242).unwrap()
    });
    assert_eq!([0, 1].map(|n| gateway.forward(&messages[n])), [Ok(()), Err(Rejected::QueueFull)]);
    assert_eq!(deliver(&gateway).len(), 2);
    assert_eq!(gateway.forward(&messages[2]), Err(Rejected::TooLarge));
    messages[0][0] += 2;
    let unknown = seal(messages[0][..messages[0].len() - 4].to_vec());
    for bad in [&unknown, &messages[0], &messages[1][1..], &[]] {
        assert_eq!(gateway.forward(bad), Err(Rejected::BadMessage));
    }
    assert_eq!(gateway.forward(&messages[1]), Ok(()));
    assert_eq!(
        deliver(&gateway).iter().find_map(|event| event["metadata"].get("lost")),
        Some(&json!({ "too_large": 1, "bad_message": 4 }))
    );
}

#[test]
fn fields_that_are_not_plain_json_are_refused_even_under_a_right_checksum() {
    let with_fields =
        |fields: &[u8]| seal([b"\xC1\x00\x02\x00\x00a\xFF\xFF\xFF", fields, b"\xFE"].concat());
    let gateway = Logger::<_, 4096>::new(MockClock::new());
    assert_eq!(gateway.forward(&with_fields(br#""a":[1.5e-7,{"b":null}],"c":"\u001f""#)), Ok(()));
    let deep = format!(r#""a":{}{}"#, "[".repeat(40), "]".repeat(40));
    for bad in [
        &br#""a":1}},{"severity":"fatal""#[..],
        br#""a":1,"#,
        br#","a":1"#,
        br#""a":01"#,
        br#""a":1e999"#,
        br#""a":2e308"#,
        br#""a":1."#,
        br#""a":[1,]"#,
        br#""a":{1:2}"#,
        br#""a":"\ud800""#,
        br#""rust_\u0063lient":1"#,
        br#""rust_client":1,"_rust_client":2"#,
        b"\"a\":\"\n\"",
        b"\"a\":\"\xC3\"",
        b"\"a\":1\xFF",
        b"\xFD\xF0\x04",
        deep.as_bytes(),
    ] {
        assert_eq!(
            gateway.forward(&with_fields(bad)),
            Err(Rejected::BadMessage),
            "{}",
            bad.escape_ascii()
        );
    }
    assert_eq!(gateway.stats().taken, 1);
}

#[test]
fn a_body_too_long_for_the_gateway_is_cut_at_a_character() {
    let clock = MockClock::new();
    let (node, gateway) = (Log::<1024>::new(&clock), Logger::<_, 1024, 30>::new(&clock));
    node.log(&Event::new(&"é".repeat(100)).fields(&[("n", &1)])).unwrap();
    node.flush();
    gateway.forward(&message(&node, 242).unwrap()).unwrap();
    let sent = deliver(&gateway);
    assert!(sent[0]["body"] == "é".repeat(9) + "…" && sent[0]["metadata"]["n"] == 1);
}

#[test]
fn a_nodes_loss_report_arrives_under_its_name_even_over_the_smallest_link() {
    let clock = MockClock::new();
    let (node, gateway) = (Log::<1024>::new(&clock), Log::<4096>::new(&clock));
    node.identify(Identity::new("tank-3", "1.0", 7));
    node.limit_messages(51);
    node.configure(Settings::new().max_queue_size(1));
    (0..300).for_each(|_| _ = node.log(&Event::new("a")));
    assert_eq!(node.log(&Event::new("a").tags(&[&"t".repeat(60)])), Err(Rejected::TooLarge));
    node.flush();
    for message in std::iter::from_fn(|| message(&node, 242)) {
        assert!(message.len() <= 51 && gateway.forward(&message).is_ok());
    }
    let report = &deliver(&gateway)[1];
    assert_eq!(report["metadata"]["lost"], json!({ "queue_full": 299, "too_large": 1 }));
    assert!(
        report["body"] == "Master Log client lost 300 events"
            && report["tags"] == json!(["master-log-client"])
    );
    assert!(
        block(report)["hostname"] == "tank-3" && block(report)["seq"] == 1_000_000_000_000_000u64
    );
    assert_eq!(node.stats().count(Loss::Refused), 0);
}

#[test]
fn queued_events_keep_their_name_when_the_identity_changes() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log_all(&log, &["a"]);
    for name in ["a", "b", "c"] {
        log.identify(Identity::new(name, "1", 1));
        log_all(&log, &[name]);
    }
    let sent = deliver(&log);
    assert!(sent.len() == 4 && sent.iter().all(|event| event["body"] == block(event)["hostname"]));
}

#[test]
fn a_message_of_version_one_is_read() {
    let gateway = Logger::<_, 1024>::new(MockClock::new());
    gateway.forward(&fixture("message-v1")).unwrap();
    check_fixture(&deliver(&gateway));
}
