//! What the fields of an event or a span mean.

use crate::call::format::write_cut;
use crate::call::scope::Scope;
use crate::call::{Call, OWN_BYTES};
use crate::entry::draft::Draft;
use crate::entry::fields::Fields;
use crate::entry::json::{write_string, write_value};
use crate::entry::site::{Role, Site};
use crate::entry::values::Value;
use serde::Serialize;
use std::fmt;

/// Text that the program did not mean for one event is cut at this many bytes, or at a sixteenth
/// of the largest event: a span's field, and the copy of a field that serves as the body.
const BORROWED_BYTES: usize = 8 << 10;

/// No larger event is left for the worker to turn into JSON, so a record's size stays a fair guide to
/// that of a request.
const MAX_SEALED_BYTES: usize = 48 << 10;

/// The role of a field that is not the message.
pub(super) fn role_of(key: &str, site: &mut Site) -> Role {
    if is_special(key) { Role::ByName } else { site.add_key(key) }
}

/// Whether an event's field of this name sets a member of the event, and not of its metadata.
#[inline]
pub(super) fn is_special(key: &str) -> bool {
    matches!(key, "title" | "tags" | "ttl_seconds")
}

/// Puts typed fields into a draft: as values if their call site is known, and otherwise as JSON.
pub(super) struct Recorder<'a> {
    pub call: Call<'a>,
    pub draft: &'a mut Draft,
    /// A span's fields are often just the arguments of a function. So only `tags` is special, and
    /// long text is cut.
    pub is_span: bool,
    /// The fields that start with `log.` are the place of a record that came through `tracing-log`.
    #[cfg_attr(not(feature = "tracing"), allow(dead_code))]
    pub skips_place: bool,
    site: Option<&'static Site>,
    /// The site's fields before this one have had their turn.
    next_position: usize,
}

impl<'a> Recorder<'a> {
    #[inline]
    pub fn for_event(call: Call<'a>, draft: &'a mut Draft, site: Option<&'static Site>) -> Self {
        Self { call, draft, is_span: false, skips_place: false, site, next_position: 0 }
    }

    #[cfg(feature = "tracing")]
    pub fn for_span(call: Call<'a>, draft: &'a mut Draft) -> Self {
        Self { is_span: true, ..Self::for_event(call, draft, None) }
    }

    /// The role of the site's field at `position`. A field that comes twice goes by name, which
    /// finds repeats.
    #[cfg(feature = "tracing")]
    #[inline(always)]
    pub fn role_at(&mut self, position: usize) -> Role {
        let Some(site) = self.site.filter(|_| position >= self.next_position) else {
            return Role::ByName;
        };
        self.next_position = position + 1;
        site.field(position).map_or(Role::ByName, |(_, role)| role)
    }

    /// The role of the next field. A record can have other keys than the site's first one had.
    #[cfg(feature = "log")]
    #[inline(always)]
    pub fn role_of_next(&mut self, name: &str) -> Role {
        let field = self.site.and_then(|site| site.field(self.next_position));
        self.next_position += 1;
        field.filter(|(known, _)| *known == name).map_or(Role::ByName, |(_, role)| role)
    }

    /// The fields so far, all in JSON.
    #[inline]
    pub fn fields(&mut self) -> &mut Fields {
        if let Some(site) = self.site.filter(|_| !self.draft.values.0.is_empty()) {
            self.draft.values.move_to(&mut self.draft.fields, site);
        }
        &mut self.draft.fields
    }

