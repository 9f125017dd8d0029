//! The core over embedded-tls, with the server's certificate verified.
//!
//! `cargo run --example device_tls --features tls`. This file and [`trust`] are what firmware would
//! run, with its own socket, clock and random numbers. On the host, [`server`] stands in for the
//! backend.

mod server;
#[cfg(test)]
mod tests;
mod trust;

use embedded_io::{ErrorType, Read, Write};
use embedded_io_adapters::std::FromStd;
use embedded_tls::TlsError;
use embedded_tls::blocking::{Aes128GcmSha256, TlsConfig, TlsConnection, TlsContext};
use master_log_core::{Endpoint, Event, Http, Logger, MockClock, Outcome, Poll};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;
use trust::Trust;

type Log = Logger<MockClock, 2048>;

struct Connection<'a>(TlsConnection<'a, FromStd<TcpStream>, Aes128GcmSha256>);

impl ErrorType for Connection<'_> {
    type Error = TlsError;
}

impl Read for Connection<'_> {
    /// embedded-tls reports a proper close as an error. A reply without a length ends that way, and
    /// would count as broken and be asked for again. A stream that is merely cut stays an error.
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, TlsError> {
        match self.0.read(buffer) {
            Err(TlsError::ConnectionClosed) => Ok(0),
            read => read,
        }
    }
}

impl Write for Connection<'_> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, TlsError> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> Result<(), TlsError> {
        self.0.flush()
    }
}

fn connect(address: SocketAddr) -> std::io::Result<FromStd<TcpStream>> {
    let timeout = Duration::from_secs(30);
    let socket = TcpStream::connect_timeout(&address, timeout)?;
    socket.set_read_timeout(Some(timeout)).and(socket.set_write_timeout(Some(timeout)))?;
    Ok(FromStd::new(socket))
}

/// Sends what is due. `authority` is a certificate in DER.
fn deliver(log: &Log, address: SocketAddr, authority: &[u8]) -> Result<(), TlsError> {
    const ENDPOINT: Endpoint = match Endpoint::new("https://logs.example", "device-key") {
        Ok(endpoint) => endpoint,
        Err(_) => panic!("check the endpoint and the key"),
    };
    // A server may send records of 16 KiB. Ours can be as small as we like.
    let (mut incoming, mut outgoing) = ([0; 16_640], [0; 1024]);
    let config = TlsConfig::new().with_server_name(ENDPOINT.host());
    let mut http = Http::new(ENDPOINT);

    while let Poll::Send(batch) = log.poll() {
        let Ok(socket) = connect(address) else {
            batch.finish(Outcome::Unreachable);
            return Err(TlsError::IoError);
        };
        let mut tls = Connection(TlsConnection::new(socket, &mut incoming, &mut outgoing));
        let mut trust = Trust::new(authority);
        // If this fails, the batch is dropped, which keeps its events queued.
        tls.0.open(TlsContext::new(&config, &mut trust))?;
        trust.confirm()?;
        http.send(batch, &mut tls);
        while http.is_reusable()
            && let Poll::Send(batch) = log.poll()
        {
            http.send(batch, &mut tls);
        }
    }
    Ok(())
}

fn log_readings() -> Log {
    let log = Log::new(MockClock::new());
    for sensor in 0..10 {
        let _ = log.log(&Event::new("Sensor read").fields(&[("sensor", &sensor)]));
    }
    log.flush();
    log
}

fn main() -> Result<(), TlsError> {
    let (log, authority) = (log_readings(), server::Authority::new());
    let server = authority.serve("logs.example", 4000);
    deliver(&log, server.address, authority.certificate())?;
    println!("{} events arrived over TLS: {:?}", server.events.try_iter().count(), log.stats());
    Ok(())
}
