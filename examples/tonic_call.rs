//! One gRPC call to a tonic service, logged with a request id.
//!
//! `cargo run --example tonic_call --features tonic`. The service is the standard health check, so
//! that no protobuf compiler is needed.

use master_log_client::testing::Receiver;
use master_log_client::{configure, get_default_client, request_layer, tracing_layer};
use tonic::codegen::BoxStream;
use tonic::transport::{Channel, Server, server::TcpIncoming};
use tonic::{Request, Response, Status};
use tonic_health::pb::health_server::{Health, HealthServer};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse, health_client::HealthClient};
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
    configure(receiver.config());
    tracing_subscriber::registry().with(tracing_layer()).init();

    let incoming = TcpIncoming::bind("127.0.0.1:0".parse()?)?;
    let url = format!("http://{}", incoming.local_addr()?);
    tokio::spawn(
        Server::builder()
            .layer(request_layer())
            .serve_with_incoming(HealthServer::new(Dome), incoming),
    );

    let mut client = HealthClient::new(Channel::from_shared(url)?.connect().await?);
    client.check(HealthCheckRequest { service: "shutter".into() }).await?;

    let events = receiver.events_after_flush(&get_default_client());
    events.iter().for_each(|event| println!("{} {}", event["body"], event["metadata"]));
    let [handler, served] = [0, 1].map(|n| &events[n]["metadata"]);
    assert_eq!(receiver.bodies(), ["Checking", "POST /grpc.health.v1.Health/Check 200"]);
    assert!(served["request_id"].is_string() && handler["request_id"] == served["request_id"]);
    Ok(())
}
