//! Programs that the tests run as processes of their own. They take the `MASTER_LOG_` variables.

mod bridges;
mod delivery;
mod ending;
mod service;
#[cfg(unix)]
mod unix;

use master_log_client::*;
use std::io::BufRead;
use std::time::Duration;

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
        "levels" => bridges::levels(),
        "echo-to-closed-output" => {
            std::io::stdin().lock().lines().count();
            three();
        }
        "thread-local" => thread_local(),
        "configure" => reconfigure(&arguments[2]),
        "late-variables" => bridges::late_variables(&arguments[2..]),
        "explicit-clients" => ending::explicit_clients(&arguments[2..]),
        "late-exit-handler" => ending::late_exit_handler(false),
        "only-an-exit-handler" => ending::late_exit_handler(true),
        "log-problems" => ending::log_problems(&arguments[2]),
        "caught-panics" => ending::caught_panics(),
        "log-and-wait" => {
            three();
            ending::be_ready();
        }
        #[cfg(windows)]
        "ctrl-c" => ending::ctrl_c(),
        #[cfg(unix)]
        name if unix::run(name) => {}
        name if service::run(name) => {}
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
        "log-bridge" => bridges::log_beside_another(),
        "log-values" => bridges::log_values(),
        "print-log-records" => {
            static PRINTER: bridges::Watcher = bridges::Watcher(|it| println!("{}", it.args()));
            match arguments[2].as_str() {
                "beside" => LogBridge::new().beside(&PRINTER).init().unwrap(),
                _ => log::set_logger(&PRINTER).unwrap(),
            }
            log::set_max_level(log::LevelFilter::Trace);
            log::trace!(target: "ureq_proto", "the program's own");
            three();
            assert!(flush(LONG).ok);
        }
        "both-bridges" => bridges::both(arguments[2] == "through-tracing"),
        "targets" => bridges::targets(arguments[2] == "through-tracing"),
        _ => delivery::run(&arguments),
    }
}

/// Ends the process without the flush at exit, and without a core dump.
fn abort() {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(0) }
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
