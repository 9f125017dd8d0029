//! Reading the fields of events and spans.

use crate::bridge::recorder::{Recorder, role_of};
use crate::entry::ErrorChain;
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
            site.add_field(field.name().into(), |site| match key_of(&field) {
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

/// Passes each field to a recorder.
pub(super) struct Visitor<'a> {
    pub recorder: Recorder<'a>,
    /// The fields that start with `log.` are the place of a record of the `log` crate.
    pub skips_place: bool,
}

impl<'a> Visitor<'a> {
    #[inline(always)]
    fn role(&mut self, field: &Field) -> Role {
        self.recorder.role(field.index(), field.name())
    }

    #[inline(never)]
    fn by_name(&mut self, field: &Field, record: impl FnOnce(&mut Recorder<'a>, &str)) {
        if !(self.skips_place && field.name().starts_with("log.")) {
            record(&mut self.recorder, key_of(field));
        }
    }

    #[inline(always)]
    fn scalar(&mut self, field: &Field, value: Value<'_>) {
        match self.role(field) {
            Role::Member(key) => self.recorder.entry.values.push(key, value),
            _ => self.by_name(field, move |recorder, key| recorder.scalar(key, value)),
        }
    }

    fn serialized(&mut self, field: &Field, value: &impl Serialize) {
        match self.role(field) {
            Role::Member(key) => self.recorder.serialized(key, value),
            _ => self.by_name(field, |recorder, key| recorder.fields().insert(key, value)),
        }
    }
}

impl Recorder<'_> {
    #[inline]
    fn message(&mut self, value: &dyn fmt::Debug) {
        self.call.format(&mut self.entry.body, format_args!("{value:?}"));
    }

    #[inline(never)]
    fn formatted_member(&mut self, key: u8, value: &dyn fmt::Debug) {
        self.with_formatted(format_args!("{value:?}"), |this, text| {
            this.entry.values.push(key, Value::Text(text.as_bytes()));
        });
    }
}

impl Visit for Visitor<'_> {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match self.role(field) {
            Role::Message => self.recorder.message(value),
            Role::Member(key) => self.recorder.formatted_member(key, value),
            Role::ByName => self.by_name(field, move |recorder, key| match key {
                "message" if !recorder.is_span => recorder.message(value),
                _ => recorder.formatted(key, format_args!("{value:?}")),
            }),
        }
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        match self.role(field) {
            Role::Member(key) => {
                self.recorder.entry.values.push(key, Value::Text(value.as_bytes()))
            }
            _ => self.by_name(field, move |recorder, key| match key {
                "message" if !recorder.is_span => recorder.entry.body.push_str(value),
                _ => recorder.text(key, value),
            }),
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.scalar(field, Value::Unsigned(value));
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.scalar(field, Value::Signed(value));
    }

    fn record_u128(&mut self, field: &Field, value: u128) {
        self.serialized(field, &value);
    }

    fn record_i128(&mut self, field: &Field, value: i128) {
        self.serialized(field, &value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.scalar(field, Value::Float(value));
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.scalar(field, Value::Boolean(value));
    }

    fn record_error(&mut self, field: &Field, value: &(dyn std::error::Error + 'static)) {
        self.serialized(field, &ErrorChain(value));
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

/// Passes the text of the field `name` to `read`, since it cannot be borrowed for longer.
pub(super) fn with_text<R>(
    event: &Event<'_>,
    name: &str,
    mut read: impl FnMut(Option<&str>) -> R,
) -> R {
    struct Reader<'a, F>(&'a str, F);

    impl<F: FnMut(&str)> Visit for Reader<'_, F> {
        fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}

        fn record_str(&mut self, field: &Field, value: &str) {
            if field.name() == self.0 {
                self.1(value);
            }
        }
    }

    let mut result = None;
    event.record(&mut Reader(name, |text: &str| result = Some(read(Some(text)))));
    result.unwrap_or_else(|| read(None))
}

/// The line of a record of the `log` crate.
pub(super) fn log_line(event: &Event<'_>) -> Option<u32> {
    struct Line(Option<u32>);

    impl Visit for Line {
        fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}

        fn record_u64(&mut self, field: &Field, value: u64) {
            if field.name() == "log.line" {
                self.0 = value.try_into().ok();
            }
        }
    }

    let mut line = Line(None);
    event.record(&mut line);
    line.0
}
