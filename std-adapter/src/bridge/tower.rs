//! A tower layer that logs each request, and puts its id on the handler's events.

use super::Destination;
use crate::call::{Call, scope};
use crate::client::MasterLogClient;
use crate::entry::draft::Draft;
use crate::os::host::random;
use crate::redact::Redactor;
use master_log_core::Severity;
use std::collections::BTreeMap;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;
use tracing::Span;
use ureq_proto::http::{Extensions, HeaderMap, HeaderValue, Method, Request, Response};

/// The target of the layer's span and events, for a [`Filter`](crate::Filter).
const TARGET: &str = "request";
const REQUEST_ID: &str = "x-request-id";
/// A longer id is not taken over.
const MAX_ID_BYTES: usize = 128;
/// A longer path, method or header is cut, so that no caller can get its event refused.
const MAX_CHARS: usize = 1024;
/// The statuses of gRPC that blame the server: `UNKNOWN`, `DEADLINE_EXCEEDED`, `UNIMPLEMENTED`,
/// `INTERNAL`, `UNAVAILABLE` and `DATA_LOSS`.
const GRPC_FAULTS: [u8; 6] = [2, 4, 12, 13, 14, 15];

type RouteFinder = Arc<dyn Fn(&Extensions) -> Option<&str> + Send + Sync>;

/// A tower layer for a server, such as axum's or tonic's, that logs one event for each request.
///
/// ```
/// let layer = master_log_client::request_layer().headers(["user-agent"]);
/// ```
pub fn request_layer() -> RequestLayer {
    RequestLayer(Arc::new(Settings {
        destination: Destination::default(),
        headers: Vec::new(),
        find_route: None,
        redactor: Redactor::new(&[]),
    }))
}

/// The layer that [`request_layer`] makes.
///
/// Its event has `method`, `route`, `status`, `duration_seconds` and `request_id`. It is an `error`
/// if the server is at fault, and a `warn` if the request was dropped before its response.
///
/// The id is that of the header `x-request-id`, or else the trace id of `traceparent`, or else a new
/// one. The handler and the caller both get it in `x-request-id`. The handler runs in a span with
/// the id, so with [`tracing_layer`](crate::tracing_layer) installed its events have it too.
#[derive(Clone)]
#[must_use]
pub struct RequestLayer(Arc<Settings>);

#[derive(Clone)]
struct Settings {
    destination: Destination,
    headers: Vec<String>,
    find_route: Option<RouteFinder>,
    /// Headers are redacted even if the client redacts nothing else.
    redactor: Redactor,
}

impl RequestLayer {
    /// Sends to `client` in place of the default one.
    pub fn client(mut self, client: MasterLogClient) -> Self {
        Arc::make_mut(&mut self.0).destination = Destination(Some(client));
        self
    }

    /// Puts these headers of the request in `metadata.headers`, with their secrets masked.
    pub fn headers(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let names = names.into_iter().map(|name| name.into().to_ascii_lowercase());
        Arc::make_mut(&mut self.0).headers.extend(names);
        self
    }

    /// Takes the route from the request's extension of this type. For axum, pass
    /// `MatchedPath::as_str`. Without one, the route is the path, less its query.
    pub fn route_from<T: Send + Sync + 'static>(mut self, route: fn(&T) -> &str) -> Self {
        let find: RouteFinder = Arc::new(move |extensions| extensions.get().map(route));
        Arc::make_mut(&mut self.0).find_route = Some(find);
        self
    }
}

impl fmt::Debug for RequestLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestLayer").field("headers", &self.0.headers).finish_non_exhaustive()
    }
}

impl<S> tower_layer::Layer<S> for RequestLayer {
    type Service = RequestService<S>;

    fn layer(&self, inner: S) -> RequestService<S> {
        RequestService { inner, layer: self.clone() }
    }
}

/// A service within a [`RequestLayer`].
#[derive(Clone, Debug)]
pub struct RequestService<S> {
    inner: S,
    layer: RequestLayer,
}

impl<S, In, Out> tower_service::Service<Request<In>> for RequestService<S>
where
    S: tower_service::Service<Request<In>, Response = Response<Out>>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = RequestFuture<S::Future>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<In>) -> Self::Future {
        let mut exchange = Exchange::begin(&self.layer.0, &request);
        exchange.put_id(request.headers_mut());
        let inner = exchange.run(|| self.inner.call(request));
        RequestFuture { inner, exchange: Some(exchange) }
    }
}

pin_project_lite::pin_project! {
    /// The response of a [`RequestService`].
    pub struct RequestFuture<F> {
        #[pin]
        inner: F,
        exchange: Option<Exchange>,
    }
}

impl<F> fmt::Debug for RequestFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestFuture").finish_non_exhaustive()
    }
}

impl<F: Future<Output = Result<Response<Out>, E>>, Out, E> Future for RequestFuture<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let Some(exchange) = this.exchange else { return this.inner.poll(context) };
        let mut result = ready!(exchange.run(|| this.inner.poll(context)));
        exchange.ending = match &mut result {
            Ok(response) => {
                exchange.put_id(response.headers_mut());
                let grpc_status = text_of(response.headers(), "grpc-status");
                Ending::Answered(
                    response.status().as_u16(),
                    grpc_status.and_then(|it| it.parse().ok()),
                )
            }
            Err(_) => Ending::Failed,
        };
        *this.exchange = None;
        Poll::Ready(result)
    }
}

