//! Events and spans of `tracing` as events.

mod visitors;

use super::Destination;
use super::recorder::Recorder;
use crate::call::Call;
use crate::client::MasterLogClient;
use crate::entry::LogEntry;
use crate::entry::fields::write_string;
use crate::entry::nesting::Nesting;
use crate::entry::source::Source;
use master_log_core::Severity;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;
use std::time::Instant;
use tracing_core::span::{Attributes, Id, Record};
use tracing_core::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::{LookupSpan, SpanRef};
use visitors::{Visitor, find_body, log_line, with_text};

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

/// Adds `metadata.source`. Each thread keeps it ready for the call sites that it has seen last.
#[inline]
fn add_source(call: Call<'_>, entry: &mut LogEntry, site: &'static Metadata<'static>) {
    const SLOTS: usize = 61;
    type Slot = (*const Metadata<'static>, Vec<u8>);
    thread_local!(static SITES: RefCell<Vec<Slot>> = RefCell::new(vec![(ptr::null(), Vec::new()); SLOTS]));
    let source = || Source { target: Some(site.target()), file: site.file(), line: site.line() };
    let from_cache = SITES.try_with(|sites| {
        let (known, ready) = &mut sites.borrow_mut()[ptr::from_ref(site).addr() / 8 % SLOTS];
        if !ptr::eq(*known, site) {
            *known = site;
            ready.clear();
            source().write(ready);
        }
        call.add_own(entry, "_source", |json| json.extend_from_slice(ready));
    });
    if from_cache.is_err() {
        call.add_source(entry, source());
    }
}

/// [`add_source`] for a record of the `log` crate, which has its real place in fields.
fn add_log_source(call: Call<'_>, entry: &mut LogEntry, event: &Event<'_>) {
    let line = log_line(event);
    with_text(event, "log.target", |target| {
        with_text(event, "log.file", |file| call.add_source(entry, Source { target, file, line }));
    });
}

/// Adds the fields of `span` and the spans around it, and the path of their names. What the event
/// only inherits must not get it refused, so a span whose fields do not fit is left out.
fn add_scope<S: for<'a> LookupSpan<'a>>(
    call: Call<'_>,
    entry: &mut LogEntry,
    span: &SpanRef<'_, S>,
    site: &Metadata<'_>,
) {
    /// For the members that are added after this, beside the texts of the source.
    const OWN_BYTES: usize = 192;
    const PATH_BYTES: usize = 16 << 10;
    // The end of the body serves as scratch space for the path.
    let start = entry.body.len();
    let source = site.target().len() + site.file().map_or(0, str::len);
    let taken = entry.size() + call.context.size() + source + OWN_BYTES;
    let mut room = call.pipeline.config.options.max_event_bytes.saturating_sub(taken);
    // A walk is dear, so the path is measured only if room is short.
    room = room.saturating_sub(match room > 4 * PATH_BYTES {
        true => PATH_BYTES,
        false => span.scope().map(|span| span.name().len() + 1).sum(),
    });
    let mut is_cut = false;
    // Walking from the root would allocate.
    for span in span.scope() {
        entry.body.insert_str(start, if entry.body.len() == start { "" } else { ":" });
        entry.body.insert_str(start, span.name());
        match span.extensions().get::<SpanData>().map(|data| &data.entry) {
            Some(fields) if fields.size() > room => is_cut = true,
            Some(fields) => {
                room -= fields.size();
                entry.inherit(fields);
            }
            None => {}
        }
    }
    let mut body = std::mem::take(&mut entry.body);
    call.add_own(entry, "_span", |json| write_string(&body[start..], json));
    body.truncate(start);
    entry.body = body;
    if is_cut {
        call.add_own(entry, "_span_fields_cut", |json| json.extend_from_slice(b"true"));
    }
}

impl TracingLayer {
    /// The fields of a span. They are read before any lock of the span's is taken.
    fn span_fields(&self, record: impl Fn(&mut Visitor<'_>)) -> Option<LogEntry> {
        let read = |call: Call<'_>| {
            let _held = Nesting::enter().filter(|_| !call.pipeline.config.options.disabled)?;
            let mut entry = LogEntry::default();
            let recorder = Recorder { call, entry: &mut entry, is_span: true };
            let mut visitor = Visitor { recorder, skips_place: false };
            catch_unwind(AssertUnwindSafe(|| record(&mut visitor))).ok()?;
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
            let allows = |target: Option<&str>| {
                call.allows_target(severity, target.unwrap_or(metadata.target()))
            };
            if !if is_log { with_text(event, "log.target", allows) } else { allows(None) } {
                return;
            }
            let _ = call.build(severity, |entry| {
                let recorder = Recorder::for_event(call, entry);
                let mut visitor = Visitor { recorder, skips_place: is_log };
                event.record(&mut visitor);
                if visitor.recorder.entry.body.is_empty() {
                    find_body(event, &mut visitor.recorder);
                }
                if let Some(span) = context.event_span(event) {
                    add_scope(call, entry, &span, metadata);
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
                call.add_own(entry, "_duration_seconds", |json| {
                    _ = serde_json::to_writer(json, &seconds)
                });
                call.add_own(entry, "_had_error", |json| {
                    _ = serde_json::to_writer(json, &had_error)
                });
            };
            call.allows_target(severity, metadata.target()).then(|| _ = call.build(severity, fill))
        });
    }
}
