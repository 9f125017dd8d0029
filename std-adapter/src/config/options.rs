//! The settings that 0.1.0 did not have.

use super::MasterLogConfig;
use super::filter::Filter;
use super::parse::with_home;
use crate::entry::LogEntry;
use crate::entry::json::MAX_EVENT_BYTES;
use crate::report::message::Transport;
use crate::report::problem::{Callback, Problem};
use master_log_core::Severity;
use serde::Serialize;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;

type BeforeSend = Arc<dyn Fn(LogEntry) -> Option<LogEntry> + Send + Sync>;
type HeadersWith = Arc<dyn Fn(&[u8]) -> Vec<(String, String)> + Send + Sync>;

/// The settings of a [`MasterLogConfig`] that only its builder methods can change.
#[derive(Clone)]
pub struct Options {
    /// A method gave these, so they hold even at the default's value.
    pub(crate) has_gzip: bool,
    pub(crate) has_batch_size: bool,
    pub(crate) has_timeout: bool,
    pub(crate) max_queue_bytes: usize,
    pub(crate) max_event_bytes: usize,
    pub(crate) timestamps: bool,
    pub(crate) drop_oldest: bool,
    pub(crate) error_reserve_percent: u8,
    pub(crate) rate_limit: u32,
    pub(crate) rate_burst: Option<u32>,
    pub(crate) filter: Filter,
    pub(crate) disabled: bool,
    pub(crate) service: Option<String>,
    pub(crate) environment: Option<String>,
    pub(crate) release: Option<String>,
    pub(crate) location: bool,
    pub(crate) span_events: bool,
    pub(crate) host_details: bool,
    pub(crate) flush_on_signal: bool,
    pub(crate) ca_file: Option<PathBuf>,
    pub(crate) client_cert_file: Option<PathBuf>,
    pub(crate) client_key_file: Option<PathBuf>,
    pub(crate) proxy: Option<String>,
    pub(crate) gzip: bool,
    pub(crate) spool_dir: Option<PathBuf>,
    pub(crate) spool_max_bytes: u64,
    /// The default tags and fields.
    pub(crate) defaults: LogEntry,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) hooks: Hooks,
}

/// The program's own code. A panic in it is caught where it is called, so holding it leaves the
/// settings fit to cross `catch_unwind`.
pub(crate) struct Hooks(AssertUnwindSafe<HookSet>);

#[derive(Clone, Default)]
pub(crate) struct HookSet {
    pub on_error: Option<Callback>,
    pub before_send: Option<BeforeSend>,
    pub headers_with: Option<HeadersWith>,
    pub transport: Option<Arc<dyn Transport>>,
}

impl Clone for Hooks {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(HookSet::clone(self)))
    }
}

impl std::ops::Deref for Hooks {
    type Target = HookSet;

    fn deref(&self) -> &HookSet {
        &self.0
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            has_gzip: false,
            has_batch_size: false,
            has_timeout: false,
            max_queue_bytes: 32 << 20,
            max_event_bytes: 4 << 20,
            timestamps: true,
            drop_oldest: false,
            error_reserve_percent: 0,
            rate_limit: 0,
            rate_burst: None,
            filter: Filter::default(),
            disabled: false,
            service: None,
            environment: None,
            release: None,
            location: false,
            span_events: false,
            host_details: true,
            flush_on_signal: false,
            ca_file: None,
            client_cert_file: None,
            client_key_file: None,
            proxy: None,
            gzip: false,
            spool_dir: None,
            spool_max_bytes: 256 << 20,
            defaults: LogEntry::default(),
            headers: Vec::new(),
            hooks: Hooks(AssertUnwindSafe::default()),
        }
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options").finish_non_exhaustive()
    }
}

impl Options {
    /// Whether to compress, if the user has said.
    pub(crate) fn chosen_gzip(&self) -> Option<bool> {
        self.has_gzip.then_some(self.gzip)
    }

