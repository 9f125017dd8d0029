//! Plain streams, as firmware with any other defmt logger writes them.

use super::*;

/// rzCOBS, for a frame that has a zero in each seven bytes, and the zero that ends it.
fn framed(frame: &[u8]) -> Vec<u8> {
    let mut encoded = Vec::new();
    for group in frame.chunks(7) {
        encoded.extend(group.iter().filter(|&&byte| byte != 0));
        let zeros = (0..7).filter(|&at| group.get(at).is_none_or(|&byte| byte == 0));
        encoded.push(zeros.map(|at| 1 << at).sum());
    }
    encoded.push(0);
    encoded
}

fn tick(number: u8) -> Vec<u8> {
    framed(&[1, 0, number])
}

fn through(encoding: &str, input: impl AsRef<[u8]>) -> (Vec<Value>, Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    decoded(&file(&folder, "fw", image(0xAB, encoding, &TABLE)), input)
}

#[test]
fn a_stream_of_either_encoding_gives_an_event_for_each_frame() {
    let mut frames = Vec::from_iter((0..=255).map(|number| vec![1, 0, number]));
    frames.extend([b"\x02\0\x03\0\0\0a\nb".to_vec(), vec![3, 0]]);
    let rzcobs = Vec::from_iter(frames.iter().flat_map(|frame| framed(frame)));
    for (encoding, input) in [("rzcobs", rzcobs), ("raw", frames.concat())] {
        let (events, warnings) = through(encoding, input);
        let (ticks, [text, plain]) = events.split_at(256) else { panic!("{events:?}") };
        assert!(ticks.iter().zip(0..).all(|(event, n)| event["body"] == format!("tick {n}")));
        assert!(text["body"] == "a\nb" && text["severity"] == "error");
        assert!(plain["body"] == "no level" && plain["severity"] == "info");
        assert_eq!(text["metadata"]["source"], json!({ "target": "pump" }));
        assert_eq!(text["metadata"]["defmt"], json!({ "build": "00000000000000ab" }));
        assert_eq!(warnings, [""; 0]);
    }
}

#[test]
fn a_bootloaders_text_before_and_between_the_frames_stays_text() {
    let boot = &b"ROM boot v2\r\nloading\r\n\0"[..];
    let (events, warnings) = through("rzcobs", [boot, &tick(1), boot, &tick(2), b"bye\n"].concat());
    let expected = ["ROM boot v2", "loading", "tick 1", "ROM boot v2", "loading", "tick 2", "bye"];
    assert!(each(&events, "body") == expected && warnings.is_empty(), "{events:?}");
}

#[test]
fn damage_costs_only_its_frame_and_is_sent_with_its_bytes() {
    let input = [&tick(1)[1..], &tick(2), b"\x63\x7e\0", &tick(3), &tick(4)[..2]].concat();
    let (events, warnings) = through("rzcobs", input);
    let (damaged, cut) = ("A defmt frame is damaged", "A defmt frame is damaged or cut short");
    assert_eq!(each(&events, "body"), [damaged, "tick 2", damaged, "tick 3", cut]);
    assert_eq!(events[2]["metadata"]["defmt"], json!({ "bytes": "637e" }));
    assert!(matches!(&warnings[..], [one] if one.contains("frame is damaged")), "{warnings:?}");
}

#[test]
fn after_damage_nothing_of_a_raw_stream_is_guessed_at_or_dropped() {
    let (events, warnings) = through("raw", [1, 0, 1, 99, 0, 1, 0, 2]);
    assert_eq!(each(&events, "body"), ["tick 1", "A defmt frame is damaged"]);
    assert_eq!(events[1]["metadata"]["defmt"]["bytes"], "6300010002");
    assert!(warnings[1].contains("raw encoding cannot recover"), "{warnings:?}");
}

#[test]
fn a_stream_is_not_decoded_with_one_of_several_images() {
    let folder = tempfile::tempdir().unwrap();
    file(&folder, "old", image(1, "rzcobs", &TABLE));
    file(&folder, "new", image(2, "rzcobs", &TABLE));
    let (events, warnings) = decoded(folder.path(), tick(1).repeat(2));
    assert_eq!(each(&events, "body"), ["A defmt frame does not say which build wrote it"; 2]);
    assert_eq!(events[0]["metadata"]["defmt"]["bytes"], "01017a");
    assert!(matches!(&warnings[..], [one] if one.contains("the one image")), "{warnings:?}");
}

#[test]
fn frames_are_found_again_after_any_noise() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut input = Vec::new();
    for _ in 0..2000 {
        // Small numbers are indexes and lengths, so they get furthest.
        let mut byte = || [0, 0, rng.u8(2..12), rng.u8(2..)][rng.usize(..4)];
        let noise = [byte().max(2), 0, byte(), byte(), byte(), byte(), byte()];
        input.extend(framed(&[&noise[..], &[byte(), 0, byte(), 0]].concat()));
        input.extend([byte(), byte(), byte(), 0]);
        input.extend(tick(77));
    }
    let (events, _) = through("rzcobs", input);
    assert_eq!(events.iter().filter(|event| event["body"] == "tick 77").count(), 2000);
}

#[test]
fn a_frame_that_comes_a_byte_at_a_time_is_sent_while_the_line_stays_open() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    let elf = file(&folder, "fw", image(1, "rzcobs", &TABLE));
    let mut child = mlog(&receiver, &["pipe", "--elf"]).arg(elf).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    for byte in tick(b'\n') {
        input.write_all(&[byte]).unwrap();
        std::thread::sleep(Duration::from_millis(20));
    }
    assert!(receiver.wait_for_events(1, LONG));
    drop(input);
    assert_eq!((wait(child).status, receiver.bodies()), (0, vec!["tick 10".to_owned()]));
}
