//! What a client says of its own delivery, and the settings for how soon it sends.

use crate::*;
use std::time::SystemTime;

#[test]
fn health_follows_an_outage_and_the_recovery() {
    let backend = MemoryTransport::new();
    let client = client(backend.config().max_queue_size(8));
    let expected = json!({
        "is_delivering": true, "last_accepted_unix_seconds": null, "last_problem": null,
        "last_problem_unix_seconds": null, "pending": 0, "oldest_pending_seconds": null,
        "queue_fullness": 0.0, "spool_fullness": null,
    });
    assert_eq!(json!(client.health()), expected);

    backend.set_rule(|_| Action::status(401));
    let start = Instant::now();
    client.log("old");
    std::thread::sleep(ms(50));
    client.log("new");
    client.flush(LONG);
    let health = client.health();
    assert!(!health.is_delivering && health.last_accepted.is_none() && health.pending == 2);
    assert!((ms(49)..start.elapsed() + ms(2)).contains(&health.oldest_pending.unwrap()));
    assert_eq!(health.queue_fullness, 0.25);
    assert!(json!(health)["last_problem"].as_str().unwrap().contains("MASTER_LOG_API_KEY"));

    backend.set_rule(|_| Action::Accept);
    eventually(|| client.flush(LONG).ok);
    let health = client.health();
    assert!(health.is_delivering && health.oldest_pending.is_none());
    assert!(health.last_accepted > health.last_problem_at);
    assert_eq!(health.last_problem.unwrap().kind(), ProblemKind::Status(401));
}

#[test]
fn a_client_without_a_key_is_unhealthy_at_once_and_one_in_sync_mode_follows_its_calls() {
    let health = client(Config::default()).health();
    assert!(!health.is_delivering && health.last_problem.unwrap().kind() == ProblemKind::Settings);
    let backend = MemoryTransport::new();
    backend.script([Action::status(503)]);
    let client = client(backend.config().async_mode(false));
    for is_ok in [false, true] {
        assert_eq!((client.log("a").ok, client.health().is_delivering), (is_ok, is_ok));
    }
}

#[test]
fn a_backlog_from_an_earlier_run_shows_its_age_and_its_share_of_the_spool() {
    let backend = MemoryTransport::new();
    backend.set_rule(|_| Action::status(401));
    let folder = tempfile::tempdir().unwrap();
    let config = backend.config().spool_dir(folder.path()).spool_max_bytes(1_000_000);
    let days = Duration::from_secs(400 * 86_400);
    client(config.clone())
        .log_entry(LogEntry::new("x".repeat(50_000)).created_at(SystemTime::now() - days));
    let client = client(config);
    eventually(|| client.health().oldest_pending.is_some());
    let health = client.health();
    assert!((days..days + LONG).contains(&health.oldest_pending.unwrap()), "{health:?}");
    assert!((0.05..0.06).contains(&health.spool_fullness.unwrap()), "{health:?}");
}

#[test]
fn an_event_at_the_flush_level_is_sent_without_waiting_for_its_batch() {
    let backend = MemoryTransport::new();
    let client = client(backend.config().flush_level(Severity::Error));
    client.warn("waits");
    assert!(!backend.wait_for_events(1, ms(100)));
    client.error("alarm");
    assert!(backend.wait_for_events(2, LONG));
}

#[test]
fn the_backoff_starts_and_ends_where_it_is_set_to() {
    let failing = |change: fn(Config) -> Config| {
        let backend = MemoryTransport::new();
        backend.set_rule(|_| Action::status(503));
        let client = client(change(backend.config().batch_size(1)));
        client.log("a");
        (backend, client)
    };
    let (quick, _quick) = failing(|config| config.max_backoff(ms(2)));
    let (slow, _slow) = failing(|config| config.first_backoff(LONG * 4).max_backoff(LONG * 4));
    // On defaults, that many would take several minutes.
    assert!(quick.wait_for_requests(100, LONG) && slow.wait_for_requests(1, LONG));
    assert!(!slow.wait_for_requests(2, ms(500)));
    [quick, slow].iter().for_each(|backend| backend.set_rule(|_| Action::Accept));
}