    /// The tags and fields that every event starts from.
    pub(crate) fn context(&self) -> LogEntry {
        let mut context = self.defaults.clone();
        let named = [
            ("service", &self.service),
            ("environment", &self.environment),
            ("release", &self.release),
        ];
        for (key, value) in named {
            value.iter().for_each(|value| context.fields.insert(key, value));
        }
        context.fields.make_unique();
        context
    }
}

impl MasterLogConfig {
    /// The most bytes of undelivered events in memory. Default 32 MiB.
    pub fn max_queue_bytes(mut self, max_queue_bytes: usize) -> Self {
        self.options.max_queue_bytes = max_queue_bytes;
        self
    }

    /// The most bytes of text, title, tags and metadata in one event. Default 4 MiB, at most 1 GiB.
    pub fn max_event_bytes(mut self, max_event_bytes: usize) -> Self {
        self.options.max_event_bytes = max_event_bytes.min(MAX_EVENT_BYTES);
        self
    }

    /// Sends the time of the call as `created_at`, unless the entry sets one. Default on.
    pub fn timestamps(mut self, timestamps: bool) -> Self {
        self.options.timestamps = timestamps;
        self
    }

    /// Makes room in a full queue by dropping the oldest events, not the new one. Default off.
    pub fn drop_oldest(mut self, drop_oldest: bool) -> Self {
        self.options.drop_oldest = drop_oldest;
        self
    }

    /// Keeps this share of the queue, at most 90, for errors and fatal events. Default zero.
    pub fn error_reserve_percent(mut self, error_reserve_percent: u8) -> Self {
        self.options.error_reserve_percent = error_reserve_percent;
        self
    }

    /// Takes this many events a second on average, and turns the rest away. Default zero, no limit.
    pub fn rate_limit(mut self, rate_limit: u32) -> Self {
        self.options.rate_limit = rate_limit;
        self
    }

    /// How many events the rate limit takes at once. Default one second's worth.
    pub fn rate_burst(mut self, rate_burst: u32) -> Self {
        self.options.rate_burst = Some(rate_burst);
        self
    }

    /// The least severity that is sent. Unset, direct calls send everything and the bridges send
    /// `info` and above. The targets that a [`filter`](Self::filter) names keep their levels.
    pub fn level(mut self, level: Severity) -> Self {
        self.options.filter = self.options.filter.with_level(Some(level));
        self
    }

    /// Replaces the [`level`](Self::level), and the levels of the bridges' targets.
    pub fn filter(mut self, filter: Filter) -> Self {
        self.options.filter = filter;
        self
    }

    /// Makes every call a quiet success that needs no key. Default off.
    pub fn disabled(mut self, disabled: bool) -> Self {
        self.options.disabled = disabled;
        self
    }

    /// Sets `metadata.service` on every event.
    pub fn service(mut self, service: impl Into<String>) -> Self {
        self.options.service = Some(service.into());
        self
    }

    /// Sets `metadata.environment` on every event.
    pub fn environment(mut self, environment: impl Into<String>) -> Self {
        self.options.environment = Some(environment.into());
        self
    }

    /// Sets `metadata.release` on every event.
    pub fn release(mut self, release: impl Into<String>) -> Self {
        self.options.release = Some(release.into());
        self
    }

    /// Puts the file and line of each direct call in `metadata.source`. Default off.
    pub fn location(mut self, location: bool) -> Self {
        self.options.location = location;
        self
    }

    /// Makes the `tracing` layer log an event when a span closes. Default off.
    pub fn span_events(mut self, span_events: bool) -> Self {
        self.options.span_events = span_events;
        self
    }

    /// Puts the host name, `cwd` and `argv0` in the client block of each event. Default on.
    pub fn host_details(mut self, host_details: bool) -> Self {
        self.options.host_details = host_details;
        self
    }

    /// Makes SIGTERM and SIGINT flush every client, for at most five seconds, before the process
    /// dies of the signal. One that the program handles, blocks or ignores is left alone. On
    /// Windows it is Ctrl-C and the other events of the console. Default off.
    pub fn flush_on_signal(mut self, flush_on_signal: bool) -> Self {
        self.options.flush_on_signal = flush_on_signal;
        self
    }

