//! A TCP connection whose reads and writes all end at one deadline.

use crate::os::clock;
use crate::report::message::MAX_REPLY_BYTES;
use master_log_core::Instant;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

/// The socket's timeout is set anew only if it is off by more than this.
const SLACK: Duration = Duration::from_millis(5);

pub(super) fn timed_out() -> io::Error {
    io::Error::new(ErrorKind::TimedOut, "no complete answer in time")
}

pub(super) fn time_left(deadline: Instant) -> io::Result<Duration> {
    Some(clock::until(deadline)).filter(|left| !left.is_zero()).ok_or_else(timed_out)
}

pub(super) struct Socket {
    tcp: TcpStream,
    deadline: Instant,
    timeout: Duration,
    /// Bytes read after the deadline.
    read_late: usize,
    /// The peer may have said why it stopped reading, as with a 413. So a failed write seems to
    /// succeed, and its error comes when there is nothing left to read.
    write_error: Option<ErrorKind>,
    is_closing: bool,
}

impl Socket {
    pub fn new(tcp: TcpStream, deadline: Instant) -> io::Result<Self> {
        tcp.set_nodelay(true)?;
        Ok(Self {
            tcp,
            deadline,
            timeout: Duration::ZERO,
            read_late: 0,
            write_error: None,
            is_closing: false,
        })
    }

    pub fn set_deadline(&mut self, deadline: Instant) {
        self.deadline = deadline;
        self.read_late = 0;
    }

    /// From now on, what cannot be written at once is dropped.
    #[cfg(feature = "_tls")]
    fn stop_waiting(&mut self) {
        self.is_closing = true;
    }

    pub fn has_written_all(&self) -> bool {
        self.write_error.is_none()
    }

    /// Whether the peer has neither closed nor sent anything.
    pub fn is_quiet(&self) -> bool {
        let peeked = self.without_waiting(|tcp| tcp.peek(&mut [0]));
        peeked.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }

    fn without_waiting(
        &self,
        call: impl FnOnce(&TcpStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        self.tcp.set_nonblocking(true)?;
        let result = call(&self.tcp);
        self.tcp.set_nonblocking(false).and(result)
    }

    /// Repeats `call` until it does something or the deadline has passed.
    fn in_time(
        &mut self,
        mut call: impl FnMut(&TcpStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        if self.is_closing {
            return self.without_waiting(call);
        }
        loop {
            let left = time_left(self.deadline)?;
            if self.timeout.is_zero() || self.timeout.abs_diff(left) > SLACK {
                // macOS refuses this once the peer has closed, when no call can block.
                let set = self.tcp.set_read_timeout(Some(left));
                match set.and_then(|()| self.tcp.set_write_timeout(Some(left))) {
                    Ok(()) => self.timeout = left,
                    Err(_) => return self.without_waiting(call),
                }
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
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = match self.in_time(|mut tcp| tcp.read(buffer)) {
            // A process that was frozen past its deadline may have the whole reply waiting. That
            // is read, though nothing more is waited for.
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                let may_read = self.read_late < MAX_REPLY_BYTES;
                let late = may_read.then(|| self.without_waiting(|mut tcp| tcp.read(buffer)));
                late.and_then(Result::ok).inspect(|len| self.read_late += len).ok_or(error)
            }
            read => read,
        };
        match (read, self.write_error) {
            (Ok(0), Some(kind)) => Err(kind.into()),
            (read, _) => read,
        }
    }
}

/// There is no vectored write, since that can raise SIGPIPE.
impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.write_error.is_none() {
            match self.in_time(|mut tcp| tcp.write(bytes)) {
                Ok(len) => return Ok(len),
                Err(error) => self.write_error = Some(error.kind()),
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A socket under any layers of TLS: one for an https proxy, and one for an https backend.
pub(super) enum Stream {
    Plain(Socket),
    #[cfg(feature = "_tls")]
    Tls(Box<Secured>),
}

#[cfg(feature = "_tls")]
pub(super) struct Secured(pub rustls::StreamOwned<rustls::ClientConnection, Stream>);

/// Without `close_notify`, a server logs the end of each connection as an error.
#[cfg(feature = "_tls")]
impl Drop for Secured {
    fn drop(&mut self) {
        let rustls::StreamOwned { conn, sock } = &mut self.0;
        // It is only a courtesy, so a peer that has stopped reading is not waited for.
        sock.socket().stop_waiting();
        conn.send_close_notify();
        while conn.wants_write() && conn.write_tls(sock).is_ok_and(|len| len > 0) {}
    }
}

impl Stream {
    pub fn socket(&mut self) -> &mut Socket {
        match self {
            Self::Plain(socket) => socket,
            #[cfg(feature = "_tls")]
            Self::Tls(tls) => tls.0.sock.socket(),
        }
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.read(buffer),
            #[cfg(feature = "_tls")]
            Self::Tls(tls) => tls.0.read(buffer),
        }
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.write(bytes),
            #[cfg(feature = "_tls")]
            Self::Tls(tls) => tls.0.write(bytes),
        }
    }

    /// rustls passes its records on as a list. Taken one by one, each would be a packet.
    fn write_vectored(&mut self, pieces: &[io::IoSlice<'_>]) -> io::Result<usize> {
        match pieces {
            [piece] => self.write(piece),
            _ => self.write(&pieces.iter().map(|piece| &**piece).collect::<Vec<_>>().concat()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(socket) => socket.flush(),
            #[cfg(feature = "_tls")]
            Self::Tls(tls) => tls.0.flush(),
        }
    }
}
