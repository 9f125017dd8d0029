//! Files that are renamed, copied, truncated, compressed, replaced and deleted.

use super::*;

#[test]
fn a_renamed_file_is_followed_while_its_writer_stays_and_its_last_line_needs_no_end() {
    let host = Host::new();
    let mut old = host.open("a.log");
    old.write_all(b"one\n").unwrap();
    let following = host.follow(&["a.log"]);
    host.wait_for(1);
    host.rename("a.log", "elsewhere");
    host.append("a.log", "two\n");
    host.wait_for(2);
    old.write_all(b"three\nfour").unwrap();
    host.wait_for(4);
    following.stop();
    host.append("a.log", "five\n");
    host.follow_until(&["a.log"], 5);
    assert_eq!(host.text(), "one\ntwo\nthree\nfour\nfive\n");
}

/// Each moves the lines of `a.log` to a name with this number, and leaves an empty file.
const ROTATIONS: [fn(&Host, usize); 4] = [
    |host, n| host.rename("a.log", &format!("a.log.{n}")),
    |host, n| host.copy_and_truncate("a.log", &format!("a.log.{n}")),
    |host, n| {
        host.rename("a.log", &format!("a.log-2026010{n}"));
        host.gzip(&format!("a.log-2026010{n}"));
    },
    |host, n| {
        host.copy_and_truncate("a.log", &format!("a.log.{n}"));
        host.gzip(&format!("a.log.{n}"));
    },
];

fn for_each_rotation(test: impl Fn(&Host, &dyn Fn(usize), &str) + Sync) {
    std::thread::scope(|scope| {
        for (rotate, pattern) in ROTATIONS.iter().flat_map(|r| [(r, "a.log"), (r, "a.log*")]) {
            let test = &test;
            scope.spawn(move || {
                let host = Host::new();
                test(&host, &|n| rotate(&host, n), pattern);
            });
        }
    });
}

fn sorted_text(host: &Host) -> String {
    let mut bodies = host.backend.bodies();
    bodies.sort();
    bodies.join("\n") + "\n"
}

#[test]
fn rotations_while_it_is_stopped_lose_and_repeat_nothing() {
    for_each_rotation(|host, rotate, pattern| {
        host.append("a.log", numbered(0..30));
        host.follow_until(&[pattern], 30);
        for n in 1..=3 {
            host.append("a.log", numbered(30 * n..30 * n + 30));
            rotate(n);
        }
        // It is longer than it was, so its size shows no truncation.
        host.append("a.log", numbered(120..200));
        host.follow_until(&[pattern], 200);
        assert_eq!(sorted_text(host), numbered(0..200), "{pattern}");
    });
}

#[test]
fn rotations_in_an_outage_lose_and_repeat_nothing() {
    for_each_rotation(|host, rotate, pattern| {
        host.go_away();
        let mut command = host.command(&[pattern]);
        let following = Following::start(command.env("MASTER_LOG_MAX_QUEUE_SIZE", "10"));
        for n in 0..3 {
            host.append("a.log", numbered(1000 * n..1000 * n + 1000));
            let head = crc32fast::hash(&fs::read(host.path("a.log")).unwrap()[..1024]);
            host.wait_for_state(|file| file["head"] == head && file["seen"] == 70_000);
            rotate(n);
        }
        host.come_back();
        host.wait_for(3000);
        following.stop();
        assert_eq!(sorted_text(host), numbered(0..3000), "{pattern}");
    });
}

#[test]
fn a_copy_that_matches_is_not_sent_while_it_waits_for_the_truncation() {
    let host = Host::new();
    host.append("a.log", numbered(0..30));
    let following = host.follow(&["a.log*"]);
    host.wait_for(30);
    fs::copy(host.path("a.log"), host.path("a.log.1")).unwrap();
    // These are in no copy, and only a reader that is quick gets them.
    host.append("a.log", numbered(30..40));
    host.wait_for(40);
    host.open("a.log").set_len(0).unwrap();
    host.append("a.log", numbered(40..50));
    host.wait_for_state(|file| file["path"].as_str().unwrap().ends_with("a.log.1"));
    host.wait_for(50);
    following.stop();
    assert_eq!(host.text(), numbered(0..50));
}

#[test]
fn a_start_in_the_middle_of_compressing_repeats_nothing() {
    let host = Host::new();
    host.append("a.log.1", numbered(0..30));
    assert!(Command::new("gzip").arg("-k").arg(host.path("a.log.1")).status().unwrap().success());
    let following = host.follow(&["a.log*"]);
    host.wait_for(30);
    fs::remove_file(host.path("a.log.1")).unwrap();
    host.wait_until_seen("a.log.1.gz");
    following.stop();
    assert_eq!(host.text(), numbered(0..30));
}

