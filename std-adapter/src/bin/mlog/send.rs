//! `mlog send`.

use crate::arguments::Send;
use crate::settings::Settings;
use crate::{Outcome, note};
use master_log_client::internal::{self, Flushed, printable};
use master_log_client::{LogEntry, MasterLogClient, ProblemKind};
use std::io::Write;
use std::time::Duration;

const SPOOL_WAIT: Duration = Duration::from_secs(5);

pub fn run(settings: Settings, Send { text, title, labels }: Send) -> Outcome {
    let has_spool = settings.has_spool();
    // A failed request is told once, at the end.
    let config = labels.add_to(settings.config).async_mode(has_spool).on_error(|problem| {
        if problem.kind() == ProblemKind::Spool {
            note(problem);
        }
    });
    let client = MasterLogClient::new(config);
    let mut entry =
        LogEntry::new(text.join(" ".as_ref()).to_string_lossy()).severity(labels.severity);
    entry = title.into_iter().fold(entry, LogEntry::title);
    entry = labels.ttl.into_iter().fold(entry, LogEntry::ttl_seconds);

    let mut result = client.log_entry(entry);
    let mut is_safe = false;
    if result.queued {
        Flushed { result, is_safe } = internal::shutdown(&client, SPOOL_WAIT);
        // A backlog goes first, so this event is the last of the last batch.
        let last = result.response.as_ref().and_then(|reply| reply["events"].as_array()?.last());
        result.event_id = last.and_then(|event| event["id"].as_str()).map(str::to_owned);
    }
    match (result.error, result.event_id) {
        (Some(error), _) if is_safe => note(error),
        (Some(error), _) => return Err(error),
        (None, Some(id)) => _ = writeln!(std::io::stdout(), "{}", printable(&id)),
        (None, None) => {}
    }
    Ok(())
}
