//! Files, compression and encodings.

use crate::*;

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// Bytes without a pattern, the same each time.
fn noise(len: usize) -> Vec<u8> {
    let next = |state: &u32| Some(state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223));
    std::iter::successors(Some(u32::MAX), next).take(len).map(|state| (state >> 24) as u8).collect()
}

/// `mlog pipe` on files with these names and contents.
fn pipe_files(files: &[(&str, &[u8])]) -> (Ran, Receiver) {
    let (receiver, folder) = (receiver(), tempfile::tempdir().unwrap());
    let mut command = mlog(&receiver, &["pipe", "--join"]);
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        command.arg(name);
    }
    (run(command.current_dir(&folder), "from standard input"), receiver)
}

#[test]
fn several_files_are_read_in_turn_and_named_on_their_events() {
    let joined = [gzip("b\n"), gzip("c")].concat();
    let (ran, receiver) =
        pipe_files(&[("a.log", b"a"), ("empty", b""), ("old", &joined), ("-", b""), ("d", b"  d")]);
    assert_eq!(ran.status, 0, "{ran:?}");
    assert_eq!(receiver.bodies(), ["a", "b", "c", "from standard input", "  d"]);
    let names = receiver.events().into_iter().map(|event| event["metadata"]["log_file"].clone());
    assert_eq!(Value::from_iter(names), json!(["a.log", "old", "old", null, "d"]));
    assert_eq!(piped(&[], gzip("on standard input"))[0]["body"], "on standard input");
}

#[test]
fn what_is_not_text_is_refused_by_name_and_the_other_files_are_sent() {
    let (ran, receiver) = pipe_files(&[
        ("program", b"\x7fELF\x02\x01\x01"),
        ("log.xz", b"\xfd7zXZ\0\0\x04"),
        ("good", b"text"),
        ("random", &noise(5000)),
        ("random.gz", &gzip(noise(5000))),
    ]);
    assert!(ran.status == 1 && receiver.bodies() == ["text"], "{ran:?}");
    for said in
        ["\"program\" is a program", "\"log.xz\" is xz", "\"random\" looks", "\"random.gz\" looks"]
    {
        assert!(ran.err.contains(said), "{said}: {}", ran.err);
    }
}

#[test]
fn gzip_that_is_cut_short_gives_whole_lines_and_a_failure() {
    let whole = gzip(lines(5000));
    let (ran, receiver) = pipe_files(&[("cut.gz", &whole[..whole.len() / 2])]);
    assert!(ran.status == 1 && ran.err.contains("\"cut.gz\" is gzip that is damaged"), "{ran:?}");
    let bodies = receiver.bodies();
    assert!(bodies.len() > 1000 && bodies.join("\n") + "\n" == lines(bodies.len()));
}

#[test]
fn the_lines_after_noise_and_after_a_hole_are_right() {
    let text = b"\r\nI (31) boot: second stage\r\nE (95) boot: no partition\r\n";
    for before in [&b"\xff\xfe"[..], b"\xfe\xff\x13", &[b"\xff\xfe", &noise(300)[..]].concat()] {
        let (ran, receiver) = pipe_files(&[("capture", &[before, text].concat())]);
        let expected = ["I (31) boot: second stage", "E (95) boot: no partition"].map(String::from);
        assert!(ran.status == 0 && receiver.bodies().ends_with(&expected), "{ran:?}");
    }
    let hole = vec![0; 5 << 20];
    let (ran, receiver) =
        pipe_files(&[("truncated", &[&hole, &b"a\nb"[..], &hole, b"c\n"].concat())]);
    assert!(ran.status == 0 && receiver.bodies() == ["a", "b", "c"], "{ran:?}");
}

#[test]
fn a_short_line_after_noise_does_not_wait_for_more() {
    let receiver = receiver();
    let mut child = mlog(&receiver, &["pipe"]).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(b"\xff\xfe\nok\n").unwrap();
    assert!(receiver.wait_for_events(2, LONG) && receiver.bodies()[1] == "ok");
    assert_eq!(wait(child).status, 0);
}

#[test]
fn a_legacy_encoding_is_read_if_it_is_named_and_a_guess_is_told_once() {
    for (name, text, bytes) in [
        ("gbk", "错误", &b"\xb4\xed\xce\xf3"[..]),
        ("cp932", "表示", b"\x95\x5c\x8e\xa6"),
        ("CP1251", "сбой", b"\xf1\xe1\xee\xe9"),
    ] {
        let (receiver, input) = (receiver(), [b"plain\n", bytes, b"\n", bytes].concat());
        let named = run(&mut mlog(&receiver, &["pipe", "--encoding", name]), &input);
        assert!(receiver.bodies() == ["plain", text, text] && named.err.lines().count() == 1);
        for options in [&["pipe"][..], &["pipe", "--encoding", "utf8"]] {
            let ran = run(&mut mlog(&receiver, options), &input);
            assert!(
                ran.err.matches("--encoding").count() == 1 && ran.err.contains("line 2"),
                "{ran:?}"
            );
        }
    }
    assert_eq!(piped(&["--encoding", "gbk"], "\u{feff}错误")[0]["body"], "错误");
}
