//! Events and spans of `tracing` as events.

mod levels;
mod visitors;

use super::recorder::Recorder;
use super::{Destination, Incoming, send};
use crate::call::Call;
use crate::call::scope::{Entered, Scope, is_in_a_span, with_entered};
use crate::client::MasterLogClient;
use crate::entry::draft::Draft;
use crate::entry::json::write_scalar;
use crate::entry::nesting::Nesting;
use crate::entry::site::Site;
use crate::entry::source::Source;
use master_log_core::Severity;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;
use tracing_core::span::{Attributes, Id, Record};
use tracing_core::{Event, Level, LevelFilter, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::{LookupSpan, SpanRef};
use visitors::{find_body, site_of, source_of, with_log_source};

/// A layer that sends the events of `tracing` to the default client, also after
/// [`configure`](crate::configure) has replaced it.
///
/// ```no_run
/// use tracing_subscriber::prelude::*;
///
/// let subscriber = tracing_subscriber::registry().with(master_log_client::tracing_layer());
/// tracing::subscriber::set_global_default(subscriber)?;
/// tracing::warn!(degrees = 31, "The dome is warm");
/// # Ok::<(), tracing::subscriber::SetGlobalDefaultError>(())
/// ```
pub fn tracing_layer() -> TracingLayer {
    TracingLayer { destination: Destination::default(), id: crate::os::host::random() }
}

/// The layer that [`tracing_layer`] makes.
///
/// Fields become members of `metadata`, but for `title`, `tags` and `ttl_seconds`, which set those.
/// The fields and tags of enclosing spans are merged in, the innermost winning and long ones cut,
/// and their names go in `metadata.span`. It never sleeps for backpressure. It filters nothing for
/// other layers, unless [`span_level`](crate::MasterLogConfig::span_level) is set.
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

/// A subscriber that keeps data for its spans.
trait Registry: Subscriber + for<'a> LookupSpan<'a> {}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Registry for S {}

/// What a span holds: a scope for each of our layers that saw it open.
struct Scopes(Vec<Arc<Scope>>);

impl TracingLayer {
    /// The fields of a span, unless it is below `SPAN_LEVEL`. They are read before any lock of the span's is taken.
    fn span_fields(
        &self,
        span: &Metadata<'_>,
        record: impl Fn(&mut Recorder<'_>),
    ) -> Option<Draft> {
        let read = |call: Call<'_>| {
            let counts =
                !call.options().disabled && Some(severity(span)) >= call.options().span_level;
            let _held = Nesting::enter().filter(|_| counts)?;
            let mut draft = Draft::take(Severity::Info);
            let mut recorder = Recorder::for_span(call, &mut draft);
            catch_unwind(AssertUnwindSafe(|| record(&mut recorder))).ok()?;
            draft.fields.make_unique();
            // A copy takes no more memory than it needs, for as long as the span lives.
            let fields = Draft::clone(&draft);
            draft.recycle();
            Some(fields)
        };
        self.destination.call(read).flatten()
    }

    /// A span that has no scope of this layer's is from before a reload, and its old one serves.
    fn scope_of(&self, span: &SpanRef<'_, impl Registry>) -> Option<Arc<Scope>> {
        let extensions = span.extensions();
        let Scopes(scopes) = extensions.get()?;
        scopes.iter().find(|scope| scope.layer == self.id).or(scopes.first()).cloned()
    }

    /// The scope of `span`, or else of the nearest span around it that has one.
    fn nearest_scope(&self, span: Option<SpanRef<'_, impl Registry>>) -> Option<Arc<Scope>> {
        let span = span?;
        self.scope_of(&span).or_else(|| span.scope().find_map(|outer| self.scope_of(&outer)))
    }

    /// What this thread has entered says the same as the registry, and in a fraction of the time.
    #[inline(always)]
    fn scope_around(
        &self,
        event: &Event<'_>,
        context: &Context<'_, impl Registry>,
    ) -> Option<Arc<Scope>> {
        if event.is_contextual() {
            if !is_in_a_span() {
                return None;
            }
            let own = |last: &Entered| (last.layer == self.id).then(|| last.scope.upgrade());
            if let Some(scope) = with_entered(|entered| own(entered.last()?)).flatten() {
                return scope;
            }
        }
        self.nearest_scope(context.event_span(event))
    }
}

/// An event, with what else a layer knows of it.
struct Traced<'a, S> {
    layer: &'a TracingLayer,
    event: &'a Event<'a>,
    context: &'a Context<'a, S>,
    /// Its real place, if it is a record of the `log` crate.
    log_source: Option<Source<'a>>,
}

