//! One table says how each variable is read and shown.

use super::MasterLogConfig;
use super::constants::*;
use super::filter::Filter;
use super::parse::{self, boolean, bytes, count, duration, pairs, seconds};
use master_log_core::Severity;
use std::ffi::OsString;
use std::fmt::Debug;
use std::path::PathBuf;

const BOOLEAN: &str = "true or false";
const COUNT: &str = "a whole number";
const BYTES: &str = "a number of bytes above zero, such as 4096 or 32MiB";
const SECONDS: &str = "a number of seconds";
const FILTER: &str =
    "trace, debug, info, warn, error, fatal or off, or a list such as info,app=debug,noisy=off";
const SEVERITY: &str = "trace, debug, info, warn, error or fatal";
const PAIRS: &str = "key=value pairs with commas between them";
const TEXT: &str = "text in UTF-8";

struct Variable {
    name: &'static str,
    method: &'static str,
    expects: &'static str,
    read: fn(MasterLogConfig, &str) -> Option<MasterLogConfig>,
    show: fn(&MasterLogConfig) -> String,
}

macro_rules! table {
    ($c:ident; $($name:ident, $method:ident, $expects:expr, $parse:expr, $show:expr;)*) => {
        &[$(Variable {
            name: $name,
            method: stringify!($method),
            expects: $expects,
            read: |config, text| Some(config.$method($parse(text)?)),
            show: |$c| $show,
        }),*]
    };
}

