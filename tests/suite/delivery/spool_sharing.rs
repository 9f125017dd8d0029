//! A spool's folder over many runs and among several clients, and its cap.

use super::spool::{files, leave, offline, without_reports};
use crate::*;
use std::path::Path;

fn blocks_used(folder: &Path) -> u64 {
    files(folder)
        .iter()
        .map(|file| file.metadata().map_or(0, |about| about.len().next_multiple_of(4096)))
        .sum()
}

/// Leaves a file for each of `count` runs, with one event each.
fn leave_small_files(folder: &Path, count: u64) {
    leave(folder, ["old"]);
    let first = files(folder).remove(0);
    for n in 1..count {
        std::fs::copy(&first, folder.join(format!("{n:016x}-{n:016x}.{n:016x}.v1.mlspool")))
            .unwrap();
    }
}

#[test]
fn short_runs_get_past_a_stored_event_that_fails_and_drop_it_in_the_end() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    receiver.set_rule(
        |request| if holds(request, "bad") { Action::status(500) } else { Action::Accept },
    );
    for body in ["bad".to_owned()].into_iter().chain(numbers(0..8)) {
        run(scenario("one", &receiver).arg(body).env(MASTER_LOG_SPOOL_DIR_ENV, folder.path()));
    }
    assert_eq!(without_reports(receiver.bodies()), numbers(0..8));
    assert!(receiver.bodies().len() == 9 && files(folder.path()).is_empty());
}

#[test]
fn short_runs_in_an_outage_share_one_file() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    (0..20).for_each(|n| leave(folder.path(), [n]));
    assert_eq!(files(folder.path()).len(), 1);
    flush_ok(&client(backend.config().spool_dir(folder.path())));
    assert_eq!(backend.bodies(), numbers(0..20));
}

#[test]
fn a_backlog_of_many_files_goes_first_and_whole_and_a_run_keeps_its_own_event() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    leave_small_files(folder.path(), 3000);
    leave(folder.path(), ["own"]);
    let client = client(backend.config().spool_dir(folder.path()));
    log_all(&client, ["new"]);
    flush_ok(&client);
    assert_eq!(backend.bodies(), [vec!["old"; 3000], vec!["own", "new"]].concat());
}

#[test]
fn the_cap_counts_blocks() {
    let folder = tempfile::tempdir().unwrap();
    leave_small_files(folder.path(), 2000);
    let client = client(offline().config().spool_dir(folder.path()).spool_max_bytes(1_000_000));
    log_all(&client, ["own"]);
    client.shutdown(LONG);
    assert!(blocks_used(folder.path()) <= 1_000_000);
    assert_eq!(client.stats().count(Loss::SpoolFull) + files(folder.path()).len() as u64, 2000);
}

#[test]
fn idle_clients_take_no_more_of_the_cap_than_their_files() {
    let folder = tempfile::tempdir().unwrap();
    let away = || client(offline().config().spool_dir(folder.path()).spool_max_bytes(4 << 20));
    let clients = Vec::from_iter((0..20).map(|n| (away(), if n < 19 { 1 } else { 3000 })));
    for (client, count) in &clients {
        log_all(client, 0..*count);
        assert!(internal::flush(client, LONG).is_safe && counts(client) == (0, *count, 0));
    }
}

#[test]
fn a_caller_that_waits_for_room_loses_nothing_to_the_cap_while_the_backend_accepts() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    backend.set_rule(|_| Action::Delay(ms(20)));
    let config =
        backend.config().spool_dir(folder.path()).spool_max_bytes(200_000).max_queue_size(200);
    let client = client(config.batch_size(100).drop_when_full(false).queue_timeout(LONG));
    log_all(&client, 0..3000);
    flush_ok(&client);
    assert_eq!(backend.bodies(), numbers(0..3000));
}

