//! Which files are read, and how far.

use super::*;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, symlink};

#[test]
fn files_that_match_are_followed_whenever_they_appear_and_a_clean_stop_repeats_nothing() {
    let host = Host::new();
    host.append("a.log", "WARN one\n");
    host.append("a.txt", "not asked for\n");
    host.append("a.log.1", "history\n");
    let arguments = ["--tag", "dome", "**/*.log", "[1].txt"];
    let following = host.follow(&arguments);
    host.wait_for(1);
    fs::create_dir_all(host.path("new/deep")).unwrap();
    host.append("new/deep/b.log", "two\n");
    host.wait_for(2);
    host.append("[1].txt", "three\n");
    host.wait_for(3);
    host.append("a.log", "last words\n");
    let ran = following.stop();
    assert!(ran.err.contains("waiting for a file that matches"), "{ran:?}");

    host.append("a.log", "while it was down\n");
    host.follow_until(&arguments, 5);
    assert_eq!(host.text(), "WARN one\ntwo\nthree\nlast words\nwhile it was down\n");
    let first = &host.backend.events()[0];
    assert!(first["severity"] == "warn" && first["tags"] == json!(["dome"]));
    assert!(first["metadata"]["log_file"].as_str().unwrap().ends_with("/logs/a.log"));
}

#[test]
fn from_end_skips_only_what_was_there_at_first() {
    let host = Host::new();
    host.append("a.log", "old\nhalf of ");
    let following = host.follow(&["--from-end", "*.log"]);
    host.wait_until_seen("a.log");
    following.kill();
    host.append("a.log", "a line\n");
    host.append("b.log", "a new file\n");
    host.follow_until(&["--from-end", "*.log"], 2);
    assert_eq!(host.text(), "half of a line\na new file\n");
}

#[test]
fn half_a_line_waits_for_its_end_through_a_restart_in_any_encoding() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let text = "\u{feff}first\r\n上海 second\r\n";
    let encodings: [(&[&str], Vec<u8>); 4] = [
        (&[], text.into()),
        (&[], utf16(text, u16::to_le_bytes)),
        (&[], utf16(text, u16::to_be_bytes)),
        (&["--encoding", "gbk"], b"first\r\n\xc9\xcf\xba\xa3 second\r\n".into()),
    ];
    for (options, bytes) in encodings {
        let (host, arguments) = (Host::new(), [options, &["a.log"]].concat());
        let (start, rest) = bytes.split_at(bytes.len() - 7);
        host.append("a.log", start);
        host.follow_until(&arguments, 1);
        host.append("a.log", rest);
        host.follow_until(&arguments, 2);
        assert_eq!(host.text(), "first\n上海 second\n");
    }
}

#[test]
fn a_checkpoint_splits_neither_a_trace_nor_a_containers_long_line() {
    let cri = |text: &str| format!("2026-01-05T10:00:01Z stdout {text}\n");
    let trace = "Traceback (most recent call last):\n  File \"a.py\", line 9, in f\n";
    for (start, rest, whole) in [
        (trace.to_owned(), "KeyError: 7\n".to_owned(), format!("{trace}KeyError: 7\n")),
        (cri("P left, "), cri("F right"), "left, right\n".to_owned()),
    ] {
        let killed_in_the_middle = |_| {
            let host = Host::new();
            host.append("a.log", format!("INFO first\n{start}"));
            let following = host.follow(&["--join", "a.log"]);
            host.wait_for_state(|file| file["safe"] != 0);
            following.kill();
            // On a busy machine its patience may have run out by now.
            (host.backend.events().len() == 1).then_some(host)
        };
        let host = (0..10).find_map(killed_in_the_middle).unwrap();
        host.append("a.log", rest);
        host.follow_until(&["--join", "a.log"], 2);
        assert_eq!(host.backend.bodies(), ["INFO first", whole.trim_end()]);
    }
}

#[test]
fn an_outage_with_a_kill_or_a_stop_in_it_loses_and_repeats_nothing() {
    let host = Host::new();
    host.append("a.log", numbered(0..500));
    // It takes two requests, and then goes away.
    host.backend.script([Action::Accept, Action::Accept]);
    host.go_away();
    let start = || {
        let mut command = host.command(&["a.log"]);
        command.env("MASTER_LOG_MAX_QUEUE_SIZE", "50").env("MASTER_LOG_BATCH_SIZE", "20");
        let requests = host.backend.requests().len();
        let following = Following::start(&mut command);
        assert!(host.backend.wait_for_requests(requests + 3, LONG));
        following
    };
    let ran = start().stop();
    assert!(ran.err.contains("left for the next run, 0 lost") && !ran.err.contains("are lost"));
    start().kill();
    host.come_back();
    host.follow_until(&["a.log"], 500);
    assert_eq!(host.text(), numbered(0..500));
}

