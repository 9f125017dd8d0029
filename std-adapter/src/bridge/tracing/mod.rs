//! Events and spans of `tracing` as events.

mod spans;
mod visitors;

use super::Destination;
use super::recorder::Recorder;
use crate::call::Call;
use crate::client::MasterLogClient;
use crate::entry::LogEntry;
use crate::entry::json::write_scalar;
use crate::entry::nesting::Nesting;
use crate::entry::source::Source;
use master_log_core::Severity;
use spans::{SpanData, add_scope, add_whole_scope};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;
use tracing_core::span::{Attributes, Id, Record};
use tracing_core::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::LookupSpan;
use visitors::{Visitor, find_body, log_line, site_of, source_of, with_text};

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
    TracingLayer { destination: Destination::default(), id: crate::os::host::random() }
}

/// The layer that [`tracing_layer`] makes.
///
/// Fields become members of `metadata`, but for `title`, `tags` and `ttl_seconds`, which set those.
/// The fields and tags of enclosing spans are merged in, the innermost winning and long ones cut,
/// and their names go in `metadata.span`. It never sleeps for backpressure, and filters nothing for
/// other layers.
#[derive(Debug)]
#[must_use]
pub struct TracingLayer {
    destination: Destination,
    /// Tells this layer's data in a span from that of another like it.
    id: u64,
}

impl TracingLayer {
    /// Sends to `client` in place of the default one.
    pub fn client(mut self, client: MasterLogClient) -> Self {
        self.destination = Destination(Some(client));
        self
    }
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

/// Adds `metadata.source`.
fn add_source(call: Call<'_>, entry: &mut LogEntry, metadata: &'static Metadata<'static>) {
    match site_of(metadata) {
        Some(site) => call.begin_own(entry, "_source").extend_from_slice(&site.source),
        None => call.add_source(entry, source_of(metadata)),
    }
}

/// [`add_source`] for a record of the `log` crate, which has its real place in fields.
fn add_log_source(call: Call<'_>, entry: &mut LogEntry, event: &Event<'_>) {
    let line = log_line(event);
    with_text(event, "log.target", |target| {
        with_text(event, "log.file", |file| call.add_source(entry, Source { target, file, line }));
    });
}

impl TracingLayer {
    /// The fields of a span. They are read before any lock of the span's is taken.
    fn span_fields(&self, record: impl Fn(&mut Visitor<'_>)) -> Option<LogEntry> {
        let read = |call: Call<'_>| {
            let _held = Nesting::enter().filter(|_| !call.pipeline.config.options.disabled)?;
            let mut entry = LogEntry::default();
            let recorder = Recorder::for_span(call, &mut entry);
            let mut visitor = Visitor { recorder, skips_place: false };
            catch_unwind(AssertUnwindSafe(|| record(&mut visitor))).ok()?;
            entry.fields.make_unique();
            Some(entry)
        };
        self.destination.call(read).flatten()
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
            more.inherit(&data.entry);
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
        if severity != Severity::Error && !self.destination.may_send(severity) {
            return;
        }
        self.destination.call(|call| {
            if severity == Severity::Error && call.pipeline.config.options.span_events {
                for span in context.event_scope(event).into_iter().flatten() {
                    if let Some(data) = span.extensions_mut().get_mut::<SpanData>() {
                        data.had_error = true;
                    }
                }
            }
            let is_log =
                metadata.name() == "log event" && metadata.fields().field("log.target").is_some();
            let is_allowed = match is_log {
                true => with_text(event, "log.target", |target| {
                    call.allows_target(severity, target.unwrap_or(metadata.target()))
                }),
                false => call.allows_target(severity, metadata.target()),
            };
            if !is_allowed {
                return;
            }
            let _ = call.build(severity, |entry| {
                let site = if is_log { None } else { site_of(metadata) };
                let recorder = Recorder::for_event(call, entry, site);
                let mut visitor = Visitor { recorder, skips_place: is_log };
                event.record(&mut visitor);
                if visitor.recorder.entry.body.is_empty() {
                    find_body(event, &mut visitor.recorder);
                }
                let span = context.event_span(event);
                if visitor
                    .recorder
                    .try_seal(|entry| _ = span.as_ref().map(|it| add_whole_scope(entry, it)))
                {
                    return;
                }
                if let Some(span) = &span {
                    add_scope(call, entry, span, metadata);
                }
                match is_log {
                    true => add_log_source(call, entry, event),
                    false => add_source(call, entry, metadata),
                }
            });
        });
    }

    fn on_close(&self, id: Id, context: Context<'_, S>) {
        self.destination.call(|call| {
            let span = context.span(&id).filter(|_| call.pipeline.config.options.span_events)?;
            let (opened, had_error) =
                span.extensions().get::<SpanData>().map(|data| (data.opened, data.had_error))?;
            let metadata = span.metadata();
            let severity =
                severity(metadata).max(if had_error { Severity::Warn } else { Severity::Trace });
            let fill = |entry: &mut LogEntry| {
                entry.body.extend([span.name(), " closed"]);
                add_scope(call, entry, &span, metadata);
                add_source(call, entry, metadata);
                let seconds = opened.elapsed().as_secs_f64();
                write_scalar(seconds, call.begin_own(entry, "_duration_seconds"));
                write_scalar(had_error, call.begin_own(entry, "_had_error"));
            };
            call.allows_target(severity, metadata.target()).then(|| _ = call.build(severity, fill))
        });
    }
}
