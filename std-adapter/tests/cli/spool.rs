//! `mlog spool`.

use crate::*;
use master_log_client::{LogEntry, MasterLogClient};
use std::fs;
use std::path::Path;
use std::time::SystemTime;

/// A client in an outage, with `count` events in `folder`. The first is an hour old.
fn stuck_client(folder: &Path, count: usize) -> (MasterLogClient, Receiver) {
    let away = receiver();
    away.set_rule(|_| Action::status(401));
    let client = MasterLogClient::new(away.config().spool_dir(folder).on_error(|_| {}));
    let an_hour_ago = SystemTime::now() - Duration::from_secs(3600);
    client.log_entry(LogEntry::new("0 \u{9b}").created_at(an_hour_ago));
    (1..count).for_each(|n| _ = client.log(n.to_string()));
    assert!(master_log_client::internal::flush(&client, LONG).is_safe);
    (client, away)
}

fn spool(receiver: &Receiver, arguments: &[&str], folder: &Path) -> Ran {
    run(mlog(receiver, &["spool"]).args(arguments).env("MASTER_LOG_SPOOL_DIR", folder), "")
}

fn contents(folder: &Path) -> Vec<(std::path::PathBuf, Vec<u8>)> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files = Vec::from_iter(paths.map(|path| (path.clone(), fs::read(path).unwrap())));
    files.sort();
    files
}

#[test]
fn status_and_export_tell_what_waits_and_change_nothing_even_beside_a_live_client() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    let (client, _away) = stuck_client(folder.path(), 300);
    for is_live in [true, false] {
        if !is_live {
            client.shutdown(Duration::ZERO);
        }
        let before = contents(folder.path());
        let text = spool(&receiver, &["status"], folder.path()).out;
        assert!(
            text.starts_with("Waiting: 300 events, in 1 file") && text.contains("Z, 1h"),
            "{text}"
        );
        let status: Value =
            spool(&receiver, &["status", "--json"], folder.path()).out.parse().unwrap();
        assert!(status["events"] == 300 && status["age_seconds"].as_u64() >= Some(3600));

        let exported = spool(&receiver, &["export"], folder.path());
        assert!(exported.status == 0 && !exported.out.contains('\u{9b}'), "{exported:?}");
        let events =
            Vec::from_iter(exported.out.lines().map(|line| line.parse::<Value>().unwrap()));
        assert!(
            events.len() == 300 && events[0]["body"] == "0 \u{9b}" && events[299]["body"] == "299"
        );
        assert!(contents(folder.path()) == before && receiver.requests().is_empty());
    }
}

#[test]
fn drain_sends_all_whatever_its_own_cap_and_fails_while_anything_is_left() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    let (client, away) = stuck_client(folder.path(), 300);
    let owned = spool(&receiver, &["drain"], folder.path());
    assert!(
        owned.status == 1 && owned.err.contains("300 events of a client that is running"),
        "{owned:?}"
    );
    client.shutdown(Duration::ZERO);

    let drain = |receiver| {
        let mut command = mlog(receiver, &["spool", "drain", "--wait", "30"]);
        run(command.arg(folder.path()).env("MASTER_LOG_SPOOL_MAX_BYTES", "4096"), "")
    };
    let refused = drain(&away);
    assert!(
        refused.status == 1 && refused.err.contains("0 delivered, 0 lost, 300 left"),
        "{refused:?}"
    );
    receiver.script(vec![Action::status(503); 6]);
    let drained = drain(&receiver);
    assert!(
        drained.status == 0 && drained.err.contains("300 delivered, 0 lost, 0 left"),
        "{drained:?}"
    );
    assert_eq!(receiver.events().len(), 300);
    assert!(spool(&receiver, &["status"], folder.path()).out.starts_with("Waiting: 0 events"));
}

#[test]
fn damage_and_a_newer_version_are_named() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    stuck_client(folder.path(), 10).0.shutdown(Duration::ZERO);
    let [(path, bytes)] = contents(folder.path()).try_into().unwrap();
    fs::write(path, String::from_utf8(bytes).unwrap().replace(r#""body":"4""#, r#""body":"?""#))
        .unwrap();
    fs::write(folder.path().join("later.v9.mlspool"), "").unwrap();
    let text = spool(&receiver, &["status"], folder.path()).out;
    assert!(text.contains("Damaged: 1 event\n") && text.contains("later.v9.mlspool"), "{text}");
    let exported = spool(&receiver, &["export"], folder.path());
    assert!(exported.status == 1 && exported.out.lines().count() == 9, "{exported:?}");
    assert!(exported.err.contains("1 damaged event") && exported.err.contains("a newer mlog"));
}

#[test]
fn a_folder_that_is_missing_is_named_and_not_created() {
    let (root, receiver) = (tempfile::tempdir().unwrap(), receiver());
    for command in ["status", "export", "drain"] {
        let ran = spool(&receiver, &[command], &root.path().join("misspelt"));
        assert!(ran.status == 1 && ran.err.contains("misspelt\" cannot be read"), "{ran:?}");
        let unnamed = run(&mut mlog(&receiver, &["spool", command]), "");
        assert!(unnamed.status == 1 && unnamed.err.contains("MASTER_LOG_SPOOL_DIR"));
    }
    assert!(contents(root.path()).is_empty());
}
