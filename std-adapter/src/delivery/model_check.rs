//! The real hand-off between callers, worker, flush and shutdown, under shuttle's schedules.
//!
//! No wait times out there and the flush interval is a day, so a lost signal shows as a deadlock.

use crate::os::sync::thread;
use crate::testing::{Action, MemoryTransport};
use crate::{MasterLogClient, MasterLogConfig};
use std::time::Duration;

const LONG: Duration = Duration::from_secs(86_400);

fn check(scenario: fn(&MemoryTransport, MasterLogConfig)) {
    let run = move || {
        let backend = MemoryTransport::new();
        scenario(&backend, backend.config().flush_interval(LONG).batch_size(2).on_error(|_| {}));
    };
    let mut config = shuttle::Config::new();
    config.stack_size = 1 << 20;
    let random = shuttle::scheduler::RandomScheduler::new_from_seed(1, 3000);
    shuttle::Runner::new(random, config.clone()).run(run);
    shuttle::Runner::new(shuttle::scheduler::PctScheduler::new_from_seed(1, 3, 3000), config)
        .run(run);
}

/// Runs `work` on three threads, each with a name for its events.
fn in_threads(
    backend: &MemoryTransport,
    client: &MasterLogClient,
    work: fn(&MemoryTransport, &MasterLogClient, &str),
) {
    let threads = ["a", "b", "c"].map(|name| {
        let backend = backend.clone();
        let client = client.clone();
        thread::spawn(move || work(&backend, &client, name))
    });
    threads.into_iter().for_each(|thread| thread.join().unwrap());
}

fn log_and_end(backend: &MemoryTransport, client: &MasterLogClient, name: &str) {
    assert!(client.log(name).queued);
    let ended = if name == "a" { client.flush(LONG) } else { client.shutdown(LONG) };
    assert!(ended.ok, "{ended:?}");
    assert!(backend.bodies().iter().any(|body| body == name));
}

#[test]
fn each_flush_and_shutdown_covers_its_own_event() {
    check(|backend, config| {
        let client = MasterLogClient::new(config);
        in_threads(backend, &client, log_and_end);
        assert_eq!((client.stats().delivered, backend.bodies().len()), (3, 3));
    });
}

#[test]
fn callers_that_wait_for_room_all_get_it() {
    check(|backend, config| {
        let client = MasterLogClient::new(
            config.max_queue_size(1).drop_when_full(false).queue_timeout(LONG),
        );
        in_threads(backend, &client, |_, client, name| {
            assert!(client.log(name).queued);
            assert!(name != "a" || client.shutdown(LONG).ok);
            assert!(client.log(name).queued);
        });
        drop(client);
        assert_eq!(backend.bodies().len(), 6);
    });
}

#[test]
fn the_counts_add_up_while_a_refused_event_is_isolated() {
    check(|backend, config| {
        backend.set_rule(|request| match request.events.iter().any(|it| it["body"] == "bad") {
            true => Action::status(422),
            false => Action::Accept,
        });
        // With nothing behind it, the bad event would wait out a pause, and here no pause ends.
        let client = MasterLogClient::new(config.batch_size(10));
        client.log("bad");
        in_threads(backend, &client, |_, client, name| {
            client.log(name);
            client.flush(LONG);
            let stats = client.stats();
            assert_eq!(stats.taken, stats.delivered + stats.pending + stats.lost());
        });
        assert_eq!((client.stats().delivered, client.stats().lost()), (3, 1));
    });
}
