//! The scenarios about exit and the spool.

use crate::LONG;
use master_log_client::*;
use std::io::Write;
use std::time::Duration;

pub fn run(arguments: &[String]) {
    match arguments[1].as_str() {
        #[cfg(unix)]
        "daemon" => daemon(),
        "log-and-flush" => log_and_flush(&arguments[2]),
        "flush" => assert!(flush(LONG).ok),
        other => panic!("no scenario {other}"),
    }
}

/// The parent spools an event whose request hangs, forks and dies.
#[cfg(unix)]
fn daemon() {
    mlog("parent");
    while !flush(Duration::from_millis(500)).error.unwrap().contains("safe in the spool") {}
    // SAFETY: the child only flushes and exits, which is what is being tested.
    if unsafe { libc::fork() } != 0 {
        crate::abort();
    }
    for _ in (0..6000).take_while(|_| flush(LONG).accepted == Some(0)) {
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Logs until it is killed, and prints how many events each flush has covered.
fn log_and_flush(name: &str) {
    for round in 0u64.. {
        (round * 7..round * 7 + 7).for_each(|n| assert!(mlogf!("{name} {n}").queued));
        let flushed = flush(Duration::from_millis(2));
        if flushed.ok || flushed.error.is_some_and(|error| error.contains("safe in the spool")) {
            let _ = std::io::stdout().write_all(format!("{}\n", round * 7 + 7).as_bytes());
        }
    }
}
