//! `mlog run`.
//!
//! The job comes first. It runs whatever is wrong with the settings, and the threads that read its
//! output never wait for the backend or the disk: what finds no room, the client counts as lost.

mod last_event;
mod stream;

use crate::arguments::{Connection, Run};
use crate::failure::Failure;
use crate::os::{self, Supervisor};
use crate::settings::Settings;
use crate::ship::Shipper;
use crate::ship::destination::Destination;
use crate::terminal::{counted, note};
use master_log_client::{
    LogEntry, MASTER_LOG_MAX_QUEUE_BYTES_ENV, MASTER_LOG_MAX_QUEUE_SIZE_ENV, MasterLogConfig,
};
use std::io::ErrorKind;
use std::process::{Command, ExitCode, Stdio};
use std::sync::Arc;
use std::time::Instant;
use stream::Streams;

/// A job can write much faster than a backend takes it, and is not made to wait. The queue takes
/// this much memory only while it is that far behind.
const QUEUE_BYTES: usize = 128 << 20;
/// As in a shell.
const CANNOT_RUN: u8 = 126;
const NOT_FOUND: u8 = 127;

pub fn run(
    connection: &Connection,
    Run { command, merge, shipping }: &Run,
) -> Result<ExitCode, Failure> {
    let destination = Destination::open(connection, &shipping.common, never_waiting);
    let shipper = destination.and_then(|to| Shipper::new(to, shipping, true)).map(Arc::new);
    let shipper = shipper.inspect_err(|failure| failure.tell(connection)).ok();

    let mut supervisor = Supervisor::new().map_err(Failure::System)?;
    let has_encoding = shipping.common.encoding.is_some();
    let (streams, [stdout, stderr]) =
        Streams::start(shipper.as_ref(), has_encoding, *merge).map_err(Failure::System)?;
    let (program, start) = (&command[0], Instant::now());
    // The `Command` holds the pipes' ends, so it must not outlive this statement.
    let job = Command::new(program)
        .args(&command[1..])
        .stdin(Stdio::inherit())
        .stdout(stdout)
        .stderr(stderr)
        .spawn();
    let mut job = match job {
        Ok(job) => job,
        Err(error) => {
            let code = if error.kind() == ErrorKind::NotFound { NOT_FOUND } else { CANNOT_RUN };
            let event = last_event::not_started(program, &error, code);
            note(event.get_body());
            shipper.inspect(|shipper| finish(shipper, event, &mut supervisor, connection));
            return Ok(ExitCode::from(code));
        }
    };
    let status = supervisor.wait(&mut job).map_err(Failure::System)?;
    let event = last_event::ended(program, status, start.elapsed());

    let passed = streams.finish(&mut || supervisor.is_asked_to_stop());
    match &shipper {
        Some(shipper) => finish(shipper, event, &mut supervisor, connection),
        None => {
            note(format_args!("the job ran, and {} went unsent", counted(passed.lines, "line")))
        }
    }
    match passed.outcome {
        // The job would have seen this failure itself, had it written there.
        Err(failure) if status.success() => return Err(failure),
        Err(failure) => note(failure),
        Ok(()) => {}
    }
    Ok(os::exit_like(status))
}

fn never_waiting(mut config: MasterLogConfig, settings: &Settings) -> MasterLogConfig {
    if !settings.is_set(MASTER_LOG_MAX_QUEUE_SIZE_ENV) {
        config = config.max_queue_size(0);
    }
    if !settings.is_set(MASTER_LOG_MAX_QUEUE_BYTES_ENV) {
        config = config.max_queue_bytes(QUEUE_BYTES);
    }
    config.async_mode(true).drop_when_full(true).echo(false)
}

/// Ships the last event. It says nothing if all went well, since cron mails whatever is written.
fn finish(
    shipper: &Shipper,
    event: LogEntry,
    supervisor: &mut Supervisor,
    connection: &Connection,
) {
    let is_asked_to_stop = &mut || supervisor.is_asked_to_stop();
    // Nobody is held up any more, so this event can wait for room.
    let has_hope = !shipper.has_overflowed() || shipper.drain(is_asked_to_stop);
    shipper.wait_out_rate_limit();
    shipper.log_entry(event);
    let summary = shipper.summary(shipper.stop(has_hope, is_asked_to_stop), false);
    if let Err(failure) = summary.outcome {
        note(summary.text);
        failure.tell(connection);
    }
}
