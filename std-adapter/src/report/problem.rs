//! Telling the program, or its operator, that something is wrong.

use super::error::MasterLogError;
use crate::os::clock;
use crate::os::sync::{Mutex, as_the_program, lock, thread_local};
use master_log_core::{Instant, Loss};
use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// A cause that has been absent this long is printed again when it comes back.
const QUIET: Duration = Duration::from_secs(600);

/// Something that went wrong, for [`on_error`](crate::MasterLogConfig::on_error). It displays as
/// one line that says what happened and what to check, and never holds the key.
#[derive(Clone, Debug)]
pub struct Problem {
    kind: ProblemKind,
    text: Cow<'static, str>,
}

/// The cause of a [`Problem`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ProblemKind {
    /// A setting is missing or cannot work.
    Settings,
    /// The endpoint's name did not resolve.
    Lookup,
    /// A connection could not be made, or broke.
    Connection,
    /// The TLS handshake failed, usually over a certificate.
    Tls,
    /// A request took longer than the timeout.
    Timeout,
    /// The answer, which had this status, was no acceptance.
    Status(u16),
    /// Events were lost or turned away for this reason.
    Loss(Loss),
    /// The spool cannot be used as it should.
    Spool,
    /// The program's own formatting code, hook or transport panicked.
    Panic,
    /// No thread could be started.
    Thread,
}

impl Problem {
    pub(crate) fn new(kind: ProblemKind, text: impl Into<Cow<'static, str>>) -> Self {
        Self { kind, text: text.into() }
    }

    pub(crate) fn loss(reason: Loss) -> Self {
        let text = match reason {
            Loss::Refused => "the backend refused events, which were dropped; check their content",
            Loss::Poison => {
                "an event was dropped, since it kept failing while others were accepted; check the backend's own log"
            }
            Loss::Expired => {
                "events passed their TTL while the backend was away, and were dropped; check the backend, or give them longer"
            }
            Loss::Displaced => {
                "the queue is full, so the oldest events were dropped; check MASTER_LOG_MAX_QUEUE_SIZE"
            }
            Loss::SpoolFull => {
                "the spool is full, so its oldest events were dropped; check MASTER_LOG_SPOOL_MAX_BYTES"
            }
            Loss::Damaged => "events in the spool were damaged, and were skipped; check the disk",
            Loss::QueueFull => {
                "the queue is full, so new events are turned away; check that the backend is \
                 reachable, and MASTER_LOG_MAX_QUEUE_SIZE"
            }
            Loss::TooLarge => {
                "an event was turned away as too large or nested too deep; check \
                 MASTER_LOG_MAX_EVENT_BYTES"
            }
            Loss::RateLimited => {
                "events over the rate limit are turned away; log less, or raise MASTER_LOG_RATE_LIMIT"
            }
            _ => "events were given up; the client's stats say how many",
        };
        Self::new(ProblemKind::Loss(reason), text)
    }

    pub(crate) fn misconfigured(error: &MasterLogError, has_endpoint: bool) -> Self {
        let lacks_both =
            !has_endpoint && matches!(error, MasterLogError::MissingConfig("MASTER_LOG_API_KEY"));
        let more = if lacks_both { ", and so is MASTER_LOG_ENDPOINT" } else { "" };
        Self::new(ProblemKind::Settings, format!("nothing is sent: {error}{more}"))
    }

    pub(crate) fn no_thread() -> Self {
        let text = "no thread can be started, so events are sent only by a flush and at exit; check \
                    the process's limits on threads and memory";
        Self::new(ProblemKind::Thread, text)
    }

    pub(crate) fn abandoned(count: u64, when: &str) -> Self {
        let (were, are) = if count == 1 { ("was", "is") } else { ("were", "are") };
        let text = format!(
            "{} {were} still undelivered when {when}, and {are} lost; MASTER_LOG_SPOOL_DIR would keep such events",
            events(count)
        );
        Self::new(ProblemKind::Loss(Loss::Abandoned), text)
    }

    pub(crate) fn left_in_spool(count: u64, has_more: bool) -> Self {
        let least = if has_more { "at least " } else { "" };
        let are = if count == 1 { "is" } else { "are" };
        Self::new(
            ProblemKind::Spool,
            format!("{least}{} {are} safe in the spool, for the next run to send", events(count)),
        )
    }

    pub(crate) fn unusable_spool(path: &Path, error: &std::io::Error) -> Self {
        let text = format!(
            "the spool at {path:?} cannot be used ({error}), so events wait in memory; check \
             MASTER_LOG_SPOOL_DIR and the disk"
        );
        Self::new(ProblemKind::Spool, text)
    }

    pub(crate) fn stuck_backlog(path: &Path, error: &std::io::Error) -> Self {
        let text = format!(
            "events in the spool at {path:?} cannot be sent ({error}); check that the folder and its \
             files can be read and written"
        );
        Self::new(ProblemKind::Spool, text)
    }

    pub(crate) fn unknown_spool(path: &Path, file: &str) -> Self {
        let text = format!(
            "the spool at {path:?} holds data of an unknown version, such as {file:?}, which is left as it \
             is; a newer master-log-client can send it"
        );
        Self::new(ProblemKind::Spool, text)
    }

    /// The cause.
    pub fn kind(&self) -> ProblemKind {
        self.kind
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.text))
    }
}

impl std::error::Error for Problem {}

/// "1 event" or "2 events".
pub(super) fn events(count: u64) -> String {
    format!("{count} event{}", if count == 1 { "" } else { "s" })
}

/// `text` with its control characters, and those that reorder text, as escapes.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut safe = String::new();
    for c in text.chars() {
        if is_unsafe(c) { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe.into()
}

/// Writes one line on standard error, which may be closed.
pub(crate) fn print(text: impl fmt::Display) {
    let _ = std::io::stderr().write_all(format!("master-log-client: {text}\n").as_bytes());
}

pub(crate) type Callback = Arc<dyn Fn(&Problem) + Send + Sync>;

/// Passes problems to the callback, or prints each cause once.
pub(crate) struct Reporter {
    callback: Option<Callback>,
    /// When each cause was last seen. There are only so many kinds and statuses.
    seen: Mutex<Vec<(ProblemKind, Instant)>>,
    last: Mutex<Option<(Problem, SystemTime)>>,
}

impl Reporter {
    pub fn new(callback: Option<Callback>) -> Self {
        Self { callback, seen: Mutex::default(), last: Mutex::default() }
    }

    /// The last problem, and when it was met.
    pub fn last(&self) -> Option<(Problem, SystemTime)> {
        lock(&self.last).clone()
    }

    /// No lock of the client may be held.
    pub fn report(&self, problem: &Problem) {
        thread_local!(static IN_CALLBACK: Cell<bool> = const { Cell::new(false) });
        *lock(&self.last) = Some((problem.clone(), SystemTime::now()));
        let Some(callback) = &self.callback else {
            if self.is_news(problem.kind) {
                print(problem);
            }
            return;
        };
        // A callback that logs can cause the next problem. That one is only counted.
        if !IN_CALLBACK.with(|flag| flag.replace(true)) {
            let _ = catch_unwind(AssertUnwindSafe(|| as_the_program(|| callback(problem))));
            IN_CALLBACK.with(|flag| flag.set(false));
        }
    }

    fn is_news(&self, kind: ProblemKind) -> bool {
        let now = clock::now();
        let mut seen = lock(&self.seen);
        match seen.iter_mut().find(|(known, _)| *known == kind) {
            Some((_, last)) => now.duration_since(std::mem::replace(last, now)) > QUIET,
            None => {
                seen.push((kind, now));
                true
            }
        }
    }
}
