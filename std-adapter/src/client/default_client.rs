//! The client behind the free functions and the macros.

use crate::call::level::{Origin, default_allows};
use crate::call::{Call, Pipeline};
use crate::client::MasterLogClient;
use crate::config::MasterLogConfig;
use crate::entry::LogEntry;
use crate::os::process;
use crate::report::result::{MasterLogResult, flatten};
use master_log_core::{Severity, Stats};
use std::cell::{Cell, RefCell};
use std::fmt;
use std::panic::Location;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};
use std::time::Duration;

/// How long [`configure`] waits for the client that it replaces.
const HAND_OVER: Duration = Duration::from_secs(1);

type Slot = MutexGuard<'static, Option<MasterLogClient>>;

static DEFAULT: Mutex<Option<MasterLogClient>> = Mutex::new(None);
/// How often the default client was replaced.
static GENERATION: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Spares each call the lock, and the traffic on a count that all threads share.
    static CACHE: RefCell<Option<(usize, Arc<Pipeline>)>> = const { RefCell::new(None) };
    /// The lock is held across a fork, so that the child does not inherit it from a lost thread.
    static HELD_FOR_FORK: Cell<Option<Slot>> = const { Cell::new(None) };
}

fn slot() -> Slot {
    extern "C" fn hold() {
        let _ = HELD_FOR_FORK.try_with(|held| held.set(Some(slot())));
    }
    extern "C" fn let_go() {
        let _ = HELD_FOR_FORK.try_with(Cell::take);
    }
    extern "C" fn flush_at_exit() {
        let client = slot().clone();
        if let Some(delivery) = client.as_ref().and_then(|c| c.pipeline().delivery_in_use()) {
            delivery.flush_at_exit();
        }
    }
    static HOOKS: Once = Once::new();
    HOOKS.call_once(|| {
        process::at_exit(flush_at_exit);
        process::at_fork(Some(hold), Some(let_go), let_go);
    });
    DEFAULT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Call it with the slot locked, on the client that goes into it.
fn as_default(client: MasterLogClient) -> MasterLogClient {
    client.pipeline().level.make_default();
    client
}

fn or_from_env(slot: &mut Slot) -> &MasterLogClient {
    slot.get_or_insert_with(|| as_default(MasterLogClient::from_env()))
}

/// The default client. At first use it is built from the environment.
pub fn get_default_client() -> MasterLogClient {
    or_from_env(&mut slot()).clone()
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
    let pipeline = or_from_env(&mut slot()).pipeline().clone();
    // The cache is gone in a thread that is ending, and in use if this call is inside another.
    let fresh = (generation, pipeline.clone());
    let _stale = CACHE.try_with(|cache| cache.try_borrow_mut().ok()?.replace(fresh));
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
    let old = slot().replace(as_default(new.clone()));
    GENERATION.fetch_add(1, Ordering::Release);
    if let Some(old) = old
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
