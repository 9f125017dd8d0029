//! An event that a caller builds, with its metadata.
//!
//! It may use `report` and `os`.

pub(crate) mod encoder;
pub(crate) mod fields;
pub(crate) mod json;
pub(crate) mod nesting;
// Only the bridges know call sites, so without one nothing makes these.
#[cfg_attr(not(feature = "log"), allow(dead_code))]
pub(crate) mod site;
pub(crate) mod source;
#[cfg_attr(not(any(feature = "log", feature = "tracing")), allow(dead_code))]
pub(crate) mod values;

use crate::entry::fields::Fields;
use crate::entry::json::{dismantle, drop_deep};
use crate::entry::values::Values;
use crate::report::error::MasterLogError;
use master_log_core::Severity;
use serde::Serialize;
use serde_json::Value;
use std::fmt;
use std::time::SystemTime;

/// A chain of error sources is followed this far, in case it is a circle.
const MAX_SOURCES: usize = 32;

/// An event with more than a text.
///
/// ```
/// use master_log_client::{LogEntry, Severity};
///
/// let entry = LogEntry::new("Pump 2 is below its flow limit")
///     .severity(Severity::Error)
///     .tags(["pump", "coolant"])
///     .metadata_field("litres_per_minute", 1.25)
///     .ttl_seconds(90);
/// assert_eq!(entry.get_tags(), ["coolant", "pump"]);
/// ```
#[derive(Clone, Default)]
pub struct LogEntry {
    pub(crate) body: String,
    pub(crate) title: String,
    /// Each followed by a comma.
    pub(crate) tags: String,
    pub(crate) fields: Fields,
    /// Further fields, which only a bridge gives. They are empty in any entry that the program sees.
    pub(crate) values: Values,
    pub(crate) severity: Severity,
    pub(crate) ttl_seconds: Option<u64>,
    pub(crate) created_at: Option<SystemTime>,
    pub(crate) expires_at: Option<SystemTime>,
}

impl LogEntry {
    /// An `info` event with this text.
    #[inline]
    pub fn new(body: impl Into<String>) -> Self {
        Self { body: body.into(), ..Self::default() }
    }

    /// An `info` event with this title and text.
    pub fn with_title(title: impl Into<String>, body: impl Into<String>) -> Self {
        Self::new(body).title(title)
    }

    /// Replaces the text.
    pub fn body(mut self, body: impl Into<String>) -> Self {
        self.body = body.into();
        self
    }

    /// Sets the severity.
    #[inline]
    pub fn severity(mut self, severity: Severity) -> Self {
        self.severity = severity;
        self
    }

    /// Sets the severity by its name, in any case.
    ///
    /// # Errors
    ///
    /// The text names no severity.
    pub fn severity_str(self, severity: impl AsRef<str>) -> Result<Self, MasterLogError> {
        Ok(self.severity(severity.as_ref().parse()?))
    }

