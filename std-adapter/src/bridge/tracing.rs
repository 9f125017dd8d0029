//! Events and spans of `tracing` as events.

use super::{Recorder, Target};
use crate::call::Call;
use crate::client::MasterLogClient;
use crate::entry::fields::{Fields, write_string};
use crate::entry::nesting::Nesting;
use crate::entry::{ErrorChain, LogEntry};
use master_log_core::Severity;
use std::cell::RefCell;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;
use std::time::Instant;
use tracing_core::field::{Field, Visit};
use tracing_core::span::{Attributes, Id, Record};
use tracing_core::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::{LookupSpan, SpanRef};

/// A layer that sends the events of `tracing` to the default client, also after
/// [`configure`](crate::configure) has replaced it.
///
/// ```no_run
/// use tracing_subscriber::prelude::*;
///
/// tracing_subscriber::registry().with(master_log_client::tracing_layer()).init();
/// tracing::warn!(degrees = 31, "The dome is warm");
/// ```
pub fn tracing_layer() -> TracingLayer {
    TracingLayer { target: Target::default(), id: crate::os::host::random() }
}

/// The layer that [`tracing_layer`] makes.
///
/// Fields become members of `metadata`, but for `title`, `tags` and `ttl_seconds`, which set those.
/// The fields of enclosing spans are merged in, the innermost winning, and their names go in
/// `metadata.span`. It never sleeps for backpressure, and filters nothing for other layers.
#[derive(Debug)]
#[must_use]
pub struct TracingLayer {
    target: Target,
    /// Tells this layer's data in a span from that of another like it.
    id: u64,
}

impl TracingLayer {
    /// Sends to `client` in place of the default one. A global subscriber is never dropped, so
    /// flush the client before the program ends.
    pub fn client(mut self, client: MasterLogClient) -> Self {
        self.target = Target(Some(client));
        self
    }
}

/// What a span passes on, merged with that of the spans around it only when an event needs it.
struct SpanData {
    /// The layer that keeps the fields up to date. Others only read them.
    owner: u64,
    entry: LogEntry,
    opened: Instant,
    had_error: bool,
}

fn severity(metadata: &Metadata<'_>) -> Severity {
    match *metadata.level() {
        Level::TRACE => Severity::Trace,
        Level::DEBUG => Severity::Debug,
        Level::INFO => Severity::Info,
        Level::WARN => Severity::Warn,
        Level::ERROR => Severity::Error,
    }
}

/// Adds what `outer` has to `inner`, which wins.
fn inherit(inner: &mut LogEntry, outer: &LogEntry) {
    inner.inherit(outer);
    if inner.title.is_empty() {
        inner.title.push_str(&outer.title);
    }
}

