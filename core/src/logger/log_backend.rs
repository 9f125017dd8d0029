//! The logger as a backend of the `log` crate.

use super::Logger;
use super::keeps::Keeps;
use crate::event::{Event, Place};
use crate::queue::severity::Severity;
use crate::time::clock::Clock;
use log::{Level, Metadata, Record};

fn severity(level: Level) -> Severity {
    match level {
        Level::Trace => Severity::Trace,
        Level::Debug => Severity::Debug,
        Level::Info => Severity::Info,
        Level::Warn => Severity::Warn,
        Level::Error => Severity::Error,
    }
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Leaves out the `log` records of these crates or modules. Name those of your transport: if each request
    /// logged an event, that event would need another request, for ever.
    pub fn mute_targets(&self, targets: &'static [&'static str]) {
        self.lock(|state, _| state.muted = Some(targets));
    }
}

/// A record's target goes in `metadata.source`.
impl<C: Clock + Send + Sync, const N: usize, const EVENT: usize, K: Keeps<N>> log::Log
    for Logger<C, N, EVENT, K>
{
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        let is_within = |module: &&str| {
            metadata
                .target()
                .strip_prefix(module)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with("::"))
        };
        self.is_enabled(severity(metadata.level()))
            && !self
                .lock(|state, _| state.muted)
                .flatten()
                .unwrap_or_default()
                .iter()
                .any(is_within)
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            let source = Place { target: Some(record.target()), file: None, line: None };
            let _ = Self::log(
                self,
                &Event::formatted(*record.args())
                    .severity(severity(record.level()))
                    .fields(&[("source", &source)]),
            );
        }
    }

    fn flush(&self) {
        Self::flush(self);
    }
}
