//! The scenarios about exit and the spool.

use crate::LONG;
use master_log_client::*;
use std::io::Write;
use std::time::Duration;

pub fn run(arguments: &[String]) {
    match arguments[1].as_str() {
        #[cfg(unix)]
        "daemon" => daemon(),
        #[cfg(unix)]
        "full-then-room" => full_then_room(),
        #[cfg(unix)]
        "configure-and-fork" => {
            configure(Config::from_env());
            let start = std::time::Instant::now();
            while start.elapsed() < Duration::from_micros(arguments[2].parse().unwrap()) {}
            log_in_child();
        }
        #[cfg(unix)]
        "move-and-fork" => {
            configure(Config::from_env());
            std::env::set_current_dir("elsewhere").unwrap();
            log_in_child();
        }
        "one" => _ = mlog(&arguments[2]),
        "three-and-flush" => assert!(["a", "b", "c"].map(mlog)[2].queued && flush(LONG).ok),
        "shut-down" => {
            configure(Config::from_env().min_request_interval(Duration::from_secs(1)));
            assert!(mlog("a").queued && !shutdown(LONG).ok);
            assert!(arguments[2].is_empty() || mlog(&arguments[2]).queued);
        }
        "end-on-a-hung-request" => {
            configure(Config::from_env().flush_level(Severity::Info));
            mlog("a");
            std::io::stdin().lines().count();
            assert!(arguments[2] == "exit" || shutdown(Duration::from_secs(5)).ok);
        }
        "fill-and-wait" => fill_and_wait(),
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

#[cfg(unix)]
fn log_in_child() {
    // SAFETY: the child only logs and exits, which is what is being tested.
    let child = unsafe { libc::fork() };
    if child == 0 {
        mlog("child");
        flush(LONG);
        std::process::exit(0);
    }
    // SAFETY: a null pointer asks for no status.
    unsafe { libc::waitpid(child, std::ptr::null_mut(), 0) };
}

/// A limit on the size of files stands in for a full disk.
#[cfg(unix)]
fn full_then_room() {
    for (round, limit) in [libc::RLIM_INFINITY, 0, libc::RLIM_INFINITY].into_iter().enumerate() {
        // SAFETY: the limit outlives the call, and ignoring a signal has no preconditions.
        unsafe {
            libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
            libc::setrlimit(
                libc::RLIMIT_FSIZE,
                &libc::rlimit { rlim_cur: limit, rlim_max: libc::RLIM_INFINITY },
            );
        }
        (round * 20..round * 20 + 20).for_each(|n| assert!(mlogf!("{n}").queued));
        assert_eq!(internal::flush(&get_default_client(), LONG).is_safe, limit > 0);
    }
}

/// Spools 300 events, and at the end of its input prints how many of them were lost.
fn fill_and_wait() {
    (0..300).for_each(|n| assert!(mlogf!("sibling {n}").queued));
    while !internal::flush(&get_default_client(), Duration::ZERO).is_safe {}
    println!("safe");
    std::io::stdin().lines().count();
    shutdown(Duration::ZERO);
    println!("{}", stats().lost());
}
