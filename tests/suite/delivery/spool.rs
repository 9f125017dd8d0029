use crate::*;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

pub fn offline() -> MemoryTransport {
    let backend = MemoryTransport::new();
    backend.set_rule(|_| Action::status(401));
    backend
}

/// Leaves events in `folder`, as a run without a backend does.
pub fn leave<T: ToString>(folder: &Path, bodies: impl IntoIterator<Item = T>) {
    let client =
        client(offline().config().spool_dir(folder).drop_when_full(false).queue_timeout(LONG));
    log_all(&client, bodies);
    assert!(client.shutdown(LONG).error.unwrap().contains("safe in the spool"));
}

pub fn files(folder: &Path) -> Vec<PathBuf> {
    let mut files =
        Vec::from_iter(std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()));
    files.sort();
    files
}

pub fn without_reports(mut bodies: Vec<String>) -> Vec<String> {
    bodies.retain(|body| !body.starts_with("Master Log client lost"));
    bodies
}

#[test]
fn the_next_client_sends_the_backlog_first_as_it_was_and_leaves_nothing() {
    let parent = tempfile::tempdir().unwrap();
    let (folder, away) = (parent.path().join("a/b"), offline());
    let first = client(away.config().spool_dir(&folder).batch_size(1000));
    log_all(&first, 0..250);
    assert!(!first.shutdown(LONG).ok && counts(&first) == (0, 250, 0));
    let stored = std::fs::read_to_string(&files(&folder)[0]).unwrap();
    assert!(stored.contains("\"249\"") && !stored.contains(&away.key()));
    #[cfg(unix)]
    for (path, mode) in [(&folder, 0o700), (&files(&folder)[0], 0o600)] {
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777, mode);
    }

    let receiver = receiver();
    let second = client(receiver.config().spool_dir(&folder));
    log_all(&second, [250]);
    assert_eq!(flush_ok(&second).accepted, Some(251));
    assert_eq!((receiver.bodies(), counts(&second)), (numbers(0..251), (251, 0, 0)));
    assert_eq!(receiver.events()[..250], away.requests()[0].events);
    drop((first, second));
    assert_eq!(files(&folder), [] as [PathBuf; 0]);
}

#[test]
fn a_backlog_goes_without_any_call_and_a_flush_covers_it() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    leave(folder.path(), 0..30);
    let silent = client(backend.config().spool_dir(folder.path()));
    assert!(backend.wait_for_events(30, LONG));
    leave(folder.path(), 30..1000);
    flush_ok(&silent);
    assert_eq!(backend.bodies(), numbers(0..1000));
}

#[test]
fn a_small_queue_does_not_fill_while_a_request_hangs() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    receiver.script([Action::Stall]);
    let config = receiver.config().spool_dir(folder.path()).max_queue_size(10);
    let client = client(config.drop_when_full(false).queue_timeout(LONG));
    log_all(&client, 0..2000);
    assert!(receiver.wait_for_requests(1, LONG));
    eventually(|| {
        client.flush(ms(1)).error.unwrap().contains("2000 events pending, safe in the spool")
    });
    receiver.disconnect();
    flush_ok(&client);
    assert_eq!(receiver.bodies(), numbers(0..2000));
}

#[test]
fn a_client_resumes_its_own_backlog_after_a_shutdown() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), offline());
    let client = client(backend.config().spool_dir(folder.path()));
    log_all(&client, 0..5);
    assert!(!client.shutdown(LONG).ok);
    backend.set_rule(|_| Action::Accept);
    flush_ok(&client);
    assert_eq!((backend.bodies(), counts(&client)), (numbers(0..5), (5, 0, 0)));
}

#[test]
fn spooled_events_expire_and_are_refused_like_any_other() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    let away = receiver();
    away.set_rule(|_| Action::Stall);
    let first = client(away.config().spool_dir(folder.path()));
    for (body, ttl) in [("short", 0), ("long", 3600), ("bad", u64::MAX), ("last", 3600)] {
        first.log_entry(LogEntry::new(body).ttl_seconds(ttl));
    }
    first.shutdown(ms(1));
    eventually(|| {
        files(folder.path()).len() == 1 && files(folder.path())[0].extension().unwrap() == "mlspool"
    });

    backend.set_rule(
        |request| if holds(request, "bad") { Action::status(400) } else { Action::Accept },
    );
    let second = client(backend.config().spool_dir(folder.path()));
    assert!(second.flush(LONG).error.unwrap().contains("1 refused, 1 expired"));
    assert_eq!(
        (without_reports(backend.bodies()), counts(&second)),
        (vec!["long".into(), "last".into()], (2, 0, 2))
    );
}

#[test]
fn the_cap_deletes_the_oldest_and_counts_them() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), offline());
    let (client, problems) =
        watched(backend.config().spool_dir(folder.path()).spool_max_bytes(100_000));
    for round in 0..10 {
        log_all(&client, round * 100..round * 100 + 100);
        client.flush(LONG);
        assert!(
            files(folder.path()).iter().map(|file| file.metadata().unwrap().len()).sum::<u64>()
                <= 100_000
        );
    }
    eventually(|| counts(&client).1 < 300);
    backend.set_rule(|_| Action::Accept);
    eventually(|| client.flush(LONG).ok);
    let lost = client.stats().count(Loss::SpoolFull) as usize;
    assert_eq!(without_reports(backend.bodies()), numbers(lost..1000));
    assert!(
        backend.bodies().contains(&format!("Master Log client lost {lost} events")) && lost < 900
    );
    assert!(kinds(&problems).contains(&ProblemKind::Loss(Loss::SpoolFull)));
}

