//! The client behind the free functions and the macros.

use crate::call::level::{Origin, announce, default_allows};
use crate::call::{Call, Pipeline};
use crate::client::MasterLogClient;
use crate::config::MasterLogConfig;
use crate::config::env::has_what_is_required;
use crate::config::filter::Filter;
use crate::delivery::End;
use crate::entry::LogEntry;
use crate::entry::source::Source;
use crate::os::per_process::PerProcess;
use crate::report::error::MasterLogError;
use crate::report::health::Health;
use crate::report::result::{MasterLogResult, flatten};
use arc_swap::ArcSwapOption;
use master_log_core::{Severity, Stats};
use std::cell::Cell;
use std::fmt;
use std::panic::Location;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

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

/// [`peek`] has shown settings with a `SPAN_LEVEL`, so `tracing` may have levels turned off.
static HAD_SPAN_LEVEL: AtomicBool = AtomicBool::new(false);

struct Cached {
    /// `None` for a provisional client.
    generation: Option<usize>,
    pipeline: Arc<Pipeline>,
}

thread_local! {
    /// Spares each call the traffic on a count that all threads share.
    static CACHE: Cell<Option<Box<Cached>>> = const { Cell::new(None) };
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

/// Shows the settings and the filter that the default client has or will have, without making it.
/// `None` if that is not known yet.
#[cfg(feature = "tracing")]
pub(crate) fn peek<R>(read: impl Fn(&MasterLogConfig, &Filter) -> R) -> Option<R> {
    let read = |config: &MasterLogConfig, filter: &Filter| {
        HAD_SPAN_LEVEL.fetch_or(config.options.span_level.is_some(), Ordering::SeqCst);
        read(config, filter)
    };
    match DEFAULT.load().as_deref() {
        Some(Installed { client, is_provisional: false }) => {
            Some(read(&client.pipeline().config, &client.get_filter()))
        }
        None if has_what_is_required() => {
            let (config, _) = crate::config::env::read_variables(|name| std::env::var_os(name));
            Some(read(&config, &config.options.filter))
        }
        _ => None,
    }
}

/// Runs `work` as a call to the default client.
#[inline]
pub(crate) fn with_default<R>(origin: Origin, work: impl FnOnce(Call<'_>) -> R) -> R {
    // The cache is empty meanwhile, so a call from within this one refills it.
    let cached = CACHE.try_with(Cell::take).ok().flatten();
    let cached = cached.filter(|it| it.generation == Some(GENERATION.load(Ordering::Acquire)));
    let cached = cached.unwrap_or_else(look_up);
    let pipeline = &*cached.pipeline;
    let result = work(Call { pipeline, context: &pipeline.context, origin });
    let _ = CACHE.try_with(|cache| cache.set(Some(cached)));
    result
}

#[cold]
fn look_up() -> Box<Cached> {
    let generation = GENERATION.load(Ordering::Acquire);
    let installed = installed();
    let generation = (!installed.is_provisional).then_some(generation);
    Box::new(Cached { generation, pipeline: installed.client.pipeline().clone() })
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
    if new.pipeline().config.options.span_level.is_some() || HAD_SPAN_LEVEL.load(Ordering::SeqCst) {
        announce();
    }
    if let Some(Installed { client: old, .. }) = old.as_deref()
        && let Some(delivery) = old.pipeline().delivery_in_use()
    {
        delivery
            .end(End::Replaced { heir: new.pipeline().delivery(), is_last: old.is_last_clone() });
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
pub fn log_entry(entry: LogEntry) -> MasterLogResult {
    flatten(with_default(direct(), |call| call.entry(entry)))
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

macro_rules! by_severity {
    ($($name:ident: $severity:ident),*) => {$(
        #[doc = concat!("Logs `body` as `", stringify!($name), "`.")]
        #[track_caller]
        pub fn $name(body: impl Into<String>) -> MasterLogResult {
            if !is_enabled(Severity::$severity) {
                return MasterLogResult::ok();
            }
            log_entry(LogEntry::new(body).severity(Severity::$severity))
        }
    )*};
}

by_severity!(trace: Trace, debug: Debug, info: Info, warn: Warn, error: Error, fatal: Fatal);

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

/// [`MasterLogClient::health`] of the default client.
pub fn health() -> Health {
    get_default_client().health()
}

/// [`MasterLogClient::set_level`] on the default client.
pub fn set_level(level: impl Into<Option<Severity>>) {
    get_default_client().set_level(level);
}

/// [`MasterLogClient::set_filter`] on the default client.
pub fn set_filter(filter: Filter) {
    get_default_client().set_filter(filter);
}

/// [`MasterLogClient::get_level`] of the default client.
pub fn get_level() -> Option<Severity> {
    get_default_client().get_level()
}

/// [`MasterLogClient::get_filter`] of the default client.
pub fn get_filter() -> Filter {
    get_default_client().get_filter()
}

/// Whether the default client sends a direct call of this severity.
#[inline]
pub fn is_enabled(severity: Severity) -> bool {
    default_allows(severity, direct())
        .unwrap_or_else(|| with_default(direct(), |call| call.is_enabled(severity)))
}

/// Logs formatted text that [`is_enabled`], without allocating.
#[track_caller]
#[inline]
pub fn log_arguments(severity: Severity, text: fmt::Arguments<'_>) -> MasterLogResult {
    let place = Location::caller();
    flatten(with_default(Origin::Direct(place), |call| {
        if !call.admits_site(Source::at(place)) {
            return Err(MasterLogError::RateLimited.into());
        }
        call.build(severity, |draft| call.format(&mut draft.body, text))
    }))
}
