use super::spool::{self, files, leave, without_reports};
use crate::*;
use std::path::Path;

/// Opens the folder, logs `new`, and returns what arrived and how many events were damaged.
fn reopen(folder: &Path) -> (Vec<String>, u64) {
    let backend = MemoryTransport::new();
    let client = client(backend.config().spool_dir(folder));
    log_all(&client, ["new"]);
    flush_ok(&client);
    let mut bodies = without_reports(backend.bodies());
    assert_eq!((bodies.pop().unwrap(), counts(&client).1), ("new".into(), 0));
    (bodies, client.stats().count(Loss::Damaged))
}

/// A folder, the path and bytes of a segment with five events, and where each of them starts.
fn five_events() -> (tempfile::TempDir, std::path::PathBuf, Vec<u8>, Vec<usize>) {
    let folder = tempfile::tempdir().unwrap();
    leave(folder.path(), 0..5);
    let path = files(folder.path()).remove(0);
    let bytes = std::fs::read(&path).unwrap();
    let starts = (0..bytes.len()).filter(|&at| bytes[at] == 0x1E).collect();
    (folder, path, bytes, starts)
}

#[test]
fn the_last_record_cut_at_any_byte_costs_only_itself() {
    let (folder, path, bytes, starts) = five_events();
    for len in starts[4]..=bytes.len() {
        std::fs::write(&path, &bytes[..len]).unwrap();
        let expected = match len {
            _ if len == starts[4] => (numbers(0..4), 0),
            _ if len < bytes.len() - 1 => (numbers(0..4), 1),
            _ => (numbers(0..5), 0),
        };
        assert_eq!(reopen(folder.path()), expected, "cut at {len}");
    }
}

#[test]
fn a_flipped_byte_costs_at_most_its_own_event() {
    let (folder, path, bytes, starts) = five_events();
    let mut rng = fastrand::Rng::with_seed(2);
    for at in starts[2]..starts[3] {
        let mut damaged = bytes.clone();
        damaged[at] ^= 1 << rng.u8(0..8);
        std::fs::write(&path, damaged).unwrap();
        let found = reopen(folder.path());
        let without_it = ([numbers(0..2), numbers(3..5)].concat(), 1);
        let is_outside_checksum = at < starts[2] + 13 || at == starts[3] - 1;
        assert!(
            found == without_it || (is_outside_checksum && found == (numbers(0..5), 0)),
            "{at}: {found:?}"
        );
    }
}

#[test]
fn a_run_of_nuls_costs_the_events_that_it_touches() {
    let (folder, path, bytes, starts) = five_events();
    for (range, left) in
        [(starts[1] + 50..starts[3] + 50, ["0", "4"]), (starts[2]..bytes.len(), ["0", "1"])]
    {
        let mut damaged = bytes.clone();
        damaged[range].fill(0);
        std::fs::write(&path, damaged).unwrap();
        assert_eq!(reopen(folder.path()), (left.map(String::from).to_vec(), 3));
    }
    std::fs::write(&path, "").unwrap();
    assert_eq!(reopen(folder.path()), (vec![], 0));
}

#[test]
fn foreign_files_and_unknown_versions_are_left_alone_and_the_second_reported() {
    let (folder, path, bytes, _) = five_events();
    std::fs::rename(&path, path.to_str().unwrap().replace(".v1.", ".v2.")).unwrap();
    for name in ["notes.txt", "notes.mllock", "a-b.c.v1.mlspool"] {
        std::fs::write(folder.path().join(name), &bytes).unwrap();
    }
    let (before, backend) = (files(folder.path()), MemoryTransport::new());
    let (client, problems) =
        watched(backend.config().spool_dir(folder.path()).spool_max_bytes(2000));
    log_all(&client, ["new"]);
    assert!(client.shutdown(LONG).ok);
    assert_eq!((backend.bodies().len(), kinds(&problems)), (1, vec![ProblemKind::Spool]));
    assert_eq!(files(folder.path()), before);
    assert!(before.iter().all(|file| std::fs::read(file).unwrap() == bytes));
}

