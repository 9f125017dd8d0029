//! Flush and shutdown as futures.

use super::spool::{files, offline};
use crate::*;
use std::task::{Context, Poll, Wake};

/// An executor that has no timers, and polls only when it is woken.
fn block_on<F: Future>(future: F) -> F::Output {
    struct Signal(std::sync::mpsc::Sender<()>);
    impl Wake for Signal {
        fn wake(self: Arc<Self>) {
            let _ = self.0.send(());
        }
    }
    let ((signal, woken), mut future) = (std::sync::mpsc::channel(), std::pin::pin!(future));
    let waker = Arc::new(Signal(signal)).into();
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => woken.recv_timeout(LONG).unwrap(),
        }
    }
}

#[test]
fn many_awaited_flushes_each_cover_their_event_and_leave_the_executor_free() {
    let receiver = Arc::new(receiver());
    receiver.script([Action::Stall]);
    let client = client(receiver.config());
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let tasks = Vec::from_iter(numbers(0..500).into_iter().map(|body| {
            let (client, receiver) = (client.clone(), receiver.clone());
            tokio::spawn(async move {
                log_all(&client, [&body]);
                assert!(client.flush_async(LONG).await.ok && receiver.bodies().contains(&body));
            })
        }));
        // This only runs if the flushes do not hold the one thread.
        while client.stats().taken < 500 || receiver.requests().is_empty() {
            tokio::task::yield_now().await;
        }
        receiver.disconnect();
        for task in tasks {
            task.await.unwrap();
        }
    });
}

#[test]
fn an_awaited_flush_keeps_its_own_time_and_one_that_is_dropped_hides_no_loss() {
    let receiver = receiver();
    receiver.script([Action::Stall]);
    let client = client(receiver.config());
    client.log_entry(LogEntry::new("stale").ttl_seconds(0));
    log_all(&client, ["a"]);
    let (slow, quick) = (client.shutdown_async(LONG), client.flush_async(ms(50)));
    assert!(block_on(quick).error.unwrap().contains("timed out with 2 events pending"));
    drop(slow);
    assert!(receiver.wait_for_requests(1, LONG));
    receiver.script([Action::status(503)]);
    receiver.disconnect();
    eventually(|| counts(&client) == (1, 0, 1));
    assert!(block_on(client.flush_async(LONG)).error.unwrap().contains("1 expired"));
}

#[test]
fn an_awaited_shutdown_lets_go_of_the_spool() {
    let folder = tempfile::tempdir().unwrap();
    let client = client(offline().config().spool_dir(folder.path()));
    log_all(&client, ["a"]);
    assert!(block_on(client.shutdown_async(LONG)).error.unwrap().contains("1 event pending, safe"));
    eventually(|| files(folder.path()).len() == 1);
}

#[test]
fn an_awaited_flush_names_a_missing_setting() {
    let flushed = block_on(client(MasterLogConfig::default()).flush_async(LONG));
    assert!(flushed.error.unwrap().contains(MASTER_LOG_API_KEY_ENV));
}
