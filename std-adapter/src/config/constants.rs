//! The names of the variables, and the defaults.

macro_rules! variables {
    ($($constant:ident = $name:literal for $method:ident;)*) => {$(
        #[doc = concat!("The variable behind [`", stringify!($method), "`](crate::MasterLogConfig::", stringify!($method), "()).")]
        pub const $constant: &str = concat!("MASTER_LOG_", $name);
    )*};
}

variables! {
    MASTER_LOG_API_KEY_ENV = "API_KEY" for api_key;
    MASTER_LOG_ENDPOINT_ENV = "ENDPOINT" for endpoint;
    MASTER_LOG_TIMEOUT_ENV = "TIMEOUT_SECONDS" for timeout;
    MASTER_LOG_ECHO_ENV = "ECHO" for echo;
    MASTER_LOG_ASYNC_ENV = "ASYNC" for async_mode;
    MASTER_LOG_BATCH_SIZE_ENV = "BATCH_SIZE" for batch_size;
    MASTER_LOG_FLUSH_INTERVAL_ENV = "FLUSH_INTERVAL_SECONDS" for flush_interval;
    MASTER_LOG_MAX_QUEUE_SIZE_ENV = "MAX_QUEUE_SIZE" for max_queue_size;
    MASTER_LOG_DROP_WHEN_FULL_ENV = "DROP_WHEN_FULL" for drop_when_full;
    MASTER_LOG_QUEUE_TIMEOUT_ENV = "QUEUE_TIMEOUT_SECONDS" for queue_timeout;
    MASTER_LOG_BACKPRESSURE_ENV = "BACKPRESSURE" for backpressure;
    MASTER_LOG_INITIAL_SEND_SECONDS_PER_LOG_ENV = "INITIAL_SEND_SECONDS_PER_LOG" for initial_send_seconds_per_log;
    MASTER_LOG_MAX_ENQUEUE_SLEEP_ENV = "MAX_ENQUEUE_SLEEP_SECONDS" for max_enqueue_sleep;
    MASTER_LOG_MIN_REQUEST_INTERVAL_ENV = "MIN_REQUEST_INTERVAL_SECONDS" for min_request_interval;
    MASTER_LOG_MAX_QUEUE_BYTES_ENV = "MAX_QUEUE_BYTES" for max_queue_bytes;
    MASTER_LOG_MAX_EVENT_BYTES_ENV = "MAX_EVENT_BYTES" for max_event_bytes;
    MASTER_LOG_TIMESTAMPS_ENV = "TIMESTAMPS" for timestamps;
    MASTER_LOG_DROP_OLDEST_ENV = "DROP_OLDEST" for drop_oldest;
    MASTER_LOG_ERROR_RESERVE_PERCENT_ENV = "ERROR_RESERVE_PERCENT" for error_reserve_percent;
    MASTER_LOG_RATE_LIMIT_ENV = "RATE_LIMIT" for rate_limit;
    MASTER_LOG_RATE_BURST_ENV = "RATE_BURST" for rate_burst;
    MASTER_LOG_SITE_RATE_LIMIT_ENV = "SITE_RATE_LIMIT" for site_rate_limit;
    MASTER_LOG_FLUSH_LEVEL_ENV = "FLUSH_LEVEL" for flush_level;
    MASTER_LOG_FIRST_BACKOFF_ENV = "FIRST_BACKOFF_SECONDS" for first_backoff;
    MASTER_LOG_MAX_BACKOFF_ENV = "MAX_BACKOFF_SECONDS" for max_backoff;
    MASTER_LOG_LEVEL_ENV = "LEVEL" for filter;
    MASTER_LOG_DISABLED_ENV = "DISABLED" for disabled;
    MASTER_LOG_TAGS_ENV = "TAGS" for tags;
    MASTER_LOG_SERVICE_ENV = "SERVICE" for service;
    MASTER_LOG_ENVIRONMENT_ENV = "ENVIRONMENT" for environment;
    MASTER_LOG_RELEASE_ENV = "RELEASE" for release;
    MASTER_LOG_FIELDS_ENV = "FIELDS" for fields;
    MASTER_LOG_LOCATION_ENV = "LOCATION" for location;
    MASTER_LOG_SPAN_EVENTS_ENV = "SPAN_EVENTS" for span_events;
    MASTER_LOG_SPAN_LEVEL_ENV = "SPAN_LEVEL" for span_level;
    MASTER_LOG_REDACT_ENV = "REDACT" for redact;
    MASTER_LOG_REDACT_NAMES_ENV = "REDACT_NAMES" for redact_names;
    MASTER_LOG_HOST_DETAILS_ENV = "HOST_DETAILS" for host_details;
    MASTER_LOG_FLUSH_ON_SIGNAL_ENV = "FLUSH_ON_SIGNAL" for flush_on_signal;
    MASTER_LOG_CA_FILE_ENV = "CA_FILE" for ca_file;
    MASTER_LOG_CLIENT_CERT_FILE_ENV = "CLIENT_CERT_FILE" for client_cert_file;
    MASTER_LOG_CLIENT_KEY_FILE_ENV = "CLIENT_KEY_FILE" for client_key_file;
    MASTER_LOG_PROXY_ENV = "PROXY" for proxy;
    MASTER_LOG_GZIP_ENV = "GZIP" for gzip;
    MASTER_LOG_HEADERS_ENV = "HEADERS" for headers;
    MASTER_LOG_SPOOL_DIR_ENV = "SPOOL_DIR" for spool_dir;
    MASTER_LOG_SPOOL_MAX_BYTES_ENV = "SPOOL_MAX_BYTES" for spool_max_bytes;
}

