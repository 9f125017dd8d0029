//! Taking off what Docker and Kubernetes' CRI put around each line of a container.

use super::json::{self, Members};
use super::lines::Line;
use super::time::Calendar;
use jiff::Timestamp;
use std::borrow::Cow;

const STREAMS: [&str; 2] = ["stdout", "stderr"];
/// A lane for each stream, and the last for lines without a wrapper.
pub const LANES: usize = STREAMS.len() + 1;

#[derive(Clone)]
pub struct Unwrapped<'a> {
    pub text: Cow<'a, str>,
    pub is_cut: bool,
    pub start: u64,
    pub lane: usize,
    pub time: Option<Timestamp>,
    /// The wrapper's other members, `stream` among them.
    pub fields: Members,
}

impl<'a> Unwrapped<'a> {
    pub fn bare(Line { text, is_cut, start }: Line<'a>) -> Self {
        Self {
            text: text.into(),
            is_cut,
            start,
            lane: STREAMS.len(),
            time: None,
            fields: Members::new(),
        }
    }
}

/// What one wrapper holds. A runtime splits a long line over several.
struct Piece {
    line: Unwrapped<'static>,
    is_last: bool,
}

const WRAPPERS: [fn(&str, &Calendar) -> Option<Piece>; 2] = [docker, cri];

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
    let mut parts = line.splitn(4, ' ');
    let (time, stream) = (parts.next()?, parts.next().filter(|name| STREAMS.contains(name))?);
    let tag = parts.next()?.split(':').next().filter(|tag| matches!(*tag, "F" | "P"))?;
    let fields = Members::from([("stream".to_owned(), json::string(stream))]);
    piece(parts.next().unwrap_or(""), tag == "F", stream, calendar.of_value(time)?.at, fields)
}

fn piece(text: &str, is_last: bool, stream: &str, at: Timestamp, fields: Members) -> Option<Piece> {
    let lane = STREAMS.iter().position(|name| *name == stream)?;
    let line = Unwrapped {
        text: text.to_owned().into(),
        is_cut: false,
        start: 0,
        lane,
        time: Some(at),
        fields,
    };
    Some(Piece { line, is_last })
}

pub struct Wrappers {
    max_len: usize,
    /// For each stream, the pieces so far of a line that goes on.
    begun: [Option<Unwrapped<'static>>; STREAMS.len()],
}

impl Wrappers {
    pub fn new(max_len: usize) -> Self {
        Self { max_len, begun: Default::default() }
    }

    /// The line inside `line`, or `line` itself. `None` if the rest of it is still to come.
    pub fn take_off<'a>(&mut self, line: Line<'a>, calendar: &Calendar) -> Option<Unwrapped<'a>> {
        let Some(Piece { line: piece, is_last }) =
            WRAPPERS.iter().find_map(|open| open(line.text, calendar))
        else {
            return Some(Unwrapped::bare(line));
        };
        let begun = &mut self.begun[piece.lane];
        match begun {
            None => *begun = Some(Unwrapped { is_cut: line.is_cut, start: line.start, ..piece }),
            Some(start) if start.text.len() >= self.max_len => start.is_cut = true,
            Some(start) => start.text.to_mut().push_str(&piece.text),
        }
        begun.take_if(|_| is_last)
    }

    /// Where the first line starts whose last piece is still to come.
    pub fn held_from(&self) -> Option<u64> {
        self.begun.iter().flatten().map(|line| line.start).min()
    }

    /// The lines whose last piece never came.
    pub fn finish(&mut self) -> impl Iterator<Item = Unwrapped<'static>> + use<> {
        std::mem::take(&mut self.begun).into_iter().flatten()
    }
}
