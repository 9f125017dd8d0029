//! Putting stack traces and indented lines with the line that they belong to.

use super::record::Record;
use super::trace::{Hint, Trace, is_frame, is_indented};
use master_log_client::Severity;
use std::time::Duration;

/// After this long without input, a line stops waiting for others to join it.
pub const PATIENCE: Duration = Duration::from_millis(300);
/// The same inside a trace, whose writer may be looking up symbols.
const PATIENCE_IN_TRACE: Duration = Duration::from_secs(2);
/// An exception's message may have this many lines before its frames.
const MAX_DOUBTFUL: usize = 32;

type Emit<'a> = &'a mut dyn FnMut(Record);

struct Line {
    text: String,
    record: Record,
    follows_blank: bool,
}

pub struct Joiner {
    room: usize,
    /// The event that later lines may still join.
    open: Option<Record>,
    /// Its size.
    used: usize,
    /// The trace in it.
    trace: Option<Trace>,
    /// The lines after it that are part of a trace only if a later one says so.
    doubtful: Vec<Line>,
    /// What the first of those hints at. Without a hint they would go on with `trace`.
    hint: Option<Hint>,
    follows_blank: bool,
}

impl Joiner {
    pub fn new(room: usize) -> Self {
        Self {
            room,
            open: None,
            used: 0,
            trace: None,
            doubtful: Vec::new(),
            hint: None,
            follows_blank: false,
        }
    }

    pub fn is_in_trace(&self) -> bool {
        self.trace.is_some_and(|trace| trace != Trace::Over) || !self.doubtful.is_empty()
    }

    /// How long it is worth waiting for more, if anything is held back.
    pub fn patience(&self) -> Option<Duration> {
        if self.is_in_trace() {
            Some(PATIENCE_IN_TRACE)
        } else {
            self.open.as_ref().and(Some(PATIENCE))
        }
    }

    /// Where in the input that starts.
    pub fn held_from(&self) -> Option<u64> {
        self.open.as_ref().or(self.doubtful.first().map(|line| &line.record)).map(|r| r.start)
    }

    pub fn blank(&mut self) {
        self.follows_blank = true;
    }

    /// Takes the line `text`, which by itself would be `record`.
    pub fn push(&mut self, text: &str, record: Record, emit: Emit<'_>) {
        let follows_blank = std::mem::take(&mut self.follows_blank);
        self.take(Line { text: text.to_owned(), record, follows_blank }, emit);
    }

    /// Lets go of all that is held back.
    pub fn release(&mut self, emit: Emit<'_>) {
        while !self.doubtful.is_empty() {
            self.drop_doubts(emit);
        }
        self.trace = None;
        self.open.take().into_iter().for_each(emit);
    }

    fn take(&mut self, line: Line, emit: Emit<'_>) {
        while !self.doubtful.is_empty() {
            let confirmed = match self.hint {
                Some(hint) => hint.confirmed_by(&line.text),
                None => self.trace.and_then(|trace| trace.resume(&line.text)),
            };
            if let Some(trace) = confirmed {
                return self.confirm(trace, line, emit);
            } else if self.can_stay_in_doubt(&line) {
                return self.doubtful.push(line);
            }
            self.drop_doubts(emit);
        }
        let in_trace = self.trace.filter(|&trace| !line.interrupts(trace));
        if let Some(trace) = in_trace.and_then(|trace| trace.next(&line.text)) {
            self.append(line, emit);
            self.trace = Some(trace);
        } else if let Some(trace) = Trace::start(&line.text) {
            self.begin(trace, line, emit);
        } else {
            let may_be_message = in_trace.is_some_and(Trace::is_in_message) && !line.is_marked();
            let hint = line.record.time.is_none().then(|| Hint::of(&line.text)).flatten();
            self.hint = hint.filter(|&hint| !(may_be_message && hint == Hint::GoFunction));
            if self.hint.is_some() || may_be_message {
                self.doubtful.push(line);
            } else {
                self.ordinary(line, emit);
            }
        }
    }