/// The version of this crate.
pub const LIBRARY_VERSION: &str = env!("CARGO_PKG_VERSION");
/// How long a request may take, until the link proves slow.
pub const DEFAULT_TIMEOUT_SECONDS: f64 = 2.0;
/// Calls queue their events.
pub const DEFAULT_ASYNC_MODE: bool = true;
/// How many events make a request due.
pub const DEFAULT_BATCH_SIZE: usize = 100;
/// How long an event waits for its batch to fill.
pub const DEFAULT_FLUSH_INTERVAL_SECONDS: f64 = 1.0;
/// The most undelivered events in memory.
pub const DEFAULT_MAX_QUEUE_SIZE: usize = 10_000;
/// A full queue refuses an event at once.
pub const DEFAULT_DROP_WHEN_FULL: bool = true;
/// How long a call waits for room, if it does.
pub const DEFAULT_QUEUE_TIMEOUT_SECONDS: f64 = 0.25;
/// Calls sleep to match the pace of delivery.
pub const DEFAULT_BACKPRESSURE: bool = true;
/// Where the estimate of send time per event starts.
pub const DEFAULT_INITIAL_SEND_SECONDS_PER_LOG: f64 = 0.005;
/// The longest backpressure sleep.
pub const DEFAULT_MAX_ENQUEUE_SLEEP_SECONDS: f64 = 0.25;
/// The least time between the starts of two requests.
pub const DEFAULT_MIN_REQUEST_INTERVAL_SECONDS: f64 = 0.0;
/// The pause after a failed request.
pub const DEFAULT_FIRST_BACKOFF_SECONDS: f64 = 0.2;
/// The longest pause between failed requests.
pub const DEFAULT_MAX_BACKOFF_SECONDS: f64 = 30.0;
/// How far each batch moves the estimate of send time toward its own.
pub const DEFAULT_SEND_RATE_SMOOTHING: f64 = 0.2;
/// How long dropping a client, or exiting, waits for delivery.
pub const DEFAULT_SHUTDOWN_TIMEOUT_SECONDS: f64 = 5.0;
