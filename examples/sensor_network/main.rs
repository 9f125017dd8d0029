//! Twenty nodes without a wall clock send readings over a poor radio link to a gateway, which dates
//! them and delivers them over HTTP under the nodes' names. Then a node on a [`battery`] lives through a
//! simulated [`week`].
//!
//! `cargo run --example sensor_network --features sensors`. It sends to `MASTER_LOG_ENDPOINT` with
//! `MASTER_LOG_API_KEY`, or else to a receiver of its own. A message that comes twice is forwarded
//! twice, and `run_id` with `seq` tells which events are repeats.

mod battery;
mod nor;
mod radio;
#[cfg(test)]
mod tests;
mod uplink;
mod week;

use master_log_client::testing::Receiver;
use master_log_core::{
    Clock, Event, Fixed, Identity, Instant, Logger, MessagePoll, Outcome, Timestamp,
};
use radio::{PACKET_LEN, Radio};
use std::error::Error;
use std::time::{Duration, SystemTime};
use uplink::{Gateway, Uplink};

const NODES: usize = 20;
const READINGS: u32 = 50;
const PATIENCE: Duration = Duration::from_secs(120);

struct Uptime(std::time::Instant);

impl Clock for Uptime {
    fn now(&self) -> Instant {
        Instant::from_micros(self.0.elapsed().as_micros() as u64)
    }
}

type Node = Logger<Uptime, 4096, 64>;

fn start_node(number: usize) -> Node {
    let node = Node::new(Uptime(std::time::Instant::now()));
    node.identify(Identity::new(format!("node-{number}").leak(), "1.0.0", fastrand::u64(..)));
    node.limit_messages(PACKET_LEN);
    node
}

fn take_reading(node: &Node, step: u32) {
    let (celsius, humidity) = (Fixed::new(fastrand::i64(1800..2400), 2), fastrand::u8(30..60));
    let reading = Event::new("reading");
    let _ = node.log(&reading.fields(&[("n", &step), ("celsius", &celsius), ("rh", &humidity)]));
}

/// A node keeps its events until it hears that the gateway has taken them.
fn transmit(node: &Node, radio: &mut Radio, gateway: &Gateway<Uptime>) {
    if let MessagePoll::Send(message) = node.poll_message(&mut [0; PACKET_LEN]) {
        let is_taken = radio.send(message.bytes(), |packet| gateway.forward(packet).is_ok());
        message.finish(if is_taken { Outcome::Delivered } else { Outcome::Unreachable });
    }
}

/// Runs the network until everything is delivered.
fn run(url: &str, key: &str) -> Result<Radio, Box<dyn Error>> {
    let mut uplink = Uplink::new(url, key)?;
    let (start, time) = (std::time::Instant::now(), SystemTime::UNIX_EPOCH.elapsed()?);
    let gateway = Gateway::new(Uptime(start));
    gateway.identify(Identity::new("gateway", "1.0.0", fastrand::u64(..)));
    gateway.set_wall_time(Timestamp::from_unix(time.as_secs() as i64, time.subsec_nanos()));
    let nodes = Vec::from_iter((0..NODES).map(start_node));
    let mut radio = Radio::default();

    for step in 0.. {
        for node in &nodes {
            if step < READINGS {
                take_reading(node, step);
            }
            transmit(node, &mut radio, &gateway);
            uplink.deliver(&gateway);
        }
        let stats = || nodes.iter().map(Node::stats).chain([gateway.stats()]);
        if stats().any(|stats| stats.lost() + stats.turned_away() > 0) || start.elapsed() > PATIENCE
        {
            return Err(format!(
                "not all readings arrived; check the endpoint and the key: {gateway:?}"
            )
            .into());
        } else if step >= READINGS && stats().all(|stats| stats.pending == 0) {
            break;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    println!("{} events delivered, repeats included, over {radio:?}", gateway.stats().delivered);
    Ok(radio)
}

fn run_both(url: &str, key: &str) -> Result<(), Box<dyn Error>> {
    run(url, key)?;
    let airtime = week::run(url, key, fastrand::u64(..))?;
    println!("The battery node sent {airtime}");
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    if let Some(url) = variable("MASTER_LOG_ENDPOINT") {
        return run_both(
            &url,
            &variable("MASTER_LOG_API_KEY").ok_or("set MASTER_LOG_API_KEY too")?,
        );
    }
    let receiver = Receiver::start()?;
    run_both(&receiver.endpoint(), &receiver.key())?;
    println!("The last is {}", receiver.events().last().ok_or("nothing arrived")?);
    Ok(())
}
