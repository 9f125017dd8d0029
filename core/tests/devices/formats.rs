//! The stored formats. A fixture never changes, and every later release has to read it.

use crate::nor::Nor;
use crate::{block, deliver, message, ms, ram, secs, time};
use master_log_core::{
    Event, Flash, FlashStore, Identity, Keeps, Logger, MockClock, Retained, RetainedLean, Severity,
};
use serde_json::{Value, json};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

type Log<'a, K> = Logger<&'a MockClock, 512, 256, K>;

fn fixture(name: &str) -> Vec<u8> {
    let path = format!("{}/tests/data/{name}.hex", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(path).unwrap();
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

fn region(name: &str) -> &'static [AtomicU32] {
    let bytes = fixture(name);
    let words = bytes.as_chunks().0.iter().map(|word| AtomicU32::new(u32::from_le_bytes(*word)));
    Vec::from_iter(words).leak()
}

/// Logs what is in each fixture of version 2.
fn log_sample<K: Keeps<512>>(log: &Log<'_, K>, clock: &MockClock) {
    log.identify(Identity::new("pump-7", "1.4.2", 0x5EED));
    log.set_wall_time(time(secs(0)));
    let event = Event::new("Flow is low, 温度").title("Low flow").tags(&["pump"]);
    let event = event.severity(Severity::Error).ttl_seconds(90).expires_at(time(secs(3600)));
    log.log(&event.fields(&[("flow", &1.25)])).unwrap();
    clock.advance(ms(1500));
    log.log_frame(0x0123_4567_89AB_CDEF, Severity::Warn, &[1, 0, 0xFD, 0xFE, 0xFF]).unwrap();
    log.log(&Event::new("a").tags(&[&"t".repeat(300)])).unwrap_err();
}

#[track_caller]
fn check_sample(events: &[Value]) {
    let block = |seq| {
        json!({
            "hostname": "pump-7", "firmware_version": "1.4.2", "run_id": "24301", "seq": seq,
            "library": "master-log-client", "library_version": env!("CARGO_PKG_VERSION"),
        })
    };
    let full = json!({
        "severity": "error", "body": "Flow is low, 温度", "title": "Low flow", "tags": ["pump"],
        "ttl_seconds": 90, "created_at": "2026-12-21T11:02:00Z", "expires_at": "2026-12-21T12:02:00Z",
        "metadata": { "flow": 1.25, "rust_client": block(0) },
    });
    let frame = json!({ "build": "0123456789abcdef", "frame": "0100fdfeff" });
    assert_eq!(events[0], full);
    assert_eq!(events[1]["metadata"], json!({ "defmt": frame, "rust_client": block(1) }));
    assert!(
        events[1]["severity"] == "warn" && events[1]["created_at"] == "2026-12-21T11:02:01.500Z"
    );
}

fn losses(events: &[Value]) -> Vec<&Value> {
    events.iter().filter_map(|event| event["metadata"].get("lost")).collect()
}

#[track_caller]
fn check_written(name: &str, bytes: &[u8]) {
    assert!(bytes == fixture(name), "{name} is written in a new way, which needs a new version");
}

#[test]
fn a_region_of_version_two_is_written_and_read() {
    let (clock, words) = (MockClock::new(), ram(192));
    let log = Log::<Retained>::new(&clock);
    log.retain(words);
    log_sample(&log, &clock);
    let bytes = words.iter().flat_map(|word| word.load(Relaxed).to_le_bytes());
    check_written("retained-v2", &Vec::from_iter(bytes));

    let log = Log::<RetainedLean>::new(&clock);
    log.retain(region("retained-v2"));
    let sent = deliver(&log);
    check_sample(&sent);
    assert_eq!(losses(&sent), [&json!({ "too_large": 1 })]);
}

#[test]
fn a_flash_of_version_two_is_written_and_read() {
    let clock = MockClock::new();
    let [writer, reader] = [(); 2].map(|()| Log::<Flash>::new(&clock));
    let chip = Nor::<4>::new(2, 0xFF);
    log_sample(&writer, &clock);
    writer.store();
    FlashStore::<_>::new(chip.clone(), chip.range()).serve(&writer).unwrap();
    check_written("flash-v2", &chip.state().bytes);

    let mut store = FlashStore::<_>::new(Nor::<4>::holding(fixture("flash-v2")), 0..1024);
    let mut sent = Vec::new();
    for _ in 0..3 {
        store.serve(&reader).unwrap();
        sent.extend(deliver(&reader));
    }
    assert_eq!(losses(&sent), [&json!({ "too_large": 1 })]);
    sent.retain(|event| event["metadata"]["lost"].is_null());
    check_sample(&sent);
}

#[test]
fn a_message_of_version_two_is_written_and_read() {
    let clock = MockClock::new();
    let [node, gateway] = [(); 2].map(|()| Log::<()>::new(&clock));
    log_sample(&node, &clock);
    check_written("message-v2", &message(&node, 242).unwrap());
    gateway.forward(&fixture("message-v2")).unwrap();
    check_sample(&deliver(&gateway));
}

/// The first release wrote it: events 25 to 67 of three boots in a ring that has turned, five calls that found it
/// full, and last words. Only the middle boot learnt the time, after its events.
const FULL_REGION: &str = "retained-v1-full";

#[test]
fn a_full_region_of_version_one_drains_whole_through_a_small_queue_and_any_reset() {
    for requests in [0, 1, 3, 100] {
        let (clock, words) = (MockClock::new(), region(FULL_REGION));
        let boot = || {
            let log = Log::<Retained>::new(&clock);
            log.retain(words);
            log
        };
        let log = boot();
        assert_eq!(log.stats().pending, 44);
        let mut sent = Vec::new();
        for _ in 0..requests {
            if let master_log_core::Poll::Send(batch) = log.poll() {
                sent.extend(crate::events(&batch));
                batch.finish(master_log_core::Outcome::Delivered);
            }
        }
        sent.extend(deliver(&boot()));
        assert_eq!(losses(&sent), [&json!({ "queue_full": 5 })], "{requests}");
        for n in 25..=68 {
            let body = if n < 68 { format!("event {n}") } else { "the end".into() };
            let event = sent.iter().find(|event| event["body"] == body).expect(&body);
            let (run_id, seq) =
                if n < 53 { (2 + (n - 25) / 14, (n - 25) % 14) } else { (4, n - 53) };
            assert!(
                block(event)["run_id"].as_str() == Some(&run_id.to_string())
                    && block(event)["seq"] == seq,
                "{event}"
            );
            let date = (run_id == 3).then(|| format!("2026-12-21T11:02:{seq:02}Z"));
            assert_eq!(event["created_at"], json!(date));
        }
        // From then on the region is in use.
        boot().log(&Event::new("new")).unwrap();
        assert_eq!(deliver(&boot()).len(), 1);
    }
}

#[test]
fn without_the_reader_of_version_one_its_events_are_reported_once() {
    let (clock, words) = (MockClock::new(), region(FULL_REGION));
    let [_, second, third] = [false, true, true].map(|is_online| {
        let log = Log::<RetainedLean>::new(&clock);
        log.retain(words);
        if is_online { deliver(&log) } else { Vec::new() }
    });
    assert_eq!(losses(&second), [&json!({ "damaged": 44, "queue_full": 5 })]);
    assert_eq!((second.len(), third.len()), (1, 0));
}
