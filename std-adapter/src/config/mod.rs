//! The settings of a client.
//!
//! It may use `entry`, `report` and `os`.

pub(crate) mod constants;
pub(crate) mod env;
pub(crate) mod filter;
mod options;
mod parse;

pub use options::Options;

use constants::*;
use master_log_core::Settings;
use master_log_core::adapter::Amount;
use std::fmt;
use std::time::Duration;

/// Room comes only when a request ends, so this has to hold the errors of many seconds.
const ROOM_FOR_ERRORS: Amount = Amount { count: 10_000, bytes: 8 << 20 };

/// The settings of a client.
///
/// [`from_env`](Self::from_env) reads the `MASTER_LOG_` variables and [`Default`] does not. A value
/// set in code wins over the environment.
///
/// ```
/// use master_log_client::MasterLogConfig;
///
/// let config = MasterLogConfig::from_env().service("dome").batch_size(500).backpressure(false);
/// assert_eq!(config.batch_size, 500);
/// ```
#[derive(Clone)]
pub struct MasterLogConfig {
    /// The key for the `Authorization` header. Required.
    pub api_key: Option<String>,
    /// The URL of the backend, with `http://` or `https://`. Required.
    pub endpoint: Option<String>,
    /// How long one request may take in all. Left at 2 s or zero, it lengthens on a slow link.
    pub timeout: Duration,
    /// Prints each body on standard output. Default off.
    pub echo: bool,
    /// Queues events for a worker thread. Off, each call makes a request. Default on.
    pub async_mode: bool,
    /// The most events in a request, and the number that makes one due. Left at 100, requests grow
    /// beyond it to keep up with a backlog.
    pub batch_size: usize,
    /// How long an event waits for its batch to fill. Default 1 s; zero means the default.
    pub flush_interval: Duration,
    /// The most undelivered events in memory. Default 10,000; zero means no count limit.
    pub max_queue_size: usize,
    /// A full queue refuses an event at once. Off, the call waits for room. Default on.
    pub drop_when_full: bool,
    /// How long a call waits for room when `drop_when_full` is off. Default 250 ms.
    pub queue_timeout: Duration,
    /// A call sleeps for the estimated send time of an event. Default on.
    pub backpressure: bool,
    /// Where that estimate starts. Default 0.005.
    pub initial_send_seconds_per_log: f64,
    /// The longest backpressure sleep. Default 250 ms.
    pub max_enqueue_sleep: Duration,
    /// The least time between the starts of two requests. Default zero.
    pub min_request_interval: Duration,
    /// The settings that have a builder method and no field of their own.
    pub options: Options,
}

/// A shorter name for [`MasterLogConfig`].
pub type Config = MasterLogConfig;

impl Default for MasterLogConfig {
    fn default() -> Self {
        Self {
            api_key: None,
            endpoint: None,
            echo: false,
            timeout: Duration::from_secs_f64(DEFAULT_TIMEOUT_SECONDS),
            async_mode: DEFAULT_ASYNC_MODE,
            batch_size: DEFAULT_BATCH_SIZE,
            flush_interval: Duration::from_secs_f64(DEFAULT_FLUSH_INTERVAL_SECONDS),
            max_queue_size: DEFAULT_MAX_QUEUE_SIZE,
            drop_when_full: DEFAULT_DROP_WHEN_FULL,
            queue_timeout: Duration::from_secs_f64(DEFAULT_QUEUE_TIMEOUT_SECONDS),
            backpressure: DEFAULT_BACKPRESSURE,
            initial_send_seconds_per_log: DEFAULT_INITIAL_SEND_SECONDS_PER_LOG,
            max_enqueue_sleep: Duration::from_secs_f64(DEFAULT_MAX_ENQUEUE_SLEEP_SECONDS),
            min_request_interval: Duration::from_secs_f64(DEFAULT_MIN_REQUEST_INTERVAL_SECONDS),
            options: Options::default(),
        }
    }
}

impl MasterLogConfig {
    /// The defaults, changed by the `MASTER_LOG_` variables. A value that cannot be understood
    /// leaves its default, with one line on standard error.
    pub fn from_env() -> Self {
        let (config, complaints) = env::read_variables(|name| std::env::var_os(name));
        complaints.into_iter().for_each(crate::report::problem::print);
        config
    }

    /// The key for the `Authorization` header. Required.
    pub fn api_key(mut self, api_key: impl Into<String>) -> Self {
        self.api_key = Some(api_key.into());
        self
    }

    /// The URL of the backend, with `http://` or `https://`. Required.
    pub fn endpoint(mut self, endpoint: impl Into<String>) -> Self {
        self.endpoint = Some(endpoint.into());
        self
    }

