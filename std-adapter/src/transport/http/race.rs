//! Connecting to whichever address answers first, as in RFC 8305.

use super::network::Network;
use super::socket::time_left;
use crate::os::sync::{Mutex, lock, spawn};
use master_log_core::Instant;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpStream};
use std::sync::{Arc, mpsc};
use std::time::Duration;

/// An attempt's lead over the next, unless it fails or time is short.
const HEAD_START: Duration = Duration::from_millis(250);
/// Each attempt has a thread, until it ends or its request's time is up.
const MAX_ATTEMPTS: usize = 16;

pub(super) struct Race {
    network: Arc<dyn Network>,
    /// The last address that took a connection, and whether its server has failed since.
    last: Mutex<Option<(SocketAddr, bool)>>,
}

impl Race {
    pub fn new(network: Arc<dyn Network>) -> Self {
        Self { network, last: Mutex::new(None) }
    }

    /// Gives the other addresses the lead next time.
    pub fn demote(&self, address: SocketAddr) {
        *lock(&self.last) = Some((address, true));
    }

    pub fn connect(
        &self,
        found: Vec<SocketAddr>,
        deadline: Instant,
    ) -> io::Result<(TcpStream, SocketAddr)> {
        let last = *lock(&self.last);
        let (tcp, address) = match &in_order(found, last)[..] {
            &[only] => (self.network.connect(only, time_left(deadline)?)?, only),
            addresses => self.first_of(addresses, deadline)?,
        };
        *lock(&self.last) = Some((address, false));
        Ok((tcp, address))
    }

    /// A connection that comes second finds the channel closed, and is dropped unused.
    fn first_of(
        &self,
        addresses: &[SocketAddr],
        deadline: Instant,
    ) -> io::Result<(TcpStream, SocketAddr)> {
        let (finish, finished) = mpsc::channel();
        let mut waiting = addresses.iter().copied().take(MAX_ATTEMPTS);
        let mut running = 0;
        let mut error = io::Error::from(ErrorKind::AddrNotAvailable);
        loop {
            let left = time_left(deadline)?;
            let mut wait = left;
            if let Some(address) = waiting.next() {
                let network = self.network.clone();
                let finish = finish.clone();
                let attempt = move || _ = finish.send((network.connect(address, left), address));
                // Without a thread, the addresses are tried one after the other.
                spawn("master-log-dial", attempt.clone()).unwrap_or_else(|_| attempt());
                running += 1;
                wait = HEAD_START.min(left / 4);
            } else if running == 0 {
                return Err(error);
            }
            match finished.recv_timeout(wait) {
                Ok((Ok(tcp), address)) => return Ok((tcp, address)),
                Ok((Err(failure), _)) => {
                    running -= 1;
                    // A refusal says more than that the other family has no route.
                    if error.kind() != ErrorKind::ConnectionRefused {
                        error = failure;
                    }
                }
                Err(_) => {}
            }
        }
    }
}

/// The families take turns, starting with the one that worked last, or else with the resolver's
/// first. The last address leads its family, or ends it if its server has failed.
fn in_order(mut found: Vec<SocketAddr>, last: Option<(SocketAddr, bool)>) -> Vec<SocketAddr> {
    if let Some((address, has_failed)) = last
        && let Some(at) = found.iter().position(|known| *known == address)
    {
        found.rotate_left(at + usize::from(has_failed));
    }
    let leader = last.map(|(address, _)| address).or(found.first().copied());
    let (mut first, mut second): (Vec<_>, Vec<_>) =
        found.iter().partition(|address| leader.is_some_and(|l| l.is_ipv6() == address.is_ipv6()));
    // A family whose only server has failed gives way.
    if last.is_some_and(|(address, has_failed)| has_failed && first == [address]) {
        std::mem::swap(&mut first, &mut second);
    }
    let turns = (0..found.len()).flat_map(|turn| [first.get(turn), second.get(turn)]);
    turns.flatten().copied().collect()
}

#[test]
fn the_families_take_turns_and_what_happened_last_decides_who_leads() {
    let all = ["[::1]:1", "[::1]:2", "[::1]:3", "127.0.0.1:4", "127.0.0.1:5"];
    let all = all.map(|text| text.parse::<SocketAddr>().unwrap());
    let ports = |count, last| {
        Vec::from_iter(in_order(all[..count].into(), last).iter().map(SocketAddr::port))
    };
    assert_eq!(ports(5, None), [1, 4, 2, 5, 3]);
    assert_eq!(ports(5, Some((all[4], false))), [5, 1, 4, 2, 3]);
    assert_eq!(ports(5, Some((all[3], true))), [5, 1, 4, 2, 3]);
    assert_eq!(ports(4, Some((all[3], true))), [1, 4, 2, 3]);
    assert_eq!(ports(4, Some((all[4], false))), [4, 1, 2, 3]);
}
