use master_log_peers::{QUEUE, argument, batch_size, measure_layer, paced, paced_batch_size};
use opentelemetry_appender_tracing::layer::OpenTelemetryTracingBridge;
use opentelemetry_otlp::{LogExporter, WithExportConfig};
use opentelemetry_sdk::logs::{BatchConfigBuilder, BatchLogProcessor, SdkLoggerProvider};
use tracing_subscriber::prelude::*;

fn main() {
    let exporter =
        LogExporter::builder().with_http().with_endpoint(argument(2) + "/v1/logs").build();
    let is_paced = argument(1) == "paced";
    let size = if is_paced { paced_batch_size() } else { batch_size() };
    let batches = size.into_iter().fold(BatchConfigBuilder::default(), |batches, size| {
        batches.with_max_export_batch_size(size).with_max_queue_size(QUEUE)
    });
    let processor =
        BatchLogProcessor::builder(exporter.unwrap()).with_batch_config(batches.build());
    let provider = SdkLoggerProvider::builder().with_log_processor(processor.build()).build();
    tracing_subscriber::registry().with(OpenTelemetryTracingBridge::new(&provider)).init();
    if is_paced {
        // Its flush gives up after 5 s, so it is repeated for as long as the others may take.
        return paced(|| _ = (0..12).any(|_| provider.force_flush().is_ok()));
    }
    measure_layer(|| provider.force_flush().unwrap());
}