#[test]
fn an_unusable_folder_is_reported_once_and_delivery_goes_on_from_memory() {
    let (file, backend) = (tempfile::NamedTempFile::new().unwrap(), spool::offline());
    let (client, problems) = watched(backend.config().spool_dir(file.path().join("spool")));
    log_all(&client, 0..1000);
    assert!(!client.shutdown(LONG).error.unwrap().contains("safe"));
    backend.set_rule(|_| Action::Accept);
    eventually(|| client.flush(LONG).ok);
    assert_eq!((backend.bodies(), counts(&client)), (numbers(0..1000), (1000, 0, 0)));
    let problems = problems.lock().unwrap();
    let [problem] = &Vec::from_iter(problems.iter().filter(|p| p.kind() == ProblemKind::Spool))[..]
    else {
        panic!("{problems:?}")
    };
    assert!(problem.to_string().contains("MASTER_LOG_SPOOL_DIR"));
}

/// Permissions do not stop root. A path so long that no name fits behind it stands in for a disk that is
/// read-only, and one with room for only the lock's name for files that cannot be renamed.
#[cfg(target_os = "linux")]
#[test]
fn a_backlog_that_cannot_be_taken_over_fails_each_flush_until_it_can() {
    for room in [5, 40] {
        let parent = tempfile::tempdir().unwrap();
        let mut folder = parent.path().to_owned();
        while folder.as_os_str().len() < 3850 {
            folder.push("a".repeat(100));
        }
        std::fs::create_dir_all(&folder).unwrap();
        folder.push("b".repeat(4094 - room - folder.as_os_str().len()));
        let short = parent.path().join("short");
        leave(&short, 0..5);
        std::fs::rename(&short, &folder).unwrap();

        let backend = MemoryTransport::new();
        let stuck = client(backend.config().spool_dir(&folder));
        for body in ["a", "b"] {
            log_all(&stuck, [body]);
            let error = stuck.flush(LONG).error.unwrap();
            assert!(error.contains("cannot be sent (File name too long"), "{error}");
        }
        assert_eq!(backend.bodies(), ["a", "b"]);

        std::fs::rename(&folder, &short).unwrap();
        flush_ok(&stuck);
        assert_eq!(reopen(&short), (numbers(0..5), 0));
    }
}

/// A limit on the size of files stands in for a full disk.
#[cfg(unix)]
#[test]
fn a_full_disk_is_reported_once_and_loses_nothing() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    let inner = scenario("helpers", &receiver);
    let mut limited = Command::new("/bin/sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 1; exec \"$0\" helpers"]).arg(inner.get_program());
    limited.env_clear().envs(inner.get_envs().map(|(name, value)| (name, value.unwrap())));
    let (_, printed) = run(limited.env("MASTER_LOG_SPOOL_DIR", folder.path()));
    assert!(printed.lines().count() == 1 && printed.contains("the spool at"), "{printed}");
    assert_eq!((receiver.bodies().len(), files(folder.path()).len()), (17, 0));
}

#[cfg(unix)]
#[test]
fn a_folder_that_is_deleted_in_use_is_made_again() {
    let (parent, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    let folder = parent.path().join("spool");
    let client = client(backend.config().spool_dir(&folder));
    for body in ["a", "b"] {
        log_all(&client, [body]);
        flush_ok(&client);
        std::fs::remove_dir_all(&folder).unwrap();
    }
    assert_eq!(backend.bodies(), ["a", "b"]);
}

/// A pipe in the place of a file stands in for a disk that hangs.
#[cfg(unix)]
#[test]
fn a_disk_that_hangs_holds_up_no_new_event() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), receiver());
    backend.script([Action::Stall]);
    let client = client(backend.config().spool_dir(folder.path()).batch_size(1));
    log_all(&client, 0..2);
    eventually(|| internal::flush(&client, ms(1)).is_safe && !backend.requests().is_empty());
    let segment = files(folder.path())
        .into_iter()
        .find(|file| file.extension().unwrap() == "mlspool")
        .unwrap();
    std::fs::remove_file(&segment).unwrap();
    run(Command::new("mkfifo").arg(&segment));
    backend.disconnect();
    // Marking that one as delivered comes before any other chore, and hangs.
    eventually(|| client.stats().delivered > 0);
    log_all(&client, 2..50);
    flush_ok(&client);
    assert_eq!(backend.bodies(), numbers(0..50));
    // A reader ends the hang.
    std::fs::read(&segment).unwrap();
}

