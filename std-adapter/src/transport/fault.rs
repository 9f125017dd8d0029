//! Why no response came.

use crate::report::problem::ProblemKind;
use master_log_core::Outcome;

pub(super) struct Fault {
    pub outcome: Outcome,
    pub kind: ProblemKind,
    pub detail: String,
    /// What to check, where more is known than the kind.
    pub advice: Option<String>,
}

impl Fault {
    pub fn new(outcome: Outcome, kind: ProblemKind, detail: impl ToString) -> Self {
        Self { outcome, kind, detail: detail.to_string(), advice: None }
    }

    pub fn advise(self, advice: impl Into<String>) -> Self {
        Self { advice: Some(advice.into()), ..self }
    }
}