#[test]
fn clients_that_share_a_folder_adopt_a_backlog_once_and_leave_the_living_alone() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    let living = client(offline().config().spool_dir(folder.path()));
    log_all(&living, ["the living's"]);
    living.flush(LONG);
    leave(folder.path(), 0..3000);
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| flush_ok(&client(backend.config().spool_dir(folder.path()))));
        }
    });
    let mut bodies = backend.bodies();
    bodies.sort_by_key(|body| body.parse::<usize>().unwrap());
    assert_eq!(bodies, numbers(0..3000));
}

#[test]
fn two_hundred_kills_lose_nothing_that_a_flush_covered_and_repeat_at_most_a_batch_each() {
    const BATCH: usize = 5;
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    let mut rng = fastrand::Rng::with_seed(6);
    let spooling = |name| {
        let mut command = scenario(name, &receiver);
        command
            .env("MASTER_LOG_SPOOL_DIR", folder.path())
            .env("MASTER_LOG_BATCH_SIZE", BATCH.to_string());
        command.stdout(std::process::Stdio::piped()).stderr(std::process::Stdio::null());
        command
    };
    let mut covered = Vec::new();
    for kill in 0..200 {
        // One run in four is offline, and the next one only drains.
        let mut command = spooling(if kill % 4 == 1 { "flush" } else { "log-and-flush" });
        if kill % 4 == 0 {
            command.env("MASTER_LOG_API_KEY", "wrong-key");
        }
        let mut child = command.arg(format!("run{kill}")).spawn().unwrap();
        std::thread::sleep(Duration::from_micros(
            rng.u64(0..if kill % 4 == 1 { 15_000 } else { 60_000 })
                * if cfg!(windows) { 8 } else { 1 },
        ));
        child.kill().unwrap();
        let printed = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
        let count = printed.lines().last().map_or(0, |line| line.parse().unwrap());
        covered.extend((0..count).map(|n| format!("run{kill} {n}")));
    }
    run(&mut spooling("flush"));

    let arrived: HashSet<_> = receiver.bodies().into_iter().collect();
    assert!(!covered.is_empty() && covered.iter().all(|body| arrived.contains(body)));
    // A repeat can only be of the last request of a connection, which a kill cut off.
    let mut requests = receiver.requests();
    requests.sort_by_key(|request| request.connection);
    let mut acknowledged = HashSet::new();
    for run in requests.chunk_by(|a, b| a.connection == b.connection) {
        for (index, request) in run.iter().enumerate() {
            for id in request.events.iter().map(|event| block(event).to_string()) {
                assert!(
                    !acknowledged.contains(&id) && request.events.len() <= BATCH,
                    "{id} came again"
                );
                acknowledged.extend((index + 1 < run.len()).then_some(id));
            }
        }
    }
    assert_eq!(files(folder.path()), [] as [PathBuf; 0]);
}

#[test]
fn events_that_were_set_aside_do_not_keep_the_backlog_on_the_disk() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    leave(folder.path(), ["bad", "bad", "good"]);
    backend.set_rule(
        |request| if holds(request, "bad") { Action::status(500) } else { Action::Accept },
    );
    let client = client(backend.config().spool_dir(folder.path()).batch_size(1));
    eventually(|| client.flush(ms(5)).accepted == Some(1));
    backend.set_rule(|_| Action::status(401));
}

#[test]
fn a_flush_goes_on_after_another_threads_shutdown() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    receiver.script([Action::Stall]);
    let client = client(receiver.config().spool_dir(folder.path()));
    log_all(&client, ["a"]);
    std::thread::scope(|scope| {
        scope.spawn(|| flush_ok(&client));
        assert!(receiver.wait_for_requests(1, LONG) && !client.shutdown(ms(1)).ok);
        receiver.disconnect();
    });
    assert_eq!(counts(&client), (1, 0, 0));
}

#[test]
fn an_event_larger_than_the_spool_does_not_keep_others_off_the_disk() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), MemoryTransport::new());
    let (first, problems) =
        watched(offline().config().spool_dir(folder.path()).spool_max_bytes(50_000));
    for body in ["a".to_owned(), "x".repeat(60_000), "b".to_owned()] {
        log_all(&first, [body]);
        first.flush(LONG);
    }
    drop(first);
    assert!(kinds(&problems).contains(&ProblemKind::Loss(Loss::SpoolFull)));
    flush_ok(&client(backend.config().spool_dir(folder.path())));
    assert_eq!(backend.bodies(), ["a", "b"]);
}

#[cfg(unix)]
#[test]
fn a_daemons_child_adopts_what_its_parent_left() {
    let (folder, receiver) = (tempfile::tempdir().unwrap(), receiver());
    // The parent's connection hangs.
    let parent = Mutex::new(None);
    receiver.set_rule(move |request| {
        let is_first =
            *parent.lock().unwrap().get_or_insert(request.connection) == request.connection;
        if is_first { Action::Stall } else { Action::Accept }
    });
    run(scenario("daemon", &receiver).env("MASTER_LOG_SPOOL_DIR", folder.path()));
    assert_eq!(receiver.bodies(), ["parent"]);
}
