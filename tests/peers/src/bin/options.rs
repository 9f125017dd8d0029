//! The same calls with each of the options for services off and on: `options all URL ROUNDS`.

use master_log_peers::{WAIT, argument, layer_event, measure};
use ours::*;
use std::future::{Ready, ready};
use std::hint::black_box;
use std::task::{Context, Waker};
use tower::{Layer, Service};
use tracing_subscriber::prelude::*;

fn with(change: fn(Config) -> Config, name: &str, log: impl Fn(u32)) {
    let config = Config::default().endpoint(argument(2)).api_key("key").backpressure(false);
    configure(change(config.batch_size(100).on_error(|_| {})));
    measure(name, log, || assert!(flush(WAIT).ok));
}

fn with_secret(n: u32) {
    tracing::info!(camera = "north", frame = n, password = "hunter2", "exposure {n} token=abc");
}

fn handler(_: http::Request<()>) -> Ready<Result<http::Response<()>, ()>> {
    ready(Ok(http::Response::new(())))
}

fn request(mut service: impl Service<http::Request<()>>) {
    let response = std::pin::pin!(service.call(http::Request::new(())));
    assert!(black_box(response.poll(&mut Context::from_waker(Waker::noop()))).is_ready());
}

fn main() {
    tracing_subscriber::registry().with(tracing_layer()).init();
    let plain = |config| config;
    with(plain, "off", layer_event);
    with(|config| config.site_rate_limit(u32::MAX / 8), "site-passes", layer_event);
    with(|config| config.site_rate_limit(1), "site-refuses", layer_event);
    with(|config| config.redact(true), "redact", layer_event);
    with(|config| config.redact(true), "redact-masks", with_secret);

    let span = tracing::info_span!("request", trace = "3f2b8c1e", tenant = "palomar");
    with(plain, "direct", |n| _ = mlogf!("exposure {n} saved"));
    span.in_scope(|| with(plain, "direct-in-span", |n| _ = mlogf!("exposure {n} saved")));
    with(plain, "enter", |_| span.in_scope(|| {}));
    let trace_span = |n| tracing::trace_span!("poll", n).in_scope(|| {});
    with(plain, "trace-span", trace_span);
    with(|config| config.span_level(Severity::Info), "trace-span-off", trace_span);

    let layer = request_layer();
    with(plain, "request", |_| request(tower::service_fn(handler)));
    with(plain, "request-logged", |_| request(layer.layer(tower::service_fn(handler))));
    with(plain, "health", |_| _ = black_box(health()));
}
