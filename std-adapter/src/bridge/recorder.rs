//! What the fields of an event or a span mean.

use crate::call::Call;
use crate::entry::LogEntry;
use crate::entry::fields::Fields;
use crate::entry::json::{write_string, write_value};
use crate::entry::site::{Role, Site};
use crate::entry::values::Value;
use master_log_core::adapter::CUT_MARK;
use serde::Serialize;
use std::fmt::{self, Write as _};

/// Text that the program did not mean for one event is cut at this many bytes, or at a sixteenth
/// of the largest event: a span's field, and the copy of a field that serves as the body.
const BORROWED_BYTES: usize = 8 << 10;

/// No larger event is left for the worker to turn into JSON, so a record's size stays a fair guide to
/// that of a request.
const MAX_SEALED_BYTES: usize = 48 << 10;
/// For the members that the client adds to an event, beside the texts of its source and its spans.
pub(super) const OWN_BYTES: usize = 192;

/// The role of a field that is not the message.
pub(super) fn role_of(key: &str, site: &mut Site) -> Role {
    if is_special(key) { Role::ByName } else { site.add_key(key) }
}

/// Whether an event's field of this name sets a member of the event, and not of its metadata.
#[inline]
pub(super) fn is_special(key: &str) -> bool {
    matches!(key, "title" | "tags" | "ttl_seconds")
}

/// Puts typed fields into an entry: as values if their call site is known, and otherwise as JSON.
pub(super) struct Recorder<'a> {
    pub call: Call<'a>,
    pub entry: &'a mut LogEntry,
    /// A span's fields are often just the arguments of a function. So only `tags` is special, and
    /// long text is cut.
    pub is_span: bool,
    site: Option<&'static Site>,
    /// The site's fields before this one have had their turn.
    next_position: usize,
}

impl<'a> Recorder<'a> {
    #[inline]
    pub fn for_event(call: Call<'a>, entry: &'a mut LogEntry, site: Option<&'static Site>) -> Self {
        Self { call, entry, is_span: false, site, next_position: 0 }
    }

    #[cfg(feature = "tracing")]
    pub fn for_span(call: Call<'a>, entry: &'a mut LogEntry) -> Self {
        Self { is_span: true, ..Self::for_event(call, entry, None) }
    }

    /// The role of the site's field at `position`. A field that comes twice goes by name, which
    /// finds repeats.
    #[inline]
    pub fn role(&mut self, position: usize, name: &str) -> Role {
        match self.site {
            Some(site) if position >= self.next_position => {
                self.next_position = position + 1;
                site.role(position, name)
            }
            _ => Role::ByName,
        }
    }

    /// The fields so far, all in JSON.
    #[inline]
    pub fn fields(&mut self) -> &mut Fields {
        if let Some(site) = self.site.filter(|_| !self.entry.values.0.is_empty()) {
            self.entry.values.move_to(&mut self.entry.fields, site);
        }
        &mut self.entry.fields
    }

    /// Completes the event and leaves its JSON to the worker, if nothing here needs that: no hook, no
    /// name that is given twice, and no limit that is near. `add_scope` adds what the spans give.
    ///
    /// Otherwise it says no, and leaves the event's own fields in JSON.
    #[inline]
    pub fn try_seal(&mut self, add_scope: impl FnOnce(&mut LogEntry)) -> bool {
        let (options, entry) = (&self.call.pipeline.config.options, &mut *self.entry);
        let is_simple = options.hooks.before_send.is_none()
            && entry.fields.is_empty()
            && !entry.fields.too_deep;
        if let Some(site) = self.site.filter(|site| is_simple && !site.has_repeats) {
            let own = (entry.tags.len(), entry.values.0.len(), entry.ttl_seconds);
            add_scope(entry);
            entry.inherit(self.call.context);
            let most = entry.values.json_bytes().saturating_add(entry.size());
            if most.saturating_add(site.json_bytes + OWN_BYTES)
                <= options.max_event_bytes.min(MAX_SEALED_BYTES)
                && !site.may_repeat(&entry.fields)
            {
                entry.fields.make_unique();
                entry.values.seal(site);
                return true;
            }
            entry.fields.clear();
            entry.tags.truncate(own.0);
            entry.values.0.truncate(own.1);
            entry.ttl_seconds = own.2;
        }
        self.fields();
        false
    }

    /// A value of a known key that only serde can write.
    #[inline(never)]
    pub fn serialized(&mut self, key: u8, value: &impl Serialize) {
        let LogEntry { fields, values, .. } = self.entry;
        values.push_json(key, |json| write_value(value, json, &mut fields.too_deep));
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
            _ => write_string(text, self.fields().begin(key)),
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
        self.with_formatted(text, |this, text| {
            if key == "tags" {
                unwrapped(text)
                    .inspect(|list| this.tags(list, &[('[', ']'), ('{', '}'), ('(', ')')]));
            } else if is_special(key) && !this.is_span {
                unwrapped(text).inspect(|text| this.whole_text(key, text));
            } else {
                this.whole_text(key, text);
            }
        });
    }

    /// The end of the body serves as scratch space, so that nothing is allocated.
    #[inline]
    pub fn with_formatted(&mut self, text: fmt::Arguments<'_>, read: impl FnOnce(&mut Self, &str)) {
        let mut scratch = std::mem::take(&mut self.entry.body);
        let start = scratch.len();
        match self.is_span {
            true => write_cut(&mut scratch, text, self.borrowed_bytes()),
            false => self.call.format(&mut scratch, text),
        }
        read(self, &scratch[start..]);
        scratch.truncate(start);
        self.entry.body = scratch;
    }

    /// A number or a boolean.
    pub fn scalar(&mut self, key: &str, value: Value<'_>) {
        match (key, value, self.is_span) {
            ("ttl_seconds", Value::Unsigned(seconds), false) => {
                self.entry.ttl_seconds = Some(seconds)
            }
            ("ttl_seconds", Value::Signed(seconds @ 0..), false) => {
                self.entry.ttl_seconds = Some(seconds as u64)
            }
            _ => value.write(self.fields().begin(key)),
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
