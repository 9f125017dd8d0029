//! `mlog send`.

use crate::arguments::{Connection, Send};
use crate::failure::{Failure, InputFault};
use crate::input::{self, Input, Text};
use crate::read::lines::{Line, Lines};
use crate::read::record::cut;
use crate::ship::destination::Destination;
use crate::ship::warn_of_misfit;
use crate::terminal::note;
use encoding_rs::Encoding;
use master_log_client::internal::{self, Flushed, printable, room_for_text};
use master_log_client::{LogEntry, MASTER_LOG_SPOOL_DIR_ENV, MasterLogClient, ProblemKind};
use std::io::Write;
use std::path::Path;
use std::time::Duration;

const SPOOL_WAIT: Duration = Duration::from_secs(5);

pub fn run(connection: &Connection, Send { text, title, common }: Send) -> Result<(), Failure> {
    let destination = Destination::open(connection, &common, |config, settings| {
        // A failed request is told once, at the end.
        config.async_mode(settings.is_set(MASTER_LOG_SPOOL_DIR_ENV)).on_error(|problem| {
            if problem.kind() == ProblemKind::Spool {
                note(problem);
            }
        })
    })?;
    let body = match &text[..] {
        [only] if input::is_stdin(only.as_ref()) => {
            let room = room_for_text(&destination.client);
            let room = room.saturating_sub(title.as_ref().map_or(0, String::len));
            let name = input::name(only.as_ref());
            read_body(only.as_ref(), room, common.encoding)
                .map_err(|fault| Failure::Input { name, fault })?
        }
        words => words.join(" ".as_ref()).to_string_lossy().into_owned(),
    };
    let mut entry = LogEntry::new(body).severity(common.labels.severity);
    entry = title.into_iter().fold(entry, LogEntry::title);
    entry = common.labels.ttl.into_iter().fold(entry, LogEntry::ttl_seconds);
    if let Some(id) = deliver(&destination.client, entry)? {
        let _ = writeln!(std::io::stdout(), "{}", printable(&id));
    }
    destination.finish()
}

/// Returns the event's id, if the backend gave one.
fn deliver(client: &MasterLogClient, entry: LogEntry) -> Result<Option<String>, Failure> {
    let result = client.try_log_entry(entry).map_err(Failure::Client)?;
    if !result.queued {
        return Ok(result.event_id);
    }
    match internal::shutdown(client, SPOOL_WAIT) {
        Flushed { result, .. } if result.ok => {
            // A backlog goes first, so this event is the last of the last batch.
            let last =
                result.response.as_ref().and_then(|reply| reply["events"].as_array()?.last());
            Ok(last.and_then(|event| event["id"].as_str()).map(str::to_owned))
        }
        Flushed { result, is_safe: true } => {
            note(Failure::undelivered(result));
            Ok(None)
        }
        Flushed { result, .. } => Err(Failure::undelivered(result)),
    }
}

/// Keeps at most `room` bytes, and reads to the end all the same, so that the writer is not killed.
fn read_body(
    path: &Path,
    room: usize,
    encoding: Option<&'static Encoding>,
) -> Result<String, InputFault> {
    let input = Input::open(path)?;
    let kind = input.kind;
    let mut text = Text::new(input, kind, encoding.is_some())?;
    let (mut lines, mut body, mut is_cut) =
        (Lines::new(room, encoding, false), String::new(), false);
    let keep = &mut |line: Line<'_>| {
        is_cut |= line.is_cut || body.len() > room && !line.text.is_empty();
        if body.len() <= room {
            body.extend([line.text, "\n"]);
        }
    };
    while let bytes @ [_, ..] = text.next_chunk()? {
        lines.push(bytes, keep);
    }
    lines.finish(keep);
    lines.first_misfit().inspect(|&line| warn_of_misfit(&input::name(path), line, encoding));

    body.truncate(body.trim_end_matches('\n').len());
    if is_cut || body.len() > room {
        cut(&mut body, room);
        note("the text was cut to fit MASTER_LOG_MAX_EVENT_BYTES");
    }
    if body.trim().is_empty() { Err(InputFault::Empty) } else { Ok(body) }
}
