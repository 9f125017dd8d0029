//! Records of the `log` crate as events.

use super::recorder::{Recorder, is_special, role_of};
use super::{Destination, Incoming, send};
use crate::call::scope::{self, Scope};
use crate::client::MasterLogClient;
use crate::entry::draft::KEPT_BYTES;
use crate::entry::fields::Fields;
use crate::entry::json::ErrorChain;
use crate::entry::site::{Role, Site};
use crate::entry::source::Source;
use crate::entry::values;
use crate::transport::is_sending;
use log::kv::{self, Key, Value, VisitSource, VisitValue};
use log::{Level, LevelFilter, Log, Metadata, Record, SetLoggerError};
use master_log_core::Severity;
use serde::de::{self, Deserializer};
use std::cell::Cell;
use std::fmt;
use std::sync::Arc;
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
    destination: Destination,
    other: Option<Box<dyn Log>>,
}

impl LogBridge {
    /// A bridge to the default client.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends to `client` in place of the default one.
    pub fn client(mut self, client: MasterLogClient) -> Self {
        self.destination = Destination(Some(client));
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

/// What the program's own hooks or transport log during a request is not meant.
fn is_about_our_request(target: &str) -> bool {
    is_sending() && ["ureq_proto", "rustls"].iter().any(|library| target.starts_with(library))
}

impl Log for LogBridge {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        let severity = severity(metadata.level());
        self.destination.may_send(severity)
            && self.destination.call(|call| call.allows_target(severity, metadata.target()))
                == Some(true)
            || self.other.as_ref().is_some_and(|other| other.enabled(metadata))
    }

    fn log(&self, record: &Record<'_>) {
        let severity = severity(record.level());
        if self.destination.may_send(severity) {
            self.destination.call(|call| send(call, severity, record));
        }
        if let Some(other) = &self.other
            && !is_about_our_request(record.target())
            && other.enabled(record.metadata())
        {
            other.log(record);
        }
    }

    fn flush(&self) {
        self.other.iter().for_each(|other| other.flush());
        self.destination.call(|call| _ = call.pipeline.delivery().flush(FLUSH));
    }
}

impl Incoming for Record<'_> {
    const IS_TRACING: bool = false;

    #[inline]
    fn may_be_a_copy(&self) -> bool {
        self.file_static().is_none()
    }

    #[inline]
    fn source(&self) -> Source<'_> {
        Source { target: Some(self.target()), file: self.file(), line: self.line() }
    }

    /// The macros of `log` give a static file and a line. The target and the keys of one such place
    /// can still vary, so they are compared with those of its first record.
    #[inline]
    fn site(&self) -> Option<&'static Site> {
        let file = self.file_static()?;
        let line = self.line().filter(|&line| line > 0)?;
        let describe = |site: &mut Site| _ = self.key_values().visit(site);
        let site = Site::at((file.as_ptr().addr(), file.len(), line), || self.source(), describe)?;
        (*site.target == *self.target()).then_some(site)
    }

    #[inline]
    fn scope(&self) -> Option<Arc<Scope>> {
        scope::current()
    }

    #[inline]
    fn record(&self, recorder: &mut Recorder<'_>) {
        recorder.call.format(&mut recorder.draft.body, *self.args());
        let _ = self.key_values().visit(recorder);
    }

    fn find_body(&self, recorder: &mut Recorder<'_>) {
        if let Some(error) = self.key_values().get("error".into()) {
            recorder.stand_in_for_message(format_args!("{error}"));
        }
    }
}

impl<'a> VisitSource<'a> for Site {
    fn visit_pair(&mut self, key: Key<'a>, _: Value<'a>) -> Result<(), kv::Error> {
        self.add_field(key.as_str(), |site| role_of(key.as_str(), site));
        Ok(())
    }
}

impl<'a> VisitSource<'a> for Recorder<'_> {
    fn visit_pair(&mut self, key: Key<'a>, value: Value<'a>) -> Result<(), kv::Error> {
        match self.role_of_next(key.as_str()) {
            Role::Member(key) => self.member(key, &value),
            _ => self.pair(key.as_str(), &value),
        }
        Ok(())
    }
}