    /// Trusts the certificates in this PEM file, in place of the usual roots.
    pub fn ca_file(mut self, ca_file: impl Into<PathBuf>) -> Self {
        self.options.ca_file = Some(with_home(ca_file.into()));
        self
    }

    /// Presents the certificate chain in this PEM file to the backend.
    pub fn client_cert_file(mut self, client_cert_file: impl Into<PathBuf>) -> Self {
        self.options.client_cert_file = Some(with_home(client_cert_file.into()));
        self
    }

    /// The PEM file with that certificate's private key, if it is not in the same file.
    pub fn client_key_file(mut self, client_key_file: impl Into<PathBuf>) -> Self {
        self.options.client_key_file = Some(with_home(client_key_file.into()));
        self
    }

    /// Sends through this HTTP proxy, whatever the usual proxy variables say. An empty text means
    /// no proxy.
    pub fn proxy(mut self, proxy: impl Into<String>) -> Self {
        self.options.proxy = Some(proxy.into());
        self
    }

    /// Compresses requests. It turns itself off if the backend takes only plain ones. Default off.
    pub fn gzip(mut self, gzip: bool) -> Self {
        self.options.has_gzip = true;
        self.options.gzip = gzip;
        self
    }

    /// Keeps undelivered events in this folder, where they outlive the process. Async mode only.
    pub fn spool_dir(mut self, spool_dir: impl Into<PathBuf>) -> Self {
        self.options.spool_dir = Some(with_home(spool_dir.into()));
        self
    }

    /// The most bytes in the spool. Past that, the oldest events go. Default 256 MiB.
    pub fn spool_max_bytes(mut self, spool_max_bytes: u64) -> Self {
        self.options.spool_max_bytes = spool_max_bytes;
        self
    }

    /// Adds tags to every event.
    pub fn tags(mut self, tags: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.defaults = self.options.defaults.tags(tags);
        self
    }

    /// Adds members to the metadata of every event. An event's own members win.
    pub fn fields(
        mut self,
        fields: impl IntoIterator<Item = (impl Into<String>, impl Serialize)>,
    ) -> Self {
        for (key, value) in fields {
            self.options.defaults = self.options.defaults.metadata_field(key, value);
        }
        self
    }

    /// Adds headers to every request. One replaces an earlier header of the same name.
    pub fn headers(
        mut self,
        headers: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Self {
        self.options.headers.extend(headers.into_iter().map(|(n, v)| (n.into(), v.into())));
        self
    }

    /// Computes more headers for each request from its body, as sent, to sign it or to rotate a key.
    /// They win over all others. If one is `Authorization`, no `api_key` is needed.
    pub fn headers_with(
        mut self,
        compute: impl Fn(&[u8]) -> Vec<(String, String)> + Send + Sync + 'static,
    ) -> Self {
        self.options.hooks.0.headers_with = Some(Arc::new(compute));
        self
    }

    /// Passes each entry through `hook` in the calling thread, with its default and scoped tags and
    /// fields. `None` drops it as a filter would. If the hook panics, the entry is not sent.
    pub fn before_send(
        mut self,
        hook: impl Fn(LogEntry) -> Option<LogEntry> + Send + Sync + 'static,
    ) -> Self {
        self.options.hooks.0.before_send = Some(Arc::new(hook));
        self
    }

    /// Calls `callback` with every problem, in the thread that met it. It may log or panic.
    ///
    /// Without one, each cause gets one line on standard error, and no more while it repeats.
    pub fn on_error(mut self, callback: impl Fn(&Problem) + Send + Sync + 'static) -> Self {
        self.options.hooks.0.on_error = Some(Arc::new(callback));
        self
    }

    /// Sends requests through `transport` in place of the built-in HTTP client. The TLS and proxy
    /// settings then do nothing.
    pub fn transport(mut self, transport: impl Transport) -> Self {
        self.options.hooks.0.transport = Some(Arc::new(transport));
        self
    }
}
