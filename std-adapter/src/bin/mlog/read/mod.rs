//! Bytes into events, without I/O.
//!
//! A line goes through `decode`, `lines`, `colour` and `wrapper`. Then `batch` and `compact` take a
//! device's events out of it. Behind any `prefix`, `json`, `logfmt` or `head` makes a `record` of
//! the rest, and `join` puts that with its neighbours in one of the `lanes`. The folder uses nothing
//! else of `mlog`, so that the fuzz target can take it whole.

mod access;
mod batch;
pub mod binary;
mod colour;
mod compact;
pub mod decode;
mod head;
mod join;
pub mod json;
mod lanes;
mod level;
pub mod lines;
mod logfmt;
mod members;
mod prefix;
pub mod record;
mod time;
mod trace;
mod wrapper;
mod zones;

pub use batch::Relayed;
use encoding_rs::Encoding;
use jiff::Timestamp;
use jiff::tz::TimeZone;
pub use join::PATIENCE;
use lanes::Lanes;
use lines::{Line, Lines};
use prefix::Prefixed;
use record::{Field, Record};
use std::time::Duration;
use time::Calendar;
use wrapper::{Unwrapped, Wrappers};

/// A device's batch has many events, so a line may be this long whatever the limit of one.
const MAX_BATCH_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub struct Options {
    /// Nothing is taken from a line or out of it.
    pub is_verbatim: bool,
    pub joins: bool,
    /// What follows a CR replaces the line, as on a terminal. Otherwise a CR ends it.
    pub redraws: bool,
    pub encoding: Option<&'static Encoding>,
    /// The zone of times that name none.
    pub zone: TimeZone,
    pub clock: fn() -> Timestamp,
    /// The most bytes of text and fields in an event.
    pub room: usize,
}

#[derive(Debug)]
pub enum Event {
    Record(Record),
    Relayed(Relayed),
    /// A device's compact message that is damaged, or of an unknown version.
    BadMessage,
}

type Emit<'a> = &'a mut dyn FnMut(Event);

