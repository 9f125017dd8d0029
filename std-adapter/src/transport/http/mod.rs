//! The built-in HTTP client. A request takes a kept [`connection`] or has its [`route`] open one,
//! and all of that ends at one deadline.

mod connection;
mod lookup;
mod network;
pub(super) mod proxy;
mod race;
mod route;
mod socket;
#[cfg(all(test, feature = "testing"))]
mod tests;
mod tidy;
#[cfg(feature = "_tls")]
mod tls;

use super::fault::Fault;
use super::url::{Origin, Url};
use crate::config::Options;
use crate::os::clock;
use crate::os::sync::{Mutex, lock};
use crate::report::message::{Request, Response};
use crate::report::problem::ProblemKind;
use master_log_core::{Instant, Outcome};
use route::{OpenConnection, Route};
use std::sync::Arc;
use std::time::Duration;

/// No request starts on a connection older than this, so that a name that has moved is followed
/// and renewed certificates are read.
const MAX_AGE: Duration = Duration::from_secs(60);
/// A connection that has rested longer may have been dropped by a firewall, without a word.
const MAX_REST: Duration = Duration::from_secs(15);
/// A connection that has rested this long is checked for a close before it is used.
const CHECK_AFTER: Duration = Duration::from_millis(20);
/// In sync mode each calling thread may have a connection. This many are kept.
const MAX_KEPT: usize = 8;

pub(super) struct HttpClient {
    route: Route,
    /// Each with the end of its last request, the latest last.
    kept: Mutex<Vec<(OpenConnection, Instant)>>,
    max_age: Duration,
}

impl HttpClient {
    /// The error names the setting that is wrong.
    pub fn new(options: &Options, backend: Origin) -> Result<Self, String> {
        let choice = proxy::choose(options.proxy.as_deref(), &backend, proxy::variable)?;
        Ok(Self::on(Route::new(options, backend, choice, Arc::new(network::System))?))
    }

    fn on(route: Route) -> Self {
        Self { route, kept: Mutex::default(), max_age: MAX_AGE }
    }

    /// The proxy, if it is handed the requests themselves and so may answer them.
    pub fn forwarder(&self) -> Option<&proxy::Proxy> {
        self.route.forwarder()
    }

    pub fn send(&self, url: &Url, request: &Request<'_>) -> Result<Response, Fault> {
        let deadline = clock::now() + request.timeout;
        let response = match self.take_kept() {
            Some(open) => self.send_on(open, true, url, request, deadline),
            None => self.send_on(self.route.open(deadline)?, false, url, request, deadline),
        }?;
        // Some proxies do nothing but tunnel.
        if matches!(response.status, 405 | 501)
            && let Some(tunnel) = self.route.switch_to_tunnels(deadline)
        {
            return self.send_on(tunnel, false, url, request, deadline);
        }
        Ok(response)
    }

    /// Closes the connections that are kept.
    pub fn disconnect(&self) {
        let _closed_after_the_unlock = std::mem::take(&mut *lock(&self.kept));
    }

    fn take_kept(&self) -> Option<OpenConnection> {
        loop {
            let (mut open, last_used) = lock(&self.kept).pop()?;
            let now = clock::now();
            if now < open.opened + self.max_age
                && now < last_used + MAX_REST
                && (now < last_used + CHECK_AFTER || open.connection.stream.socket().is_quiet())
            {
                return Some(open);
            }
        }
    }

    fn send_on(
        &self,
        mut open: OpenConnection,
        was_kept: bool,
        url: &Url,
        request: &Request<'_>,
        deadline: Instant,
    ) -> Result<Response, Fault> {
        open.connection.stream.socket().set_deadline(deadline);
        let ending = match open.connection.post(url, request, self.route.target(&open)) {
            Ok(response)
                if (200..300).contains(&response.status)
                    && !open.connection.stream.socket().has_written_all() =>
            {
                let detail = "it answered before the request was written";
                Err(Fault::new(Outcome::Broken, ProblemKind::Connection, detail))
            }
            Ok(response) => Ok(response),
            Err(error) => Err(self.route.explain_break(&open, was_kept, &error)),
        };
        if ending.as_ref().is_ok_and(|response| is_from_a_sound_server(response.status)) {
            let mut kept = lock(&self.kept);
            if open.connection.is_reusable && kept.len() < MAX_KEPT {
                kept.push((open, clock::now()));
            }
            return ending;
        }
        // The next request starts afresh: from the look-up, and with the files on disk.
        self.disconnect();
        if !matches!(ending, Err(Fault { outcome: Outcome::Stale, .. })) {
            self.route.demote(&open);
        }
        ending
    }
}

/// Whether the status is about the request. Any other may come from a server that is going away,
/// or from a stranger that has taken over its address.
fn is_from_a_sound_server(status: u16) -> bool {
    matches!(status, 200..=299 | 307 | 308 | 400 | 413 | 415 | 422 | 429)
}
