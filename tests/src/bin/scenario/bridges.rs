//! Programs that install a global logger or subscriber.

use crate::LONG;
use master_log_client::*;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use tracing_subscriber::prelude::*;

/// A logger that shows every record to a function.
pub struct Watcher(pub fn(&log::Record<'_>));

impl log::Log for Watcher {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        self.0(record);
    }

    fn flush(&self) {}
}

pub fn log_beside_another() {
    static SEEN: AtomicUsize = AtomicUsize::new(0);
    let count = Watcher(|record| _ = SEEN.fetch_add((record.target() == "dome").into(), Relaxed));
    LogBridge::new().client(MasterLogClient::from_env()).beside(count).init().unwrap();
    log::debug!(target: "dome", "below the default level");
    let (tags, list) = (["b", "a"], [1, 2]);
    log::warn!(
        target: "dome", n = -3, x = 0.5, on = true, list:serde, title = "T", tags:?, ttl_seconds = 9;
        "at {} degrees", 31
    );
    log::logger().flush();
    assert_eq!(SEEN.load(Relaxed), 2);
}

pub fn log_values() {
    init_log().unwrap();
    let (no_text, no_number) = (None::<&str>, None::<u64>);
    log::info!(tags:serde = ["a", "b"], title = no_text, ttl_seconds = no_number; "none");
    log::info!(tags:serde = vec!["a\"", "b"], title = Some("T"), ttl_seconds = Some(9); "some");
    log::info!(tags:? = BTreeSet::from(["a", "b"]), title:? = Some("T"); "debug");
    log::info!(tags:serde = no_text, title:serde = Some("T\""), ttl_seconds:serde = Some(9); "serde");
    log::info!(error:err = std::io::Error::other("jammed"), source = "sensor"; "");
}

fn install_both(through_tracing: bool) {
    if through_tracing {
        tracing_log::LogTracer::init().unwrap();
    } else {
        init_log().unwrap();
    }
    let subscriber = tracing_subscriber::registry().with(tracing_layer());
    tracing::subscriber::set_global_default(subscriber).unwrap();
}

pub fn both(through_tracing: bool) {
    install_both(through_tracing);
    log::trace!(target: "ureq::run", "the program's own");
    // Whatever a request logged would be taken by the time that its flush returns.
    assert!(flush(LONG).ok && flush(LONG).ok);
    assert_eq!(stats().taken, 1);
}

/// Tries each target with the filter of the environment, and again after a change.
pub fn targets(through_tracing: bool) {
    install_both(through_tracing);
    for round in 1..=2 {
        macro_rules! try_both {
            ($($level:ident $target:literal)*) => {$(
                log::$level!(target: $target, "{round} {} {}", stringify!($level), $target);
                tracing::$level!(target: $target, "{round} {} {}", stringify!($level), $target);
            )*};
        }
        try_both!(debug "app::db" trace "app" error "noisy" debug "other" info "other");
        debugf!("{round} direct");
        set_filter("debug,other=warn,app=off".parse().unwrap());
    }
}

/// The macros and a bridge follow the default client's level, and no other client's.
pub fn levels() {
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

/// Logs, and only then loads `variables`, as from a `.env` file.
pub fn late_variables(variables: &[String]) {
    init_log().unwrap();
    log::debug!("filtered");
    assert!(!mlog("too early").ok);
    for variable in variables {
        match variable.split_once('=') {
            // SAFETY: a client without a key or an endpoint has no thread.
            Some((name, value)) => unsafe { std::env::set_var(name, value) },
            None => set_level(variable.parse::<Severity>().unwrap()),
        }
        log::trace!("filtered");
    }
    log::debug!("debug");
    assert!(warn("warn").ok);
}
