//! Lines into events: batches are relayed, JSON is mapped, and the rest is plain text.

use super::{colour, json, level};
use crate::arguments::Labels;
use master_log_client::internal::{CUT_MARK, relay, room_for_text};
use master_log_client::{LogEntry, MasterLogClient, MasterLogError, MasterLogResult};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A device's batch has many events, so a line may be this long whatever the limit of one.
const MAX_BATCH_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Counts {
    pub bytes: AtomicU64,
    pub lines: AtomicU64,
    pub cut: AtomicU64,
    pub filtered: AtomicU64,
}

pub struct Events {
    client: MasterLogClient,
    labels: Labels,
    joins: bool,
    /// The most bytes of text in an event.
    room: usize,
    /// A line that indented ones may still join.
    open: String,
    counts: Arc<Counts>,
}

impl Events {
    pub fn new(client: MasterLogClient, labels: Labels, joins: bool, counts: Arc<Counts>) -> Self {
        Self { room: room_for_text(&client), client, labels, joins, open: String::new(), counts }
    }

    pub fn max_line_bytes(&self) -> usize {
        self.room.max(MAX_BATCH_BYTES)
    }

    pub fn is_joining(&self) -> bool {
        !self.open.is_empty()
    }

    pub fn end_joining(&mut self) {
        let text = std::mem::take(&mut self.open);
        self.plain(&text, false);
    }

    pub fn line(&mut self, line: &str, is_cut: bool) {
        self.counts.lines.fetch_add(1, Relaxed);
        let line = colour::strip(line);
        let fits = !is_cut && self.open.len() + line.len() < self.room;
        if self.is_joining() && line.starts_with([' ', '\t']) && fits {
            self.open.extend(["\n", &line]);
            return;
        }
        self.end_joining();
        let start = || self.entry(String::new());
        if let Some(entry) = json::entry(&line, start).filter(|(_, size)| *size <= self.room) {
            return self.count(self.client.try_log_entry(entry.0));
        }
        let mut rest = &*line;
        while let Some((noise, events, after)) = json::find_batch(rest) {
            self.plain(noise, false);
            events.iter().for_each(|event| self.count(relay(&self.client, event)));
            rest = after;
        }
        if self.joins && !is_cut {
            rest.clone_into(&mut self.open);
        } else {
            self.plain(rest, is_cut);
        }
    }

    fn entry(&self, body: String) -> LogEntry {
        let entry = LogEntry::new(body).severity(self.labels.severity);
        self.labels.ttl.into_iter().fold(entry, LogEntry::ttl_seconds)
    }

    fn plain(&self, text: &str, is_cut: bool) {
        if text.trim().is_empty() {
            return;
        }
        let mut body = text.to_owned();
        if is_cut || text.len() > self.room {
            let most = self.room.saturating_sub(CUT_MARK.len()).min(text.len());
            body.truncate((0..=most).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0));
            body.push_str(CUT_MARK);
            self.counts.cut.fetch_add(1, Relaxed);
        }
        let severity = level::of_line(text.lines().next().unwrap_or(text));
        self.count(
            self.client
                .try_log_entry(severity.into_iter().fold(self.entry(body), LogEntry::severity)),
        );
    }

    /// The client counts and reports the events that it turns away.
    fn count(&self, result: Result<MasterLogResult, MasterLogError>) {
        if result.is_ok_and(|result| !result.queued) {
            self.counts.filtered.fetch_add(1, Relaxed);
        }
    }
}