    fn can_stay_in_doubt(&self, line: &Line) -> bool {
        match self.hint {
            Some(Hint::NodeSource) => {
                return self.doubtful.len() == 1 && line.record.time.is_none();
            }
            Some(Hint::GoFunction) => return false,
            _ => {}
        }
        self.doubtful.len() < MAX_DOUBTFUL
            && self.doubtful.iter().map(|line| line.text.len()).sum::<usize>() < self.room
            && !line.interrupts(Trace::Frames)
            && (is_indented(&line.text) || !line.is_marked())
            && Trace::start(&line.text).is_none()
            && matches!(Hint::of(&line.text), None | Some(Hint::GoFunction))
    }

    fn confirm(&mut self, trace: Trace, last: Line, emit: Emit<'_>) {
        let mut lines = std::mem::take(&mut self.doubtful).into_iter().chain([last]);
        if self.hint.is_some()
            && let Some(first) = lines.next()
        {
            self.begin(trace, first, emit);
        }
        lines.for_each(|line| self.append(line, emit));
        self.trace = Some(trace);
    }

    /// The first doubtful line was an ordinary one. The others get another look.
    fn drop_doubts(&mut self, emit: Emit<'_>) {
        let mut lines = std::mem::take(&mut self.doubtful).into_iter();
        if let Some(first) = lines.next() {
            self.ordinary(first, emit);
        }
        lines.for_each(|line| self.take(line, emit));
    }

    /// A trace is part of the warning or error just before it, or else an error of its own.
    fn begin(&mut self, trace: Trace, line: Line, emit: Emit<'_>) {
        let severity = self.open.as_ref().and_then(|open| open.severity.or(open.wrapper_severity));
        let follows_trace = self.trace.replace(trace).is_some();
        if severity >= Some(Severity::Warn) && !follows_trace {
            self.append(line, emit);
        } else {
            self.replace(Record { severity: Some(Severity::Error), ..line.record }, emit);
        }
    }

    fn ordinary(&mut self, line: Line, emit: Emit<'_>) {
        if self.trace.is_none() && is_frame(&line.text) {
            // The line before was the exception, in words that gave no hint.
            match &mut self.open {
                Some(open) => _ = open.severity.get_or_insert(Severity::Error),
                None => return self.begin(Trace::Frames, line, emit),
            }
            self.trace = Some(Trace::Frames);
        } else if self.open.is_none() || !is_indented(&line.text) || line.is_marked() {
            self.trace = None;
            return self.replace(line.record, emit);
        }
        self.append(line, emit);
    }

    fn append(&mut self, line: Line, emit: Emit<'_>) {
        let gap = if line.follows_blank && self.trace.is_some() { "\n\n" } else { "\n" };
        let added = gap.len() + line.text.len();
        match &mut self.open {
            Some(open) if !open.is_cut && !line.record.is_cut && self.used + added <= self.room => {
                open.body.extend([gap, &line.text]);
                self.used += added;
            }
            // What does not fit goes on in another event, with the same level and time.
            open => {
                let (severity, time) = open.as_ref().map_or((None, None), |o| (o.severity, o.time));
                self.replace(Record { severity, time, ..line.record }, emit);
            }
        }
    }

    fn replace(&mut self, next: Record, emit: Emit<'_>) {
        self.used = next.size();
        self.open.replace(next).into_iter().for_each(emit);
    }
}

impl Line {
    /// Whether it shows itself to be an event of its own.
    fn is_marked(&self) -> bool {
        self.record.severity.is_some() || self.record.time.is_some() || self.record.has_message
    }

    /// The same inside a trace, where source code, `error: 'text'` and a panic's message can pass
    /// for a level.
    fn interrupts(&self, trace: Trace) -> bool {
        let first = self.text.split_whitespace().next().unwrap_or_default();
        let is_capitals = first.contains(char::is_uppercase) && !first.contains(char::is_lowercase);
        let is_free_text = matches!(trace, Trace::PythonFrames | Trace::RustPanicking);
        let has_level = self.record.severity.is_some() && (is_capitals || self.record.has_message);
        self.record.time.is_some() || has_level && !is_free_text
    }
}
