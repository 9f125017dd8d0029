//! The built-in HTTP client: ureq, with a kept-alive connection.

use super::answer::Fault;
use super::socket::{self, NoLookup, Progress, SocketConnector};
use crate::config::MasterLogConfig;
use crate::report::message::{MAX_REPLY_BYTES, Request, Response};
use crate::report::problem::ProblemKind;
use master_log_core::Outcome;
use std::io::{ErrorKind, Read};
use ureq::http::Uri;
use ureq::unversioned::transport::{ConnectProxyConnector, Connector};
use ureq::{Agent, Error};

pub(super) struct HttpClient(Agent);

impl HttpClient {
    /// The error names the setting that is wrong.
    pub fn new(config: &MasterLogConfig, url: &Uri) -> Result<Self, String> {
        let proxy = super::proxy::choose(config.options.proxy.as_deref(), url, |name| {
            std::env::var(name).ok()
        })?;
        let is_https = |url: &Uri| url.scheme_str() == Some("https");
        let needs_tls = is_https(url) || proxy.as_ref().is_some_and(|proxy| is_https(proxy.uri()));
        // The socket keeps the deadline, so ureq has no timeouts of its own.
        let builder =
            Agent::config_builder().http_status_as_error(false).max_redirects(0).proxy(proxy);
        let connector =
            ().chain(ConnectProxyConnector::default()).chain(SocketConnector::default());

        #[cfg(feature = "rustls")]
        let (builder, connector) = (
            if needs_tls {
                builder.tls_config(super::tls::config(&config.options)?)
            } else {
                builder
            },
            connector.chain(ureq::unversioned::transport::RustlsConnector::default()),
        );
        #[cfg(not(feature = "rustls"))]
        if needs_tls {
            return Err(
                "MASTER_LOG_ENDPOINT or its proxy is https, which needs the cargo feature \
                        `rustls` of master-log-client"
                    .to_owned(),
            );
        }
        Ok(Self(Agent::with_parts(builder.build(), connector, NoLookup)))
    }

    pub fn send(&self, request: &Request<'_>) -> Result<Response, Fault> {
        socket::begin(request.timeout);
        let post = request.headers().fold(self.0.post(request.url), |p, (n, v)| p.header(n, v));
        let (head, body) = post.send(request.body).map_err(fault)?.into_parts();
        let mut response = Response::new(head.status.as_u16());
        for name in ["retry-after", "date", "location"] {
            if let Some(value) = head.headers.get(name) {
                response = response.header(name, String::from_utf8_lossy(value.as_bytes()));
            }
        }
        if head.status.is_success() && socket::progress().write_failed {
            let detail = "it closed before the request was written";
            return Err(Fault::new(Outcome::Broken, ProblemKind::Connection, detail));
        }
        response.body.reserve(body.content_length().unwrap_or(0).min(1 << 16) as usize);
        let read = body.into_reader().take(MAX_REPLY_BYTES as u64).read_to_end(&mut response.body);
        response.is_cut_short = read.is_err();
        Ok(response)
    }
}

fn fault(error: Error) -> Fault {
    let Progress { connecting, connected, looking_up, received, .. } = socket::progress();
    let error = error.into_io();
    let kind = match error.kind() {
        _ if looking_up => ProblemKind::Lookup,
        ErrorKind::TimedOut => ProblemKind::Timeout,
        _ if is_tls(&error) => ProblemKind::Tls,
        _ => ProblemKind::Connection,
    };
    let outcome = match kind {
        _ if connecting && !connected => Outcome::Unreachable,
        ProblemKind::Tls => Outcome::Unreachable,
        ProblemKind::Connection if !connecting && !received => Outcome::Stale,
        _ => Outcome::Broken,
    };
    Fault::new(outcome, kind, error)
}

#[cfg(feature = "rustls")]
fn is_tls(error: &std::io::Error) -> bool {
    error.get_ref().is_some_and(|inner| {
        inner.is::<rustls::Error>()
            || matches!(inner.downcast_ref(), Some(Error::Rustls(_) | Error::Tls(_)))
    })
}

#[cfg(not(feature = "rustls"))]
fn is_tls(_: &std::io::Error) -> bool {
    false
}
