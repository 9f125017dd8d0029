//! What a call returns.

use crate::report::error::MasterLogError;
use serde_json::Value;

/// What came of a call. It can be ignored: problems also go to
/// [`on_error`](crate::MasterLogConfig::on_error).
#[derive(Clone, Debug)]
pub struct MasterLogResult {
    /// The call did what was asked.
    pub ok: bool,
    /// The HTTP status, if the backend answered.
    pub status_code: Option<u16>,
    /// The backend's id for the event, in sync mode.
    pub event_id: Option<String>,
    /// What went wrong.
    pub error: Option<String>,
    /// The backend's reply. An empty one is `{}`, and one that is no JSON is `{"error": text}`.
    pub response: Option<Value>,
    /// The event is in the queue.
    pub queued: bool,
    /// From a flush, the events accepted since the previous one. In sync mode, the reply's count.
    pub accepted: Option<usize>,
}

impl MasterLogResult {
    /// A success.
    #[inline]
    pub fn ok() -> Self {
        Self {
            ok: true,
            status_code: None,
            event_id: None,
            error: None,
            response: None,
            queued: false,
            accepted: None,
        }
    }

    /// A success whose event is in the queue.
    #[inline]
    pub fn queued() -> Self {
        Self { queued: true, ..Self::ok() }
    }

    /// A failure with this text.
    pub fn failed(error: impl Into<String>) -> Self {
        Self { ok: false, error: Some(error.into()), ..Self::ok() }
    }
}

impl From<MasterLogError> for MasterLogResult {
    fn from(error: MasterLogError) -> Self {
        Self::failed(error.to_string())
    }
}

/// An error, with what else is known. The `try_` methods keep the first and the others the second.
pub(crate) struct Failure {
    pub error: MasterLogError,
    pub details: MasterLogResult,
}

pub(crate) type Attempt<T = MasterLogResult> = Result<T, Box<Failure>>;

impl From<MasterLogError> for Box<Failure> {
    fn from(error: MasterLogError) -> Self {
        Box::new(Failure { error, details: MasterLogResult::ok() })
    }
}

/// How a log call succeeded, in few enough bytes to pass around cheaply.
pub(crate) enum Logged {
    Queued,
    Filtered,
    Sent(Box<MasterLogResult>),
}

impl From<Logged> for MasterLogResult {
    #[inline]
    fn from(logged: Logged) -> Self {
        match logged {
            Logged::Queued => Self::queued(),
            Logged::Filtered => Self::ok(),
            Logged::Sent(result) => *result,
        }
    }
}

#[inline]
pub(crate) fn flatten(attempt: Attempt<impl Into<MasterLogResult>>) -> MasterLogResult {
    match attempt {
        Ok(success) => success.into(),
        Err(failure) => {
            MasterLogResult { ok: false, error: Some(failure.error.to_string()), ..failure.details }
        }
    }
}

#[inline]
pub(crate) fn split(
    attempt: Attempt<impl Into<MasterLogResult>>,
) -> Result<MasterLogResult, MasterLogError> {
    attempt.map(Into::into).map_err(|failure| failure.error)
}
