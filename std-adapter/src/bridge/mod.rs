//! What the bridges share: where their events go, and what their fields mean.
//!
//! It may use every folder but `testing`, and none uses it.

#[cfg(feature = "log")]
pub(crate) mod log;
mod recorder;
#[cfg(feature = "tracing")]
pub(crate) mod tracing;

use crate::call::Call;
use crate::call::level::{Origin, default_allows};
use crate::client::MasterLogClient;
use crate::client::default_client::with_default;
use crate::transport::is_sending;
use master_log_core::Severity;

/// An explicit client, or whichever is the default at the time.
#[derive(Clone, Debug, Default)]
struct Destination(Option<MasterLogClient>);

impl Destination {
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
