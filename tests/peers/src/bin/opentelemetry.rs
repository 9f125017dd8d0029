use master_log_peers::{BATCH, QUEUE, argument, layer_event, measure};
use opentelemetry_appender_tracing::layer::OpenTelemetryTracingBridge;
use opentelemetry_otlp::{LogExporter, WithExportConfig};
use opentelemetry_sdk::logs::{BatchConfigBuilder, BatchLogProcessor, SdkLoggerProvider};
use tracing_subscriber::prelude::*;

fn main() {
    let exporter =
        LogExporter::builder().with_http().with_endpoint(argument(2) + "/v1/logs").build();
    let batches =
        BatchConfigBuilder::default().with_max_export_batch_size(BATCH).with_max_queue_size(QUEUE);
    let processor =
        BatchLogProcessor::builder(exporter.unwrap()).with_batch_config(batches.build());
    let provider = SdkLoggerProvider::builder().with_log_processor(processor.build()).build();
    tracing_subscriber::registry().with(OpenTelemetryTracingBridge::new(&provider)).init();
    measure(layer_event, || provider.force_flush().unwrap());
}
