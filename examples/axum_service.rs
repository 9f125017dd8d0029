//! An axum service whose requests and handlers are logged, tied together by a request id.
//!
//! `cargo run --example axum_service --features axum`

use axum::extract::{MatchedPath, Path};
use axum::{Router, routing::get};
use master_log_client::testing::Receiver;
use master_log_client::{configure, get_default_client, request_layer, tracing_layer};
use std::io::{Read, Write};
use tracing_subscriber::prelude::*;

async fn open_dome(Path(dome): Path<u32>) -> &'static str {
    tracing::info!(dome, "Opening the dome");
    "opening"
}

#[cfg_attr(test, tokio::test)]
#[cfg_attr(not(test), tokio::main(flavor = "current_thread"))]
async fn main() -> std::io::Result<()> {
    let receiver = Receiver::start()?;
    configure(receiver.config());
    tracing_subscriber::registry().with(tracing_layer()).init();
    let app = Router::new()
        .route("/domes/{dome}/open", get(open_dome))
        .layer(request_layer().route_from(MatchedPath::as_str));

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let mut socket = std::net::TcpStream::connect(listener.local_addr()?)?;
    tokio::spawn(axum::serve(listener, app).into_future());
    write!(socket, "GET /domes/2/open HTTP/1.0\r\n\r\n")?;
    tokio::task::spawn_blocking(move || socket.read_to_end(&mut Vec::new())).await??;

    let events = receiver.events_after_flush(&get_default_client());
    events.iter().for_each(|event| println!("{} {}", event["body"], event["metadata"]));
    let [handler, served] = [0, 1].map(|n| &events[n]["metadata"]);
    assert_eq!(receiver.bodies(), ["Opening the dome", "GET /domes/{dome}/open 200"]);
    assert!(served["request_id"].is_string() && handler["request_id"] == served["request_id"]);
    Ok(())
}