const VARIABLES: &[Variable] = table! { c;
    MASTER_LOG_API_KEY_ENV, api_key, TEXT, key, or_unset(c.api_key.as_ref().map(|_| Hidden));
    MASTER_LOG_ENDPOINT_ENV, endpoint, TEXT, Some, url(c, &c.endpoint);
    MASTER_LOG_TIMEOUT_ENV, timeout, SECONDS, duration, show(c.request_timeout());
    MASTER_LOG_ECHO_ENV, echo, BOOLEAN, boolean, show(c.echo);
    MASTER_LOG_ASYNC_ENV, async_mode, BOOLEAN, boolean, show(c.async_mode);
    MASTER_LOG_BATCH_SIZE_ENV, batch_size, COUNT, count, show(c.batch_size);
    MASTER_LOG_FLUSH_INTERVAL_ENV, flush_interval, SECONDS, duration, show(c.flush_interval);
    MASTER_LOG_MAX_QUEUE_SIZE_ENV, max_queue_size, COUNT, count, show(c.max_queue_size);
    MASTER_LOG_DROP_WHEN_FULL_ENV, drop_when_full, BOOLEAN, boolean, show(c.drop_when_full);
    MASTER_LOG_QUEUE_TIMEOUT_ENV, queue_timeout, SECONDS, duration, show(c.queue_timeout);
    MASTER_LOG_BACKPRESSURE_ENV, backpressure, BOOLEAN, boolean, show(c.backpressure);
    MASTER_LOG_INITIAL_SEND_SECONDS_PER_LOG_ENV, initial_send_seconds_per_log, SECONDS, seconds,
        show(c.initial_send_seconds_per_log);
    MASTER_LOG_MAX_ENQUEUE_SLEEP_ENV, max_enqueue_sleep, SECONDS, duration,
        show(c.max_enqueue_sleep);
    MASTER_LOG_MIN_REQUEST_INTERVAL_ENV, min_request_interval, SECONDS, duration,
        show(c.min_request_interval);
    MASTER_LOG_MAX_QUEUE_BYTES_ENV, max_queue_bytes, BYTES, bytes, show(c.options.max_queue_bytes);
    MASTER_LOG_MAX_EVENT_BYTES_ENV, max_event_bytes, BYTES, bytes, show(c.options.max_event_bytes);
    MASTER_LOG_TIMESTAMPS_ENV, timestamps, BOOLEAN, boolean, show(c.options.timestamps);
    MASTER_LOG_DROP_OLDEST_ENV, drop_oldest, BOOLEAN, boolean, show(c.options.drop_oldest);
    MASTER_LOG_ERROR_RESERVE_PERCENT_ENV, error_reserve_percent, "a whole number up to 90", percent,
        show(c.options.error_reserve_percent);
    MASTER_LOG_RATE_LIMIT_ENV, rate_limit, COUNT, count, show(c.options.rate_limit);
    MASTER_LOG_RATE_BURST_ENV, rate_burst, COUNT, count, or_unset(c.options.rate_burst);
    MASTER_LOG_SITE_RATE_LIMIT_ENV, site_rate_limit, COUNT, count, show(c.options.site_rate_limit);
    MASTER_LOG_FLUSH_LEVEL_ENV, flush_level, SEVERITY, severity, or_unset(c.options.flush_level);
    MASTER_LOG_FIRST_BACKOFF_ENV, first_backoff, SECONDS, duration, show(c.options.first_backoff);
    MASTER_LOG_MAX_BACKOFF_ENV, max_backoff, SECONDS, duration, show(c.options.max_backoff);
    MASTER_LOG_LEVEL_ENV, filter, FILTER, filter, filter_or_unset(&c.options.filter);
    MASTER_LOG_DISABLED_ENV, disabled, BOOLEAN, boolean, show(c.options.disabled);
    MASTER_LOG_TAGS_ENV, tags, TEXT, |text| Some([text]), show(c.options.defaults.get_tags());
    MASTER_LOG_SERVICE_ENV, service, TEXT, Some, or_unset(c.options.service.as_ref());
    MASTER_LOG_ENVIRONMENT_ENV, environment, TEXT, Some, or_unset(c.options.environment.as_ref());
    MASTER_LOG_RELEASE_ENV, release, TEXT, Some, or_unset(c.options.release.as_ref());
    MASTER_LOG_FIELDS_ENV, fields, PAIRS, pairs, c.options.defaults.get_metadata().to_string();
    MASTER_LOG_LOCATION_ENV, location, BOOLEAN, boolean, show(c.options.location);
    MASTER_LOG_SPAN_EVENTS_ENV, span_events, BOOLEAN, boolean, show(c.options.span_events);
    MASTER_LOG_SPAN_LEVEL_ENV, span_level, SEVERITY, severity, or_unset(c.options.span_level);
    // The names turn it on, so the switch comes after them and has the last word.
    MASTER_LOG_REDACT_NAMES_ENV, redact_names, TEXT, |text| Some([text]),
        show(&c.options.redact_names);
    MASTER_LOG_REDACT_ENV, redact, BOOLEAN, boolean, show(c.options.redact);
    MASTER_LOG_HOST_DETAILS_ENV, host_details, BOOLEAN, boolean, show(c.options.host_details);
    MASTER_LOG_FLUSH_ON_SIGNAL_ENV, flush_on_signal, BOOLEAN, boolean,
        show(c.options.flush_on_signal);
    MASTER_LOG_CA_FILE_ENV, ca_file, TEXT, Some, or_unset(c.options.ca_file.as_ref());
    MASTER_LOG_CLIENT_CERT_FILE_ENV, client_cert_file, TEXT, Some,
        or_unset(c.options.client_cert_file.as_ref());
    MASTER_LOG_CLIENT_KEY_FILE_ENV, client_key_file, TEXT, Some,
        or_unset(c.options.client_key_file.as_ref());
    MASTER_LOG_PROXY_ENV, proxy, TEXT, Some, url(c, &c.options.proxy);
    MASTER_LOG_GZIP_ENV, gzip, BOOLEAN, boolean, or_unset(c.options.chosen_gzip());
    MASTER_LOG_HEADERS_ENV, headers, PAIRS, pairs,
        show(Vec::from_iter(c.options.headers.iter().map(|(name, _)| (name, Hidden))));
    MASTER_LOG_SPOOL_DIR_ENV, spool_dir, TEXT, Some, or_unset(c.options.spool_dir.as_ref());
    MASTER_LOG_SPOOL_MAX_BYTES_ENV, spool_max_bytes, BYTES, bytes, show(c.options.spool_max_bytes);
};

