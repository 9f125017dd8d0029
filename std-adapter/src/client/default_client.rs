//! The client behind the free functions and the macros.

use crate::call::level::{Origin, default_allows};
use crate::call::{Call, Pipeline};
use crate::client::MasterLogClient;
use crate::config::MasterLogConfig;
use crate::config::env::has_what_is_required;
use crate::config::filter::Filter;
use crate::entry::LogEntry;
use crate::os::per_process::PerProcess;
use crate::report::result::{MasterLogResult, flatten};
use arc_swap::ArcSwapOption;
use master_log_core::{Severity, Stats};
use std::cell::RefCell;
use std::fmt;
use std::panic::Location;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// How long [`configure`] waits for the client that it replaces.
const HAND_OVER: Duration = Duration::from_secs(1);

struct Installed {
    client: MasterLogClient,
    /// It came from an environment without a key or an endpoint, which the program may yet load.
    /// So each use looks again, and neither the client nor its level is cached.
    is_provisional: bool,
}

/// It is swapped and not locked, so that a forked child can always read it.
static DEFAULT: ArcSwapOption<Installed> = ArcSwapOption::const_empty();
/// How often the default client was replaced.
static GENERATION: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Spares each call the traffic on a count that all threads share.
    static CACHE: RefCell<Option<(usize, Arc<Pipeline>)>> = const { RefCell::new(None) };
}

/// Held by whoever replaces the default client.
fn replacing() -> MutexGuard<'static, ()> {
    static LOCK: PerProcess<Mutex<()>> = PerProcess::new();
    LOCK.get_or_make(Mutex::default).lock().unwrap_or_else(PoisonError::into_inner)
}

/// Returns the one that it replaces. Call it while [`replacing`].
fn install(new: Arc<Installed>) -> Option<Arc<Installed>> {
    if !new.is_provisional {
        new.client.pipeline().level.make_default();
    }
    let old = DEFAULT.swap(Some(new));
    GENERATION.fetch_add(1, Ordering::Release);
    old
}

fn installed() -> Arc<Installed> {
    let usable = || DEFAULT.load_full().filter(|it| !it.is_provisional || !has_what_is_required());
    if let Some(found) = usable() {
        return found;
    }
    let _held = replacing();
    usable().unwrap_or_else(|| {
        let is_provisional = !has_what_is_required();
        let client = MasterLogClient::from_env();
        // A level that was set in code wins over the environment.
        if let Some(filter) =
            DEFAULT.load().as_ref().and_then(|old| old.client.pipeline().level.changed())
        {
            client.set_filter(filter);
        }
        let new = Arc::new(Installed { client, is_provisional });
        install(new.clone());
        new
    })
}

/// The default client. At first use it is built from the environment. If that lacks the key or the
/// endpoint, it is built again once both are there; a clone from before stays without them.
pub fn get_default_client() -> MasterLogClient {
    installed().client.clone()
}

