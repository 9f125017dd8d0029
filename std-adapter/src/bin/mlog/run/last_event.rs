//! The event that says how a job ended. It never has the arguments, which may hold secrets.

use crate::os;
use master_log_client::{LogEntry, Severity};
use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::process::ExitStatus;
use std::time::Duration;

pub fn ended(program: &OsStr, status: ExitStatus, duration: Duration) -> LogEntry {
    let name = Path::new(program).file_name().unwrap_or(program).to_string_lossy();
    let seconds = duration.as_millis() as f64 / 1000.0;
    let signal = os::signal_of(status);
    let code = signal.as_ref().map(|(number, _)| 128 + number).or(status.code()).unwrap_or(1);
    let how = match &signal {
        Some((_, signal)) => format!("was killed by {signal}"),
        None => format!("exited with status {code}"),
    };
    let entry = event(&name, &format!("{how} after {seconds} s"), code, seconds);
    signal.into_iter().fold(entry, |entry, (_, name)| entry.metadata_field("signal", name))
}

pub fn not_started(program: &OsStr, error: &io::Error, code: u8) -> LogEntry {
    // A whole command line, or `PASSWORD=...`, may have been given as the program by mistake.
    let program = program.to_string_lossy();
    let name = program.split([' ', '\t', '\n', '=']).next().unwrap_or_default();
    let rest = if name.len() < program.len() { "…" } else { "" };
    event(&format!("{name}{rest}"), &format!("could not be started: {error}"), code.into(), 0.0)
}

fn event(name: &str, what: &str, code: i32, seconds: f64) -> LogEntry {
    LogEntry::new(format!("{name} {what}"))
        .severity(if code == 0 { Severity::Info } else { Severity::Error })
        .metadata_field("command", name)
        .metadata_field("exit_status", code)
        .metadata_field("duration_seconds", seconds)
}
