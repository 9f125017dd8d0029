//! Records of the `log` crate as events.

use super::{Recorder, Target};
use crate::client::MasterLogClient;
use crate::entry::ErrorChain;
use log::kv::{self, Key, Value, VisitSource};
use log::{Level, LevelFilter, Log, Metadata, Record, SetLoggerError};
use master_log_core::Severity;
use std::fmt;
use std::time::Duration;

const FLUSH: Duration = Duration::from_secs(2);

/// Sends the records of the `log` crate to the default client, also after
/// [`configure`](crate::configure) has replaced it.
///
/// ```no_run
/// master_log_client::init_log()?;
/// log::warn!(degrees = 31; "The dome is warm");
/// # Ok::<(), log::SetLoggerError>(())
/// ```
///
/// # Errors
///
/// The program has a logger already. [`LogBridge::beside`] runs two.
pub fn init_log() -> Result<(), SetLoggerError> {
    LogBridge::new().init()
}

/// A logger for the `log` crate.
///
/// Key-values become members of `metadata`, but for `title`, `tags` and `ttl_seconds`, which set
/// those. Target, file and line go in `metadata.source`. It never sleeps for backpressure.
#[derive(Default)]
#[must_use]
pub struct LogBridge {
    target: Target,
    other: Option<Box<dyn Log>>,
}

impl LogBridge {
    /// A bridge to the default client.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends to `client` in place of the default one. An installed logger is never dropped, so
    /// flush the client before the program ends.
    pub fn client(mut self, client: MasterLogClient) -> Self {
        self.target = Target(Some(client));
        self
    }

    /// Also passes each record to `logger`, if that has it enabled.
    pub fn beside(mut self, logger: impl Log + 'static) -> Self {
        self.other = Some(Box::new(logger));
        self
    }

    /// Makes this the program's logger. The maximum level of `log` becomes `Trace`, since the
    /// client's own level can change while it runs.
    ///
    /// # Errors
    ///
    /// The program has a logger already.
    pub fn init(self) -> Result<(), SetLoggerError> {
        log::set_boxed_logger(Box::new(self))?;
        log::set_max_level(LevelFilter::Trace);
        Ok(())
    }
}

fn severity(level: Level) -> Severity {
    match level {
        Level::Trace => Severity::Trace,
        Level::Debug => Severity::Debug,
        Level::Info => Severity::Info,
        Level::Warn => Severity::Warn,
        Level::Error => Severity::Error,
    }
}

impl Log for LogBridge {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.target.call(|call| call.is_enabled(severity(metadata.level()))) == Some(true)
            || self.other.as_ref().is_some_and(|other| other.enabled(metadata))
    }

    fn log(&self, record: &Record<'_>) {
        if let Some(other) = self.other.as_ref().filter(|other| other.enabled(record.metadata())) {
            other.log(record);
        }
        if !self.target.may_send(severity(record.level())) {
            return;
        }
        self.target.call(|call| {
            let _ = call.build(severity(record.level()), |entry| {
                call.format(&mut entry.body, *record.args());
                entry.fields.insert_source(Some(record.target()), record.file(), record.line());
                let _ = record.key_values().visit(&mut Recorder { call, entry });
            });
        });
    }

    fn flush(&self) {
        self.other.iter().for_each(|other| other.flush());
        self.target.call(|call| _ = call.pipeline.delivery().flush(FLUSH));
    }
}

impl<'a> VisitSource<'a> for Recorder<'_> {
    fn visit_pair(&mut self, key: Key<'a>, value: Value<'a>) -> Result<(), kv::Error> {
        let key = key.as_str();
        if let Some(text) = value.to_borrowed_str() {
            self.text(key, text);
        } else if let Some(number) = value.to_u64() {
            self.integer(key, false, number);
        } else if matches!(key, "title" | "tags" | "ttl_seconds") {
            self.formatted(key, format_args!("{value}"));
        } else if let Some(error) = value.to_borrowed_error() {
            self.entry.fields.insert(key, &ErrorChain(error));
        } else {
            self.entry.fields.insert(key, &value);
        }
        Ok(())
    }
}

impl fmt::Debug for LogBridge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogBridge").field("client", &self.target.0).finish_non_exhaustive()
    }
}
