//! `mlog check`.

use crate::Outcome;
use crate::settings::Settings;
use master_log_client::internal::{printable, show_settings};
use master_log_client::{LogEntry, MasterLogClient, Problem, ProblemKind, Severity};
use std::io::Write;
use std::sync::mpsc;

const TTL_SECONDS: u64 = 60;

pub fn run(settings: Settings) -> Outcome {
    let mut out = std::io::stdout();
    for setting in show_settings(&settings.given) {
        let (value, source) = (printable(&setting.value), settings.source(setting.variable));
        let _ = writeln!(out, "{:40} {value} ({})", setting.variable, printable(source));
    }
    let _ = writeln!(out);

    let (problems, seen) = mpsc::channel();
    let config = settings.config.async_mode(false).echo(false).level(Severity::Trace);
    let client =
        MasterLogClient::new(config.on_error(move |problem| _ = problems.send(problem.clone())));
    let result =
        client.log_entry(LogEntry::new("mlog check").tag("mlog-check").ttl_seconds(TTL_SECONDS));
    match (result.error, result.status_code) {
        (Some(error), _) => Err(format!(
            "{}: {error}",
            seen.try_recv().map_or("The test failed", |p| what_failed(&p))
        )),
        (None, None) => Err("Nothing was sent, since MASTER_LOG_DISABLED is set".to_owned()),
        (None, Some(status)) => {
            let id = result.event_id.map_or(String::new(), |id| format!(" as {}", printable(&id)));
            let _ = writeln!(out, "The backend accepted a test event{id} (HTTP {status}).");
            Ok(())
        }
    }
}

fn what_failed(problem: &Problem) -> &'static str {
    match problem.kind() {
        ProblemKind::Settings => "A setting is missing or wrong",
        ProblemKind::Lookup => "The name look-up failed",
        ProblemKind::Connection => "The connection failed",
        ProblemKind::Timeout => "The connection timed out",
        ProblemKind::Tls => "The certificate or the TLS handshake failed",
        ProblemKind::Status(401 | 403) => "The key was refused",
        ProblemKind::Status(200..=399 | 404 | 405) => "The path does not lead to Master Log",
        _ => "The backend did not accept the test event",
    }
}
