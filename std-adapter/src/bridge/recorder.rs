//! What the fields of an event or a span mean.

use crate::call::Call;
use crate::entry::LogEntry;
use crate::entry::fields::write_string;
use master_log_core::adapter::{CUT_MARK, integer};
use std::fmt::{self, Write as _};

/// Text that the program did not mean for one event is cut at this many bytes, or at a sixteenth
/// of the largest event: a span's field, and the copy of a field that serves as the body.
const BORROWED_BYTES: usize = 8 << 10;

/// Whether an event's field of this name sets a member of the event, and not of its metadata.
#[inline]
pub(super) fn is_special(key: &str) -> bool {
    matches!(key, "title" | "tags" | "ttl_seconds")
}

/// Puts typed fields into an entry.
pub(super) struct Recorder<'a> {
    pub call: Call<'a>,
    pub entry: &'a mut LogEntry,
    /// A span's fields are often just the arguments of a function. So only `tags` is special, and
    /// long text is cut.
    pub is_span: bool,
}

impl<'a> Recorder<'a> {
    pub fn for_event(call: Call<'a>, entry: &'a mut LogEntry) -> Self {
        Self { call, entry, is_span: false }
    }

    #[inline]
    pub fn text(&mut self, key: &str, text: &str) {
        if self.is_span && text.len() > self.borrowed_bytes() {
            return self.formatted(key, format_args!("{text}"));
        }
        self.whole_text(key, text);
    }

    #[inline]
    fn whole_text(&mut self, key: &str, text: &str) {
        match key {
            "tags" => self.tags(text, &[('[', ']')]),
            "title" if !self.is_span => text.clone_into(&mut self.entry.title),
            "ttl_seconds" if !self.is_span && text.parse::<u64>().is_ok() => {
                self.entry.ttl_seconds = text.parse().ok()
            }
            _ => self.entry.fields.insert_with(key, |json| write_string(text, json)),
        }
    }

    /// Tags with commas between them, or a list of quoted ones within one of these `brackets`.
    fn tags(&mut self, text: &str, brackets: &[(char, char)]) {
        match brackets.iter().find_map(|&(open, end)| text.strip_prefix(open)?.strip_suffix(end)) {
            Some(list) => {
                list.split(',').for_each(|tag| self.entry.add_tag(tag.trim_matches([' ', '"'])))
            }
            None => self.entry.add_tag(text),
        }
    }

    /// A field that `Debug` or `Display` writes.
    pub fn formatted(&mut self, key: &str, text: fmt::Arguments<'_>) {
        // The end of the body serves as scratch space, so that nothing is allocated.
        let mut scratch = std::mem::take(&mut self.entry.body);
        let start = scratch.len();
        match self.is_span {
            true => write_cut(&mut scratch, text, self.borrowed_bytes()),
            false => self.call.format(&mut scratch, text),
        }
        let text = &scratch[start..];
        if key == "tags" {
            unwrapped(text).inspect(|list| self.tags(list, &[('[', ']'), ('{', '}'), ('(', ')')]));
        } else if is_special(key) && !self.is_span {
            unwrapped(text).inspect(|text| self.whole_text(key, text));
        } else {
            self.whole_text(key, text);
        }
        scratch.truncate(start);
        self.entry.body = scratch;
    }

    #[inline]
    pub fn integer(&mut self, key: &str, is_negative: bool, size: u64) {
        match key {
            "ttl_seconds" if !is_negative && !self.is_span => self.entry.ttl_seconds = Some(size),
            _ => self.entry.fields.insert_with(key, |json| {
                json.extend(is_negative.then_some(b'-'));
                integer(size, &mut |digits: &[u8]| json.extend_from_slice(digits));
            }),
        }
    }

    /// Makes `text` the body, if the event has none.
    pub fn stand_in_for_message(&mut self, text: fmt::Arguments<'_>) {
        if self.entry.body.is_empty() {
            let room = self.borrowed_bytes();
            write_cut(&mut self.entry.body, text, room);
        }
    }

    fn borrowed_bytes(&self) -> usize {
        (self.call.pipeline.config.options.max_event_bytes / 16).clamp(256, BORROWED_BYTES)
    }
}

/// What `Debug` wrote, less the `Some` and the quotes around it.
fn unwrapped(text: &str) -> Option<&str> {
    if text == "None" {
        return None;
    }
    let text = text.strip_prefix("Some(").and_then(|rest| rest.strip_suffix(')')).unwrap_or(text);
    let quoted = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    Some(quoted.filter(|inside| !inside.contains(['"', '\\'])).unwrap_or(text))
}

/// Appends up to `room` bytes of `text`, and a mark if that is not all. The rest is not formatted.
fn write_cut(out: &mut String, text: fmt::Arguments<'_>, room: usize) {
    struct Cut<'a>(&'a mut String, usize);

    impl fmt::Write for Cut<'_> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            let Self(out, room) = self;
            let fits = (0..=text.len().min(*room)).rfind(|&at| text.is_char_boundary(at));
            let (kept, rest) = text.split_at(fits.unwrap_or(0));
            out.push_str(kept);
            *room = if rest.is_empty() { *room - kept.len() } else { 0 };
            if rest.is_empty() { Ok(()) } else { Err(fmt::Error) }
        }
    }

    if Cut(out, room).write_fmt(text).is_err() {
        out.push_str(CUT_MARK);
    }
}
