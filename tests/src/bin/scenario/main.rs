//! Programs that the tests run as processes of their own. They take the `MASTER_LOG_` variables.

mod delivery;

use master_log_client::*;
use std::io::BufRead;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use tracing_subscriber::prelude::*;

const LONG: Duration = Duration::from_secs(60);

fn main() {
    let arguments: Vec<_> = std::env::args_os().map(|a| a.to_string_lossy().into_owned()).collect();
    let three = || ["a", "b", "c"].map(mlog);
    match arguments[1].as_str() {
        "return" => _ = three(),
        "exit" => {
            three();
            std::process::exit(0);
        }
        "helpers" => helpers(),
        "levels" => levels(),
        "echo-to-closed-output" => {
            std::io::stdin().lock().lines().count();
            three();
        }
        "thread-local" => thread_local(),
        "configure" => reconfigure(&arguments[2]),
        #[cfg(unix)]
        "fork" => fork(),
        #[cfg(unix)]
        "fork-and-change-folder" => {
            get_default_client();
            in_child(|| {
                std::env::set_current_dir("/").unwrap();
                mlog("child");
                println!("{}", flush(LONG).accepted.unwrap());
            });
        }
        "print-log-records" => {
            LogBridge::new().beside(Printer).init().unwrap();
            three();
            assert!(flush(LONG).ok);
        }
        "panic" => {
            install_panic_hook();
            install_panic_hook();
            panic!("the mirror is {}", arguments[1].len());
        }
        "shutdown-in-panic-hook" => {
            std::panic::set_hook(Box::new(|_| {
                println!("{} {}", shutdown(Duration::from_millis(200)).ok, stats().pending);
                abort();
            }));
            three();
            panic!("stop");
        }
        "log-bridge" => log_bridge(),
        "both-bridges" => both_bridges(arguments[2] == "through-tracing"),
        _ => delivery::run(&arguments),
    }
}

/// Ends the process without the flush at exit, and without a core dump.
fn abort() {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(0) }
}

/// The macros and a bridge follow the default client's level, and no other client's.
fn levels() {
    tracing_subscriber::registry().with(tracing_layer()).init();
    let try_both = |step: u8| {
        debugf!("macro {step}");
        tracing::debug!("bridge {step}");
    };
    try_both(1);
    let first = get_default_client();
    first.set_level(Severity::Warn);
    try_both(2);
    first.set_level(Severity::Debug);
    MasterLogClient::from_env().set_level(Severity::Fatal);
    try_both(3);
    first.set_level(Severity::Fatal);
    configure(Config::from_env().level(Severity::Debug));
    first.set_level(Severity::Error);
    try_both(4);
}

fn helpers() {
    let results = [log("info"), mlog("info"), trace("trace"), debug("debug"), info("info")];
    let more = [warn("warn"), error("error"), fatal("fatal"), log_entry(LogEntry::new("info"))];
    let name = "info";
    let macros = [mlogf!("{name}"), tracef!("trace"), debugf!("debug"), infof!("{}", name)];
    let last =
        [warnf!("warn"), errorf!("error"), fatalf!("fatal",), get_default_client().log("info")];
    assert!(results.iter().chain(&more).chain(&macros).chain(&last).all(|r| r.ok && r.queued));
    set_level(Severity::Warn);
    let filtered = infof!("{}", mlog("evaluated").ok);
    assert!(filtered.ok && !filtered.queued);
    assert_eq!((shutdown(LONG).accepted, stats().delivered), (Some(17), 17));
}

fn thread_local() {
    struct Last;
    impl Drop for Last {
        fn drop(&mut self) {
            assert!(mlogf!("{}", "last").queued);
        }
    }
    thread_local!(static EARLY: Last = const { Last });
    thread_local!(static LATE: Last = const { Last });
    let work = || {
        EARLY.with(|_| {});
        mlogf!("{}", "first");
        LATE.with(|_| {});
    };
    std::thread::spawn(work).join().unwrap();
}

/// The key in the environment is wrong, and `key` is right.
fn reconfigure(key: &str) {
    init_log().unwrap();
    let _ = ["a", "b", "c"].map(mlog);
    // What is handed over does not count against the new client's rate limit.
    assert!(configure_default_client(MasterLogConfig::from_env().api_key(key).rate_limit(1)).ok);
    log::info!("after");
    assert_eq!(flush(LONG).accepted, Some(4));
}

#[cfg(unix)]
fn fork() {
    mlog("parent");
    in_child(|| {
        mlog("child");
        assert_eq!(stats().taken, 1);
    });
}

/// Runs `work` in a forked child, which must then exit with success.
#[cfg(unix)]
fn in_child(work: impl FnOnce()) {
    assert_eq!(status_of_child(work), 0);
}

/// Runs `work` in a forked child, and returns its status as `waitpid` gives it.
#[cfg(unix)]
fn status_of_child(work: impl FnOnce()) -> i32 {
    // SAFETY: the child only logs and ends, which is what is being tested.
    let child = unsafe { libc::fork() };
    if child == 0 {
        // SAFETY: `alarm` has no preconditions. It ends a child that hangs.
        unsafe { libc::alarm(60) };
        work();
        std::process::exit(0);
    }
    let mut status = 1;
    // SAFETY: `status` outlives the call.
    unsafe { libc::waitpid(child, &mut status, 0) };
    status
}

struct Printer;

impl log::Log for Printer {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        println!("{}", record.args());
    }

    fn flush(&self) {}
}

fn log_bridge() {
    static SEEN: AtomicUsize = AtomicUsize::new(0);
    struct Counter;
    impl log::Log for Counter {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }
        fn log(&self, record: &log::Record<'_>) {
            SEEN.fetch_add(usize::from(record.target() == "dome"), Relaxed);
        }
        fn flush(&self) {}
    }
    LogBridge::new().client(MasterLogClient::from_env()).beside(Counter).init().unwrap();
    log::debug!(target: "dome", "below the default level");
    let (tags, list) = (["b", "a"], [1, 2]);
    log::warn!(
        target: "dome", n = -3, x = 0.5, on = true, list:serde, title = "T", tags:?, ttl_seconds = 9;
        "at {} degrees", 31
    );
    log::logger().flush();
    assert_eq!(SEEN.load(Relaxed), 2);
}

fn both_bridges(through_tracing: bool) {
    if through_tracing {
        tracing_log::LogTracer::init().unwrap();
    } else {
        init_log().unwrap();
    }
    let subscriber = tracing_subscriber::registry().with(tracing_layer());
    tracing::subscriber::set_global_default(subscriber).unwrap();
    log::trace!(target: "ureq::run", "the program's own");
    // Whatever a request logged would be taken by the time that its flush returns.
    assert!(flush(LONG).ok && flush(LONG).ok);
    assert_eq!(stats().taken, 1);
}
