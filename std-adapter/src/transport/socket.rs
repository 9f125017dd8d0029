//! The TCP connection under ureq.
//!
//! ureq's own restarts its timeout with each partial write, gives up on a reply that arrives while
//! it still writes, and with any timeout starts a thread per request to look up the name. This one
//! keeps one deadline, reads after a failed write, and looks up a name only to connect.

use crate::os::clock;
use crate::report::message::MAX_REPLY_BYTES;
use master_log_core::Instant;
use std::cell::Cell;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;
use ureq::Error;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, Either, LazyBuffers, NextTimeout, Transport,
};

/// Output up to this size waits for what follows, so that a head and its body share a packet.
/// A vectored write would spare the copy, but can raise SIGPIPE.
const HOLD_BYTES: usize = 4096;
/// A socket's timeout is set anew only if it is off by more than this.
const SLACK: Duration = Duration::from_millis(5);
/// A connection that has rested this long is checked for a close before it is used.
const REST: Duration = Duration::from_millis(20);

/// How far this thread's request has come. ureq does all of a request in the calling thread.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    deadline: Instant,
    /// Bytes read after the deadline.
    read_late: usize,
    pub connecting: bool,
    pub looking_up: bool,
    pub connected: bool,
    pub received: bool,
    pub write_failed: bool,
}

thread_local!(static PROGRESS: Cell<Option<Progress>> = const { Cell::new(None) });

pub(super) fn begin(timeout: Duration) {
    PROGRESS.set(Some(Progress { deadline: clock::now() + timeout, ..Progress::default() }));
}

pub(super) fn progress() -> Progress {
    PROGRESS.get().unwrap_or_default()
}

fn note(change: impl FnOnce(&mut Progress)) {
    let mut progress = progress();
    change(&mut progress);
    PROGRESS.set(Some(progress));
}

fn timed_out() -> io::Error {
    io::Error::new(ErrorKind::TimedOut, "no complete answer in time")
}

fn time_left() -> io::Result<Duration> {
    Some(clock::until(progress().deadline)).filter(|left| !left.is_zero()).ok_or_else(timed_out)
}

/// Leaves the look-up to the connector.
#[derive(Debug)]
pub(super) struct NoLookup;

impl Resolver for NoLookup {
    fn resolve(&self, _: &Uri, _: &Config, _: NextTimeout) -> Result<ResolvedSocketAddrs, Error> {
        let mut addresses = self.empty();
        addresses.push(SocketAddr::from(([0, 0, 0, 0], 0)));
        Ok(addresses)
    }
}

type Lookup = Receiver<io::Result<Vec<SocketAddr>>>;

#[derive(Debug, Default)]
pub(super) struct SocketConnector {
    /// A look-up that outlasted its request. The next request waits for it, so that threads do not
    /// pile up behind a dead name server. A client only ever connects to one host.
    unfinished: Mutex<Option<Lookup>>,
}

impl SocketConnector {
    fn addresses(&self, url: &Uri) -> io::Result<Vec<SocketAddr>> {
        let host = url.host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        let port =
            url.port_u16().unwrap_or(if url.scheme_str() == Some("https") { 443 } else { 80 });
        if let Ok(address) = host.parse::<IpAddr>() {
            return Ok(vec![(address, port).into()]);
        }
        note(|progress| progress.looking_up = true);
        let unfinished = || self.unfinished.lock().unwrap_or_else(PoisonError::into_inner);
        let earlier = unfinished().take();
        let lookup = match earlier {
            Some(lookup) => lookup,
            None => {
                let (sender, lookup) = mpsc::channel();
                let find = move || sender.send((host, port).to_socket_addrs().map(Vec::from_iter));
                std::thread::Builder::new().name("master-log-dns".into()).spawn(find)?;
                lookup
            }
        };
        match lookup.recv_timeout(time_left().unwrap_or_default()) {
            Ok(found) => found.inspect(|_| note(|progress| progress.looking_up = false)),
            Err(RecvTimeoutError::Disconnected) => Err(ErrorKind::NotFound.into()),
            Err(RecvTimeoutError::Timeout) => {
                *unfinished() = Some(lookup);
                Err(timed_out())
            }
        }
    }

    fn open(&self, url: &Uri) -> io::Result<TcpStream> {
        note(|progress| progress.connecting = true);
        let addresses = self.addresses(url)?;
        let mut result = Err(ErrorKind::AddrNotAvailable.into());
        for (index, address) in addresses.iter().enumerate() {
            // An address that never answers must leave time for the next.
            let share = if index + 1 < addresses.len() { 2 } else { 1 };
            result = TcpStream::connect_timeout(address, time_left()? / share);
            if result.is_ok() {
                note(|progress| progress.connected = true);
                break;
            }
        }
        result
    }
}