fn key(text: &str) -> Option<&str> {
    Some(parse::key(text))
}

fn percent(text: &str) -> Option<u8> {
    count(text.trim_end_matches(['%', ' '])).filter(|&percent| percent <= 90)
}

fn severity(text: &str) -> Option<Severity> {
    text.parse().ok()
}

fn filter(text: &str) -> Option<Filter> {
    text.parse().ok()
}

fn filter_or_unset(filter: &Filter) -> String {
    Some(filter.to_string()).filter(|text| !text.is_empty()).unwrap_or("unset".to_owned())
}

struct Hidden;

impl Debug for Hidden {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("<hidden>")
    }
}

fn show(value: impl Debug) -> String {
    format!("{value:?}")
}

fn or_unset(value: Option<impl Debug>) -> String {
    value.map_or("unset".to_owned(), show)
}

fn url(config: &MasterLogConfig, url: &Option<String>) -> String {
    let secrets = crate::report::secret::Secrets::of(config.api_key.as_deref());
    or_unset(url.as_ref().map(|url| secrets.hide(&crate::report::secret::without_password(url))))
}

/// The settings that `lookup` gives, and a complaint about each value that was not understood.
pub fn read_variables(lookup: impl Fn(&str) -> Option<OsString>) -> (MasterLogConfig, Vec<String>) {
    let mut config = MasterLogConfig::default();
    let mut complaints = Vec::new();
    for variable in VARIABLES {
        let Some(value) = lookup(variable.name) else { continue };
        let changed = match value.to_str().map(parse::unquote) {
            Some("") => continue,
            Some(text)
                if variable.name == MASTER_LOG_BATCH_SIZE_ENV && count(text) == Some(0u8) =>
            {
                continue;
            }
            Some(text) => (variable.read)(config.clone(), text),
            None => with_path(config.clone(), variable.name, value.into()),
        };
        match changed {
            Some(changed) => config = changed,
            // The value is left out, since it could be a key pasted in the wrong place.
            None => complaints.push(format!(
                "{} is not {}, so its default is used",
                variable.name, variable.expects
            )),
        }
    }
    (config, complaints)
}

/// Whether the environment has a key and an endpoint, or says that none are needed.
pub(crate) fn has_what_is_required() -> bool {
    let holds = |name, test: fn(&str) -> bool| {
        std::env::var(name).is_ok_and(|value| test(parse::unquote(&value)))
    };
    [MASTER_LOG_API_KEY_ENV, MASTER_LOG_ENDPOINT_ENV].iter().all(|n| holds(*n, |t| !t.is_empty()))
        || holds(MASTER_LOG_DISABLED_ENV, |text| boolean(text) == Some(true))
}

/// A path need not be UTF-8.
fn with_path(config: MasterLogConfig, name: &str, path: PathBuf) -> Option<MasterLogConfig> {
    match name {
        MASTER_LOG_CA_FILE_ENV => Some(config.ca_file(path)),
        MASTER_LOG_CLIENT_CERT_FILE_ENV => Some(config.client_cert_file(path)),
        MASTER_LOG_CLIENT_KEY_FILE_ENV => Some(config.client_key_file(path)),
        MASTER_LOG_SPOOL_DIR_ENV => Some(config.spool_dir(path)),
        _ => None,
    }
}

/// One setting, fit to print.
#[derive(Debug)]
pub struct Shown {
    /// Its variable.
    pub variable: &'static str,
    /// Its builder method.
    pub name: &'static str,
    /// Its value, without secrets.
    pub value: String,
}

/// Every setting that has a variable.
pub fn show_settings(config: &MasterLogConfig) -> impl Iterator<Item = Shown> {
    VARIABLES.iter().map(|v| Shown { variable: v.name, name: v.method, value: (v.show)(config) })
}