/// A field that says where an event was read, such as `stream` and `stdout`.
pub type Origin = (&'static str, String);

/// Reads one file or stream.
pub struct Reader {
    lines: Lines,
    wrappers: Wrappers,
    parser: Parser,
}

/// What happens to a line once it is whole and unwrapped.
struct Parser {
    options: Options,
    calendar: Calendar,
    origin: Option<Field>,
    lanes: Lanes,
    count: u64,
}

impl Reader {
    pub fn new(options: Options, origin: Option<Origin>) -> Self {
        let max_len = options.room.max(MAX_BATCH_BYTES);
        Self {
            lines: Lines::new(max_len, options.encoding, options.redraws),
            wrappers: Wrappers::new(max_len),
            parser: Parser {
                calendar: Calendar::new(options.zone.clone(), options.clock),
                lanes: Lanes::new(options.room),
                options,
                origin: origin.map(|(key, value)| Field::new((key, json::string(&value)))),
                count: 0,
            },
        }
    }

    /// Goes on at `position` in an input that begins with `head`.
    pub fn resume(&mut self, head: &[u8], position: u64) {
        self.lines.resume(head, position);
    }

    /// Where another reader would have to resume, to give all the events that this one has not.
    pub fn resume_at(&self) -> u64 {
        let held = [self.parser.lanes.held_from(), self.wrappers.held_from()];
        held.into_iter().flatten().fold(self.lines.start(), u64::min)
    }

    pub fn push(&mut self, bytes: &[u8], emit: Emit<'_>) {
        let Self { lines, wrappers, parser } = self;
        lines.push(bytes, &mut |line| parser.line(line, wrappers, emit));
    }

    /// How long the input may be silent before [`pause`](Self::pause) is due.
    pub fn patience(&self) -> Option<Duration> {
        let undecided = self.lines.is_undecided().then_some(PATIENCE);
        self.parser.lanes.patience().max(undecided)
    }

    /// The input is silent, so nothing is kept back for the lines that might follow.
    pub fn pause(&mut self, emit: Emit<'_>) {
        let Self { lines, wrappers, parser } = self;
        lines.pause(&mut |line| parser.line(line, wrappers, emit));
        parser.release(emit);
    }

    /// The input has ended. If it broke off, a last line without its end is only half a line.
    pub fn finish(&mut self, broke_off: bool, emit: Emit<'_>) {
        if !broke_off {
            let Self { lines, wrappers, parser } = self;
            lines.finish(&mut |line| parser.line(line, wrappers, emit));
            wrappers.finish().for_each(|line| parser.unwrapped(line, emit));
        }
        self.pause(emit);
    }

    /// The lines so far that were not blank.
    pub fn count(&self) -> u64 {
        self.parser.count
    }

    /// The number of the first line whose bytes did not fit the encoding.
    pub fn first_misfit(&self) -> Option<u64> {
        self.lines.first_misfit()
    }
}

impl Parser {
    fn line(&mut self, line: Line<'_>, wrappers: &mut Wrappers, emit: Emit<'_>) {
        self.count += u64::from(!is_blank(line.text));
        let unwrapped = match self.options.is_verbatim {
            true => Some(Unwrapped::bare(line)),
            false => wrappers.take_off(line, &self.calendar),
        };
        if let Some(line) = unwrapped {
            self.unwrapped(line, emit);
        }
    }

    fn unwrapped(&mut self, line: Unwrapped<'_>, emit: Emit<'_>) {
        if self.options.is_verbatim {
            return self.text(&line.text, &line, emit);
        }
        let plain = colour::strip(&line.text);
        let mut rest = &*plain;
        if memchr::memchr2(batch::MARK, compact::MARK, rest.as_bytes()).is_none() {
            return self.text(rest, &line, emit);
        }
        let (may_have_batch, may_have_message) = (batch::may_be_in(rest), compact::may_be_in(rest));
        let take_messages = |parser: &mut Self, text, emit: Emit<'_>| match may_have_message {
            true => parser.take_messages(text, &line, emit),
            false => text,
        };
        while may_have_batch && let Some((noise, events, after)) = batch::find(rest) {
            let noise = take_messages(self, noise, emit);
            self.relay(noise, events, &line, emit);
            rest = after;
        }
        let rest = take_messages(self, rest, emit);
        self.text(rest, &line, emit);
    }

    /// Returns what follows the last compact message in `text`.
    fn take_messages<'a>(
        &mut self,
        mut text: &'a str,
        line: &Unwrapped<'_>,
        emit: Emit<'_>,
    ) -> &'a str {
        let now = line.time.unwrap_or_else(self.options.clock);
        while let Some((noise, events, after)) = compact::find(text, now) {
            if events.is_none() {
                emit(Event::BadMessage);
            }
            self.relay(noise, events.unwrap_or_default(), line, emit);
            text = after;
        }
        text
    }

    /// Passes on a device's `events`, behind the `noise` that stood before them.
    fn relay(&mut self, noise: &str, events: Vec<Relayed>, line: &Unwrapped<'_>, emit: Emit<'_>) {
        self.text(noise, &Unwrapped { is_cut: false, ..line.clone() }, emit);
        self.release(emit);
        events.into_iter().for_each(|event| emit(Event::Relayed(event)));
    }

    fn text(&mut self, text: &str, line: &Unwrapped<'_>, emit: Emit<'_>) {
        let inner = match self.options.is_verbatim {
            true => Prefixed::bare(text, line.lane),
            false => Prefixed::take_off(text, line.lane, &self.calendar),
        };
        if is_blank(inner.text) && self.lanes.blank(inner.lane) || is_blank(text) {
            return;
        }
        let mut record = self.record(text, &inner);
        record.is_cut = line.is_cut;
        record.start = line.start;
        record.wrapper_time = line.time.or(inner.time);
        record.wrapper_severity = line.severity;
        line.fields.iter().for_each(|(key, value)| record.add(key, value.clone()));
        self.origin.iter().for_each(|origin| record.add_origin(origin));
        record.fit(text, self.options.room);

        let emit = &mut |record| emit(Event::Record(record));
        if !self.options.joins {
            return emit(record);
        }
        let now = (self.options.clock)();
        record.read_at = Some(now);
        self.lanes.push(inner.lane, inner.text, record, now, emit);
    }

    fn record(&self, text: &str, inner: &Prefixed<'_>) -> Record {
        if self.options.is_verbatim {
            return Record::new(text);
        }
        let mut record = self.read(inner.text, text);
        if record.has_message {
            inner.names.iter().for_each(|(key, name)| record.add(key, json::string(name)));
        } else if record.severity.is_none() && inner.text.len() < text.len() {
            // What looked like a prefix may be the head of an ordinary line.
            record.severity = head::read(text, &self.calendar).severity;
        }
        record
    }

    /// The record of `text`, whose body is `whole` unless it has a message.
    fn read(&self, text: &str, whole: &str) -> Record {
        let record = |members| members::record(members, whole, &self.calendar);
        if let Some(members) = json::object(text).or_else(|| logfmt::pairs(text)) {
            return record(members);
        }
        let head = head::read(text, &self.calendar);
        // A supervisor may have put its own time before the program's record.
        let after_time = head.after_time.and_then(|rest| {
            let pairs = || logfmt::pairs(rest).map(record).filter(|record| record.has_message);
            json::object(rest).map(record).or_else(pairs)
        });
        if let Some(record) = after_time {
            return Record { time: record.time.or(head.time), ..record };
        }
        let mut record = Record { severity: head.severity, time: head.time, ..Record::new(whole) };
        access::read(text, &mut record);
        record
    }

    fn release(&mut self, emit: Emit<'_>) {
        self.lanes.release(&mut |record| emit(Event::Record(record)));
    }
}

fn is_blank(text: &str) -> bool {
    text.chars().all(char::is_whitespace)
}