    /// Completes the event and leaves its JSON to the worker, if nothing here needs that: no hook, no
    /// redaction, no name that is given twice, and no limit that is near.
    ///
    /// Otherwise it says no, and leaves the event's own fields in JSON.
    #[inline(always)]
    pub fn try_seal(&mut self, scope: Option<&Scope>) -> bool {
        let options = self.call.options();
        let draft = &mut *self.draft;
        let is_simple = options.hooks.before_send.is_none()
            && !options.redact
            && draft.fields.is_empty()
            && !draft.fields.too_deep;
        if let Some(site) = self.site.filter(|site| is_simple && !site.has_repeats) {
            let own_tags = draft.tags.len();
            let own_values = draft.values.0.len();
            scope.inspect(|scope| scope.add_all(draft));
            draft.inherit(self.call.context);
            let most = draft.values.json_bytes().saturating_add(draft.size());
            let limit = options.max_event_bytes.min(MAX_SEALED_BYTES);
            if most.saturating_add(site.json_bytes + OWN_BYTES) <= limit
                && !site.may_repeat(&draft.fields)
            {
                draft.fields.make_unique();
                draft.values.seal(site);
                return true;
            }
            draft.fields.clear();
            draft.tags.truncate(own_tags);
            draft.values.0.truncate(own_values);
        }
        self.fields();
        false
    }

    /// A value of a known key that only serde can write.
    #[inline(never)]
    pub fn serialized(&mut self, key: u8, value: &impl Serialize) {
        let Draft { fields, values, .. } = self.draft;
        values.push_with(key, Value::Json(b""), |json| {
            write_value(value, json, &mut fields.too_deep)
        });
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
            "title" if !self.is_span => text.clone_into(&mut self.draft.title),
            "ttl_seconds" if !self.is_span && text.parse::<u64>().is_ok() => {
                self.draft.ttl_seconds = text.parse().ok()
            }
            _ => write_string(text, self.fields().begin(key)),
        }
    }

    /// Tags with commas between them, or a list of quoted ones within one of these `brackets`.
    fn tags(&mut self, text: &str, brackets: &[(char, char)]) {
        match brackets.iter().find_map(|&(open, end)| text.strip_prefix(open)?.strip_suffix(end)) {
            Some(list) => {
                list.split(',').for_each(|tag| self.draft.add_tag(tag.trim_matches([' ', '"'])))
            }
            None => self.draft.add_tag(text),
        }
    }

    /// A field that `Debug` or `Display` writes. The end of the body serves as scratch space, so
    /// that nothing is allocated.
    pub fn formatted(&mut self, key: &str, text: fmt::Arguments<'_>) {
        let mut scratch = std::mem::take(&mut self.draft.body);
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
        self.draft.body = scratch;
    }

    /// A number or a boolean.
    pub fn scalar(&mut self, key: &str, value: Value<'_>) {
        match (key, value, self.is_span) {
            ("ttl_seconds", Value::Unsigned(seconds), false) => {
                self.draft.ttl_seconds = Some(seconds)
            }
            ("ttl_seconds", Value::Signed(seconds @ 0..), false) => {
                self.draft.ttl_seconds = Some(seconds as u64)
            }
            _ => value.write(self.fields().begin(key)),
        }
    }

    /// Makes `text` the body, if the event has none.
    pub fn stand_in_for_message(&mut self, text: fmt::Arguments<'_>) {
        if self.draft.body.is_empty() {
            let room = self.borrowed_bytes();
            write_cut(&mut self.draft.body, text, room);
        }
    }

    /// Makes the body `name=value` for each of the event's own fields, if it still has none.
    #[cold]
    pub fn make_body_of_fields(&mut self) {
        if !self.draft.body.is_empty() {
            return;
        }
        let room = self.borrowed_bytes();
        self.fields();
        let Draft { body, fields, .. } = self.draft;
        write_cut(body, format_args!("{}", Pairs(fields)), room);
    }

    fn borrowed_bytes(&self) -> usize {
        (self.call.options().max_event_bytes / 16).clamp(256, BORROWED_BYTES)
    }
}

/// Fields as `name=value`. Text keeps its quotes, which show redaction where a secret ends.
struct Pairs<'a>(&'a Fields);

impl fmt::Display for Pairs<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, (name, value)) in self.0.members().enumerate() {
            let [name, value] = [name, value].map(String::from_utf8_lossy);
            write!(f, "{}{name}={value}", if at == 0 { "" } else { " " })?;
        }
        Ok(())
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
