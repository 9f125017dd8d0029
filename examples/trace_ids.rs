//! OpenTelemetry's trace and span ids on each event, so that a log leads to its trace.
//!
//! `cargo run --example trace_ids --features opentelemetry`

use master_log_client::LogEntry;
use master_log_client::testing::Receiver;
use opentelemetry::trace::{TraceContextExt, TracerProvider};
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider};
use std::time::Duration;
use tracing_subscriber::prelude::*;

/// The hook runs in the calling thread, where tracing-opentelemetry has made the entered span the
/// current one. So it serves `tracing`, `log` and direct calls alike.
fn add_trace_ids(entry: LogEntry) -> Option<LogEntry> {
    let ids = opentelemetry::Context::current().span().span_context().clone();
    if !ids.is_valid() {
        return Some(entry);
    }
    let entry = entry.metadata_field("trace_id", format_args!("{}", ids.trace_id()));
    Some(entry.metadata_field("span_id", format_args!("{}", ids.span_id())))
}

#[tracing::instrument]
fn expose(seconds: u32) {
    tracing::info!("Exposing");
    tracing::info_span!("read_out").in_scope(|| master_log_client::warn("A hot pixel"));
}

#[cfg_attr(test, test)]
fn main() -> std::io::Result<()> {
    let receiver = Receiver::start()?;
    master_log_client::configure(receiver.config().before_send(add_trace_ids));

    // A real program exports its spans with OTLP.
    let exporter = InMemorySpanExporter::default();
    let provider = SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build();
    tracing_subscriber::registry()
        .with(tracing_opentelemetry::layer().with_tracer(provider.tracer("camera")))
        .with(master_log_client::tracing_layer())
        .init();

    expose(30);
    tracing::info!("Idle");
    assert!(master_log_client::shutdown(Duration::from_secs(30)).ok);

    let (events, spans) = (receiver.events(), exporter.get_finished_spans().unwrap());
    for (event, name) in events.iter().zip(["expose", "read_out"]) {
        let (metadata, span) = (&event["metadata"], spans.iter().find(|span| span.name == name));
        println!(
            "{} in trace {}, span {}",
            event["body"], metadata["trace_id"], metadata["span_id"]
        );
        assert_eq!(metadata["trace_id"], span.unwrap().span_context.trace_id().to_string());
        assert_eq!(metadata["span_id"], span.unwrap().span_context.span_id().to_string());
    }
    assert!(events[2]["body"] == "Idle" && events[2]["metadata"].get("trace_id").is_none());
    Ok(())
}
