//! The core over MQTT, with minimq. Each batch is one message at QoS 1, and counts as delivered when
//! the broker has acknowledged it. A subscriber can post it to the backend as it is.
//!
//! `cargo run --example device_mqtt --features mqtt -- 127.0.0.1:1883`, with a broker there. This
//! file is what firmware would run, with its own socket and executor in place of Tokio's.

#[cfg(test)]
mod tests;

use embassy_futures::select::{Either, select};
use embassy_time::{Duration, Timer, with_timeout};
use embedded_io_adapters::tokio_1::FromTokio;
use master_log_core::{Batch, Clock, Event, Identity, Instant, Logger, Outcome};
use minimq::{Buffers, ConfigBuilder, Connection, Io, Publication, QoS, Session};
use std::net::SocketAddr;
use tokio::net::TcpStream;

const NAME: &str = "pump-7";
const TOPIC: &str = "logs/pump-7";
const MAX_PAYLOAD: usize = 1024;
const TIMEOUT: Duration = Duration::from_secs(10);

struct Uptime;

impl Clock for Uptime {
    fn now(&self) -> Instant {
        Instant::from_micros(embassy_time::Instant::now().as_micros())
    }
}

static LOG: Logger<Uptime, 4096> = Logger::new(Uptime);

async fn next_batch() -> Batch<'static> {
    LOG.next_batch(|at| Timer::at(embassy_time::Instant::from_micros(at.as_micros()))).await
}

async fn publish(mut batch: Batch<'_>, broker: &mut Connection<'_, '_, impl Io>) -> Option<()> {
    let len = batch.content_length();
    let payload = |space: &mut [u8]| (batch.read(space) == len).then_some(len).ok_or(());
    let sent =
        broker.publish(Publication::new(TOPIC, payload).qos(QoS::AtLeastOnce)).await.ok()??;
    while !broker.is_complete(&sent) {
        broker.poll().await.ok()?;
    }
    batch.finish(Outcome::Delivered);
    Some(())
}

/// Sends `batch` and those after it, until the connection fails. A batch that is dropped then keeps
/// its events queued. The session is new each time, or minimq would send them again too.
async fn connect_and_send(address: SocketAddr, mut batch: Batch<'static>) -> Option<()> {
    let (mut rx, mut tx) = ([0; 256], [0; MAX_PAYLOAD + 256]);
    let config = ConfigBuilder::new(Buffers::new(&mut rx, &mut tx)).client_id(NAME).ok()?;
    let mut session = Session::new(config);
    let socket = with_timeout(TIMEOUT, TcpStream::connect(address)).await.ok()?.ok()?;
    let mut broker =
        with_timeout(TIMEOUT, session.connect(FromTokio::new(socket))).await.ok()?.ok()?;
    loop {
        with_timeout(TIMEOUT, publish(batch, &mut broker)).await.ok()??;
        batch = loop {
            // Polling the connection keeps it alive.
            match select(next_batch(), broker.poll()).await {
                Either::First(batch) => break batch,
                Either::Second(polled) => _ = polled.ok()?,
            }
        };
    }
}

/// The one task that sends.
async fn ship(address: SocketAddr) -> ! {
    loop {
        connect_and_send(address, next_batch().await).await;
    }
}

async fn measure() {
    LOG.identify(Identity::new(NAME, "1.4.2", 0x5eed));
    LOG.limit_batches(MAX_PAYLOAD);
    for stroke in 0..40 {
        let _ = LOG.log(&Event::new("Stroke done").fields(&[("stroke", &stroke)]));
    }
    LOG.flush();
    while LOG.stats().pending > 0 {
        Timer::after_millis(20).await;
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args().nth(1).ok_or("give the broker's address and port")?.parse()?;
    let run = with_timeout(Duration::from_secs(60), select(measure(), ship(address)));
    run.await.map_err(|_| "the broker did not take the events in a minute")?;
    println!("{} events published to {TOPIC}", LOG.stats().delivered);
    Ok(())
}
