//! What a program calls: an explicit client, the default one, the macros and the panic hook.
//!
//! It may use every folder but `bridge` and `testing`.

mod awaiting;
pub(crate) mod default_client;
mod macros;
pub(crate) mod panic_hook;

use crate::call::level::{Origin, announce};
use crate::call::{Call, Pipeline};
use crate::config::MasterLogConfig;
use crate::config::filter::Filter;
use crate::entry::LogEntry;
use crate::entry::draft::Draft;
use crate::report::error::MasterLogError;
use crate::report::health::Health;
use crate::report::result::{MasterLogResult, flatten, split};
use master_log_core::{Severity, Stats};
use serde::Serialize;
use std::fmt;
use std::panic::{AssertUnwindSafe, Location};
use std::sync::Arc;
use std::time::Duration;

/// A client with its own settings, queue and worker.
///
/// Clones share all of those. Dropping the last one shuts the client down, which waits up to five
/// seconds for delivery. One that is never dropped is flushed when the process exits.
///
/// ```no_run
/// use master_log_client::{MasterLogClient, MasterLogConfig};
/// use std::time::Duration;
///
/// let client = MasterLogClient::new(MasterLogConfig::from_env().service("dome"));
/// client.warn("Wind is rising");
/// let flushed = client.flush(Duration::from_secs(5));
/// assert!(flushed.ok, "{:?}", flushed.error);
/// ```
#[derive(Clone)]
pub struct MasterLogClient {
    owner: Arc<Owner>,
    /// For a scoped client, its tags and fields with the default ones.
    scope: Option<Arc<Draft>>,
}

/// Shuts down when the last clone goes. Threads' caches of the default client hold only the
/// pipeline, so they do not count.
struct Owner(AssertUnwindSafe<Arc<Pipeline>>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.close();
    }
}

macro_rules! by_severity {
    ($($name:ident: $severity:ident),*) => {$(
        #[doc = concat!("Logs `body` as `", stringify!($name), "`.")]
        #[track_caller]
        pub fn $name(&self, body: impl Into<String>) -> MasterLogResult {
            flatten(self.direct().text(Severity::$severity, body))
        }
    )*};
}

impl MasterLogClient {
    /// A client with these settings. If one is missing or cannot work, each call says so.
    pub fn new(config: MasterLogConfig) -> Self {
        let pipeline = Arc::new(Pipeline::new(config));
        Self { owner: Arc::new(Owner(AssertUnwindSafe(pipeline))), scope: None }
    }

    /// A client with the settings of [`MasterLogConfig::from_env`].
    pub fn from_env() -> Self {
        Self::new(MasterLogConfig::from_env())
    }

    /// Logs `body` as `info`.
    #[track_caller]
    pub fn log(&self, body: impl Into<String>) -> MasterLogResult {
        self.info(body)
    }

    /// Logs `entry`.
    #[track_caller]
    #[inline]
    pub fn log_entry(&self, entry: LogEntry) -> MasterLogResult {
        flatten(self.direct().entry(entry))
    }

    by_severity!(trace: Trace, debug: Debug, info: Info, warn: Warn, error: Error, fatal: Fatal);

    /// Sends the events taken so far, and waits at most `timeout` for them.
    ///
    /// It is `ok` only if none of them is pending, and none was lost since the previous flush. It
    /// gives up when requests keep failing, or at once on a 401. What is not delivered
    /// stays queued.
    pub fn flush(&self, timeout: Duration) -> MasterLogResult {
        flatten(self.pipeline().delivery().flush(timeout).attempt)
    }

    /// Flushes, then stops the worker. A later call starts it again.
    pub fn shutdown(&self, timeout: Duration) -> MasterLogResult {
        flatten(self.pipeline().delivery().shutdown(timeout).attempt)
    }

    /// [`log`](Self::log), with a failure as `Err`.
    ///
    /// # Errors
    ///
    /// As for [`try_log_entry`](Self::try_log_entry).
    #[track_caller]
    pub fn try_log(&self, body: impl Into<String>) -> Result<MasterLogResult, MasterLogError> {
        split(self.direct().text(Severity::Info, body))
    }