impl Recorder<'_> {
    #[inline]
    fn member(&mut self, key: u8, value: &Value<'_>) {
        let mut plain = Plain(None);
        let _ = value.visit(&mut plain);
        if let Some(plain) = plain.0 {
            self.draft.values.push(key, plain);
        } else if let Some(error) = value.to_borrowed_error() {
            self.serialized(key, &ErrorChain(error));
        } else {
            self.serialized(key, value);
        }
    }

    #[inline(never)]
    fn pair(&mut self, key: &str, value: &Value<'_>) {
        if let Some(text) = value.to_borrowed_str() {
            self.text(key, text);
        } else if let Some(number) = value.to_u64() {
            self.scalar(key, values::Value::Unsigned(number));
        } else if is_special(key) {
            self.special_value(key, value);
        } else if let Some(error) = value.to_borrowed_error() {
            self.fields().insert(key, &ErrorChain(error));
        } else {
            self.fields().insert(key, value);
        }
    }

    /// A value of `title`, `tags` or `ttl_seconds`. Only serde tells the shape of one that was
    /// captured with `:serde`, so it goes by way of JSON, in memory that the thread keeps.
    fn special_value(&mut self, key: &str, value: &Value<'_>) {
        thread_local!(static SCRATCH: Cell<Fields> = Cell::default());
        let mut scratch = SCRATCH.try_with(Cell::take).unwrap_or_default();
        scratch.insert("", value);
        let json = scratch.json().strip_prefix(b"\"\":").unwrap_or_default();
        let reader = Special { recorder: self, key };
        if serde_json::Deserializer::from_slice(json).deserialize_any(reader).is_err() {
            self.formatted(key, format_args!("{}", String::from_utf8_lossy(json)));
        }
        scratch.clear();
        if scratch.capacity() <= KEPT_BYTES {
            let _ = SCRATCH.try_with(|kept| kept.set(scratch));
        }
    }
}

/// Takes a value that the worker can write later.
struct Plain<'v>(Option<values::Value<'v>>);

impl<'v> Plain<'v> {
    #[inline]
    fn take(&mut self, value: values::Value<'v>) -> Result<(), kv::Error> {
        self.0 = Some(value);
        Ok(())
    }
}

impl<'v> VisitValue<'v> for Plain<'v> {
    fn visit_any(&mut self, _: Value<'_>) -> Result<(), kv::Error> {
        Ok(())
    }

    fn visit_borrowed_str(&mut self, text: &'v str) -> Result<(), kv::Error> {
        self.take(values::Value::Text(text.as_bytes()))
    }

    fn visit_u64(&mut self, number: u64) -> Result<(), kv::Error> {
        self.take(values::Value::Unsigned(number))
    }

    fn visit_i64(&mut self, number: i64) -> Result<(), kv::Error> {
        self.take(values::Value::Signed(number))
    }

    fn visit_bool(&mut self, truth: bool) -> Result<(), kv::Error> {
        self.take(values::Value::Boolean(truth))
    }

    /// Only serde knows whether it was an `f32`, which is written with fewer digits.
    fn visit_f64(&mut self, number: f64) -> Result<(), kv::Error> {
        let may_be_f32 = f64::from(number as f32) == number;
        if may_be_f32 { Ok(()) } else { self.take(values::Value::Float(number)) }
    }
}

/// Reads text, nothing, or a list of tags.
struct Special<'a, 'b> {
    recorder: &'a mut Recorder<'b>,
    key: &'a str,
}

impl<'de> de::Visitor<'de> for Special<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    /// It may be what `Debug` or `Display` wrote.
    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        self.recorder.formatted(self.key, format_args!("{text}"));
        Ok(())
    }

    fn visit_u64<E>(self, number: u64) -> Result<(), E> {
        self.recorder.formatted(self.key, format_args!("{number}"));
        Ok(())
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        let Self { recorder, key: key @ "tags" } = self else {
            return Err(de::Error::custom("only tags come in a list"));
        };
        while list.next_element_seed(Special { recorder, key })?.is_some() {}
        Ok(())
    }
}

impl<'de> de::DeserializeSeed<'de> for Special<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl fmt::Debug for LogBridge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogBridge").field("client", &self.destination.0).finish_non_exhaustive()
    }
}
