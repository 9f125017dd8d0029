//! What the bridges share: where their events go, and what their fields mean.
//!
//! It may use every folder but `testing`, and none uses it.

#[cfg(feature = "log")]
pub(crate) mod log;
#[cfg(feature = "tracing")]
pub(crate) mod tracing;

use crate::call::Call;
use crate::call::level::{Origin, default_allows};
use crate::client::MasterLogClient;
use crate::client::default_client::with_default;
use crate::entry::LogEntry;
use crate::entry::fields::write_string;
use crate::transport::is_sending;
use master_log_core::Severity;
use master_log_core::adapter::integer;
use std::fmt;

/// An explicit client, or whichever is the default at the time.
#[derive(Clone, Debug, Default)]
struct Target(Option<MasterLogClient>);

impl Target {
    /// A quick test that rules most filtered events out.
    #[inline]
    fn may_send(&self, severity: Severity) -> bool {
        match &self.0 {
            Some(client) => client.call(Origin::Bridge).is_enabled(severity),
            None => default_allows(severity, Origin::Bridge).unwrap_or(true),
        }
    }

    /// `None` within one of our own requests.
    #[inline]
    fn call<R>(&self, mut work: impl FnMut(Call<'_>) -> R) -> Option<R> {
        (!is_sending()).then(|| match &self.0 {
            Some(client) => work(client.call(Origin::Bridge)),
            None => with_default(Origin::Bridge, work),
        })
    }
}

/// Puts typed fields into an entry. `title`, `tags` and `ttl_seconds` set those.
struct Recorder<'a> {
    call: Call<'a>,
    entry: &'a mut LogEntry,
}

impl Recorder<'_> {
    #[inline]
    fn text(&mut self, key: &str, text: &str) {
        match key {
            "title" => text.clone_into(&mut self.entry.title),
            "tags" => self.tags(text),
            "ttl_seconds" if text.parse::<u64>().is_ok() => {
                self.entry.ttl_seconds = text.parse().ok()
            }
            _ => self.entry.fields.insert_with(key, |json| write_string(text, json)),
        }
    }

    /// Tags with commas between them, or a list of strings as `Debug` writes it.
    fn tags(&mut self, text: &str) {
        match text.strip_prefix('[').and_then(|list| list.strip_suffix(']')) {
            Some(list) => {
                list.split(',').for_each(|t| self.entry.add_tag(t.trim_matches([' ', '"'])))
            }
            None => self.entry.add_tag(text),
        }
    }

    fn formatted(&mut self, key: &str, text: fmt::Arguments<'_>) {
        // The end of the body serves as scratch space, so that nothing is allocated.
        let mut scratch = std::mem::take(&mut self.entry.body);
        let start = scratch.len();
        self.call.format(&mut scratch, text);
        self.text(key, &scratch[start..]);
        scratch.truncate(start);
        self.entry.body = scratch;
    }

    #[inline]
    fn integer(&mut self, key: &str, is_negative: bool, size: u64) {
        match key {
            "ttl_seconds" if !is_negative => self.entry.ttl_seconds = Some(size),
            _ => self.entry.fields.insert_with(key, |json| {
                json.extend(is_negative.then_some(b'-'));
                integer(size, &mut |digits: &[u8]| json.extend_from_slice(digits));
            }),
        }
    }
}
