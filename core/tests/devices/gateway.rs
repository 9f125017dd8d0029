//! Nodes behind a gateway, over links with small packets.

use crate::{block, deliver, message, secs, time};
use master_log_core::{
    Assembler, Event, Identity, Logger, MessagePoll, MockClock, Outcome, Receipt, Rejected,
    Settings, Severity,
};
use serde_json::{Value, json};

type Log<'a, const N: usize = 8192> = Logger<&'a MockClock, N>;

fn node(clock: &MockClock, readings: usize) -> Log<'_> {
    let node = Log::new(clock);
    node.identify(Identity::new("tank-3", "1.0", 7));
    for n in 0..readings {
        node.log(&Event::new("reading").fields(&[("n", &n)])).unwrap();
    }
    node.flush();
    node
}

fn numbers(events: &[Value]) -> Vec<u64> {
    events.iter().filter_map(|event| event["metadata"]["n"].as_u64()).collect()
}

/// Runs a node until it has nothing to send, and says how many messages that took.
fn send_all(
    node: &Log<'_>,
    clock: &MockClock,
    mut send: impl FnMut(&master_log_core::Message<'_>) -> Outcome,
) -> usize {
    let mut messages = 0;
    while messages < 100_000 {
        match node.poll_message(&mut [0; 242]) {
            MessagePoll::Send(message) => {
                messages += 1;
                let outcome = send(&message);
                message.finish(outcome);
            }
            MessagePoll::Wait(until) => clock.advance_to(until),
            _ => return messages,
        }
    }
    panic!("the node never rests");
}

fn outcome(is_taken: bool) -> Outcome {
    if is_taken { Outcome::Delivered } else { Outcome::Unreachable }
}

#[test]
fn events_that_are_forwarded_after_a_second_wall_time_are_dated_by_that() {
    for is_drained in [false, true] {
        let clock = MockClock::new();
        let gateway = Log::<4096>::new(&clock);
        let mut sent = Vec::new();
        for seconds in [0, 389] {
            gateway.set_wall_time(time(secs(seconds)));
            gateway.forward(&message(&node(&clock, 1), 242).unwrap()).unwrap();
            sent.extend(if is_drained { deliver(&gateway) } else { Vec::new() });
        }
        sent.extend(deliver(&gateway));
        let dates = Vec::from_iter(sent.iter().map(|event| &event["created_at"]));
        assert_eq!(dates, ["2026-12-21T11:02:00Z", "2026-12-21T11:08:29Z"]);
    }
}

#[test]
fn a_node_gets_through_a_gateway_whose_queue_is_smaller_than_its_packets() {
    let clock = MockClock::new();
    let gateway = Log::<200>::new(&clock);
    let mut sent = Vec::new();
    send_all(&node(&clock, 100), &clock, |message| {
        let is_taken = gateway.forward(message.bytes()).is_ok();
        sent.extend(deliver(&gateway));
        outcome(is_taken)
    });
    assert_eq!(numbers(&sent), Vec::from_iter(0..100));
}

#[test]
fn a_gateway_with_a_reserve_for_errors_takes_all_of_a_message_or_none() {
    for severities in [[Severity::Error, Severity::Info], [Severity::Info, Severity::Error]] {
        let clock = MockClock::new();
        let gateway = Log::<1024>::new(&clock);
        gateway.configure(Settings::new().error_reserve_percent(50));
        while gateway.log(&Event::new("filler")).is_ok() {}
        let mut answers = Vec::new();
        for _ in 0..10 {
            let node = node(&clock, 0);
            severities
                .iter()
                .for_each(|&level| node.log(&Event::new("a").severity(level)).unwrap());
            node.flush();
            let before = gateway.stats().pending;
            let is_taken = gateway.forward(&message(&node, 242).unwrap()).is_ok();
            assert_eq!(gateway.stats().pending - before, 2 * u64::from(is_taken));
            answers.push(is_taken);
        }
        assert!(answers[0] && !answers[9]);
    }
}

#[test]
fn a_radio_that_loses_three_packets_in_ten_still_sends_full_ones() {
    let [lossless, lossy] = [0, 30].map(|percent| {
        let mut rng = fastrand::Rng::with_seed(1);
        let clock = MockClock::new();
        let node = node(&clock, 0);
        let mut delivered = 0;
        for _ in 0..20 {
            (0..200).for_each(|n| node.log(&Event::new("reading").fields(&[("n", &n)])).unwrap());
            send_all(&node, &clock, |_| {
                let is_lost = rng.u8(..100) < percent;
                delivered += usize::from(!is_lost);
                if is_lost { Outcome::Broken } else { Outcome::Delivered }
            });
        }
        assert_eq!(node.stats().delivered, 4000);
        delivered
    });
    assert!(lossy * 100 <= lossless * 110, "{lossy} packets in place of {lossless}");
}

#[test]
fn an_event_that_fits_51_bytes_is_taken_and_all_arrive_when_the_limit_falls_to_that() {
    let clock = MockClock::new();
    let (node, gateway) = (node(&clock, 0), Log::<4096>::new(&clock));
    node.limit_messages(242);
    for n in 0..10 {
        let body =
            if n % 2 == 0 { "ok" } else { "A body that a packet of 51 bytes cannot hold whole" };
        node.log(&Event::new(body).fields(&[("n", &n)])).unwrap();
    }
    node.limit_messages(51);
    node.log(&Event::new("tank is at 41 percent")).unwrap();
    send_all(&node, &clock, |message| {
        assert!(message.bytes().len() <= 51);
        outcome(gateway.forward(message.bytes()).is_ok())
    });
    let sent = deliver(&gateway);
    assert_eq!(numbers(&sent), Vec::from_iter(0..10));
    assert!(sent[10]["body"] == "tank is at 41 percent" && node.stats().lost() == 0);
}

#[test]
fn a_gateway_adds_fields_to_each_event_but_replaces_none() {
    let clock = MockClock::new();
    let (node, gateway) = (node(&clock, 1), Log::<4096>::new(&clock));
    node.log(&Event::new("plain")).unwrap();
    node.log(&Event::new("own").title("T").tags(&["t"]).fields(&[("rssi", &"mine")])).unwrap();
    node.log_frame(1, Severity::Warn, &[0xFF, 0xFE, 0xFD]).unwrap();
    let message = message(&node, 242).unwrap();
    assert_eq!(
        gateway.forward_with(&message, &[("big", &"x".repeat(300))]),
        Err(Rejected::TooLarge)
    );
    gateway
        .forward_with(&message, &[("rssi", &-97), ("rust_client", &1), ("via", &"a\"b")])
        .unwrap();
    let mut sent = deliver(&gateway);
    sent.retain(|event| block(event)["hostname"] == "tank-3");
    assert!(sent[2]["title"] == "T" && sent[2]["tags"] == json!(["t"]));
    let fields = Vec::from_iter(sent.iter().map(|event| {
        let mut fields = event["metadata"].as_object().unwrap().clone();
        fields.remove("rust_client");
        Value::from(fields)
    }));
    let frame = json!({ "build": "0000000000000001", "frame": "fffefd" });
    let expected = [
        json!({ "n": 0, "rssi": -97, "via": "a\"b" }),
        json!({ "rssi": -97, "via": "a\"b" }),
        json!({ "rssi": "mine", "via": "a\"b" }),
        json!({ "defmt": frame, "rssi": -97, "via": "a\"b" }),
    ];
    assert_eq!(fields, expected);
}

fn packets(
    message: &master_log_core::Message<'_>,
    mut size: impl FnMut() -> usize,
) -> Vec<Vec<u8>> {
    let mut fragments = message.fragments();
    std::iter::from_fn(|| Some(fragments.next_packet(&mut vec![0; size()])?.to_vec())).collect()
}

#[test]
fn fragments_that_are_lost_repeated_reordered_or_resized_cost_a_retry_and_never_an_event() {
    const SIZES: [usize; 4] = [8, 11, 20, 51];
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let clock = MockClock::new();
        let gateway = Log::<8192>::new(&clock);
        let mut assembler = Assembler::<1, 242>::new();
        let mut sent = Vec::new();
        let mut late: Vec<Vec<u8>> = Vec::new();
        send_all(&node(&clock, 60), &clock, |message| {
            let mut packets = packets(message, || {
                *SIZES.get(seed as usize % 5).unwrap_or_else(|| &SIZES[rng.usize(..4)])
            });
            let count = packets.len();
            let (a, b) = (rng.usize(..count), rng.usize(..count));
            let delayed = std::mem::take(&mut late);
            match rng.u8(..6) {
                0 => late.push(packets.remove(a)),
                1 => packets.insert(a, packets[b].clone()),
                2 => packets.swap(a, b),
                3 => packets.retain(|_| rng.bool()),
                _ => {}
            }
            let mut receive = |packet: &Vec<u8>| {
                assembler.receive(3, packet, |whole| gateway.forward(whole)).unwrap()
            };
            delayed.iter().for_each(|packet| _ = receive(packet));
            let wholes =
                packets.iter().map(receive).filter(|&receipt| receipt == Receipt::Whole).count();
            sent.extend(deliver(&gateway));
            outcome(wholes > 0)
        });
        assert!(sent.iter().all(
            |event| event["body"] == "reading" && event["metadata"]["n"] == block(event)["seq"]
        ));
        let arrived = std::collections::BTreeSet::from_iter(numbers(&sent));
        assert_eq!(Vec::from_iter(arrived), Vec::from_iter(0..60), "seed {seed}");
    }
}