    /// Sets the title. Without one, the first line of the body is the title.
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.title = title.into();
        self
    }

    /// Adds a tag, or several with commas between them.
    #[inline]
    pub fn tag(mut self, tag: impl Into<String>) -> Self {
        self.add_tag(&tag.into());
        self
    }

    /// Adds tags.
    #[inline]
    pub fn tags<I, T>(mut self, tags: I) -> Self
    where
        I: IntoIterator<Item = T>,
        T: Into<String>,
    {
        tags.into_iter().for_each(|tag| self.add_tag(&tag.into()));
        self
    }

    /// Removes the tags given so far.
    pub fn clear_tags(mut self) -> Self {
        self.tags.clear();
        self
    }

    /// Replaces the metadata. A value that is no object goes under the key `value`.
    pub fn metadata(mut self, metadata: Value) -> Self {
        self.fields.clear();
        match &metadata {
            Value::Object(members) => members.iter().for_each(|(k, v)| self.fields.insert(k, v)),
            other => self.fields.insert("value", other),
        }
        if self.fields.too_deep {
            dismantle(metadata);
        }
        self
    }

    /// Sets one member of the metadata. A value that fails to serialize becomes a string that says
    /// so. One nested more than 100 deep makes the call refuse the event.
    #[inline]
    pub fn metadata_field<V: Serialize>(mut self, key: impl Into<String>, value: V) -> Self {
        self.fields.insert(&key.into(), &value);
        if self.fields.too_deep {
            drop_deep(value);
        }
        self
    }

    /// Puts `error` in `metadata.error`, as `{"message": text, "sources": [text, ...]}`.
    pub fn error(mut self, error: &(impl std::error::Error + ?Sized)) -> Self {
        self.fields.insert("error", &ErrorChain(error));
        self
    }

    /// Puts a number in `metadata.measurement`, as `{"name": name, "value": value}`.
    pub fn measurement(self, name: impl Into<String>, value: impl Into<f64>) -> Self {
        let measurement = serde_json::json!({ "name": name.into(), "value": value.into() });
        self.metadata_field("measurement", measurement)
    }

    /// Sets how long the event matters. During an outage it is dropped after that.
    pub fn ttl_seconds(mut self, seconds: u64) -> Self {
        self.ttl_seconds = Some(seconds);
        self
    }

    /// Sets when the event stops mattering. During an outage it is dropped after that.
    pub fn expires_at(mut self, time: impl Into<SystemTime>) -> Self {
        self.expires_at = Some(time.into());
        self
    }

    /// Sets when it happened, in place of the time of the call.
    pub fn created_at(mut self, time: impl Into<SystemTime>) -> Self {
        self.created_at = Some(time.into());
        self
    }

    /// The text.
    pub fn get_body(&self) -> &str {
        &self.body
    }

    /// The title, if one was given.
    pub fn get_title(&self) -> Option<&str> {
        Some(self.title.trim()).filter(|title| !title.is_empty())
    }

    /// The severity.
    pub fn get_severity(&self) -> Severity {
        self.severity
    }

    /// The tags as they will be sent: trimmed, unique and in order.
    pub fn get_tags(&self) -> Vec<&str> {
        let mut tags: Vec<_> = self.tags.split(',').map(str::trim).collect();
        tags.retain(|tag| !tag.is_empty());
        tags.sort_unstable();
        tags.dedup();
        tags
    }

    /// A copy of the metadata, always an object.
    pub fn get_metadata(&self) -> Value {
        self.fields.to_value()
    }

    #[inline]
    pub(crate) fn add_tag(&mut self, tag: &str) {
        if self.tags.capacity() == 0 {
            self.tags.reserve(48);
        }
        self.tags.push_str(tag);
        self.tags.push(',');
    }

    #[cold]
    pub(crate) fn sort_tags(&mut self) {
        self.tags = self.get_tags().join(",");
    }

    /// Adds the tags and metadata of `context`. What the entry has itself wins.
    #[inline(always)]
    pub(crate) fn inherit(&mut self, context: &Self) {
        if !context.tags.is_empty() {
            self.tags.push_str(&context.tags);
        }
        self.fields.prepend(&context.fields);
        self.ttl_seconds = self.ttl_seconds.or(context.ttl_seconds);
    }

    /// What counts against `MAX_EVENT_BYTES`.
    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.body.len() + self.title.len() + self.tags.len() + self.fields.json().len()
    }

    /// The bytes that it has allocated.
    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        let texts = self.body.capacity() + self.title.capacity() + self.tags.capacity();
        texts + self.fields.capacity() + self.values.0.capacity()
    }

    /// Empties it, keeping its memory.
    #[inline]
    pub(crate) fn clear(&mut self) {
        self.body.clear();
        self.title.clear();
        self.tags.clear();
        self.fields.clear();
        self.values.0.clear();
        (self.ttl_seconds, self.created_at, self.expires_at) = (None, None, None);
    }
}

impl fmt::Debug for LogEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogEntry")
            .field("severity", &self.severity)
            .field("title", &self.get_title())
            .field("body", &self.body)
            .field("tags", &self.get_tags())
            .field("metadata", &self.get_metadata())
            .field("ttl_seconds", &self.ttl_seconds)
            .field("created_at", &self.created_at)
            .field("expires_at", &self.expires_at)
            .finish()
    }
}

/// An error and its sources, as a field.
pub(crate) struct ErrorChain<'a, E: ?Sized>(pub &'a E);

impl<E: std::error::Error + ?Sized> Serialize for ErrorChain<'_, E> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let sources = std::iter::successors(self.0.source(), |error| error.source());
        let sources: Vec<_> = sources.take(MAX_SOURCES).map(ToString::to_string).collect();
        serde_json::json!({ "message": self.0.to_string(), "sources": sources })
            .serialize(serializer)
    }
}
