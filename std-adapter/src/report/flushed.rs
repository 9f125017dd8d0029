//! What a flush tells the program.

use super::error::MasterLogError;
use super::problem::{Problem, ProblemKind, events};
use super::result::{Attempt, Failure, MasterLogResult};
use master_log_core::adapter::FlushStatus;
use master_log_core::{Loss, Stats};

/// How a flush or a shutdown ended.
pub(crate) struct Flushed {
    pub attempt: Attempt,
    /// What it left pending is synced to the spool.
    pub is_safe: bool,
}

impl From<MasterLogError> for Flushed {
    fn from(error: MasterLogError) -> Self {
        Self { attempt: Err(error.into()), is_safe: false }
    }
}

impl Flushed {
    pub fn nothing_to_do() -> Self {
        Self {
            attempt: Ok(MasterLogResult { accepted: Some(0), ..MasterLogResult::ok() }),
            is_safe: false,
        }
    }
}

/// What a flush compares with the previous one.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub stats: Stats,
    /// What an earlier run lost in the spool, which fails no flush: to the cap, and to damage.
    pub inherited: [u64; 2],
    /// Events that another client has taken over.
    pub handed_over: u64,
}

impl Tally {
    /// What has happened to events since `before` that makes a flush fail.
    pub fn losses_since(&self, before: &Self) -> Vec<String> {
        use Loss::*;
        let own = |tally: &Self, reason| match reason {
            SpoolFull => tally.stats.count(reason) - tally.inherited[0],
            Damaged => tally.stats.count(reason) - tally.inherited[1],
            _ => tally.stats.count(reason),
        };
        let counts = [Refused, Poison, Expired, Displaced, SpoolFull, Abandoned, Damaged]
            .map(|reason| (own(self, reason) - own(before, reason), reason.to_string()));
        let handed_over =
            (self.handed_over - before.handed_over, "handed over to the new default client".into());
        let all = counts.into_iter().chain([handed_over]).filter(|(count, _)| *count > 0);
        all.map(|(count, reason)| format!("{count} {reason}")).collect()
    }
}

/// What a flush knows when it ends.
pub(crate) struct Summary<'a> {
    pub status: FlushStatus,
    pub pending: u64,
    pub is_safe: bool,
    pub losses: Vec<String>,
    /// Why some events in the spool cannot be sent.
    pub stuck_backlog: Option<&'a Problem>,
    /// That of the last request, or of the last that cost an event.
    pub problem: Option<&'a Problem>,
    /// A request has ended since the flush began.
    pub has_tried: bool,
}

impl Summary<'_> {
    pub fn into_flushed(self, details: MasterLogResult) -> Flushed {
        let Self { status, is_safe, problem, .. } = self;
        let mut parts = Vec::new();
        if status != FlushStatus::Done {
            let verb = if status == FlushStatus::GaveUp { "gave up" } else { "timed out" };
            let place = if is_safe { ", safe in the spool" } else { "" };
            parts.push(format!("the flush {verb} with {} pending{place}", events(self.pending)));
        }
        if !self.losses.is_empty() {
            parts.push(format!(
                "events were not delivered since the previous flush ({})",
                self.losses.join(", ")
            ));
        }
        parts.extend(self.stuck_backlog.map(ToString::to_string));
        if parts.is_empty() {
            return Flushed { attempt: Ok(details), is_safe };
        }
        parts.extend(problem.map(ToString::to_string));
        let text = parts.join("; ");
        let has_failed =
            self.has_tried && problem.is_some_and(|problem| problem.kind() != ProblemKind::Timeout);
        let attempt = if status == FlushStatus::TimedOut && !has_failed {
            Err(Box::new(Failure { error: MasterLogError::Timeout(text), details }))
        } else {
            Ok(MasterLogResult { ok: false, error: Some(text), ..details })
        };
        Flushed { attempt, is_safe }
    }
}
