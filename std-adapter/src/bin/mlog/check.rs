//! `mlog check`.

use crate::failure::Failure;
use crate::settings::{KEY_FILE_ENV, Settings, Source};
use crate::terminal::counted;
use jiff::Timestamp;
use master_log_client::internal::{self, printable, show_settings};
use master_log_client::{
    LogEntry, MasterLogClient, MasterLogError, MasterLogResult, ProblemKind, Severity,
};
use std::io::Write;
use std::sync::mpsc;

const TTL_SECONDS: u64 = 60;
/// A clock that is off by more seconds than this misplaces events among those of other hosts.
const MAX_CLOCK_ERROR: i64 = 60;
/// A name that is this few letters from a known one is taken to mean it.
const MAX_TYPOS: usize = 3;

/// What came of the test event.
struct Trial {
    result: Result<MasterLogResult, MasterLogError>,
    cause: Option<ProblemKind>,
    /// How many seconds our clock is ahead of the reply's.
    clock_error: Option<i64>,
}

pub fn run(settings: &Settings, shows_all: bool) -> Result<(), Failure> {
    let trial = send_test_event(settings);
    let spool = internal::try_spool(&settings.config);
    let mut warnings = settings.complaints.clone();
    warnings.extend(unknown_variables(settings));
    warnings.extend(trial.clock_error.and_then(clock_warning));

    let (verdict, outcome) = match (trial.result, &spool) {
        (Err(error), _) => {
            (format!("Failed: {}.", what_failed(trial.cause)), Err(Failure::Client(error)))
        }
        (Ok(MasterLogResult { status_code: None, .. }), _) => {
            ("Failed: sending is turned off.".to_owned(), Err(Failure::Disabled))
        }
        (_, Some(Err(problem))) => (
            "Failed: the spool cannot be used, though the backend accepted a test event."
                .to_owned(),
            Err(Failure::Spool(problem.clone())),
        ),
        (Ok(MasterLogResult { status_code: Some(status), event_id, .. }), _) => {
            let but = match warnings.len() {
                0 => String::new(),
                count => format!(", with {}", counted(count as u64, "warning")),
            };
            let id = event_id.as_ref().map_or(String::new(), |id| format!(" as {id}"));
            (format!("OK{but}: the backend accepted a test event{id} (HTTP {status})."), Ok(()))
        }
    };

    let mut lines = vec![verdict];
    lines.extend(warnings.iter().map(|warning| format!("Warning: {warning}.")));
    lines.push(String::new());
    let proxy = internal::proxy_in_force(&settings.config);
    lines.push(format!("Proxy: {}", proxy.as_deref().unwrap_or("none")));
    lines.push(match spool {
        None => "Spool: none".to_owned(),
        Some(Ok(())) => "Spool: a file was written, synced and deleted".to_owned(),
        Some(Err(problem)) => format!("Spool: {problem}"),
    });
    lines.push(String::new());
    for setting in show_settings(&settings.config) {
        let source = settings.source(setting.variable);
        if shows_all || source != Source::Default {
            lines.push(format!("{:40} {} ({source})", setting.variable, setting.value));
        }
    }
    let text: String = lines.iter().map(|line| printable(line).into_owned() + "\n").collect();
    let _ = std::io::stdout().write_all(text.as_bytes());
    outcome
}

fn send_test_event(settings: &Settings) -> Trial {
    let (tell, causes) = mpsc::channel();
    let config = settings.for_client().async_mode(false).echo(false).level(Severity::Trace);
    let client =
        MasterLogClient::new(config.on_error(move |problem| _ = tell.send(problem.kind())));
    let before = Timestamp::now().as_second();
    let result = client
        .try_log_entry(LogEntry::new("mlog check").tag("mlog-check").ttl_seconds(TTL_SECONDS));
    let parser = jiff::fmt::rfc2822::DateTimeParser::new().relaxed_weekday(true);
    let date = internal::reply_date(&client).and_then(|date| parser.parse_timestamp(date).ok());
    // The reply was written at some time during the request, however long that took.
    let clock_error = date
        .map(Timestamp::as_second)
        .map(|theirs| theirs.max(before).min(Timestamp::now().as_second()) - theirs);
    Trial { result, cause: causes.try_recv().ok(), clock_error }
}

fn what_failed(cause: Option<ProblemKind>) -> &'static str {
    match cause {
        Some(ProblemKind::Settings) => "a setting is missing or wrong",
        Some(ProblemKind::Lookup) => "the name look-up failed",
        Some(ProblemKind::Connection) => "the connection failed",
        Some(ProblemKind::Timeout) => "the connection timed out",
        Some(ProblemKind::Tls) => "the certificate or the TLS handshake failed",
        Some(ProblemKind::Status(401 | 403)) => "the key was refused",
        Some(ProblemKind::Status(200..=399 | 404 | 405)) => "the path does not lead to Master Log",
        _ => "the backend did not accept the test event",
    }
}

fn clock_warning(ahead: i64) -> Option<String> {
    let side = if ahead > 0 { "ahead of" } else { "behind" };
    let amount = jiff::SignedDuration::from_secs(ahead.abs());
    (ahead.abs() > MAX_CLOCK_ERROR).then(|| {
        format!("this machine's clock is {amount:#} {side} the backend's; check NTP on both")
    })
}

/// A warning for each variable that seems meant for us and that nothing reads. Values are left out,
/// since one could be the key.
fn unknown_variables(settings: &Settings) -> Vec<String> {
    let known = show_settings(&settings.config).map(|setting| setting.variable);
    let known: Vec<_> = known.chain([KEY_FILE_ENV]).collect();
    let is_known = |name: &str| {
        known
            .iter()
            .any(|known| *known == name || cfg!(windows) && known.eq_ignore_ascii_case(name))
    };
    let letters = |name: &str| name.replace(['_', '-', ' '], "").to_ascii_uppercase();
    let names = std::env::vars_os().map(|(name, _)| name.to_string_lossy().into_owned());
    let warning = |name: String| {
        let given = letters(&name);
        let typos = |known: &&&str| distance(given.as_bytes(), letters(known).as_bytes());
        let meant = known.iter().min_by_key(typos).filter(|known| typos(known) <= MAX_TYPOS);
        if !given.starts_with("MASTERLOG") && meant.is_none_or(|known| typos(&known) > 2) {
            return None;
        }
        // As with `MASTER_LOG_TIMEOUT`, the unit may be what is missing.
        let meant = meant.or(known.iter().find(|known| letters(known).starts_with(&given)));
        let advice = meant.map_or("`mlog check --all` lists them".to_owned(), |known| {
            format!("the nearest is {known}")
        });
        Some(format!("{name} is not one of the settings, and is ignored ({advice})"))
    };
    let mut warnings: Vec<_> = names.filter(|name| !is_known(name)).filter_map(warning).collect();
    warnings.sort();
    warnings
}

/// How many letters have to be added, removed or changed to make `b` of `a`.
fn distance(a: &[u8], b: &[u8]) -> usize {
    let mut row = Vec::from_iter(0..=b.len());
    for (done, letter) in a.iter().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], done + 1);
        for at in 0..b.len() {
            let changed = diagonal + usize::from(*letter != b[at]);
            diagonal = row[at + 1];
            row[at + 1] = changed.min(diagonal + 1).min(row[at] + 1);
        }
    }
    row[b.len()]
}
