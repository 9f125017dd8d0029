//! Counting what the limit for each call site turns away, and naming the sites in the loss report.

use super::Delivery;
use super::site_limit::{Noisy, Verdict};
use super::state::State;
use crate::os::clock;
use crate::report::problem::{Problem, ProblemKind};
use master_log_core::Loss;
use serde_json::{Value, json};
use std::sync::Arc;

impl Delivery {
    /// Whether the call site at this place may log now. Of the events that are turned away, only the
    /// first since each report takes the lock.
    #[inline(never)]
    pub fn admits_site(self: &Arc<Self>, file: &str, line: u32) -> bool {
        let Some(limit) = &self.site_limit else { return true };
        let now = clock::now();
        let verdict = limit.judge(file, line, now);
        if verdict == Verdict::First {
            let mut state = self.lock();
            state.engine.lose(Loss::RateLimited, 1, now);
            self.unlock_and_wake(state);
            let text = format!(
                "events from {file}:{line} are over the limit for one call site, and are turned \
                 away; log less there, or raise MASTER_LOG_SITE_RATE_LIMIT"
            );
            self.report(&Problem::new(ProblemKind::Loss(Loss::RateLimited), text));
        }
        verdict == Verdict::Passes
    }

    /// Brings the engine's counters up to date. Call it before they are read or reported.
    pub(super) fn count_noise(&self, state: &mut State) {
        if let Some(limit) = &self.site_limit {
            let count = limit.take_count().try_into().unwrap_or(usize::MAX);
            state.engine.lose(Loss::RateLimited, count, clock::now());
        }
    }

    /// Adds the noisiest sites to `batch`, if its event is a report of losses to a rate limit.
    pub(super) fn name_noisiest(&self, batch: &mut Vec<u8>) -> Option<Vec<Noisy>> {
        let sites = Some(self.site_limit.as_ref()?.noisiest()).filter(|sites| !sites.is_empty())?;
        let mut parsed: Value = serde_json::from_slice(batch).ok()?;
        let report = parsed.pointer_mut("/logs/0")?;
        report.pointer("/metadata/lost/rate_limited")?;
        let places = Vec::from_iter(sites.iter().map(|it| format!("{}:{}", it.file, it.line)));
        let body =
            format!("{}. The noisiest call sites: {}", report["body"].as_str()?, places.join(", "));
        report["body"] = body.into();
        let members = |it: &Noisy| json!({ "file": it.file, "line": it.line, "count": it.count });
        report["metadata"]["noisiest_sites"] = sites.iter().map(members).collect();
        *batch = parsed.to_string().into_bytes();
        Some(sites)
    }
}