/// Runs `work` as a call to the default client.
#[inline]
pub(crate) fn with_default<R>(origin: Origin, mut work: impl FnMut(Call<'_>) -> R) -> R {
    let mut call =
        |pipeline: &Pipeline| work(Call { pipeline, context: &pipeline.context, origin });
    let cached = CACHE.try_with(|cache| match &*cache.try_borrow().ok()? {
        Some((seen, pipeline)) if *seen == GENERATION.load(Ordering::Acquire) => {
            Some(call(pipeline))
        }
        _ => None,
    });
    cached.ok().flatten().unwrap_or_else(|| call(&refill_cache()))
}

#[cold]
fn refill_cache() -> Arc<Pipeline> {
    let generation = GENERATION.load(Ordering::Acquire);
    let installed = installed();
    let pipeline = installed.client.pipeline().clone();
    if !installed.is_provisional {
        // The cache is gone in a thread that is ending, and in use if this call is inside another.
        let fresh = (generation, pipeline.clone());
        let _stale = CACHE.try_with(|cache| cache.try_borrow_mut().ok()?.replace(fresh));
    }
    pipeline
}

#[track_caller]
#[inline]
fn direct() -> Origin {
    Origin::Direct(Location::caller())
}

/// Replaces the default client.
///
/// The old one gets a second to finish. If the endpoint is the same, the new one takes over what is
/// still undelivered.
pub fn configure(config: MasterLogConfig) -> MasterLogResult {
    let new = MasterLogClient::new(config);
    let held = replacing();
    let old = install(Arc::new(Installed { client: new.clone(), is_provisional: false }));
    drop(held);
    if let Some(Installed { client: old, .. }) = old.as_deref()
        && let Some(delivery) = old.pipeline().delivery_in_use()
    {
        delivery.give_way(new.pipeline().delivery(), HAND_OVER, old.is_last_clone());
    }
    MasterLogResult::ok()
}

/// Another name for [`configure`].
pub fn configure_default_client(config: MasterLogConfig) -> MasterLogResult {
    configure(config)
}

/// Logs `entry`.
#[track_caller]
#[inline]
pub fn log_entry(mut entry: LogEntry) -> MasterLogResult {
    flatten(with_default(direct(), |call| call.entry(&mut entry)))
}

/// Logs `body` as `info`.
#[track_caller]
pub fn log(body: impl Into<String>) -> MasterLogResult {
    info(body)
}

/// Another name for [`log()`].
#[track_caller]
pub fn mlog(body: impl Into<String>) -> MasterLogResult {
    info(body)
}

#[track_caller]
#[inline]
fn log_text(severity: Severity, body: impl Into<String>) -> MasterLogResult {
    if !is_enabled(severity) {
        return MasterLogResult::ok();
    }
    log_entry(LogEntry::new(body).severity(severity))
}

/// Logs `body` as `trace`.
#[track_caller]
pub fn trace(body: impl Into<String>) -> MasterLogResult {
    log_text(Severity::Trace, body)
}

/// Logs `body` as `debug`.
#[track_caller]
pub fn debug(body: impl Into<String>) -> MasterLogResult {
    log_text(Severity::Debug, body)
}

/// Logs `body` as `info`.
#[track_caller]
pub fn info(body: impl Into<String>) -> MasterLogResult {
    log_text(Severity::Info, body)
}

/// Logs `body` as `warn`.
#[track_caller]
pub fn warn(body: impl Into<String>) -> MasterLogResult {
    log_text(Severity::Warn, body)
}

/// Logs `body` as `error`.
#[track_caller]
pub fn error(body: impl Into<String>) -> MasterLogResult {
    log_text(Severity::Error, body)
}

/// Logs `body` as `fatal`.
#[track_caller]
pub fn fatal(body: impl Into<String>) -> MasterLogResult {
    log_text(Severity::Fatal, body)
}

/// [`MasterLogClient::flush`] on the default client.
pub fn flush(timeout: Duration) -> MasterLogResult {
    get_default_client().flush(timeout)
}

/// [`MasterLogClient::shutdown`] on the default client.
pub fn shutdown(timeout: Duration) -> MasterLogResult {
    get_default_client().shutdown(timeout)
}

/// [`MasterLogClient::stats`] of the default client.
pub fn stats() -> Stats {
    get_default_client().stats()
}

/// [`MasterLogClient::set_level`] on the default client.
pub fn set_level(level: impl Into<Option<Severity>>) {
    get_default_client().set_level(level);
}

/// [`MasterLogClient::set_filter`] on the default client.
pub fn set_filter(filter: Filter) {
    get_default_client().set_filter(filter);
}

/// Whether the default client sends a direct call of this severity.
#[inline]
pub fn is_enabled(severity: Severity) -> bool {
    default_allows(severity, direct())
        .unwrap_or_else(|| with_default(direct(), |call| call.is_enabled(severity)))
}

/// Logs formatted text without allocating.
#[track_caller]
#[inline]
pub fn log_arguments(severity: Severity, text: fmt::Arguments<'_>) -> MasterLogResult {
    flatten(with_default(direct(), |call| call.arguments(severity, text)))
}
