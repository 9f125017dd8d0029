//! The test backend on a loopback port.

use super::backend::Backend;
use super::wire::serve;
use crate::config::MasterLogConfig;
use std::collections::HashMap;
use std::io;
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Each connection has a thread. Past this many, a new one is closed at once.
const MAX_CONNECTIONS: usize = 512;

/// A [`Backend`] that speaks HTTP on 127.0.0.1. Dropping it closes its port and its connections.
#[derive(Debug)]
pub struct Receiver {
    server: Arc<Server>,
    address: SocketAddr,
    acceptor: Option<JoinHandle<()>>,
}

#[derive(Debug)]
struct Server {
    backend: Backend,
    is_stopping: AtomicBool,
    connections: Mutex<HashMap<usize, Arc<TcpStream>>>,
}

impl Server {
    fn connections(&self) -> MutexGuard<'_, HashMap<usize, Arc<TcpStream>>> {
        self.connections.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn accept(self: &Arc<Self>, listener: &TcpListener) {
        for (number, stream) in listener.incoming().enumerate() {
            if self.is_stopping.load(Ordering::SeqCst) {
                return;
            }
            let Some(stream) = stream.ok().filter(|_| self.connections().len() < MAX_CONNECTIONS)
            else {
                thread::sleep(Duration::from_millis(10));
                continue;
            };
            let server = self.clone();
            let stream = Arc::new(stream);
            self.connections().insert(number, stream.clone());
            let spawned = thread::Builder::new().spawn(move || {
                // A connection that breaks is the client's to notice.
                let _ = serve(&server.backend, &stream, number);
                server.connections().remove(&number);
            });
            if spawned.is_err() {
                self.connections().remove(&number);
            }
        }
    }
}

impl Receiver {
    /// Starts on a free port.
    ///
    /// # Errors
    ///
    /// The system gave no port or no thread.
    pub fn start() -> io::Result<Self> {
        Self::start_with(0, |_| {})
    }

    /// Starts on `port`, or on a free one if it is zero. `prepare` runs before the first request.
    ///
    /// # Errors
    ///
    /// The port is taken, or the system gave no thread.
    pub fn start_with(port: u16, prepare: impl FnOnce(&Backend)) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        let address = listener.local_addr()?;
        let server = Arc::new(Server {
            backend: Backend::new(),
            is_stopping: false.into(),
            connections: Mutex::default(),
        });
        prepare(&server.backend);
        let accepting = server.clone();
        let acceptor = thread::Builder::new().spawn(move || accepting.accept(&listener))?;
        Ok(Self { server, address, acceptor: Some(acceptor) })
    }

    /// Its port.
    pub fn port(&self) -> u16 {
        self.address.port()
    }

    /// Its URL, for `MASTER_LOG_ENDPOINT`.
    pub fn endpoint(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Settings that send here, with backpressure off. They ignore the environment.
    pub fn config(&self) -> MasterLogConfig {
        MasterLogConfig::default().endpoint(self.endpoint()).api_key(self.key()).backpressure(false)
    }

    /// Closes the open connections, as a server that restarts does.
    pub fn disconnect(&self) {
        self.server.connections().values().for_each(|stream| _ = stream.shutdown(Shutdown::Both));
    }
}

impl std::ops::Deref for Receiver {
    type Target = Backend;

    fn deref(&self) -> &Backend {
        &self.server.backend
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.server.is_stopping.store(true, Ordering::SeqCst);
        // A connection is the portable way to end a wait in `accept`.
        if TcpStream::connect_timeout(&self.address, Duration::from_secs(5)).is_ok() {
            let _ = self.acceptor.take().map(JoinHandle::join);
        }
        self.disconnect();
    }
}