/// Adds `metadata.source`. Each thread keeps it ready for the call sites that it has seen last.
#[inline]
fn insert_source(entry: &mut LogEntry, site: &'static Metadata<'static>) {
    const SLOTS: usize = 61;
    type Slot = (*const Metadata<'static>, Fields);
    thread_local!(static SITES: RefCell<Vec<Slot>> = RefCell::new(vec![(ptr::null(), Fields::default()); SLOTS]));
    let write =
        |fields: &mut Fields| fields.insert_source(Some(site.target()), site.file(), site.line());
    let from_cache = SITES.try_with(|sites| {
        let (known, fields) = &mut sites.borrow_mut()[ptr::from_ref(site).addr() / 8 % SLOTS];
        if !ptr::eq(*known, site) {
            *known = site;
            fields.clear();
            write(fields);
        }
        entry.fields.prepend(fields);
    });
    if from_cache.is_err() {
        write(&mut entry.fields);
    }
}

/// Adds the fields of `span` and the spans around it, and the path of their names.
fn enter_scope<S: for<'a> LookupSpan<'a>>(entry: &mut LogEntry, span: &SpanRef<'_, S>) {
    // The body is still empty, and serves as scratch space for the path.
    let mut path = std::mem::take(&mut entry.body);
    // Walking from the root would allocate.
    for span in span.scope() {
        path.insert_str(0, if path.is_empty() { "" } else { ":" });
        path.insert_str(0, span.name());
        span.extensions().get::<SpanData>().inspect(|data| inherit(entry, &data.entry));
    }
    entry.fields.insert_with("span", |json| write_string(&path, json));
    path.clear();
    entry.body = path;
}

impl TracingLayer {
    /// The fields of a span. They are read before any lock of the span's is taken.
    fn span_fields(&self, record: impl Fn(&mut Visitor<'_>)) -> Option<LogEntry> {
        let read = |call: Call<'_>| {
            let _held = Nesting::enter().filter(|_| !call.pipeline.config.options.disabled)?;
            let mut entry = LogEntry::default();
            let mut visitor = Visitor::new(call, &mut entry, false);
            catch_unwind(AssertUnwindSafe(|| record(&mut visitor))).ok()?;
            Some(entry)
        };
        self.target.call(read).flatten()
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for TracingLayer {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let Some(span) = context.span(id) else { return };
        let Some(entry) = self.span_fields(|visitor| attributes.record(visitor)) else { return };
        let data = SpanData { owner: self.id, entry, opened: Instant::now(), had_error: false };
        span.extensions_mut().replace(data);
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, context: Context<'_, S>) {
        let Some(span) = context.span(id) else { return };
        let Some(mut more) = self.span_fields(|visitor| values.record(visitor)) else { return };
        let mut extensions = span.extensions_mut();
        if let Some(data) = extensions.get_mut::<SpanData>().filter(|data| data.owner == self.id) {
            inherit(&mut more, &data.entry);
            data.entry = more;
            // A span that records again and again must not grow.
            data.entry.fields.make_unique();
            data.entry.tags = data.entry.get_tags().iter().flat_map(|tag| [tag, ","]).collect();
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let metadata = event.metadata();
        let severity = severity(metadata);
        // An error marks its spans even if it is not sent.
        if severity != Severity::Error && !self.target.may_send(severity) {
            return;
        }
        self.target.call(|call| {
            if severity == Severity::Error && call.pipeline.config.options.span_events {
                for span in context.event_scope(event).into_iter().flatten() {
                    if let Some(data) = span.extensions_mut().get_mut::<SpanData>() {
                        data.had_error = true;
                    }
                }
            }
            let _ = call.build(severity, |entry| {
                // A record of the `log` crate has its real place in fields.
                let is_log = metadata.name() == "log event"
                    && metadata.fields().field("log.target").is_some();
                if is_log {
                    let mut place = LogPlace::default();
                    event.record(&mut place);
                    entry.fields.insert_source(
                        place.target.as_deref(),
                        place.file.as_deref(),
                        place.line,
                    );
                } else {
                    insert_source(entry, metadata);
                }
                if let Some(span) = context.event_span(event) {
                    enter_scope(entry, &span);
                }
                event.record(&mut Visitor {
                    skips_place: is_log,
                    ..Visitor::new(call, entry, true)
                });
            });
        });
    }

    fn on_close(&self, id: Id, context: Context<'_, S>) {
        self.target.call(|call| {
            let span = context.span(&id).filter(|_| call.pipeline.config.options.span_events)?;
            let (opened, had_error) =
                span.extensions().get::<SpanData>().map(|data| (data.opened, data.had_error))?;
            let metadata = span.metadata();
            let severity =
                severity(metadata).max(if had_error { Severity::Warn } else { Severity::Trace });
            let logged = call.build(severity, |entry| {
                insert_source(entry, metadata);
                enter_scope(entry, &span);
                entry.body.extend([span.name(), " closed"]);
                entry.fields.insert("duration_seconds", &opened.elapsed().as_secs_f64());
                entry.fields.insert("had_error", &had_error);
            });
            logged.ok()
        });
    }
}

struct Visitor<'a> {
    recorder: Recorder<'a>,
    /// The field `message` is the body. In a span it is a field like any other.
    has_body: bool,
    skips_place: bool,
}

impl<'a> Visitor<'a> {
    fn new(call: Call<'a>, entry: &'a mut LogEntry, has_body: bool) -> Self {
        Self { recorder: Recorder { call, entry }, has_body, skips_place: false }
    }

    #[inline]
    fn key(&self, field: &Field) -> Option<&'static str> {
        let name = field.name();
        (!(self.skips_place && name.starts_with("log.")))
            .then(|| name.strip_prefix("r#").unwrap_or(name))
    }

    #[inline]
    fn scalar(&mut self, field: &Field, value: impl serde::Serialize) {
        if let Some(key) = self.key(field) {
            // No number or boolean fails to serialize into memory.
            self.recorder
                .entry
                .fields
                .insert_with(key, |json| _ = serde_json::to_writer(json, &value));
        }
    }
}

impl Visit for Visitor<'_> {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let text = format_args!("{value:?}");
        match self.key(field) {
            Some("message") if self.has_body => {
                self.recorder.call.format(&mut self.recorder.entry.body, text)
            }
            Some(key) => self.recorder.formatted(key, text),
            None => {}
        }
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        match self.key(field) {
            Some("message") if self.has_body => self.recorder.entry.body.push_str(value),
            Some(key) => self.recorder.text(key, value),
            None => {}
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.key(field).inspect(|key| self.recorder.integer(key, false, value));
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.key(field).inspect(|key| self.recorder.integer(key, value < 0, value.unsigned_abs()));
    }

    fn record_u128(&mut self, field: &Field, value: u128) {
        self.scalar(field, value);
    }

    fn record_i128(&mut self, field: &Field, value: i128) {
        self.scalar(field, value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.scalar(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.scalar(field, value);
    }

    fn record_error(&mut self, field: &Field, value: &(dyn std::error::Error + 'static)) {
        self.key(field).inspect(|key| self.recorder.entry.fields.insert(key, &ErrorChain(value)));
    }
}

#[derive(Default)]
struct LogPlace {
    target: Option<String>,
    file: Option<String>,
    line: Option<u32>,
}

impl Visit for LogPlace {
    fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}

    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "log.target" => self.target = Some(value.to_owned()),
            "log.file" => self.file = Some(value.to_owned()),
            _ => {}
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        if field.name() == "log.line" {
            self.line = value.try_into().ok();
        }
    }
}
