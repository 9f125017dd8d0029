//! The addresses of one name, by a deadline. The system's resolver cannot be cancelled, so each
//! look-up has a thread.

use super::network::Network;
use super::socket::timed_out;
use crate::os::clock;
use crate::os::sync::{Condvar, Mutex, lock, spawn};
use crate::transport::url::Origin;
use master_log_core::Instant;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, mpsc};
use std::time::Duration;

/// No more threads than this wait for a dead name server.
pub(super) const MAX_RUNNING: usize = 4;
/// For this long, the last addresses found stand in for a look-up that fails or is slow. Without
/// that, each renewal of a sound connection would turn a fault of DNS into an outage.
const STAND_IN: Duration = Duration::from_secs(600);
/// A look-up is slow after this long, or after a quarter of the time left.
const SLOW: Duration = Duration::from_secs(1);

pub(super) struct Lookup {
    origin: Origin,
    network: Arc<dyn Network>,
    shared: Arc<SharedFindings>,
}

#[derive(Default)]
struct SharedFindings {
    findings: Mutex<Findings>,
    finished: Condvar,
}

#[derive(Default)]
struct Findings {
    running: usize,
    successes: u64,
    found: Vec<SocketAddr>,
    found_at: Instant,
}

impl Lookup {
    pub fn new(origin: Origin, network: Arc<dyn Network>) -> Self {
        Self { origin, network, shared: Arc::default() }
    }

    /// Any look-up that succeeds while this waits will do. Only its own can fail it.
    pub fn addresses(&self, deadline: Instant) -> io::Result<Vec<SocketAddr>> {
        if let Ok(address) = self.origin.host.parse::<IpAddr>() {
            return Ok(vec![(address, self.origin.port).into()]);
        }
        let mut findings = lock(&self.shared.findings);
        let now = clock::now();
        let successes = findings.successes;
        let has_stand_in = successes > 0 && now < findings.found_at + STAND_IN;
        let until =
            if has_stand_in { now + SLOW.min(clock::until(deadline) / 4) } else { deadline };
        let mut own = None;
        let error = loop {
            if findings.successes > successes {
                return Ok(findings.found.clone());
            }
            if own.is_none() && findings.running < MAX_RUNNING {
                own = self.start(&mut findings);
                if own.is_none() {
                    // Without a thread, only the resolver's own timeout ends the wait.
                    drop(findings);
                    return self.network.resolve(&self.origin.host, self.origin.port);
                }
            }
            if let Some(error) = own.as_ref().and_then(|failure| failure.try_recv().ok()) {
                break error;
            }
            if clock::now() >= until {
                break timed_out();
            }
            findings = clock::wait(&self.shared.finished, findings, Some(until));
        };
        if has_stand_in { Ok(findings.found.clone()) } else { Err(error) }
    }

    /// Starts a look-up. Its error, if it fails, goes only to the caller.
    fn start(&self, findings: &mut Findings) -> Option<mpsc::Receiver<io::Error>> {
        let (fail, failure) = mpsc::channel();
        let origin = self.origin.clone();
        let network = self.network.clone();
        let shared = self.shared.clone();
        let find = move || {
            let found = network.resolve(&origin.host, origin.port);
            let mut findings = lock(&shared.findings);
            findings.running -= 1;
            match found {
                Ok(found) if found.is_empty() => _ = fail.send(ErrorKind::NotFound.into()),
                Ok(found) => {
                    findings.found = found;
                    findings.found_at = clock::now();
                    findings.successes += 1;
                }
                Err(error) => _ = fail.send(error),
            }
            shared.finished.notify_all();
        };
        spawn("master-log-dns", find).ok()?;
        findings.running += 1;
        Some(failure)
    }
}
