//! The test backend without a socket.

use super::backend::{Action, Backend, Received};
use crate::config::MasterLogConfig;
use crate::transport::{Request, Response, Transport};
use std::io::{self, ErrorKind};
use std::sync::Arc;

/// A [`Transport`] that ends in a [`Backend`] in memory. Clones share it.
///
/// ```
/// use master_log_client::MasterLogClient;
/// use master_log_client::testing::MemoryTransport;
///
/// let logs = MemoryTransport::new();
/// let client = MasterLogClient::new(logs.config().async_mode(false));
/// client.error("Pump 2 stalled");
/// assert_eq!(logs.events()[0]["severity"], "error");
/// ```
#[derive(Clone, Debug)]
pub struct MemoryTransport(Arc<Backend>);

impl MemoryTransport {
    /// A backend that has got nothing yet.
    pub fn new() -> Self {
        Self(Arc::new(Backend::new()))
    }

    /// Settings that send here, with backpressure off. They ignore the environment.
    pub fn config(&self) -> MasterLogConfig {
        let config = MasterLogConfig::default().endpoint("http://memory.invalid");
        config.api_key(self.key()).backpressure(false).transport(self.clone())
    }
}

impl Default for MemoryTransport {
    fn default() -> Self {
        Self::new()
    }
}

impl std::ops::Deref for MemoryTransport {
    type Target = Backend;

    fn deref(&self) -> &Backend {
        &self.0
    }
}

impl Transport for MemoryTransport {
    fn send(&self, request: &Request<'_>) -> io::Result<Response> {
        let path = request.url().splitn(4, '/').nth(3).unwrap_or_default();
        let headers = request.headers().map(|(n, v)| (n.to_owned(), v.to_owned())).collect();
        match self.handle(Received::new(&format!("/{path}"), headers, 0), request.body()) {
            Action::Respond(response) => Ok(response),
            Action::Stall => {
                std::thread::sleep(request.timeout());
                Err(ErrorKind::TimedOut.into())
            }
            _ => Err(ErrorKind::ConnectionReset.into()),
        }
    }
}
