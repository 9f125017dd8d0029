//! What the user has to hear of, on standard error and at the backend.

use crate::terminal::{counted, note};
use master_log_client::{LogEntry, Severity};
use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// In an outage only this many wait for the backend. Standard error has the others.
const MAX_WAITING: usize = 10_000;

#[derive(Default)]
pub struct Reports {
    /// Those that the client has yet to take.
    pub waiting: Vec<LogEntry>,
    /// The paths that failed in this look, and in the one before. Each spell is told once.
    failing: HashSet<PathBuf>,
    failed: HashSet<PathBuf>,
}

impl Reports {
    pub fn warn(&mut self, path: &Path, what: impl Display) {
        self.add(Severity::Warn, path, what, None);
    }

    pub fn lost(&mut self, path: &Path, what: &str, bytes: u64) {
        let what = format_args!("{what}, so {} of it could not be sent", counted(bytes, "byte"));
        self.add(Severity::Error, path, what, Some(bytes));
    }

    /// For a fault that may last. It is told when it begins.
    pub fn trouble(&mut self, path: &Path, what: impl Display) {
        if self.failing.insert(path.to_owned()) && !self.failed.contains(path) {
            self.add(Severity::Error, path, what, None);
        }
    }

    /// A file that is not there has only just been moved, which the next look finds.
    pub fn unreadable(&mut self, path: &Path, error: &io::Error) {
        if error.kind() != ErrorKind::NotFound {
            self.trouble(path, format_args!("cannot be read, and will be tried again: {error}"));
        }
    }

    pub fn start_look(&mut self) {
        self.failed = std::mem::take(&mut self.failing);
    }

    fn add(&mut self, severity: Severity, path: &Path, what: impl Display, lost: Option<u64>) {
        let text = format!("{path:?} {what}");
        note(&text);
        let mut entry = LogEntry::new(text).severity(severity).tag("mlog-follow");
        entry = entry.metadata_field("log_file", path.display().to_string());
        if let Some(bytes) = lost {
            entry = entry.metadata_field("lost_bytes", bytes);
        }
        if self.waiting.len() < MAX_WAITING {
            self.waiting.push(entry);
        }
    }
}
