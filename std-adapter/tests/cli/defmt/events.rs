//! Frames in the events of a device.

use super::*;

/// A device's batch of one frame.
fn batch(build: u64, frame: &[u8]) -> String {
    let event = json!({
        "severity": "info", "body": "defmt frame", "title": "defmt frame", "tags": [],
        "created_at": "2027-01-15T08:00:00Z",
        "metadata": {
            "defmt": { "build": format!("{build:016x}"), "frame": hex(frame) },
            "rust_client": { "hostname": "tank-3", "seq": 7 },
        },
    });
    format!("{}\n", json!({ "logs": [event] }))
}

#[test]
fn a_frame_becomes_an_ordinary_event_and_keeps_its_devices_name_seq_and_time() {
    let folder = tempfile::tempdir().unwrap();
    let elf = file(&folder, "fw", image(0xAB, "rzcobs", &TABLE));
    let input = batch(0xAB, b"\x02\0\x09\0\0\0a \"b\"\n\x1b c") + "plain text\n";
    let (events, warnings) = decoded(&elf, input);
    assert!(warnings.is_empty() && events[1]["body"] == "plain text");
    let expected = json!({
        "severity": "error", "body": "a \"b\"\n\x1b c", "title": "a \"b\"", "tags": [],
        "created_at": "2027-01-15T08:00:00Z",
        "metadata": {
            "defmt": { "build": "00000000000000ab" },
            "source": { "target": "pump" },
            "rust_client": { "hostname": "tank-3", "seq": 7 },
        },
    });
    assert_eq!(events[0], expected);
}

#[test]
fn each_build_gets_its_own_table_and_an_unknown_one_keeps_its_bytes() {
    let folder = tempfile::tempdir().unwrap();
    file(&folder, "old", image(1, "rzcobs", &[("info", "tick {=u8}")]));
    file(&folder, "new", image(2, "rzcobs", &[("info", "tock {=u8}")]));
    file(&folder, "a copy", image(2, "rzcobs", &[("info", "tock {=u8}")]));
    file(&folder, "notes.txt", "Neither this nor a folder is an image");
    std::fs::create_dir(folder.path().join("deps")).unwrap();
    let input = [1, 2, 3, 1, 3].map(|build| batch(build, &[1, 0, 5])).concat();

    let (events, warnings) = decoded(folder.path(), input);
    assert_eq!(each(&events, "body"), ["tick 5", "tock 5", "defmt frame", "tick 5", "defmt frame"]);
    let bytes = json!({ "build": "0000000000000003", "frame": "010005" });
    assert_eq!(events[2]["metadata"]["defmt"], bytes);
    assert!(matches!(&warnings[..], [one] if one.contains("build 0000000000000003: no image")));
}

#[test]
fn images_that_differ_under_one_id_decode_nothing() {
    let folder = tempfile::tempdir().unwrap();
    file(&folder, "a", image(1, "rzcobs", &[("info", "tick")]));
    file(&folder, "b", image(1, "rzcobs", &[("info", "tock")]));
    let (events, warnings) = decoded(folder.path(), batch(1, &[1, 0]));
    assert_eq!(each(&events, "body"), ["defmt frame"]);
    assert!(warnings[0].contains("have this id and differ"), "{warnings:?}");
}

#[test]
fn an_image_that_is_added_while_it_runs_is_used() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    let mut command = mlog(&receiver, &["pipe", "--elf"]);
    let mut child = command.arg(folder.path()).env("MASTER_LOG_BATCH_SIZE", "1").spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    for sent in 1.. {
        input.write_all(batch(1, &[1, 0, 5]).as_bytes()).unwrap();
        assert!(receiver.wait_for_events(sent, LONG) && sent < 600);
        if sent == 1 {
            file(&folder, "fw", image(1, "rzcobs", &TABLE));
        } else if receiver.bodies()[sent - 1] == "tick 5" {
            break;
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    drop(input);
    assert_eq!((wait(child).status, &*receiver.bodies()[0]), (0, "defmt frame"));
}

/// Most of these would end a program that gave them to defmt-decoder.
#[test]
fn a_damaged_frame_is_sent_with_its_bytes_and_costs_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let elf = file(&folder, "fw", image(1, "rzcobs", &TABLE));
    let deep_cbor = [&[10, 0, 0x41, 0x9C, 0, 0][..], &[0x81; 40_000], &[0]].concat();
    for (what, frame, cause) in [
        ("nothing", vec![], "cut short"),
        ("no argument", vec![1, 0], "cut short"),
        ("a byte too many", vec![1, 0, 5, 0], "damaged"),
        ("an unknown index", vec![99, 0], "damaged"),
        ("the index of a type", vec![7, 0], "damaged"),
        ("a text that is not UTF-8", vec![2, 0, 1, 0, 0, 0, 0xFF], "damaged"),
        ("four billion elements", vec![4, 0, 0xFF, 0xFF, 0xFF, 0xFF, 6, 0], "damaged"),
        ("as many empty ones", vec![4, 0, 0xFF, 0xFF, 0xFF, 0xFF, 7, 0], "damaged"),
        ("deep nesting", [&[5, 0][..], &[6, 0].repeat(20_000), &[7, 0]].concat(), "damaged"),
        ("text that doubles", [&[5, 0][..], &[8, 0].repeat(50), &[7, 0]].concat(), "damaged"),
        ("a date past the calendar", [&[9, 0][..], &[0x7F; 8]].concat(), "cannot print"),
        ("deep CBOR", deep_cbor, "cannot print"),
    ] {
        let (events, warnings) = decoded(&elf, batch(1, &frame).repeat(2) + &batch(1, &[1, 0, 5]));
        assert_eq!(each(&events, "body"), ["defmt frame", "defmt frame", "tick 5"], "{what}");
        assert_eq!(events[0]["metadata"]["defmt"]["frame"], hex(&frame), "{what}");
        assert!(matches!(&warnings[..], [one] if one.contains(cause)), "{what}: {warnings:?}");
    }
}

#[test]
fn the_deepest_frames_that_are_let_through_fit_the_stack() {
    let folder = tempfile::tempdir().unwrap();
    let elf = file(&folder, "fw", image(1, "rzcobs", &TABLE));
    let nested = [&[5, 0][..], &[6, 0].repeat(62), &[7, 0]].concat();
    let cbor = [&[10, 0, 200, 0, 0, 0][..], &[0x81; 199], &[0]].concat();
    let (events, _) = decoded(&elf, batch(1, &nested) + &batch(1, &cbor));
    let brackets = format!("{}0{}", "[".repeat(199), "]".repeat(199));
    assert_eq!(each(&events, "body"), ["Empty", &brackets]);
}

#[test]
fn text_that_grows_past_the_limit_of_an_event_is_cut() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    let elf = file(&folder, "fw", image(1, "rzcobs", &TABLE));
    let mut command = mlog(&receiver, &["pipe", "--elf"]);
    command.arg(elf).env("MASTER_LOG_MAX_EVENT_BYTES", "2000");
    assert_eq!(run(&mut command, batch(1, &[4, 0, 0, 4, 0, 0, 7, 0])).status, 0);
    let body = &receiver.bodies()[0];
    assert!(body.starts_with("[Empty, Empty") && body.ends_with('…') && body.len() > 1000);
}