/// A request under way. It is logged when it is dropped, so that no way to end goes unlogged.
struct Exchange {
    settings: Arc<Settings>,
    span: Span,
    began: Instant,
    method: Method,
    route: String,
    id: String,
    trace_id: Option<String>,
    headers: BTreeMap<String, String>,
    ending: Ending,
}

#[derive(Clone, Copy)]
enum Ending {
    /// With the status of HTTP, and that of gRPC if the response's head has one.
    Answered(u16, Option<u8>),
    Failed,
    Panicked,
    Cancelled,
}

/// Whether this is the span that a handler runs in.
pub(super) fn owns(span: &tracing::Metadata<'_>) -> bool {
    span.module_path() == Some(module_path!())
}

fn text_of<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

fn cut(text: &str) -> &str {
    text.char_indices().nth(MAX_CHARS).map_or(text, |(end, _)| &text[..end])
}

/// The trace id of a `traceparent` that is valid by W3C's Trace Context.
fn trace_id(traceparent: &str) -> Option<&str> {
    let mut parts = traceparent.split('-');
    let mut hex = |len| {
        let is_hex = |part: &str| part.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'));
        parts.next().filter(|part| part.len() == len && is_hex(part))
    };
    let [version, trace, parent, _flags] = [hex(2)?, hex(32)?, hex(16)?, hex(2)?];
    let is_set = |id: &str| id.bytes().any(|digit| digit != b'0');
    // A later version may have more parts.
    let is_known = version != "ff" && (version != "00" || parts.next().is_none());
    (is_known && is_set(trace) && is_set(parent)).then_some(trace)
}

impl Exchange {
    fn begin<In>(settings: &Arc<Settings>, request: &Request<In>) -> Self {
        let headers = request.headers();
        let trace_id = text_of(headers, "traceparent").and_then(trace_id);
        let given =
            text_of(headers, REQUEST_ID).filter(|id| (1..=MAX_ID_BYTES).contains(&id.len()));
        let new_id = || format!("{:016x}{:016x}", random(), random());
        let id = given.or(trace_id).map_or_else(new_id, str::to_owned);
        let route = settings.find_route.as_ref().and_then(|find| find(request.extensions()));
        let chosen =
            settings.headers.iter().filter(|name| headers.contains_key(*name)).map(|name| {
                let values =
                    Vec::from_iter(headers.get_all(name).iter().map(HeaderValue::as_bytes));
                (name.clone(), cut(&String::from_utf8_lossy(&values.join(&b", "[..]))).to_owned())
            });
        Self {
            settings: settings.clone(),
            // At this level, no filter that lets an event through takes its id away.
            span: tracing::error_span!(target: TARGET, "request", request_id = id, trace_id),
            began: Instant::now(),
            method: request.method().clone(),
            route: cut(route.unwrap_or(request.uri().path())).to_owned(),
            id,
            trace_id: trace_id.map(str::to_owned),
            headers: chosen.collect(),
            ending: Ending::Cancelled,
        }
    }

    fn put_id(&self, headers: &mut HeaderMap) {
        // A map that is full takes nothing more, and that must not fail the request.
        let _ = HeaderValue::from_str(&self.id).map(|id| headers.try_insert(REQUEST_ID, id));
    }

    /// Runs a step of the handler.
    fn run<R>(&mut self, step: impl FnOnce() -> R) -> R {
        self.ending = Ending::Panicked;
        let result = self.span.in_scope(step);
        self.ending = Ending::Cancelled;
        result
    }

    fn severity(&self) -> Severity {
        match self.ending {
            Ending::Answered(_, Some(code)) if GRPC_FAULTS.contains(&code) => Severity::Error,
            Ending::Answered(..500, _) => Severity::Info,
            Ending::Cancelled => Severity::Warn,
            Ending::Answered(..) | Ending::Failed | Ending::Panicked => Severity::Error,
        }
    }

    fn write(&self, call: Call<'_>, draft: &mut Draft) {
        let method = cut(self.method.as_str());
        let outcome: &dyn fmt::Display = match &self.ending {
            Ending::Answered(_, Some(code @ 1..)) => &format!("gRPC {code}"),
            Ending::Answered(status, _) => status,
            Ending::Failed => &"failed",
            Ending::Panicked => &"panicked",
            Ending::Cancelled => &"cancelled",
        };
        call.format(&mut draft.body, format_args!("{method} {} {outcome}", self.route));
        let fields = &mut draft.fields;
        fields.insert("method", method);
        fields.insert("route", &self.route);
        if let Ending::Answered(status, grpc_status) = self.ending {
            fields.insert("status", &status);
            grpc_status.inspect(|code| fields.insert("grpc_status", code));
        }
        fields.insert("duration_seconds", &self.began.elapsed().as_secs_f64());
        fields.insert("request_id", &self.id);
        self.trace_id.as_ref().inspect(|id| fields.insert("trace_id", id));
        if !self.headers.is_empty() {
            let json = serde_json::to_vec(&self.headers).unwrap_or(b"{}".into());
            fields.begin("headers").extend_from_slice(&self.settings.redactor.json(&json));
        }
        let scope = self.span.in_scope(scope::current);
        scope.inspect(|scope| scope.add_what_fits(call, draft, 0));
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        let severity = self.severity();
        self.settings.destination.call(|call| {
            if call.allows_target(severity, TARGET) {
                let _ = call.build(severity, |draft| self.write(call, draft));
            }
        });
    }
}
