//! `mlog spool`.

use crate::arguments::{Connection, Spool, SpoolFolder};
use crate::failure::Failure;
use crate::os::{self, Output};
use crate::read::json;
use crate::settings::Settings;
use crate::ship::flush_until;
use crate::terminal::{counted, json_line, note};
use jiff::{SignedDuration, Timestamp};
use master_log_client::internal::{self, SpoolSummary, SpooledEvent, inspect_spool, printable};
use master_log_client::{Loss, MasterLogClient, MasterLogConfig, MasterLogError};
use serde_json::json;
use std::ops::ControlFlow::{self, Break, Continue};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

/// Draining adds nothing, and a cap below that of the spool's own client would delete events.
const NO_CAP: u64 = 1 << 50;
const OUTPUT_BYTES: usize = 64 << 10;

pub fn run(connection: &Connection, command: Spool) -> Result<(), Failure> {
    match command {
        Spool::Status { folder, json } => status(&folder.path()?, json),
        Spool::Export(folder) => export(&folder.path()?),
        Spool::Drain { folder, wait } => drain(connection, &folder.path()?, wait),
    }
}

impl SpoolFolder {
    fn path(self) -> Result<PathBuf, Failure> {
        let from_variable =
            || internal::spool_dir(&MasterLogConfig::from_env()).map(Path::to_owned);
        self.dir.or_else(from_variable).ok_or(Failure::NoSpool)
    }
}

fn inspect(
    folder: &Path,
    visit: impl FnMut(SpooledEvent<'_>) -> ControlFlow<()>,
) -> Result<SpoolSummary, Failure> {
    let unreadable = |error| Failure::UnreadableSpool { folder: folder.to_owned(), error };
    inspect_spool(folder, visit).map_err(unreadable)
}

/// The events that wait.
#[derive(Default)]
struct Backlog {
    events: u64,
    expired: u64,
    oldest: Option<Timestamp>,
    newest: Option<Timestamp>,
}

impl Backlog {
    fn add(&mut self, event: &SpooledEvent<'_>, now: Timestamp) {
        let members = str::from_utf8(event.json).ok().and_then(json::object_as_written);
        let stated =
            members.and_then(|members| json::text(members.get("created_at")?)?.parse().ok());
        let time = stated.or(event.file_time.try_into().ok());
        self.events += 1;
        self.expired += u64::from(event.expiry.is_some_and(|at| at < now.as_millisecond()));
        self.oldest = self.oldest.into_iter().chain(time).min();
        self.newest = self.newest.max(time);
    }
}

fn status(folder: &Path, is_json: bool) -> Result<(), Failure> {
    let (mut backlog, now) = (Backlog::default(), Timestamp::now());
    let SpoolSummary { files, bytes, damaged, lost, unknown } = inspect(folder, |event| {
        backlog.add(&event, now);
        Continue(())
    })?;
    let Backlog { events, expired, oldest, newest } = backlog;
    let age = |time: Timestamp| now.duration_since(time).as_secs().max(0);

    let text = if is_json {
        let [oldest_at, newest_at] = [oldest, newest].map(|time| time.map(|time| time.to_string()));
        let status = json!({
            "events": events, "files": files, "bytes": bytes,
            "oldest": oldest_at, "newest": newest_at, "age_seconds": oldest.map(age),
            "expired": expired, "damaged": damaged, "lost": lost, "unknown_file": unknown,
        });
        json_line(&status.to_string())
    } else {
        let (files, bytes) = (counted(files, "file"), counted(bytes, "byte"));
        let mut lines =
            vec![format!("Waiting: {}, in {files} of {bytes}", counted(events, "event"))];
        for (name, time) in [("Oldest", oldest), ("Newest", newest)] {
            let ago = |time| SignedDuration::from_secs(age(time));
            lines.extend(time.map(|time| format!("{name}: {time:.0}, {:#} ago", ago(time))));
        }
        let troubles =
            [("Past their TTL", expired), ("Damaged", damaged), ("Lost to the cap", lost)];
        let troubles = troubles.into_iter().filter(|(_, count)| *count > 0);
        lines.extend(troubles.map(|(name, count)| format!("{name}: {}", counted(count, "event"))));
        lines.extend(unknown.map(|name| format!("Of a newer version: {}", printable(&name))));
        lines.join("\n") + "\n"
    };
    let mut output = Output::stdout();
    output.write(text.as_bytes());
    output.finish().map_err(Failure::Output)
}

fn export(folder: &Path) -> Result<(), Failure> {
    let (mut output, mut text) = (Output::stdout(), String::new());
    let summary = inspect(folder, |event| {
        text += &json_line(&String::from_utf8_lossy(event.json));
        if text.len() >= OUTPUT_BYTES {
            output.write(std::mem::take(&mut text).as_bytes());
        }
        if output.has_failed() { Break(()) } else { Continue(()) }
    });
    output.write(text.as_bytes());
    output.finish().map_err(Failure::Output)?;
    let SpoolSummary { damaged, unknown, .. } = summary?;
    if damaged > 0 {
        note(format_args!("{} could not be read", counted(damaged, "damaged event")));
    }
    unknown.map_or(Ok(()), |name| Err(Failure::UnknownSpoolFile(name)))
}

fn drain(connection: &Connection, folder: &Path, wait: Duration) -> Result<(), Failure> {
    // A client would create a folder whose name is misspelt, and find it empty.
    inspect(folder, |_| Break(()))?;
    let config = Settings::load(connection)?.told().for_client();
    let client =
        MasterLogClient::new(config.async_mode(true).spool_dir(folder).spool_max_bytes(NO_CAP));
    match client.try_flush(Duration::ZERO) {
        _ if internal::is_disabled(&client) => return Err(Failure::Disabled),
        Ok(_) | Err(MasterLogError::Timeout(_)) => {}
        Err(error) => return Err(Failure::Client(error)),
    }
    let (tell, signals) = mpsc::channel();
    os::on_stop(move || _ = tell.send(())).map_err(Failure::System)?;
    let flushed = flush_until(&client, wait, |_| false, &mut || signals.try_recv().is_ok());
    client.shutdown(Duration::ZERO);

    let (stats, mut left) = (client.stats(), 0);
    let summary = inspect(folder, |_| {
        left += 1;
        Continue(())
    })?;
    note(format_args!("{} delivered, {} lost, {left} left", stats.delivered, stats.lost()));
    // What had expired or was damaged before is no failure of this run.
    let refused = stats.count(Loss::Refused) + stats.count(Loss::Poison);
    if refused > 0 || left > 0 && !flushed.result.ok {
        Err(Failure::undelivered(flushed.result))
    } else if left > 0 {
        Err(Failure::LeftInSpool(left))
    } else {
        summary.unknown.map_or(Ok(()), |name| Err(Failure::UnknownSpoolFile(name)))
    }
}
