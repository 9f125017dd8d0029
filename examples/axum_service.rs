//! An axum service whose requests and handlers log through `tracing`, tied together by a request id.
//!
//! `cargo run --example axum_service --features axum`

use axum::extract::{Path, Request};
use axum::response::Response;
use axum::{Router, routing::get};
use master_log_client::testing::Receiver;
use std::io::{Read, Write};
use std::time::Duration;
use tower_http::request_id::{MakeRequestUuid, SetRequestIdLayer};
use tower_http::trace::TraceLayer;
use tracing_subscriber::prelude::*;

async fn open_dome(Path(dome): Path<u32>) -> &'static str {
    tracing::info!(dome, "Opening the dome");
    "opening"
}

fn app() -> Router {
    let trace = TraceLayer::new_for_http()
        .make_span_with(|request: &Request| {
            let request_id = request.headers().get("x-request-id").and_then(|id| id.to_str().ok());
            tracing::info_span!("request", method = %request.method(), path = request.uri().path(), request_id)
        })
        .on_response(|response: &Response, latency: Duration, _: &tracing::Span| {
            let (status, latency_seconds) = (response.status().as_u16(), latency.as_secs_f64());
            tracing::info!(status, latency_seconds, "Request served");
        });
    let layers = (SetRequestIdLayer::x_request_id(MakeRequestUuid), trace);
    Router::new().route("/domes/{dome}/open", get(open_dome)).layer(layers)
}

#[cfg_attr(test, tokio::test)]
#[cfg_attr(not(test), tokio::main(flavor = "current_thread"))]
async fn main() -> std::io::Result<()> {
    let receiver = Receiver::start()?;
    master_log_client::configure(receiver.config());
    tracing_subscriber::registry().with(master_log_client::tracing_layer()).init();

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, app()).into_future());
    for path in ["/domes/2/open", "/nowhere"] {
        let browse = move || {
            let mut socket = std::net::TcpStream::connect(address)?;
            write!(socket, "GET {path} HTTP/1.0\r\n\r\n")?;
            socket.read_to_end(&mut Vec::new())
        };
        tokio::task::spawn_blocking(browse).await??;
    }
    // A flush blocks, and needs nothing from the runtime.
    assert!(master_log_client::shutdown(Duration::from_secs(30)).ok);

    let events = receiver.events();
    events.iter().for_each(|event| println!("{} {}", event["body"], event["metadata"]));
    let [handler, served, not_found] = [0, 1, 2].map(|n| &events[n]["metadata"]);
    assert_eq!(receiver.bodies(), ["Opening the dome", "Request served", "Request served"]);
    assert!(
        served["method"] == "GET" && served["path"] == "/domes/2/open" && served["status"] == 200
    );
    assert!(served["latency_seconds"].is_f64() && served["request_id"].is_string());
    assert!(handler["request_id"] == served["request_id"] && handler["dome"] == 2);
    assert!(not_found["request_id"] != served["request_id"] && not_found["status"] == 404);
    Ok(())
}