/// The fragments of a message with so many readings.
fn fragments_of(readings: usize, size: usize) -> Vec<Vec<u8>> {
    let clock = MockClock::new();
    let mut all = Vec::new();
    send_all(&node(&clock, readings), &clock, |message| {
        all = packets(message, || size);
        Outcome::Delivered
    });
    all
}

#[test]
fn a_fragment_that_completes_an_earlier_message_does_not_pass_for_delivery_of_its_own() {
    let (earlier, later) = (fragments_of(2, 8), fragments_of(3, 8));
    assert_eq!(earlier[0], later[0]);
    let mut assembler = Assembler::<1, 242>::new();
    for packet in earlier.iter().skip(1).chain(&later[..1]) {
        assert_eq!(assembler.receive(3, packet, |_| Ok(())), Ok(Receipt::Part));
    }
}

#[test]
fn nodes_send_at_once_and_a_repeat_of_the_last_fragment_is_forwarded_only_if_that_failed() {
    let messages = [2, 3].map(|readings| fragments_of(readings, 11));
    let mut assembler = Assembler::<2, 242>::new();
    for index in 0..messages[1].len() {
        for (node, packets) in (0..).zip(&messages) {
            let packet = &packets[index.min(packets.len() - 2)];
            assert_eq!(assembler.receive(node, packet, |_| unreachable!()), Ok(Receipt::Part));
        }
    }
    for (node, packets) in (0..).zip(&messages) {
        let last = packets.last().unwrap();
        assert_eq!(
            assembler.receive(node, last, |_| Err(Rejected::QueueFull)),
            Err(Rejected::QueueFull)
        );
        let gateway = Logger::<_, 1024>::new(MockClock::new());
        for _ in 0..2 {
            assert_eq!(
                assembler.receive(node, last, |whole| gateway.forward(whole)),
                Ok(Receipt::Whole)
            );
        }
        assert_eq!(gateway.stats().pending, 2 + node);
    }
}

#[test]
fn packets_too_small_for_a_fragment_and_messages_too_large_for_the_assembler_are_refused() {
    assert!(fragments_of(2, 5).is_empty() && !fragments_of(2, 6).is_empty());
    let mut assembler = Assembler::<1, 30>::new();
    let mut receive = |packet: &[u8]| assembler.receive(3, packet, |_| unreachable!());
    assert_eq!(receive(fragments_of(9, 20).last().unwrap()), Err(Rejected::TooLarge));
    assert_eq!([receive(&[]), receive(&[0x40, 0, 1])], [Err(Rejected::BadMessage); 2]);
}
