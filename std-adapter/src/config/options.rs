//! The settings that 0.1.0 did not have.

use super::MasterLogConfig;
use super::constants::{DEFAULT_FIRST_BACKOFF_SECONDS, DEFAULT_MAX_BACKOFF_SECONDS};
use super::filter::Filter;
use super::parse::with_home;
use crate::entry::LogEntry;
use crate::entry::draft::Draft;
use crate::entry::json::MAX_EVENT_BYTES;
use crate::os::sync::as_the_program;
use crate::report::message::Transport;
use crate::report::problem::{Callback, Problem};
use master_log_core::Severity;
use serde::Serialize;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

type BeforeSend = Arc<dyn Fn(LogEntry) -> Option<LogEntry> + Send + Sync>;
type HeadersWith = Arc<dyn Fn(&[u8]) -> Vec<(String, String)> + Send + Sync>;

/// Makes a field, its default and its builder method of each row.
macro_rules! options {
    (
        values { $($(#[$value_doc:meta])* $value:ident: $kind:ty = $default:expr;)* }
        texts { $($(#[$text_doc:meta])* $text:ident;)* }
        paths { $($(#[$path_doc:meta])* $path:ident;)* }
        with_own_methods { $($(#[$own_doc:meta])* $own:ident: $own_kind:ty = $own_default:expr;)* }
    ) => {
        /// The settings of a [`MasterLogConfig`] that only its builder methods can change.
        #[derive(Clone)]
        pub struct Options {
            $(pub(crate) $value: $kind,)*
            $(pub(crate) $text: Option<String>,)*
            $(pub(crate) $path: Option<PathBuf>,)*
            $($(#[$own_doc])* pub(crate) $own: $own_kind,)*
        }

        impl Default for Options {
            fn default() -> Self {
                Self { $($value: $default,)* $($text: None,)* $($path: None,)* $($own: $own_default,)* }
            }
        }

        impl MasterLogConfig {
            $($(#[$value_doc])* pub fn $value(mut self, $value: $kind) -> Self {
                self.options.$value = $value;
                self
            })*

            $($(#[$text_doc])* pub fn $text(mut self, $text: impl Into<String>) -> Self {
                self.options.$text = Some($text.into());
                self
            })*

            $($(#[$path_doc])* pub fn $path(mut self, $path: impl Into<PathBuf>) -> Self {
                self.options.$path = Some(with_home($path.into()));
                self
            })*
        }
    };
}

options! {
    values {
        /// Sends the time of the call as `created_at`, unless the entry sets one. Default on.
        timestamps: bool = true;
        /// Makes room in a full queue by dropping the oldest events, not the new one. Default off.
        drop_oldest: bool = false;
        /// Takes this many events a second on average, and turns the rest away. Default zero, no limit.
        rate_limit: u32 = 0;
        /// Replaces the [`level`](Self::level), and the levels of the bridges' targets.
        filter: Filter = Filter::default();
        /// Makes every call a quiet success that needs no key. Default off.
        disabled: bool = false;
        /// Puts the file and line of each direct call in `metadata.source`. Default off.
        location: bool = false;
        /// Makes the `tracing` layer log an event when a span closes. Default off.
        span_events: bool = false;
        /// Puts the host name, `cwd` and `argv0` in the client block of each event. Default on.
        host_details: bool = true;
        /// Makes SIGTERM and SIGINT flush every client, for at most five seconds, before the process
        /// dies of the signal. One that the program handles, blocks or ignores is left alone. On
        /// Windows it is Ctrl-C and the other events of the console. Default off.
        flush_on_signal: bool = false;
        /// The most bytes in the spool. Past that, the oldest events go. Default 256 MiB.
        spool_max_bytes: u64 = 256 << 20;
        /// Masks passwords, tokens and other secrets in each event, before it is queued. Default off.
        redact: bool = false;
        /// Takes this many events a second from each call site of the macros, `log` and `tracing`,
        /// and turns the rest away. Default zero, no limit.
        site_rate_limit: u32 = 0;
        /// The pause after a failed request, which doubles with each further one. Default 200 ms.
        first_backoff: Duration = Duration::from_secs_f64(DEFAULT_FIRST_BACKOFF_SECONDS);
        /// The longest such pause. Default 30 s.
        max_backoff: Duration = Duration::from_secs_f64(DEFAULT_MAX_BACKOFF_SECONDS);
    }
    texts {
        /// Sets `metadata.service` on every event.
        service;
        /// Sets `metadata.environment` on every event.
        environment;
        /// Sets `metadata.release` on every event.
        release;
        /// Sends through this HTTP proxy, whatever the usual proxy variables say. An empty text means
        /// no proxy.
        proxy;
    }
    paths {
        /// Trusts the certificates in this PEM file, in place of the usual roots.
        ca_file;
        /// Presents the certificate chain in this PEM file to the backend.
        client_cert_file;
        /// The PEM file with that certificate's private key, if it is not in the same file.
        client_key_file;
        /// Keeps undelivered events in this folder, where they outlive the process. Async mode only.
        spool_dir;
    }
    with_own_methods {
        chosen: Chosen = Chosen::default();
        max_queue_bytes: usize = 32 << 20;
        error_reserve_percent: u8 = 0;
        flush_level: Option<Severity> = None;
        gzip: bool = false;
        max_event_bytes: usize = 4 << 20;
        rate_burst: Option<u32> = None;
        span_level: Option<Severity> = None;
        redact_names: Vec<String> = Vec::new();
        /// The default tags and fields.
        defaults: LogEntry = LogEntry::default();
        headers: Vec<(String, String)> = Vec::new();
        hooks: Hooks = Hooks::default();
    }
}

/// The settings that a method gave, which then hold even at the default's value.
#[derive(Clone, Default)]
pub(crate) struct Chosen {
    pub batch_size: bool,
    pub timeout: bool,
    pub gzip: bool,
    pub queue_size: bool,
    pub queue_bytes: bool,
    pub reserve: bool,
}

/// The program's own code.
#[derive(Clone, Default)]
pub(crate) struct Hooks {
    pub on_error: Option<Callback>,
    pub before_send: Option<BeforeSend>,
    pub headers_with: Option<HeadersWith>,
    pub transport: Option<Arc<dyn Transport>>,
}

// A panic in a hook is caught where it is called, so the settings stay fit to cross `catch_unwind`.
impl UnwindSafe for Hooks {}
impl RefUnwindSafe for Hooks {}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options").finish_non_exhaustive()
    }
}

impl Options {
    /// Whether to compress, if the user has said.
    pub(crate) fn chosen_gzip(&self) -> Option<bool> {
        self.chosen.gzip.then_some(self.gzip)
    }

    /// The tags and fields that every event starts from.
    pub(crate) fn context(&self) -> Draft {
        let mut context = Draft::clone(&self.defaults.draft);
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
    /// The most bytes of text, title, tags and metadata in one event. Default 4 MiB, at most 1 GiB.
    pub fn max_event_bytes(mut self, max_event_bytes: usize) -> Self {
        self.options.max_event_bytes = max_event_bytes.min(MAX_EVENT_BYTES);
        self
    }

    /// The most bytes of undelivered events in memory. Default 32 MiB.
    pub fn max_queue_bytes(mut self, max_queue_bytes: usize) -> Self {
        self.options.chosen.queue_bytes = true;
        self.options.max_queue_bytes = max_queue_bytes;
        self
    }

    /// Keeps this share of the queue, at most 90, for errors and fatal events. Unset, they
    /// have room beyond the queue's default limits.
    pub fn error_reserve_percent(mut self, error_reserve_percent: u8) -> Self {
        self.options.chosen.reserve = true;
        self.options.error_reserve_percent = error_reserve_percent;
        self
    }

    /// An event of this severity or worse makes a request due at once. Unset, none does.
    pub fn flush_level(mut self, flush_level: Severity) -> Self {
        self.options.flush_level = Some(flush_level);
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

    /// Compresses requests. It turns itself off if the backend takes only plain ones. Default off.
    pub fn gzip(mut self, gzip: bool) -> Self {
        self.options.chosen.gzip = true;
        self.options.gzip = gzip;
        self
    }

    /// The least level of the spans whose fields and names events inherit. Unset, all spans count,
    /// and the `tracing` layer has every level turned on for the whole process.
    pub fn span_level(mut self, span_level: Severity) -> Self {
        self.options.span_level = Some(span_level);
        self
    }

    /// Turns on [`redact`](Self::redact), with these names of secrets beside the usual ones. One
    /// text may have several, with commas between them.
    pub fn redact_names(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        for list in names {
            self.options.redact_names.extend(list.into().split(',').map(|name| name.trim().into()));
        }
        self.redact(true)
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
        let compute = move |body: &[u8]| as_the_program(|| compute(body));
        self.options.hooks.headers_with = Some(Arc::new(compute));
        self
    }

    /// Passes each entry through `hook` in the calling thread, with its default and scoped tags and
    /// fields. `None` drops it as a filter would. If the hook panics, the entry is not sent.
    pub fn before_send(
        mut self,
        hook: impl Fn(LogEntry) -> Option<LogEntry> + Send + Sync + 'static,
    ) -> Self {
        self.options.hooks.before_send = Some(Arc::new(hook));
        self
    }

    /// Calls `callback` with every problem, in the thread that met it. It may log or panic.
    ///
    /// Without one, each cause gets one line on standard error, and no more while it repeats.
    pub fn on_error(mut self, callback: impl Fn(&Problem) + Send + Sync + 'static) -> Self {
        self.options.hooks.on_error = Some(Arc::new(callback));
        self
    }

    /// Sends requests through `transport` in place of the built-in HTTP client. The TLS and proxy
    /// settings then do nothing.
    pub fn transport(mut self, transport: impl Transport) -> Self {
        self.options.hooks.transport = Some(Arc::new(transport));
        self
    }
}