    /// [`log_entry`](Self::log_entry), with a failure as `Err`.
    ///
    /// # Errors
    ///
    /// A setting is missing or wrong, the event was turned away, or in sync mode the request failed.
    #[track_caller]
    pub fn try_log_entry(&self, entry: LogEntry) -> Result<MasterLogResult, MasterLogError> {
        split(self.direct().entry(entry))
    }

    /// [`flush`](Self::flush). One that ends in a failed request is `Ok`, with `ok` false.
    ///
    /// # Errors
    ///
    /// A setting is missing or wrong, or the time ran out.
    pub fn try_flush(&self, timeout: Duration) -> Result<MasterLogResult, MasterLogError> {
        split(self.pipeline().delivery().flush(timeout).attempt)
    }

    /// [`shutdown`](Self::shutdown). One that ends in a failed request is `Ok`, with `ok` false.
    ///
    /// # Errors
    ///
    /// The time ran out.
    pub fn try_shutdown(&self, timeout: Duration) -> Result<MasterLogResult, MasterLogError> {
        split(self.pipeline().delivery().shutdown(timeout).attempt)
    }

    /// What became of the events so far.
    pub fn stats(&self) -> Stats {
        self.pipeline().delivery().stats()
    }

    /// Whether delivery works. It makes no request, and with a spool it lists that folder.
    pub fn health(&self) -> Health {
        self.pipeline().delivery().health()
    }

    /// Changes the least severity that is sent, for all clones. `None` goes back to sending
    /// everything from direct calls, and `info` and above from the bridges. The targets that a
    /// [`Filter`] names keep their levels.
    pub fn set_level(&self, level: impl Into<Option<Severity>>) {
        let level = level.into();
        self.change_filter(|filter| filter.with_level(level));
    }

    /// Replaces the level, and the levels of the bridges' targets, for all clones.
    pub fn set_filter(&self, filter: Filter) {
        self.change_filter(|_| filter.clone());
    }

    fn change_filter(&self, edit: impl Fn(&Filter) -> Filter) {
        self.pipeline().level.change(edit);
        self.pipeline().config.options.span_level.inspect(|_| announce());
    }

    /// The least severity that is sent. `None` if no level is set, or if it is `off`, which
    /// [`get_filter`](Self::get_filter) tells apart.
    pub fn get_level(&self) -> Option<Severity> {
        self.get_filter().level()
    }

    /// The level and the levels of the bridges' targets, as they are now.
    pub fn get_filter(&self) -> Filter {
        self.pipeline().level.filter()
    }

    /// A clone that adds `tag` to its events.
    ///
    /// ```
    /// # let client = master_log_client::MasterLogClient::new(master_log_client::Config::default().disabled(true));
    /// let request = client.with_tag("http").with_field("request_id", "7f3a");
    /// request.info("Accepted");
    /// ```
    #[must_use]
    pub fn with_tag(&self, tag: impl Into<String>) -> Self {
        self.scoped(|context| context.tag(tag))
    }

    /// A clone that adds this member to the metadata of its events. An event's own members win.
    #[must_use]
    pub fn with_field(&self, key: impl Into<String>, value: impl Serialize) -> Self {
        self.scoped(|context| context.metadata_field(key, value))
    }

    fn scoped(&self, add: impl FnOnce(LogEntry) -> LogEntry) -> Self {
        let context = self.call(Origin::Bridge).context.clone();
        let mut context = add(LogEntry { draft: Box::new(context) }).draft;
        context.fields.make_unique();
        Self { owner: self.owner.clone(), scope: Some(context.into()) }
    }

    #[inline]
    pub(crate) fn pipeline(&self) -> &Arc<Pipeline> {
        &self.owner.0
    }

    pub(crate) fn is_last_clone(&self) -> bool {
        Arc::strong_count(&self.owner) == 1
    }

    #[inline]
    pub(crate) fn call(&self, origin: Origin) -> Call<'_> {
        let pipeline = self.pipeline();
        Call { pipeline, context: self.scope.as_deref().unwrap_or(&pipeline.context), origin }
    }

    #[track_caller]
    #[inline]
    pub(crate) fn direct(&self) -> Call<'_> {
        self.call(Origin::Direct(Location::caller()))
    }
}

impl fmt::Debug for MasterLogClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MasterLogClient").field("config", &self.pipeline().config).finish()
    }
}
