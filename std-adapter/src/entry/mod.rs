//! An event that a caller builds, with its metadata.
//!
//! It may use `report` and `os`.

pub(crate) mod draft;
pub(crate) mod encoder;
pub(crate) mod fields;
pub(crate) mod json;
pub(crate) mod nesting;
// Only the bridges know call sites, so without one nothing makes these.
#[cfg_attr(not(feature = "log"), allow(dead_code))]
pub(crate) mod site;
pub(crate) mod source;
pub(crate) mod tokens;
#[cfg_attr(not(any(feature = "log", feature = "tracing")), allow(dead_code))]
pub(crate) mod values;

use crate::entry::draft::Draft;
use crate::entry::json::{ErrorChain, dismantle, drop_deep};
use crate::report::error::MasterLogError;
use master_log_core::Severity;
use serde::Serialize;
use serde_json::Value;
use std::fmt;
use std::time::SystemTime;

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
    pub(crate) draft: Box<Draft>,
}

impl LogEntry {
    /// An `info` event with this text.
    #[inline]
    pub fn new(body: impl Into<String>) -> Self {
        Self { draft: Draft::take(Severity::Info) }.body(body)
    }

    /// An `info` event with this title and text.
    pub fn with_title(title: impl Into<String>, body: impl Into<String>) -> Self {
        Self::new(body).title(title)
    }

    /// Replaces the text.
    pub fn body(mut self, body: impl Into<String>) -> Self {
        self.draft.body = body.into();
        self
    }

    /// Sets the severity.
    #[inline]
    pub fn severity(mut self, severity: Severity) -> Self {
        self.draft.severity = severity;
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
        self.draft.title = title.into();
        self
    }

    /// Adds a tag, or several with commas between them.
    #[inline(always)]
    pub fn tag(mut self, tag: impl Into<String>) -> Self {
        self.draft.add_tag(&tag.into());
        self
    }

    /// Adds tags.
    #[inline]
    pub fn tags<I, T>(mut self, tags: I) -> Self
    where
        I: IntoIterator<Item = T>,
        T: Into<String>,
    {
        tags.into_iter().for_each(|tag| self.draft.add_tag(&tag.into()));
        self
    }

    /// Removes the tags given so far.
    pub fn clear_tags(mut self) -> Self {
        self.draft.tags.clear();
        self
    }

    /// Replaces the metadata. A value that is no object goes under the key `value`.
    pub fn metadata(mut self, metadata: Value) -> Self {
        match &metadata {
            Value::Object(members) => self.draft.fields.replace(members),
            other => {
                self.draft.fields.clear();
                self.draft.fields.insert("value", other);
            }
        }
        if self.draft.fields.too_deep {
            dismantle(metadata);
        }
        self
    }

    /// Sets one member of the metadata. A value that fails to serialize becomes a string that says
    /// so. One nested more than 100 deep makes the call refuse the event.
    // Inlined, a literal key is hashed by the compiler, and its `String` is never made.
    #[inline(always)]
    pub fn metadata_field<V: Serialize>(mut self, key: impl Into<String>, value: V) -> Self {
        self.draft.fields.begin_literal(key.into());
        self.draft.fields.end_with(&value);
        if self.draft.fields.too_deep {
            drop_deep(value);
        }
        self
    }

    /// Puts `error` in `metadata.error`, as `{"message": text, "sources": [text, ...]}`. For an
    /// `anyhow::Error` or a boxed one, pass `&*error`.
    pub fn error(mut self, error: &(impl std::error::Error + ?Sized)) -> Self {
        self.draft.fields.insert("error", &ErrorChain(error));
        self
    }

    /// Puts a number in `metadata.measurement`, as `{"name": name, "value": value}`.
    pub fn measurement(self, name: impl Into<String>, value: impl Into<f64>) -> Self {
        let measurement = serde_json::json!({ "name": name.into(), "value": value.into() });
        self.metadata_field("measurement", measurement)
    }

    /// Sets how long the event matters. During an outage it is dropped after that.
    pub fn ttl_seconds(mut self, seconds: u64) -> Self {
        self.draft.ttl_seconds = Some(seconds);
        self
    }

    /// Sets when the event stops mattering. During an outage it is dropped after that.
    pub fn expires_at(mut self, time: impl Into<SystemTime>) -> Self {
        self.draft.expires_at = Some(time.into());
        self
    }

    /// Sets when it happened, in place of the time of the call.
    pub fn created_at(mut self, time: impl Into<SystemTime>) -> Self {
        self.draft.created_at = Some(time.into());
        self
    }

    /// The text.
    pub fn get_body(&self) -> &str {
        &self.draft.body
    }

    /// The title, if one was given.
    pub fn get_title(&self) -> Option<&str> {
        Some(self.draft.title.trim()).filter(|title| !title.is_empty())
    }

    /// The severity.
    pub fn get_severity(&self) -> Severity {
        self.draft.severity
    }

    /// The tags as they will be sent: trimmed, unique and in order.
    pub fn get_tags(&self) -> Vec<&str> {
        self.draft.sorted_tags()
    }

    /// A copy of the metadata, always an object. An integer of more than 64 bits is a string in it,
    /// so that it keeps its digits. A member that comes back unchanged through
    /// [`metadata`](Self::metadata) is sent as it was first given.
    pub fn get_metadata(&self) -> Value {
        self.draft.fields.to_value()
    }
}

impl fmt::Debug for LogEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogEntry")
            .field("severity", &self.draft.severity)
            .field("title", &self.get_title())
            .field("body", &self.draft.body)
            .field("tags", &self.get_tags())
            .field("metadata", &self.get_metadata())
            .field("ttl_seconds", &self.draft.ttl_seconds)
            .field("created_at", &self.draft.created_at)
            .field("expires_at", &self.draft.expires_at)
            .finish()
    }
}
