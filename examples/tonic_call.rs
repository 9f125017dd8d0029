//! One gRPC call to a tonic service, logged through `tracing` with a request id.
//!
//! `cargo run --example tonic_call --features tonic`. The service is the standard health check, so
//! that no protobuf compiler is needed.

use master_log_client::testing::Receiver;
use std::time::Duration;
use tonic::codegen::{BoxStream, http};
use tonic::transport::{Channel, Server, server::TcpIncoming};
use tonic::{Request, Response, Status, body::Body};
use tonic_health::pb::health_server::{Health, HealthServer};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse, health_client::HealthClient};
use tower_http::request_id::{MakeRequestUuid, SetRequestIdLayer};
use tower_http::trace::TraceLayer;
use tracing_subscriber::prelude::*;

struct Dome;

#[tonic::async_trait]
impl Health for Dome {
    type WatchStream = BoxStream<HealthCheckResponse>;

    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        tracing::info!(part = request.get_ref().service, "Checking");
        Ok(Response::new(HealthCheckResponse { status: 1 }))
    }

    async fn watch(
        &self,
        _: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        Err(Status::unimplemented("this service only answers checks"))
    }
}

#[cfg_attr(test, tokio::test)]
#[cfg_attr(not(test), tokio::main(flavor = "current_thread"))]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let receiver = Receiver::start()?;
    master_log_client::configure(receiver.config());
    tracing_subscriber::registry().with(master_log_client::tracing_layer()).init();

    let trace = TraceLayer::new_for_grpc()
        .make_span_with(|request: &http::Request<Body>| {
            let request_id = request.headers().get("x-request-id").and_then(|id| id.to_str().ok());
            tracing::info_span!("call", method = %request.method(), path = request.uri().path(), request_id)
        })
        .on_response(|response: &http::Response<Body>, latency: Duration, _: &tracing::Span| {
            // A call that fails at once has its status in the headers. Otherwise it is 0, for OK.
            let status = Status::from_header_map(response.headers()).map_or(0, |s| s.code() as i32);
            tracing::info!(status, latency_seconds = latency.as_secs_f64(), "Call served");
        });
    let layers = tower::ServiceBuilder::new()
        .layer(SetRequestIdLayer::x_request_id(MakeRequestUuid))
        .layer(trace);
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse()?)?;
    let url = format!("http://{}", incoming.local_addr()?);
    tokio::spawn(
        Server::builder().layer(layers).serve_with_incoming(HealthServer::new(Dome), incoming),
    );

    let mut client = HealthClient::new(Channel::from_shared(url)?.connect().await?);
    client.check(HealthCheckRequest { service: "shutter".into() }).await?;
    assert!(master_log_client::flush(Duration::from_secs(30)).ok);

    let events = receiver.events();
    events.iter().for_each(|event| println!("{} {}", event["body"], event["metadata"]));
    let [handler, served] = [0, 1].map(|n| &events[n]["metadata"]);
    assert_eq!(receiver.bodies(), ["Checking", "Call served"]);
    assert!(served["method"] == "POST" && served["path"] == "/grpc.health.v1.Health/Check");
    assert!(served["status"] == 0 && served["latency_seconds"].is_f64());
    assert!(served["request_id"].is_string() && handler["request_id"] == served["request_id"]);
    Ok(())
}
