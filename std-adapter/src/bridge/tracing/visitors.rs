//! Reading the fields of events and spans.

use crate::bridge::recorder::{Recorder, role_of};
use crate::entry::json::ErrorChain;
use crate::entry::site::{Role, Site};
use crate::entry::source::Source;
use crate::entry::values::Value;
use serde::Serialize;
use std::{fmt, ptr};
use tracing_core::field::{Field, Visit};
use tracing_core::{Event, Metadata};

#[inline]
pub(super) fn source_of<'a>(metadata: &Metadata<'a>) -> Source<'a> {
    Source { target: Some(metadata.target()), file: metadata.file(), line: metadata.line() }
}

#[inline]
pub(super) fn site_of(metadata: &'static Metadata<'static>) -> Option<&'static Site> {
    let describe = |site: &mut Site| {
        for field in metadata.fields() {
            site.add_field(field.name(), |site| match key_of(&field) {
                "message" => Role::Message,
                key => role_of(key, site),
            });
        }
    };
    Site::at((ptr::from_ref(metadata).addr(), 0, 0), || source_of(metadata), describe)
}

fn key_of(field: &Field) -> &'static str {
    field.name().strip_prefix("r#").unwrap_or(field.name())
}

impl<'a> Recorder<'a> {
    #[inline(never)]
    fn by_name(&mut self, field: &Field, record: impl FnOnce(&mut Recorder<'a>, &str)) {
        if !(self.skips_place && field.name().starts_with("log.")) {
            record(self, key_of(field));
        }
    }

    #[inline(always)]
    fn scalar_field(&mut self, field: &Field, value: Value<'_>) {
        match self.role_at(field.index()) {
            Role::Member(key) => self.draft.values.push(key, value),
            _ => self.by_name(field, move |recorder, key| recorder.scalar(key, value)),
        }
    }

    fn serialized_field(&mut self, field: &Field, value: &impl Serialize) {
        match self.role_at(field.index()) {
            Role::Member(key) => self.serialized(key, value),
            _ => self.by_name(field, |recorder, key| recorder.fields().insert(key, value)),
        }
    }

    #[inline]
    fn message(&mut self, value: &dyn fmt::Debug) {
        self.call.format(&mut self.draft.body, format_args!("{value:?}"));
    }

    #[inline(never)]
    fn formatted_member(&mut self, key: u8, value: &dyn fmt::Debug) {
        let write = |text: &mut Vec<u8>| self.call.format(text, format_args!("{value:?}"));
        self.draft.values.push_with(key, Value::Text(b""), write);
    }
}

impl Visit for Recorder<'_> {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match self.role_at(field.index()) {
            Role::Message => self.message(value),
            Role::Member(key) => self.formatted_member(key, value),
            Role::ByName => self.by_name(field, move |recorder, key| match key {
                "message" if !recorder.is_span => recorder.message(value),
                _ => recorder.formatted(key, format_args!("{value:?}")),
            }),
        }
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        match self.role_at(field.index()) {
            Role::Member(key) => self.draft.values.push(key, Value::Text(value.as_bytes())),
            _ => self.by_name(field, move |recorder, key| match key {
                "message" if !recorder.is_span => recorder.draft.body.push_str(value),
                _ => recorder.text(key, value),
            }),
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.scalar_field(field, Value::Unsigned(value));
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.scalar_field(field, Value::Signed(value));
    }

    fn record_u128(&mut self, field: &Field, value: u128) {
        self.serialized_field(field, &value);
    }

    fn record_i128(&mut self, field: &Field, value: i128) {
        self.serialized_field(field, &value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.scalar_field(field, Value::Float(value));
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.scalar_field(field, Value::Boolean(value));
    }

    fn record_error(&mut self, field: &Field, value: &(dyn std::error::Error + 'static)) {
        self.serialized_field(field, &ErrorChain(value));
    }
}

/// Finds a body for an event without a message, as `#[instrument(err, ret)]` makes them.
pub(super) fn find_body(event: &Event<'_>, recorder: &mut Recorder<'_>) {
    struct Finder<'a, 'b>(&'a mut Recorder<'b>);

    impl Visit for Finder<'_, '_> {
        fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
            match field.name() {
                "error" => self.0.stand_in_for_message(format_args!("{value:?}")),
                "return" => self.0.stand_in_for_message(format_args!("returned {value:?}")),
                _ => {}
            }
        }

        fn record_str(&mut self, field: &Field, value: &str) {
            self.record_debug(field, &format_args!("{value}"));
        }
    }

    event.record(&mut Finder(recorder));
}

/// Lends the real place of a record of the `log` crate, which `tracing-log` puts in fields.
#[inline(never)]
pub(super) fn with_log_source(event: &Event<'_>, read: impl Fn(Source<'_>)) {
    let mut line = None;
    event.record(&mut Picker("log.line", |_: &str| {}, &mut line));
    with_text(event, "log.target", |target| {
        let target = target.or(Some(event.metadata().target()));
        with_text(event, "log.file", |file| read(Source { target, file, line }));
    });
}

/// Lends the text of the field `name`, since it cannot be borrowed for longer.
fn with_text(event: &Event<'_>, name: &str, read: impl Fn(Option<&str>)) {
    let mut was_read = false;
    let read_once = |text: &str| {
        if !std::mem::replace(&mut was_read, true) {
            read(Some(text));
        }
    };
    event.record(&mut Picker(name, read_once, &mut None));
    if !was_read {
        read(None);
    }
}

/// Picks the field of a name: text goes to the function, and a number in the option.
struct Picker<'a, F>(&'a str, F, &'a mut Option<u32>);

impl<F: FnMut(&str)> Visit for Picker<'_, F> {
    fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}

    fn record_str(&mut self, field: &Field, value: &str) {
        if field.name() == self.0 {
            self.1(value);
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        if field.name() == self.0 {
            *self.2 = value.try_into().ok();
        }
    }
}