impl<S: Registry> Incoming for Traced<'_, S> {
    const IS_TRACING: bool = true;

    #[inline]
    fn may_be_a_copy(&self) -> bool {
        self.log_source.is_some()
    }

    #[inline]
    fn source(&self) -> Source<'_> {
        self.log_source.unwrap_or_else(|| source_of(self.event.metadata()))
    }

    #[inline]
    fn site(&self) -> Option<&'static Site> {
        if self.log_source.is_some() { None } else { site_of(self.event.metadata()) }
    }

    #[inline]
    fn scope(&self) -> Option<Arc<Scope>> {
        self.layer.scope_around(self.event, self.context)
    }

    #[inline]
    fn record(&self, recorder: &mut Recorder<'_>) {
        recorder.skips_place = self.log_source.is_some();
        self.event.record(recorder);
    }

    fn find_body(&self, recorder: &mut Recorder<'_>) {
        find_body(self.event, recorder);
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for TracingLayer {
    fn max_level_hint(&self) -> Option<LevelFilter> {
        levels::hint(&self.destination)
    }

    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let Some(span) = context.span(id) else { return };
        let Some(fields) =
            self.span_fields(span.metadata(), |recorder| attributes.record(recorder))
        else {
            return;
        };
        let scope = Arc::new(Scope {
            layer: self.id,
            name: span.name(),
            parent: self.nearest_scope(span.parent()),
            context: fields.into(),
            opened: Instant::now(),
            had_error: false.into(),
        });
        let mut extensions = span.extensions_mut();
        match extensions.get_mut() {
            Some(Scopes(scopes)) => scopes.push(scope),
            None => extensions.insert(Scopes(vec![scope])),
        }
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, context: Context<'_, S>) {
        if let Some(span) = context.span(id)
            && let Some(scope) = self.scope_of(&span)
            && let Some(more) =
                self.span_fields(span.metadata(), |recorder| values.record(recorder))
        {
            scope.record(more);
        }
    }

    fn on_enter(&self, id: &Id, context: Context<'_, S>) {
        let scope = self.nearest_scope(context.span(id));
        let scope = scope.as_ref().map(Arc::downgrade).unwrap_or_default();
        with_entered(|entered| {
            entered.push(Entered { layer: self.id, span: id.into_u64(), scope })
        });
    }

    fn on_exit(&self, id: &Id, _: Context<'_, S>) {
        with_entered(|entered| {
            let found = entered.iter().rposition(|it| it.span == id.into_u64());
            found.map(|at| entered.remove(at))
        });
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let metadata = event.metadata();
        let severity = severity(metadata);
        // An error marks its spans even if it is not sent.
        if severity == Severity::Error
            && let Some(scope) = self.scope_around(event, &context)
        {
            scope.outward().for_each(|scope| scope.had_error.store(true, Relaxed));
        }
        if !self.destination.may_send(severity) {
            return;
        }
        let traced = Traced { layer: self, event, context: &context, log_source: None };
        self.destination.call(|call| {
            if metadata.name() == "log event" && metadata.fields().field("log.target").is_some() {
                with_log_source(event, |source| {
                    send(call, severity, &Traced { log_source: Some(source), ..traced });
                });
            } else {
                send(call, severity, &traced);
            }
        });
    }

    fn on_close(&self, id: Id, context: Context<'_, S>) {
        self.destination.call(|call| {
            let span = context.span(&id).filter(|_| call.options().span_events)?;
            // The tower layer has an event of its own for that.
            #[cfg(feature = "tower")]
            if super::tower::owns(span.metadata()) {
                return None;
            }
            let scope = self.scope_of(&span)?;
            let had_error = scope.had_error.load(Relaxed);
            let metadata = span.metadata();
            let least = if had_error { Severity::Warn } else { Severity::Trace };
            let severity = severity(metadata).max(least);
            let fill = |draft: &mut Draft| {
                draft.body.extend([span.name(), " closed"]);
                scope.add_what_fits(call, draft, source_of(metadata).len());
                call.add_source(draft, source_of(metadata));
                let seconds = scope.opened.elapsed().as_secs_f64();
                write_scalar(seconds, call.begin_own(draft, "_duration_seconds"));
                write_scalar(had_error, call.begin_own(draft, "_had_error"));
            };
            call.allows_target(severity, metadata.target()).then(|| _ = call.build(severity, fill))
        });
    }
}
