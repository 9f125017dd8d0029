//! What a caller logs. It only borrows: the logger copies what it needs during the call.
//!
//! It may use `queue`, `time` and `bytes`.

pub(crate) mod fixed;
mod macros;
pub(crate) mod value;

use crate::bytes::json::Sink;
use crate::event::value::Value;
use crate::queue::record::{Head, WRITE_TIMES, WriteTimes};
use crate::queue::severity::Severity;
use crate::time::timestamp::Timestamp;
use core::fmt;

/// One event, for [`Logger::log`](crate::Logger::log).
///
/// ```
/// use master_log_core::{Event, Logger, MockClock, Severity};
///
/// let log: Logger<_, 1024> = Logger::new(MockClock::new());
/// log.log(
///     &Event::new("Pump 2 is below its flow limit")
///         .severity(Severity::Error)
///         .title("Low flow")
///         .tags(&["pump", "coolant"])
///         .fields(&[("millilitres_per_minute", &1250), ("valve", &"open")])
///         .ttl_seconds(90),
/// )?;
/// # Ok::<(), master_log_core::Rejected>(())
/// ```
#[derive(Clone, Copy)]
#[must_use]
pub struct Event<'a> {
    pub(crate) body: Body<'a>,
    pub(crate) title: &'a str,
    pub(crate) tags: &'a [&'a str],
    pub(crate) fields: &'a [Field<'a>],
    pub(crate) severity: Severity,
    /// Its own times, and what writes them.
    pub(crate) times: Option<(Head, WriteTimes)>,
}

pub(crate) type Field<'a> = (&'a str, &'a dyn Value);

/// `metadata.source`: where in the program an event comes from.
#[derive(serde::Serialize)]
pub(crate) struct Place<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u32>,
}

#[derive(Clone, Copy)]
pub(crate) enum Body<'a> {
    Text(&'a str),
    /// The function comes with the arguments, so that only firmware that formats links `fmt`.
    Formatted(fmt::Arguments<'a>, fn(fmt::Arguments<'_>, &mut dyn Sink)),
}

impl<'a> Event<'a> {
    /// An `info` event with this text.
    #[inline(always)]
    pub fn new(body: &'a str) -> Self {
        Self {
            body: Body::Text(body),
            title: "",
            tags: &[],
            fields: &[],
            severity: Severity::Info,
            times: None,
        }
    }

    /// An `info` event whose text comes from `format_args!`, without allocation.
    #[inline]
    pub fn formatted(body: fmt::Arguments<'a>) -> Self {
        match body.as_str() {
            Some(text) => Self::new(text),
            None => Self { body: Body::Formatted(body, format), ..Self::new("") },
        }
    }

    /// Its text, if that is all that has to be copied.
    #[inline(always)]
    pub(crate) fn plain_text(&self) -> Option<&'a str> {
        match self.body {
            Body::Text(text) if self.title.len() | self.tags.len() | self.fields.len() == 0 => {
                Some(text)
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn times(&mut self) -> &mut Head {
        &mut self.times.get_or_insert((Head::default(), WRITE_TIMES)).0
    }

    /// Sets the severity.
    #[inline]
    pub fn severity(mut self, severity: Severity) -> Self {
        self.severity = severity;
        self
    }

    /// Sets the title. Without one, the first line of the body is the title.
    #[inline]
    pub fn title(mut self, title: &'a str) -> Self {
        self.title = title;
        self
    }

    /// Sets the tags. They are split at commas, trimmed, sorted and made unique.
    #[inline]
    pub fn tags(mut self, tags: &'a [&'a str]) -> Self {
        self.tags = tags;
        self
    }

    /// Sets the members of `metadata`. A value is anything that implements `Serialize`. If a key
    /// repeats, its last value is sent.
    #[inline]
    pub fn fields(mut self, fields: &'a [(&'a str, &'a dyn Value)]) -> Self {
        self.fields = fields;
        self
    }

    /// Sets how long the event matters. During an outage it is dropped after that.
    #[inline]
    pub fn ttl_seconds(mut self, seconds: u64) -> Self {
        self.times().ttl_seconds = Some(seconds);
        self
    }

    /// Sets when it happened, in place of the time of the call.
    #[inline]
    pub fn created_at(mut self, time: Timestamp) -> Self {
        self.times().created_at = Some(time);
        self
    }

    /// Sets when it stops mattering. During an outage it is dropped after that, if the logger
    /// knew the wall time when it was logged.
    #[inline]
    pub fn expires_at(mut self, time: Timestamp) -> Self {
        self.times().expires_at = Some(time);
        self
    }
}

fn format(arguments: fmt::Arguments<'_>, out: &mut dyn Sink) {
    // A `Display` that fails leaves what it wrote so far, which is better than no event.
    let _ = fmt::write(&mut crate::bytes::json::Text(|text: &[u8]| out.put(text)), arguments);
}

impl fmt::Debug for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let body: &dyn fmt::Debug = match &self.body {
            Body::Text(text) => text,
            Body::Formatted(arguments, _) => arguments,
        };
        f.debug_struct("Event")
            .field("severity", &self.severity)
            .field("body", body)
            .field("title", &self.title)
            .field("tags", &self.tags)
            .finish_non_exhaustive()
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Event<'_> {
    fn format(&self, f: defmt::Formatter<'_>) {
        let severity = self.severity;
        match &self.body {
            Body::Text(text) => defmt::write!(f, "{}: {=str}", severity, text),
            Body::Formatted(text, _) => {
                defmt::write!(f, "{}: {}", severity, defmt::Display2Format(text));
            }
        }
    }
}