    /// How long one request may take in all. Unset or zero, that is 2 s, and up to a minute on a slow
    /// link.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.options.chosen.timeout = true;
        self.timeout = timeout;
        self
    }

    /// Prints each body on standard output. Default off.
    pub fn echo(mut self, echo: bool) -> Self {
        self.echo = echo;
        self
    }

    /// Queues events for a worker thread. Off, each call makes a request. Default on.
    pub fn async_mode(mut self, async_mode: bool) -> Self {
        self.async_mode = async_mode;
        self
    }

    /// The most events in a request, and the number that makes one due. Unset, 100 make one due,
    /// and requests grow to keep up with a backlog.
    pub fn batch_size(mut self, batch_size: usize) -> Self {
        self.options.chosen.batch_size = true;
        self.batch_size = batch_size.max(1);
        self
    }

    /// How long an event waits for its batch to fill. Default 1 s; zero means the default.
    pub fn flush_interval(mut self, flush_interval: Duration) -> Self {
        self.flush_interval =
            if flush_interval.is_zero() { Self::default().flush_interval } else { flush_interval };
        self
    }

    /// The most undelivered events in memory. Default 10,000; zero means no count limit.
    pub fn max_queue_size(mut self, max_queue_size: usize) -> Self {
        self.options.chosen.queue_size = true;
        self.max_queue_size = max_queue_size;
        self
    }

    /// A full queue refuses an event at once. Off, the call waits for room. Default on.
    pub fn drop_when_full(mut self, drop_when_full: bool) -> Self {
        self.drop_when_full = drop_when_full;
        self
    }

    /// How long a call waits for room when `drop_when_full` is off. Default 250 ms.
    pub fn queue_timeout(mut self, queue_timeout: Duration) -> Self {
        self.queue_timeout = queue_timeout;
        self
    }

    /// A call sleeps for the estimated send time of an event. Default on.
    pub fn backpressure(mut self, backpressure: bool) -> Self {
        self.backpressure = backpressure;
        self
    }

    /// Where that estimate starts. Default 0.005.
    pub fn initial_send_seconds_per_log(mut self, initial_send_seconds_per_log: f64) -> Self {
        self.initial_send_seconds_per_log = initial_send_seconds_per_log.max(0.0);
        self
    }

    /// The longest backpressure sleep. Default 250 ms.
    pub fn max_enqueue_sleep(mut self, max_enqueue_sleep: Duration) -> Self {
        self.max_enqueue_sleep = max_enqueue_sleep;
        self
    }

    /// The least time between the starts of two requests. Default zero.
    pub fn min_request_interval(mut self, min_request_interval: Duration) -> Self {
        self.min_request_interval = min_request_interval;
        self
    }

    /// The batch size, if the user chose one. That makes it a limit.
    pub(crate) fn chosen_batch_size(&self) -> Option<usize> {
        Some(self.batch_size)
            .filter(|&size| self.options.chosen.batch_size || size != DEFAULT_BATCH_SIZE)
    }

    /// What the engine needs of these.
    pub(crate) fn engine_settings(&self) -> Settings {
        let estimate = Duration::try_from_secs_f64(self.initial_send_seconds_per_log.max(0.0));
        let Options { rate_limit, rate_burst, .. } = self.options;
        let settings = Settings::new()
            .backoff(
                self.options.first_backoff.min(self.options.max_backoff),
                self.options.max_backoff,
            )
            .batch_size(self.batch_size)
            .timeout(self.chosen_timeout().unwrap_or_default())
            .flush_interval(self.flush_interval)
            .min_request_interval(self.min_request_interval)
            .max_queue_size(self.max_queue_size)
            .drop_oldest(self.options.drop_oldest)
            .error_reserve_percent(self.options.error_reserve_percent)
            .rate_limit(rate_limit, rate_burst.unwrap_or(rate_limit))
            .initial_send_time_per_log(estimate.unwrap_or(Duration::MAX))
            .max_enqueue_sleep(self.max_enqueue_sleep);
        self.options.flush_level.map_or(settings, |level| settings.flush_level(level))
    }

    /// What errors may use beyond the queue's limits. A limit that the user chose is exact, and so
    /// is their own rule for a full queue.
    pub(crate) fn room_for_errors(&self) -> Amount {
        let Options { chosen, drop_oldest, .. } = &self.options;
        if chosen.reserve || *drop_oldest {
            return Amount::default();
        }
        let is_count_chosen = chosen.queue_size || self.max_queue_size != DEFAULT_MAX_QUEUE_SIZE;
        Amount {
            count: if is_count_chosen { 0 } else { ROOM_FOR_ERRORS.count },
            bytes: if chosen.queue_bytes { 0 } else { ROOM_FOR_ERRORS.bytes },
        }
    }

    /// The timeout, if the user chose one. That makes it a limit.
    pub(crate) fn chosen_timeout(&self) -> Option<Duration> {
        let is_chosen =
            self.options.chosen.timeout || self.timeout.as_secs_f64() != DEFAULT_TIMEOUT_SECONDS;
        Some(self.timeout).filter(|timeout| is_chosen && !timeout.is_zero())
    }

    /// Fixes the paths, since the program may change its working directory later.
    pub(crate) fn with_absolute_paths(mut self) -> Self {
        let Options { ca_file, client_cert_file, client_key_file, spool_dir, .. } =
            &mut self.options;
        for path in [ca_file, client_cert_file, client_key_file, spool_dir].into_iter().flatten() {
            *path = std::path::absolute(&path).unwrap_or(path.clone());
        }
        self
    }

    /// The members of the client block in JSON, each followed by a comma, with a fresh `run_id`.
    pub(crate) fn client_block(&self) -> Vec<u8> {
        crate::os::host::client_block(self.options.host_details)
    }

    pub(crate) fn request_timeout(&self) -> Duration {
        if self.timeout.is_zero() { Self::default().timeout } else { self.timeout }
    }
}

/// Leaves out the key, passwords in URLs, and the values of headers.
impl fmt::Debug for MasterLogConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("MasterLogConfig");
        for setting in env::show_settings(self) {
            out.field(setting.name, &format_args!("{}", setting.value));
        }
        out.finish_non_exhaustive()
    }
}
