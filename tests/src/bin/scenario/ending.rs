//! Programs that end: by returning, in an exit handler, by a panic or by a signal.

use master_log_client::*;
use std::io::BufRead;
use std::time::Instant;
use tracing_subscriber::prelude::*;

/// Tells the test that the program is ready, and waits until its input is closed.
pub fn be_ready() {
    println!("ready");
    std::io::stdin().lock().lines().count();
}

/// No client is ever dropped or flushed. Those to the `hung` endpoint come first and last.
pub fn explicit_clients(hung: &[String]) {
    let log_to_hung = || {
        for endpoint in hung {
            let client = MasterLogClient::new(Config::from_env().endpoint(endpoint));
            Box::leak(Box::new(client)).log("hung");
        }
    };
    log_to_hung();
    let layer = tracing_layer().client(MasterLogClient::from_env());
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer)).unwrap();
    LogBridge::new().client(MasterLogClient::from_env()).init().unwrap();
    tracing::info!("tracing");
    log::info!("log");
    Box::leak(Box::new(MasterLogClient::from_env())).log("static");
    log_to_hung();
}

/// Exit handlers run in reverse, so this one runs after the client's.
pub fn late_exit_handler(is_first_use: bool) {
    extern "C" fn late() {
        println!("{:?}", ["late 1", "late 2", "late 3"].map(|body| mlog(body).ok));
    }
    // SAFETY: it only stores the pointer.
    unsafe { libc::atexit(late) };
    if !is_first_use {
        mlog("early");
    }
}

/// Tells the default client of a client whose backend hangs.
pub fn log_problems(hung: &str) {
    let config = Config::from_env().endpoint(hung).on_error(|problem| _ = warnf!("{problem}"));
    Box::leak(Box::new(MasterLogClient::new(config))).log("hung");
}

/// Prints how many milliseconds the quickest of three caught panics took.
pub fn caught_panics() {
    std::panic::set_hook(Box::new(|_| {}));
    install_nonblocking_panic_hook();
    let times = [1, 2, 3].map(|number| {
        let start = Instant::now();
        assert!(std::thread::spawn(move || panic!("request {number}")).join().is_err());
        start.elapsed()
    });
    println!("{}", times.iter().min().unwrap().as_millis());
    be_ready();
    crate::abort();
}

/// Logs, and then presses Ctrl-C on a console of its own.
#[cfg(windows)]
pub fn ctrl_c() {
    // SAFETY: this is the signature in Windows' `consoleapi2.h`, and it takes no pointer.
    unsafe extern "system" {
        safe fn GenerateConsoleCtrlEvent(event: u32, group: u32) -> i32;
    }
    mlog("last words");
    assert_ne!(GenerateConsoleCtrlEvent(0, 0), 0);
    std::thread::sleep(crate::LONG);
    crate::abort();
}