#[test]
fn what_the_cap_takes_from_a_sibling_is_counted_once_whether_that_lives_or_is_killed() {
    for is_killed in [false, true] {
        let (folder, hung) = (tempfile::tempdir().unwrap(), receiver());
        hung.set_rule(|_| Action::Stall);
        let mut command = scenario("fill-and-wait", &hung);
        command
            .env(MASTER_LOG_SPOOL_DIR_ENV, folder.path())
            .env(MASTER_LOG_SPOOL_MAX_BYTES_ENV, "400000");
        let mut sibling = command
            .stdin(std::process::Stdio::piped())
            .stdout(std::process::Stdio::piped())
            .spawn()
            .unwrap();
        let mut printed =
            std::io::BufRead::lines(std::io::BufReader::new(sibling.stdout.take().unwrap()));
        assert_eq!(printed.next().unwrap().unwrap(), "safe");

        let backend = offline();
        let evictor = client(backend.config().spool_dir(folder.path()).spool_max_bytes(400_000));
        log_all(&evictor, 0..1000);
        evictor.flush(LONG);
        let mut counted = 0;
        if is_killed {
            sibling.kill().unwrap();
        } else {
            drop(sibling.stdin.take());
            counted = printed.next().unwrap().unwrap().parse().unwrap();
            assert!(counted > 0);
        }
        sibling.wait().unwrap();
        backend.set_rule(|_| Action::Accept);
        eventually(|| evictor.flush(LONG).ok);
        let (delivered, _, lost) = counts(&evictor);
        assert_eq!(delivered + lost + counted, 1300);
    }
}

#[cfg(unix)]
#[test]
fn what_missed_a_full_disk_is_written_once_it_has_room() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    let mut command = scenario("full-then-room", &receiver);
    let (_, printed) = run(command
        .env(MASTER_LOG_SPOOL_DIR_ENV, folder.path())
        .env(MASTER_LOG_API_KEY_ENV, "wrong"));
    assert!(printed.contains("cannot be used") && !printed.contains("lost"), "{printed}");
    run(scenario("flush", &receiver).env(MASTER_LOG_SPOOL_DIR_ENV, folder.path()));
    assert_eq!(receiver.bodies(), numbers(0..60));
}

#[cfg(unix)]
#[test]
fn children_forked_just_after_configure_all_send() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    for n in 0..100 {
        let mut command = scenario("configure-and-fork", &receiver);
        run(command.arg((n * 5).to_string()).env(MASTER_LOG_SPOOL_DIR_ENV, folder.path()));
    }
    assert_eq!(receiver.bodies().len(), 100);
}

#[cfg(unix)]
#[test]
fn a_relative_folder_stays_the_same_after_a_change_of_directory_and_a_fork() {
    let (root, receiver) = (tempfile::tempdir().unwrap(), receiver());
    std::fs::create_dir(root.path().join("elsewhere")).unwrap();
    let mut command = scenario("move-and-fork", &receiver);
    run(command
        .current_dir(root.path())
        .env(MASTER_LOG_SPOOL_DIR_ENV, "spool")
        .env(MASTER_LOG_API_KEY_ENV, "wrong"));
    assert!(files(&root.path().join("elsewhere")).is_empty());
    run(scenario("flush", &receiver).env(MASTER_LOG_SPOOL_DIR_ENV, root.path().join("spool")));
    assert_eq!(receiver.bodies(), ["child"]);
}

#[test]
fn events_that_join_a_file_whose_own_were_read_already_arrive() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), offline());
    let owners = [(); 2].map(|()| client(offline().config().spool_dir(folder.path())));
    log_all(&owners[0], 0..3);
    owners[0].flush(LONG);
    owners[1].log_entry(LogEntry::new("expires").ttl_seconds(1));
    owners[1].flush(LONG);
    drop(owners);
    std::thread::sleep(ms(1100));
    let client = client(backend.config().spool_dir(folder.path()));
    eventually(|| client.stats().count(Loss::Expired) == 1 && files(folder.path()).len() == 2);
    log_all(&client, 3..6);
    assert!(internal::flush(&client, LONG).is_safe);
    backend.set_rule(|_| Action::Accept);
    flush_ok(&client);
    assert_eq!(without_reports(backend.bodies()), numbers(0..6));
}

#[test]
fn a_clients_events_stay_in_order_when_it_adopts_an_older_file_between_them() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    let [sibling, own] = [(); 2].map(|()| client(offline().config().spool_dir(folder.path())));
    for (n, client) in [&sibling, &own].into_iter().enumerate() {
        log_all(client, [n]);
        client.flush(LONG);
    }
    drop(sibling);
    own.flush(LONG);
    log_all(&own, [2]);
    drop(own);
    flush_ok(&client(backend.config().spool_dir(folder.path())));
    assert_eq!(backend.bodies(), numbers(0..3));
}

#[test]
fn small_files_that_are_over_the_cap_only_in_blocks_drain_whole() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    leave_small_files(folder.path(), 1000);
    let client = client(backend.config().spool_dir(folder.path()).spool_max_bytes(1_000_000));
    log_all(&client, ["own"]);
    assert_eq!(flush_ok(&client).accepted, Some(1001));
}
