//! Taking off what Docker, Kubernetes' CRI and journald put around each line of a program.

use super::json::{self, Members, Raw};
use super::level;
use super::lines::{Line, with_windows_1252};
use super::time::Calendar;
use jiff::Timestamp;
use master_log_client::Severity;
use std::borrow::Cow;

const STREAMS: [&str; 2] = ["stdout", "stderr"];

#[derive(Clone, Default)]
pub struct Unwrapped<'a> {
    pub text: Cow<'a, str>,
    pub is_cut: bool,
    pub start: u64,
    /// Stands for the stream or the process that wrote it, since their lines interleave.
    pub lane: u32,
    pub time: Option<Timestamp>,
    pub severity: Option<Severity>,
    /// The wrapper's other members.
    pub fields: Members,
}

impl<'a> Unwrapped<'a> {
    pub fn bare(Line { text, is_cut, start }: Line<'a>) -> Self {
        Self { text: text.into(), is_cut, start, ..Self::default() }
    }
}

/// The lane of the writer called `name`, inside the lane `outer`.
pub fn lane(outer: u32, name: &str) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(outer);
    hasher.update(name.as_bytes());
    hasher.finalize()
}

/// What one wrapper holds. A runtime splits a long line over several.
struct Piece {
    line: Unwrapped<'static>,
    is_last: bool,
}

/// `{"log":"text\n","stream":"stdout","time":"..."}`
fn docker(line: &str, calendar: &Calendar) -> Option<Piece> {
    let mut fields = json::object(Some(line).filter(|line| line.contains(r#""log":"#))?)?;
    let text = json::text(&fields.remove("log")?)?;
    let stream = json::text(fields.get("stream")?)?;
    let time = calendar.of_value(&json::text(&fields.remove("time")?)?)?;
    // A collector that has added members of its own has also made the lines whole.
    let is_last =
        text.ends_with('\n') || fields.keys().any(|key| key != "stream" && key != "attrs");
    piece(text.trim_end_matches(['\n', '\r']), is_last, &stream, time.at, fields)
}

/// `2026-01-05T10:00:01.12Z stdout F text`, with `P` for a line that goes on.
fn cri(line: &str, calendar: &Calendar) -> Option<Piece> {
    let (time, rest) = line.split_at(memchr::memchr(b' ', line.as_bytes())?);
    let mut parts = Some(&rest[1..]).filter(|rest| rest.starts_with("std"))?.splitn(3, ' ');
    let stream = parts.next()?;
    let tag = parts.next()?.split(':').next().filter(|tag| matches!(*tag, "F" | "P"))?;
    let fields = Members::from([("stream".to_owned(), json::string(stream))]);
    piece(parts.next().unwrap_or(""), tag == "F", stream, calendar.of_value(time)?.at, fields)
}

fn piece(text: &str, is_last: bool, stream: &str, at: Timestamp, fields: Members) -> Option<Piece> {
    let line = Unwrapped {
        text: text.to_owned().into(),
        lane: STREAMS.contains(&stream).then(|| lane(0, stream))?,
        time: Some(at),
        fields,
        ..Unwrapped::default()
    };
    Some(Piece { line, is_last })
}

/// An entry of `journalctl -o json`.
fn journald(line: &str, calendar: &Calendar) -> Option<Piece> {
    const TIME: &str = "__REALTIME_TIMESTAMP";
    let mut fields = json::object(Some(line).filter(|line| line.contains(TIME))?)?;
    let time = calendar.of_value(&json::scalar(&fields.remove(TIME)?));
    let text = journald_text(&fields.remove("MESSAGE")?)?;
    let severity =
        fields.get("PRIORITY").and_then(|number| level::of_number(&json::scalar(number)));
    if severity.is_some() {
        fields.remove("PRIORITY");
    }
    let writer = ["_HOSTNAME", "_SYSTEMD_UNIT", "CONTAINER_ID", "_PID"].map(|key| fields.get(key));
    let line = Unwrapped {
        text: text.trim_end_matches(['\n', '\r']).to_owned().into(),
        lane: writer.iter().flatten().fold(0, |outer, name| lane(outer, name.get())),
        time: time.map(|time| time.at),
        severity,
        fields,
        ..Unwrapped::default()
    };
    Some(Piece { line, is_last: true })
}

/// It writes a message that has control characters, or is not UTF-8, as a list of bytes.
fn journald_text(message: &Raw) -> Option<String> {
    let bytes = || serde_json::from_str::<Vec<u8>>(message.get()).ok();
    json::text(message).or_else(|| Some(with_windows_1252(&bytes()?)))
}

pub struct Wrappers {
    max_len: usize,
    /// For each stream, the pieces so far of a line that goes on.
    begun: Vec<Unwrapped<'static>>,
}

impl Wrappers {
    pub fn new(max_len: usize) -> Self {
        Self { max_len, begun: Vec::new() }
    }

    /// The line inside `line`, or `line` itself. `None` if the rest of it is still to come.
    pub fn take_off<'a>(&mut self, line: Line<'a>, calendar: &Calendar) -> Option<Unwrapped<'a>> {
        let piece = match line.text.trim_start().starts_with('{') {
            true => docker(line.text, calendar).or_else(|| journald(line.text, calendar)),
            false => cri(line.text, calendar),
        };
        let Some(Piece { line: piece, is_last }) = piece else {
            return Some(Unwrapped::bare(line));
        };
        let whole = match self.begun.iter().position(|begun| begun.lane == piece.lane) {
            None => Unwrapped { is_cut: line.is_cut, start: line.start, ..piece },
            Some(index) => {
                let mut begun = self.begun.remove(index);
                match begun.text.len() >= self.max_len {
                    true => begun.is_cut = true,
                    false => begun.text.to_mut().push_str(&piece.text),
                }
                begun
            }
        };
        if is_last {
            return Some(whole);
        }
        self.begun.push(whole);
        None
    }

    /// Where the first line starts whose last piece is still to come.
    pub fn held_from(&self) -> Option<u64> {
        self.begun.iter().map(|line| line.start).min()
    }

    /// The lines whose last piece never came.
    pub fn finish(&mut self) -> impl Iterator<Item = Unwrapped<'static>> + use<> {
        std::mem::take(&mut self.begun).into_iter()
    }
}