/// It has an event with two strikes, and the note of a file that a sibling's cap deleted.
#[test]
fn strikes_and_notes_of_loss_are_read() {
    let (folder, backend) = (copy_of("spool-v1-strikes"), MemoryTransport::new());
    let client = client(backend.config().spool_dir(folder.path()));
    flush_ok(&client);
    assert_eq!(without_reports(backend.bodies()), ["A suspect", "Behind it"]);
    assert_eq!((client.stats().count(Loss::SpoolFull), counts(&client)), (300, (2, 0, 300)));
}

fn copy_of(fixture: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for file in files(&Path::new(env!("CARGO_MANIFEST_DIR")).join("data").join(fixture)) {
        std::fs::copy(&file, folder.path().join(file.file_name().unwrap())).unwrap();
    }
    folder
}

/// The fixture was written by 0.2.0 and never changes. Every later version has to drain it.
#[test]
fn the_spool_of_version_one_drains() {
    let folder = copy_of("spool-v1");
    let backend = MemoryTransport::new();
    let client = client(backend.config().spool_dir(folder.path()));
    client.flush(LONG);
    let expected = ["Shutter opened", "two\nlines, \"quoted\", 温度", "Lives until 9999"];
    assert_eq!(without_reports(backend.bodies()), expected);
    assert_eq!((client.stats().count(Loss::Expired), counts(&client)), (1, (3, 0, 1)));
    let first = backend.events().into_iter().find(|event| event["body"] == expected[0]).unwrap();
    assert!(block(&first)["seq"] == 1 && block(&first)["library_version"] == "0.2.0");
    assert!(first["created_at"].as_str().unwrap().starts_with("2026-12-21T"));
}

#[cfg(unix)]
#[test]
fn events_whose_files_were_deleted_are_counted_and_fail_the_flush() {
    let folder = tempfile::tempdir().unwrap();
    let client = client(spool::offline().config().spool_dir(folder.path()).batch_size(5));
    log_all(&client, 0..50);
    assert!(client.flush(LONG).error.unwrap().contains("safe"));
    files(folder.path()).iter().for_each(|file| std::fs::remove_file(file).unwrap());
    assert!(client.flush(LONG).error.unwrap().contains("spool_full"));
    eventually(|| counts(&client) == (0, 0, 50));
}

/// A link to itself stands in for a file that cannot be opened for now.
#[cfg(unix)]
#[test]
fn a_read_error_that_passes_loses_nothing() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), receiver());
    backend.script([Action::Stall]);
    let config = backend.config().spool_dir(folder.path()).batch_size(1).spool_max_bytes(32_000);
    let (client, problems) = watched(config);
    log_all(&client, 0..20);
    eventually(|| internal::flush(&client, ms(1)).is_safe && !backend.requests().is_empty());
    let last = files(folder.path())
        .into_iter()
        .rfind(|file| file.extension().unwrap() == "mlspool")
        .unwrap();
    let aside = folder.path().join("aside");
    std::fs::rename(&last, &aside).and_then(|()| std::os::unix::fs::symlink(&last, &last)).unwrap();
    backend.disconnect();
    eventually(|| kinds(&problems).contains(&ProblemKind::Spool));
    eventually(|| client.flush(ms(1)).error.unwrap().contains("cannot be sent"));
    let held = client.stats();
    std::fs::rename(&aside, &last).unwrap();
    eventually(|| counts(&client).1 == 0);
    assert_eq!((held.lost(), backend.bodies()), (0, numbers(0..20)));
}
