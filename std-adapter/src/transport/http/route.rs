//! The way to the backend, step by step: look-up, TCP, proxy and TLS. A failure names its step.

use super::connection::{Connection, RequestTarget};
use super::lookup::Lookup;
use super::network::Network;
use super::proxy::{Proxy, ProxyChoice};
use super::race::Race;
use super::socket::{Socket, Stream};
#[cfg(feature = "_tls")]
use super::tls::{self, Tls};
use crate::config::Options;
use crate::os::clock;
use crate::report::problem::ProblemKind;
use crate::transport::fault::Fault;
use crate::transport::url::Origin;
use master_log_core::{Instant, Outcome};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(super) struct Route {
    backend: Origin,
    choice: ProxyChoice,
    /// Whether a proxy is asked for a tunnel, or is handed each request.
    tunnels: AtomicBool,
    lookup: Lookup,
    race: Race,
    #[cfg(feature = "_tls")]
    tls: Option<Tls>,
}

/// An open connection, and how it came about.
pub(super) struct OpenConnection {
    pub connection: Connection,
    pub opened: Instant,
    address: SocketAddr,
    is_forwarded: bool,
}

fn kind_of(error: &io::Error) -> ProblemKind {
    match error.kind() {
        ErrorKind::TimedOut => ProblemKind::Timeout,
        _ => ProblemKind::Connection,
    }
}

fn unreachable(error: io::Error) -> Fault {
    Fault::new(Outcome::Unreachable, kind_of(&error), error)
}

impl Route {
    pub fn new(
        options: &Options,
        backend: Origin,
        choice: ProxyChoice,
        network: Arc<dyn Network>,
    ) -> Result<Self, String> {
        let first_hop = choice.proxy().map_or(&backend, |proxy| &proxy.origin).clone();
        let needs_tls = backend.is_https || first_hop.is_https;
        #[cfg(not(feature = "_tls"))]
        if let (true, _) = (needs_tls, options) {
            return Err("MASTER_LOG_ENDPOINT or its proxy is https, which needs the cargo \
                        feature `rustls` or `rustls-ring` of master-log-client"
                .to_owned());
        }
        Ok(Self {
            #[cfg(feature = "_tls")]
            tls: needs_tls.then(|| Tls::new(options)).transpose()?,
            tunnels: backend.is_https.into(),
            lookup: Lookup::new(first_hop, network.clone()),
            race: Race::new(network),
            backend,
            choice,
        })
    }

    pub fn forwarder(&self) -> Option<&Proxy> {
        self.choice.proxy().filter(|_| !self.tunnels.load(Relaxed))
    }

    pub fn target(&self, open: &OpenConnection) -> RequestTarget<'_> {
        let proxy = self.choice.proxy().filter(|_| open.is_forwarded);
        proxy.map_or(RequestTarget::Origin, |proxy| RequestTarget::Absolute(proxy.login.as_deref()))
    }

    pub fn demote(&self, open: &OpenConnection) {
        self.race.demote(open.address);
    }

    pub fn open(&self, deadline: Instant) -> Result<OpenConnection, Fault> {
        self.open_as(self.forwarder().is_some(), deadline)
    }

    /// A tunnel, if requests were forwarded so far and the proxy grants one. All later
    /// connections are then tunnels too.
    pub fn switch_to_tunnels(&self, deadline: Instant) -> Option<OpenConnection> {
        self.forwarder()?;
        self.open_as(false, deadline).ok().inspect(|_| self.tunnels.store(true, Relaxed))
    }

    fn open_as(&self, is_forwarded: bool, deadline: Instant) -> Result<OpenConnection, Fault> {
        let opened = clock::now();
        let (stream, address) = self.dial(deadline).map_err(|fault| self.choice.advise(fault))?;
        let stream = match self.choice.proxy() {
            Some(proxy) => self.enter(proxy, stream, is_forwarded).map_err(|f| proxy.blame(f)),
            None => Ok(stream),
        };
        let stream = stream.and_then(|stream| self.secure(stream, &self.backend));
        let connection = Connection::new(stream.inspect_err(|_| self.race.demote(address))?);
        Ok(OpenConnection { connection, opened, address, is_forwarded })
    }

    fn dial(&self, deadline: Instant) -> Result<(Stream, SocketAddr), Fault> {
        let found = self.lookup.addresses(deadline);
        let found = found.map_err(|e| Fault::new(Outcome::Unreachable, ProblemKind::Lookup, e))?;
        let (tcp, address) = self.race.connect(found, deadline).map_err(unreachable)?;
        Ok((Stream::Plain(Socket::new(tcp, deadline).map_err(unreachable)?), address))
    }

    fn enter(&self, proxy: &Proxy, stream: Stream, is_forwarded: bool) -> Result<Stream, Fault> {
        let mut connection = Connection::new(self.secure(stream, &proxy.origin)?);
        if is_forwarded {
            return Ok(connection.stream);
        }
        match connection.connect(&self.backend, proxy.login.as_deref()).map_err(unreachable)? {
            200..=299 => Ok(connection.stream),
            status => {
                let backend = self.backend.authority();
                let detail = format!("HTTP {status} for a tunnel to {backend}");
                let fault = Fault::new(Outcome::Unreachable, ProblemKind::Connection, detail);
                Err(fault.advise(proxy.advice(status)))
            }
        }
    }

    #[cfg(feature = "_tls")]
    fn secure(&self, stream: Stream, peer: &Origin) -> Result<Stream, Fault> {
        let Some(tls) = self.tls.as_ref().filter(|_| peer.is_https) else { return Ok(stream) };
        tls.handshake(stream, &peer.host).map_err(|e| tls.explain(&e).unwrap_or(unreachable(e)))
    }

    #[cfg(not(feature = "_tls"))]
    fn secure(&self, stream: Stream, _: &Origin) -> Result<Stream, Fault> {
        Ok(stream)
    }

    /// What it means that a request on `open` ended in `error`.
    pub fn explain_break(&self, open: &OpenConnection, was_kept: bool, error: &io::Error) -> Fault {
        let kind = kind_of(error);
        let is_silent = !open.connection.has_received;
        // In TLS 1.3 the server judges our certificate after our side of the handshake is done.
        #[cfg(feature = "_tls")]
        if let Some(tls) = &self.tls
            && is_silent
            && !was_kept
            && tls::refuses_our_certificate(error)
            && let Some(fault) = tls.explain(error)
        {
            return fault;
        }
        let is_stale = was_kept && is_silent && kind != ProblemKind::Timeout;
        Fault::new(if is_stale { Outcome::Stale } else { Outcome::Broken }, kind, error)
    }
}
