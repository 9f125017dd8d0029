//! The two URLs of the API.

use crate::report::error::MasterLogError;
use master_log_core::adapter::{API_PATH, endpoint_root};

/// The URL that takes one event. `endpoint` may end in nothing, `/api/v1`, `/api/v1/logs` or
/// `/api/v1/logs/batch`.
///
/// ```
/// let url = master_log_client::logs_url("https://logs.example/team/api/v1/").unwrap();
/// assert_eq!(url, "https://logs.example/team/api/v1/logs");
/// ```
///
/// # Errors
///
/// The endpoint is blank.
pub fn logs_url(endpoint: &str) -> Result<String, MasterLogError> {
    match endpoint.trim() {
        "" => Err(MasterLogError::EmptyEndpoint),
        endpoint => Ok(format!("{}{API_PATH}", endpoint_root(endpoint))),
    }
}

/// The URL that takes a batch: [`logs_url`] and `/batch`.
///
/// # Errors
///
/// The endpoint is blank.
pub fn batch_logs_url(endpoint: &str) -> Result<String, MasterLogError> {
    Ok(logs_url(endpoint)? + "/batch")
}