impl<In: Transport> Connector<In> for SocketConnector {
    type Out = Either<In, Socket>;

    fn connect(
        &self,
        details: &ConnectionDetails<'_>,
        tunnel: Option<In>,
    ) -> Result<Option<Self::Out>, Error> {
        if let Some(tunnel) = tunnel {
            return Ok(Some(Either::A(tunnel)));
        }
        let stream = self.open(details.uri)?;
        stream.set_nodelay(true)?;
        let sizes = (details.config.input_buffer_size(), details.config.output_buffer_size());
        Ok(Some(Either::B(Socket {
            stream: Stream { tcp: stream, timeout: Duration::ZERO },
            buffers: LazyBuffers::new(sizes.0, sizes.1),
            held: Vec::new(),
            write_error: None,
            is_broken: false,
            last_read: clock::now(),
        })))
    }
}

struct Stream {
    tcp: TcpStream,
    timeout: Duration,
}

impl Stream {
    /// Repeats `call` until it does something or the deadline has passed.
    fn in_time(
        &mut self,
        mut call: impl FnMut(&TcpStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            let left = time_left()?;
            if self.timeout.is_zero() || self.timeout.abs_diff(left) > SLACK {
                self.tcp.set_read_timeout(Some(left))?;
                self.tcp.set_write_timeout(Some(left))?;
                self.timeout = left;
            }
            let is_pause = |kind| {
                matches!(kind, ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted)
            };
            match call(&self.tcp) {
                Err(error) if is_pause(error.kind()) => {}
                result => return result,
            }
        }
    }

    /// A process that was frozen past its deadline may have the whole reply waiting. That is read,
    /// though nothing more is waited for.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.in_time(|mut tcp| tcp.read(buffer)) {
            Err(error)
                if error.kind() == ErrorKind::TimedOut
                    && progress().read_late < MAX_REPLY_BYTES =>
            {
                self.tcp.set_nonblocking(true)?;
                let waiting = self.tcp.read(buffer);
                self.tcp.set_nonblocking(false)?;
                waiting.inspect(|len| note(|progress| progress.read_late += len)).map_err(|_| error)
            }
            read => read,
        }
    }

    fn write_all(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            match self.in_time(|mut tcp| tcp.write(bytes))? {
                0 => return Err(ErrorKind::WriteZero.into()),
                len => bytes = &bytes[len..],
            }
        }
        Ok(())
    }
}

pub(super) struct Socket {
    stream: Stream,
    buffers: LazyBuffers,
    held: Vec<u8>,
    write_error: Option<io::Error>,
    is_broken: bool,
    last_read: Instant,
}

impl Socket {
    fn write_held(&mut self) -> io::Result<()> {
        let written = if self.is_broken { Ok(()) } else { self.stream.write_all(&self.held) };
        self.held.clear();
        if let Err(error) = written {
            self.is_broken = true;
            note(|progress| progress.write_failed = true);
            if error.kind() == ErrorKind::TimedOut {
                return Err(error);
            }
            // The peer may have said why it closed, as with a 413.
            self.write_error = Some(error);
        }
        Ok(())
    }
}

impl Transport for Socket {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, _: NextTimeout) -> Result<(), Error> {
        self.held.extend_from_slice(&self.buffers.output()[..amount]);
        if self.held.len() > HOLD_BYTES {
            self.write_held()?;
        }
        Ok(())
    }

    fn await_input(&mut self, _: NextTimeout) -> Result<bool, Error> {
        self.write_held()?;
        let input = self.buffers.input_append_buf();
        let read = self.stream.read(input);
        if let Ok(len @ 1..) = read {
            self.buffers.input_appended(len);
            self.last_read = clock::now();
            note(|progress| progress.received = true);
            return Ok(true);
        }
        self.is_broken = true;
        Ok(self.write_error.take().map_or(read, Err).map(|_| false)?)
    }

    fn is_open(&mut self) -> bool {
        if !self.is_broken && clock::now() > self.last_read + REST {
            let tcp = &self.stream.tcp;
            let peeked = tcp.set_nonblocking(true).and_then(|()| tcp.peek(&mut [0]));
            let is_quiet = peeked.is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
            self.is_broken = tcp.set_nonblocking(false).is_err() || !is_quiet;
        }
        !self.is_broken
    }
}

/// Leaves out the buffers, which hold the key.
impl std::fmt::Debug for Socket {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.stream.tcp.fmt(f)
    }
}
