//! Records become JSON: by the core's encoder, and for a call site's values, here.

pub(crate) use super::json::Appender;
use super::values::Sealed;
use master_log_core::adapter::{self, Record};

#[derive(Clone, Copy)]
pub(crate) struct Encoder<'a>(pub adapter::Encoder<'a>);

impl Encoder<'_> {
    /// Appends one event.
    pub fn event(&self, record: Record<'_>, json: &mut Vec<u8>) {
        let Some((text, values)) = Sealed::split(record.text()).filter(|_| !record.is_verbatim())
        else {
            return self.0.event(record, &mut Appender(json));
        };
        let stamp = self.0.begin_event(record, text, &mut Appender(json));
        values.write(json);
        self.0.close_event(false, &stamp, &mut Appender(json));
    }
}
