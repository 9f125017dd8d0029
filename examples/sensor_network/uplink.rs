//! A gateway's way to the backend: HTTP over a TCP connection that it keeps.

use embedded_io_adapters::std::FromStd;
use master_log_core::{Clock, Endpoint, Http, Logger, Outcome, Poll};
use std::error::Error;
use std::net::TcpStream;
use std::time::Duration;

pub type Gateway<C> = Logger<C, 32_768>;

pub struct Uplink<'a> {
    endpoint: Endpoint<'a>,
    http: Http<'a>,
    socket: Option<FromStd<TcpStream>>,
}

impl<'a> Uplink<'a> {
    pub fn new(url: &'a str, key: &'a str) -> Result<Self, Box<dyn Error>> {
        let endpoint = Endpoint::new(url, key)?;
        if endpoint.is_https() {
            return Err(
                "this gateway has no TLS; the example device_tls shows how to add it".into()
            );
        }
        Ok(Self { endpoint, http: Http::new(endpoint), socket: None })
    }

    /// Sends what is due.
    pub fn deliver(&mut self, gateway: &Gateway<impl Clock>) {
        while let Poll::Send(batch) = gateway.poll() {
            let kept = self.socket.take().filter(|_| self.http.is_reusable());
            self.socket = kept.or_else(|| self.connect().ok());
            match &mut self.socket {
                Some(socket) => _ = self.http.send(batch, socket),
                None => _ = batch.finish(Outcome::Unreachable),
            }
        }
    }

    fn connect(&self) -> std::io::Result<FromStd<TcpStream>> {
        let socket = TcpStream::connect((self.endpoint.host(), self.endpoint.port()))?;
        socket.set_read_timeout(Some(Duration::from_secs(10)))?;
        socket.set_write_timeout(Some(Duration::from_secs(10)))?;
        socket.set_nodelay(true)?;
        Ok(FromStd::new(socket))
    }
}
