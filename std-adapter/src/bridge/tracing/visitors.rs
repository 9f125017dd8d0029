//! Reading the fields of events and spans.

use crate::bridge::recorder::Recorder;
use crate::entry::ErrorChain;
use std::fmt;
use tracing_core::Event;
use tracing_core::field::{Field, Visit};

/// Passes each field to a recorder.
pub(super) struct Visitor<'a> {
    pub recorder: Recorder<'a>,
    /// The fields that start with `log.` are the place of a record of the `log` crate.
    pub skips_place: bool,
}

impl Visitor<'_> {
    #[inline]
    fn key(&self, field: &Field) -> Option<&'static str> {
        let name = field.name();
        (!(self.skips_place && name.starts_with("log.")))
            .then(|| name.strip_prefix("r#").unwrap_or(name))
    }

    #[inline]
    fn scalar(&mut self, field: &Field, value: impl serde::Serialize) {
        if let Some(key) = self.key(field) {
            // No number or boolean fails to serialize into memory.
            self.recorder
                .entry
                .fields
                .insert_with(key, |json| _ = serde_json::to_writer(json, &value));
        }
    }
}

impl Visit for Visitor<'_> {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let text = format_args!("{value:?}");
        match self.key(field) {
            Some("message") if !self.recorder.is_span => {
                self.recorder.call.format(&mut self.recorder.entry.body, text)
            }
            Some(key) => self.recorder.formatted(key, text),
            None => {}
        }
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        match self.key(field) {
            Some("message") if !self.recorder.is_span => self.recorder.entry.body.push_str(value),
            Some(key) => self.recorder.text(key, value),
            None => {}
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.key(field).inspect(|key| self.recorder.integer(key, false, value));
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.key(field).inspect(|key| self.recorder.integer(key, value < 0, value.unsigned_abs()));
    }

    fn record_u128(&mut self, field: &Field, value: u128) {
        self.scalar(field, value);
    }

    fn record_i128(&mut self, field: &Field, value: i128) {
        self.scalar(field, value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.scalar(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.scalar(field, value);
    }

    fn record_error(&mut self, field: &Field, value: &(dyn std::error::Error + 'static)) {
        self.key(field).inspect(|key| self.recorder.entry.fields.insert(key, &ErrorChain(value)));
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