#[test]
fn a_file_that_was_empty_at_the_stop_and_has_been_compressed_since_is_not_called_lost() {
    let host = Host::new();
    host.append("a.log", "");
    let following = host.follow(&["a.log"]);
    host.wait_until_seen("a.log");
    following.stop();
    host.append("a.log", "one\n");
    ROTATIONS[2](&host, 1);
    let following = host.follow(&["a.log"]);
    host.wait_for(1);
    eventually(|| !fs::read_to_string(host.state()).unwrap().contains(r#""seen":0"#));
    following.stop();
    assert_eq!(host.text(), "one\n");
}

#[test]
fn a_writer_that_leaves_a_hole_after_a_truncation_is_followed() {
    let host = Host::new();
    let mut writer = File::create(host.path("a.log")).unwrap();
    let following = host.follow(&["a.log"]);
    for n in 0..3 {
        writer.write_all(numbered(30 * n..30 * n + 30).as_bytes()).unwrap();
        host.wait_for(30 * n + 30);
        host.copy_and_truncate("a.log", &format!("a.log.{n}"));
    }
    following.stop();
    assert_eq!(host.text(), numbered(0..90));
}

#[test]
fn a_file_that_was_moved_to_a_folder_below_or_behind_a_link_is_finished() {
    let host = Host::new();
    fs::create_dir_all(host.path("pod/old")).unwrap();
    std::os::unix::fs::symlink(host.path("pod/0.log"), host.path("a.log")).unwrap();
    host.append("pod/0.log", numbered(0..1));
    host.follow_until(&["*.log"], 1);
    for (n, name) in [(1, "pod/old/0.log"), (2, "pod/0.log.20260105-101500")] {
        host.append("pod/0.log", numbered(n..n + 1));
        host.rename("pod/0.log", name);
    }
    host.append("pod/0.log", numbered(3..4));
    host.follow_until(&["*.log"], 4);
    assert_eq!(sorted_text(&host), numbered(0..4));
}

#[test]
fn files_with_the_same_header_or_the_same_inode_are_told_apart() {
    let host = Host::new();
    let header = numbered(0..100);
    let count = |line: &str| host.backend.bodies().iter().filter(|body| *body == line).count();
    host.append("a.log", header.clone() + "first\n");
    let following = host.follow(&["*.log"]);
    host.wait_for(101);
    host.append("a2.log", header.clone() + "other\n");
    host.wait_for(202);
    following.stop();

    // Writing over a file is the sure way to reuse its inode.
    fs::write(host.path("a.log"), header.clone() + "again\nand more\n").unwrap();
    fs::remove_file(host.path("a2.log")).unwrap();
    host.append("a2.log", header.clone() + "newer\n");
    let following = host.follow(&["*.log"]);
    eventually(|| count("and more") + count("newer") == 2);
    following.stop();
    assert_eq!(["first", "other", "again"].map(count), [1; 3]);
    assert_eq!(count(header.lines().next().unwrap()), 4);
}

#[test]
fn a_shorter_file_with_the_same_header_is_not_taken_for_the_copy_of_a_lost_one() {
    for name in ["a2.log", "a.log.1"] {
        let host = Host::new();
        host.append("a.log", numbered(0..100));
        host.follow_until(&["*.log"], 100);
        fs::remove_file(host.path("a.log")).unwrap();
        host.append(name, numbered(0..50) + "its own\n");
        host.follow_until(&["*.log"], 152);
        assert!(host.text().contains("its own") && host.reports().len() == 1);
    }
}

#[test]
fn a_file_that_is_deleted_in_an_outage_is_finished_and_then_forgotten() {
    let host = Host::new();
    host.go_away();
    host.append("a.log", numbered(0..3000));
    let mut command = host.command(&["*.log"]);
    let following = Following::start(command.env("MASTER_LOG_MAX_QUEUE_SIZE", "10"));
    host.wait_until_seen("a.log");
    fs::remove_file(host.path("a.log")).unwrap();
    host.come_back();
    eventually(|| fs::read_to_string(host.state()).unwrap().contains(r#""files":[]"#));
    following.stop();
    assert_eq!(host.text(), numbered(0..3000));
}

#[test]
fn what_cannot_be_recovered_is_reported_here_and_to_the_backend() {
    let host = Host::new();
    host.append("read.log", "one\n");
    host.follow_until(&["*.log"], 1);
    host.go_away();
    host.append("deleted.log", numbered(0..10));
    host.append("truncated.log", numbered(0..20));
    let following = host.follow(&["*.log"]);
    host.wait_until_seen("truncated.log");
    following.kill();

    fs::remove_file(host.path("read.log")).unwrap();
    fs::remove_file(host.path("deleted.log")).unwrap();
    host.open("truncated.log").set_len(0).unwrap();
    host.come_back();
    let ran = host.follow_until(&["*.log"], 4);
    for (expected, lost) in [
        ("read.log\" was deleted or moved away; if it had more than 4 bytes", Value::Null),
        ("deleted.log\" was deleted or moved away, so 700 bytes", json!(700)),
        ("truncated.log\" was truncated or overwritten, so 1400 bytes", json!(1400)),
    ] {
        let reports = host.reports();
        let report =
            reports.iter().find(|report| report["body"].as_str().unwrap().contains(expected));
        assert!(ran.err.contains(expected), "{ran:?}");
        assert_eq!(report.unwrap()["metadata"]["lost_bytes"], lost);
    }
}