#[test]
fn lines_that_are_safe_in_a_spool_are_not_read_again() {
    for is_killed in [false, true] {
        let host = Host::new();
        host.append("a.log", numbered(0..100));
        host.go_away();
        let mut command = host.command(&["a.log"]);
        let following = Following::start(command.env("MASTER_LOG_SPOOL_DIR", "../spool"));
        assert!(host.backend.wait_for_requests(1, LONG));
        if is_killed {
            host.wait_for_state(|file| file["safe"] == file["size"]);
            following.kill();
        } else {
            assert!(following.stop().err.contains("100 spooled"));
        }
        host.come_back();
        host.append("a.log", numbered(100..101));
        let following = Following::start(&mut command);
        host.wait_for(101);
        following.stop();
        assert_eq!(host.text(), numbered(0..101));
    }
}

#[test]
fn a_rate_limit_slows_it_down_and_costs_no_line() {
    let host = Host::new();
    host.append("a.log", numbered(0..300));
    let mut command = host.command(&["a.log"]);
    command.env("MASTER_LOG_RATE_LIMIT", "300").env("MASTER_LOG_RATE_BURST", "7");
    let following = Following::start(&mut command);
    host.wait_for(300);
    following.stop();
    assert_eq!(host.text(), numbered(0..300));
}

#[test]
fn a_busy_file_does_not_starve_another() {
    let host = Host::new();
    host.append("a.log", numbered(0..20_000));
    host.append("b.log", "quiet\n");
    host.follow_until(&["*.log"], 20_001);
    let place = host.backend.bodies().iter().position(|body| body == "quiet");
    assert!(place.unwrap() < 2000);
}

#[test]
fn a_thousand_files_need_few_descriptors() {
    let host = Host::new();
    let write =
        |round| (0..1000).for_each(|n| host.append(&format!("{n}.log"), format!("{round} {n}\n")));
    write("first");
    let mut command =
        shell(&host.backend, "ulimit -n 64; exec mlog follow --state ../state '*.log'");
    let following = Following::start(command.current_dir(host.path("")));
    host.wait_for(1000);
    write("second");
    host.wait_for(2000);
    following.stop();
    let different = std::collections::HashSet::<_>::from_iter(host.backend.bodies());
    assert!(different.len() == 2000 && host.backend.events().len() == 2000);
}

#[test]
fn a_file_with_several_names_or_an_odd_one_is_read_once() {
    let host = Host::new();
    let odd = host.path("").join(std::ffi::OsStr::from_bytes(b"caf\xe9 %41\n.log"));
    fs::write(&odd, "one\n").unwrap();
    fs::hard_link(&odd, host.path("hard.log")).unwrap();
    symlink(&odd, host.path("soft.log")).unwrap();
    symlink(".", host.path("circle")).unwrap();
    assert!(Command::new("mkfifo").arg(host.path("pipe.log")).status().unwrap().success());
    host.follow_until(&["**/*.log", "hard.log"], 1);
    host.append("hard.log", "two\n");
    host.follow_until(&["**/*.log", "hard.log"], 2);
    assert_eq!(host.text(), "one\ntwo\n");
}

#[test]
fn room_that_a_writer_has_set_aside_is_read_when_it_is_filled() {
    let host = Host::new();
    let file = File::create(host.path("a.log")).unwrap();
    file.set_len(200_000).and_then(|()| file.write_all_at(b"one\n", 0)).unwrap();
    let following = host.follow(&["a.log"]);
    host.wait_for(1);
    file.write_all_at(b"two\n", 4).unwrap();
    host.wait_for(2);
    following.stop();
    assert_eq!(host.text(), "one\ntwo\n");
}

#[test]
fn a_file_that_is_no_text_is_reported_once_and_the_others_are_sent() {
    let host = Host::new();
    host.append("a.log", b"\x7fELF\x02\x01\x01\n");
    host.append("b.log", "text\n");
    assert!(host.follow_until(&["*.log"], 2).err.contains("a.log\" is a program and not text"));
    host.append("b.log", "more\n");
    host.follow_until(&["*.log"], 3);
    assert!(host.reports().len() == 1 && host.backend.events().len() == 3);
}

#[test]
fn tee_copies_whole_lines_and_a_run_that_sends_nothing_moves_no_checkpoint() {
    let host = Host::new();
    host.append("a.log", "one\nhalf");
    let mut dry = host.command(&["--dry-run", "a.log"]);
    let mut disabled = host.command(&["--tee", "a.log"]);
    disabled.env("MASTER_LOG_DISABLED", "1");
    for (command, expected) in [(&mut dry, r#""body":"one""#), (&mut disabled, "one\n")] {
        let mut following = Following::start(command);
        let output = following.0.as_mut().unwrap().stdout.as_mut().unwrap();
        let mut line = String::new();
        std::io::BufRead::read_line(&mut std::io::BufReader::new(output), &mut line).unwrap();
        assert!(line.contains(expected) && following.stop().out.is_empty(), "{line}");
    }
    host.follow_until(&["a.log"], 1);
}

#[test]
fn a_folder_or_a_broken_glob_is_refused_with_the_cause() {
    let host = Host::new();
    for (pattern, cause) in [(".", "it is a folder"), ("a**.log", "recursive wildcards")] {
        let ran = run(&mut host.command(&[pattern]), "");
        assert!(ran.status == 1 && ran.err.contains(cause), "{ran:?}");
    }
}
