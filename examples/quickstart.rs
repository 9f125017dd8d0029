//! Ships a few events, or the lines of a file, and shows what arrived.
//!
//! `cargo run --example quickstart [FILE]`. Without `MASTER_LOG_ENDPOINT` it starts a receiver of
//! its own.

use master_log_client::testing::Receiver;
use master_log_client::{
    LogEntry, MasterLogConfig, Severity, configure, flush, log_entry, mlog, stats, warnf,
};
use std::error::Error;
use std::io::{BufRead, BufReader, Write};
use std::process::ExitCode;
use std::time::Duration;

fn main() -> ExitCode {
    let Err(error) = run() else { return ExitCode::SUCCESS };
    eprintln!("quickstart: {error}");
    ExitCode::FAILURE
}

fn run() -> Result<(), Box<dyn Error>> {
    let mut config = MasterLogConfig::from_env();
    let receiver = config.endpoint.is_none().then(Receiver::start).transpose()?;
    if let Some(receiver) = &receiver {
        config = config.endpoint(receiver.endpoint()).api_key(receiver.key());
    }
    // A file is read faster than it is sent, so calls wait for room and do not sleep otherwise.
    configure(
        config.backpressure(false).drop_when_full(false).queue_timeout(Duration::from_secs(10)),
    );

    match std::env::args_os().nth(1) {
        Some(path) => ship_file(path.as_ref())?,
        None => {
            mlog("Shutter opened");
            warnf!("Dome at {} degrees", 31);
            log_entry(
                LogEntry::with_title("Low flow", "Pump 2 is below its flow limit")
                    .severity(Severity::Error)
                    .tags(["pump", "coolant"])
                    .metadata_field("litres_per_minute", 1.25),
            );
        }
    }

    // A slow link may need several flushes. One that delivers nothing is the last.
    let flushed = loop {
        let flushed = flush(Duration::from_secs(30));
        if flushed.accepted.unwrap_or(0) == 0 || stats().pending == 0 {
            break flushed;
        }
    };
    let mut out = std::io::stdout().lock();
    for event in receiver.iter().flat_map(|receiver| receiver.events()) {
        let severity = event["severity"].as_str().unwrap_or_default();
        writeln!(
            out,
            "{severity:5} {:?} {}",
            event["body"].as_str().unwrap_or_default(),
            event["tags"]
        )?;
    }
    let delivered = stats().delivered;
    writeln!(out, "{delivered} event{} delivered", if delivered == 1 { "" } else { "s" })?;
    flushed.error.map_or(Ok(()), |error| Err(error.into()))
}

/// Reads UTF-8. `mlog pipe` also reads other encodings, and finds each line's severity.
fn ship_file(path: &std::path::Path) -> Result<(), Box<dyn Error>> {
    let file =
        std::fs::File::open(path).map_err(|error| format!("cannot open {path:?}: {error}"))?;
    for line in BufReader::new(file).split(b'\n') {
        let line = line?;
        if line.starts_with(b"\xFF\xFE") || line.starts_with(b"\xFE\xFF") {
            return Err(format!("{path:?} is UTF-16; ship it with `mlog pipe`").into());
        }
        let line = String::from_utf8_lossy(line.strip_suffix(b"\r").unwrap_or(&line));
        if let Some(error) = mlog(line.trim_start_matches('\u{feff}')).error {
            return Err(error.into());
        }
    }
    Ok(())
}
