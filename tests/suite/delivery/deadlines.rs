//! Waits end when they should. The limits leave a busy machine far more time than it needs.

use crate::*;
use std::io::{Read, Write};
use std::net::TcpStream;

#[test]
fn a_request_ends_at_its_timeout_however_the_peer_dawdles() {
    let mute: fn(TcpStream) -> std::io::Result<()> =
        |mut stream| stream.read_to_end(&mut Vec::new()).map(drop);
    let dripping = |mut stream: TcpStream| {
        stream.write_all(b"HTTP/1.1 200 OK\r\nX: ")?;
        loop {
            stream.write_all(b"x")?;
            std::thread::sleep(ms(50));
        }
    };
    let sipping = |mut stream: TcpStream| {
        while stream.read(&mut [0; 4096])? > 0 {
            std::thread::sleep(ms(50));
        }
        Ok(())
    };
    for (serve, len) in [(mute, 1), (dripping, 1), (sipping, 3_000_000)] {
        let config = raw_server::config(raw_server::start(move |stream, _| serve(stream)));
        let client = MasterLogClient::new(patient(config).async_mode(false).timeout(ms(300)));
        let start = Instant::now();
        assert!(client.log("\u{1}".repeat(len)).error.unwrap().contains("timed out"));
        assert!((ms(299)..LONG / 2).contains(&start.elapsed()));
    }
}

#[test]
fn calls_flush_shutdown_and_drop_do_not_wait_for_a_hanging_request() {
    let receiver = receiver();
    receiver.set_rule(|_| Action::Stall);
    let (client, problems) = watched(receiver.config().batch_size(1));
    let start = Instant::now();
    log_all(&client, 0..100);
    assert!(matches!(client.try_flush(ms(50)), Err(MasterLogError::Timeout(_))));
    assert!(client.shutdown(ms(50)).error.unwrap().contains("100 events pending"));
    drop(client);
    assert!(start.elapsed() < LONG / 2);
    assert_eq!(kinds(&problems), [ProblemKind::Loss(Loss::Abandoned)]);
}

#[test]
fn each_ok_flush_holds_that_threads_event() {
    let receiver = receiver();
    let client = client(receiver.config().batch_size(3));
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let (client, receiver) = (&client, &receiver);
            scope.spawn(move || {
                for body in (0..150).map(|n| format!("{thread} {n}")) {
                    log_all(client, [&body]);
                    assert!(
                        if thread == 0 { client.shutdown(LONG) } else { client.flush(LONG) }.ok
                    );
                    assert!(receiver.bodies().contains(&body));
                }
            });
        }
    });
    assert_eq!((counts(&client), receiver.bodies().len()), ((600, 0, 0), 600));
}

#[test]
fn a_flush_covers_the_events_before_it_however_many_follow() {
    let backend = Arc::new(MemoryTransport::new());
    let client = client(backend.config());
    let more = client.clone();
    backend.set_rule(move |_| {
        more.log("another");
        Action::Accept
    });
    log_all(&client, ["a"]);
    assert_eq!(flush_ok(&client).accepted, Some(1));
    assert_eq!(counts(&client), (1, 1, 0));
    backend.set_rule(|_| Action::Accept);
}

#[test]
fn shutdown_inside_a_single_threaded_runtime_returns_with_the_count_pending() {
    let receiver = receiver();
    receiver.set_rule(|_| Action::Stall);
    let (client, _) = watched(receiver.config());
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let start = Instant::now();
    let result = runtime.block_on(async {
        log_all(&client, 0..3);
        client.shutdown(ms(50))
    });
    assert!(start.elapsed() < LONG / 2);
    assert!(result.error.unwrap().contains("3 events pending"));
    receiver.set_rule(|_| Action::Accept);
    receiver.disconnect();
}
