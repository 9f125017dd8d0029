//! Two embassy-net stacks on an in-memory link, with a backend on the second.

use embassy_futures::select::{Either4, select4};
use embassy_net::driver::{self, Capabilities, Driver, HardwareAddress, LinkState};
use embassy_net::tcp::TcpSocket;
use embassy_net::{
    Config, IpEndpoint, Ipv4Address, Ipv4Cidr, Stack, StackResources, StaticConfigV4,
};
use embedded_io_async::{Read, Write};
use serde_json::Value;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::task::Context;

const PORT: u16 = 8000;

type Packets = RefCell<VecDeque<Vec<u8>>>;

struct Card<'a> {
    incoming: &'a Packets,
    outgoing: &'a Packets,
}

struct Received(Vec<u8>);
struct Slot<'a>(&'a Packets);

impl driver::RxToken for Received {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(mut self, read: F) -> R {
        read(&mut self.0)
    }
}

impl driver::TxToken for Slot<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, write: F) -> R {
        let mut packet = vec![0; len];
        let result = write(&mut packet);
        self.0.borrow_mut().push_back(packet);
        result
    }
}

/// `block_on` polls without pause, so nothing here needs a waker.
impl Driver for Card<'_> {
    type RxToken<'a>
        = Received
    where
        Self: 'a;
    type TxToken<'a>
        = Slot<'a>
    where
        Self: 'a;

    fn receive(&mut self, _: &mut Context<'_>) -> Option<(Received, Slot<'_>)> {
        Some((Received(self.incoming.borrow_mut().pop_front()?), Slot(self.outgoing)))
    }

    fn transmit(&mut self, _: &mut Context<'_>) -> Option<Slot<'_>> {
        Some(Slot(self.outgoing))
    }

    fn link_state(&mut self, _: &mut Context<'_>) -> LinkState {
        LinkState::Up
    }

    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::default();
        capabilities.max_transmission_unit = 576;
        capabilities
    }

    fn hardware_address(&self) -> HardwareAddress {
        HardwareAddress::Ip
    }
}

async fn read_events(socket: &mut TcpSocket<'_>) -> Option<Vec<Value>> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        let mut byte = [0];
        socket.read_exact(&mut byte).await.ok()?;
        head.push(byte[0].into());
    }
    assert!(head.contains("\r\nAuthorization: Bearer gateway-key\r\n"));
    let len = head.lines().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok())?;
    let mut body = vec![0; len];
    socket.read_exact(&mut body).await.ok()?;
    serde_json::from_slice::<Value>(&body).ok()?["logs"].as_array().cloned()
}

/// Resets the connection at the second request, is busy at the third, and accepts the rest.
async fn serve(stack: Stack<'_>, stored: &mut Vec<Value>) -> ! {
    let (mut rx, mut tx) = ([0; 1024], [0; 1024]);
    let mut socket = TcpSocket::new(stack, &mut rx, &mut tx);
    let mut requests = 0;
    loop {
        let _ = socket.accept(PORT).await;
        while let Some(events) = read_events(&mut socket).await {
            requests += 1;
            let reply = match requests {
                2 => break,
                3 => "HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n",
                _ => {
                    stored.extend(events);
                    "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n"
                }
            };
            let _ = socket.write_all(reply.as_bytes()).await;
        }
        socket.abort();
        let _ = socket.flush().await;
    }
}

/// Runs `device` to its end, and returns the events that the backend stored.
pub fn run(device: impl AsyncFnOnce(Stack<'_>, IpEndpoint)) -> Vec<Value> {
    let address = |host| Ipv4Address::new(10, 0, 0, host);
    let config = |host| {
        let (gateway, dns_servers) = Default::default();
        Config::ipv4_static(StaticConfigV4 {
            address: Ipv4Cidr::new(address(host), 24),
            gateway,
            dns_servers,
        })
    };
    let (up, down) = (Packets::default(), Packets::default());
    let (mut near_memory, mut far_memory) =
        (StackResources::<2>::new(), StackResources::<2>::new());
    let (near, mut near_runner) =
        embassy_net::new(Card { incoming: &down, outgoing: &up }, config(2), &mut near_memory, 1);
    let (far, mut far_runner) =
        embassy_net::new(Card { incoming: &up, outgoing: &down }, config(1), &mut far_memory, 2);

    let mut stored = Vec::new();
    let device = device(near, (address(1), PORT).into());
    let all = select4(device, serve(far, &mut stored), near_runner.run(), far_runner.run());
    let Either4::First(()) = embassy_futures::block_on(all);
    stored
}
