//! A gateway whose logs leave through embassy-net's TCP stack, with the async HTTP driver.
//!
//! `cargo run --example gateway --features embassy`. The tasks in this file are what firmware would
//! run. On the host, [`bench`] stands in for the network card and the backend.

mod bench;

use embassy_futures::select::{Either, select};
use embassy_net::tcp::TcpSocket;
use embassy_net::{IpEndpoint, Stack};
use embassy_time::{Duration, Timer, with_timeout};
use master_log_core::{Clock, Endpoint, Event, Http, Identity, Instant, Logger, Outcome, Settings};

struct Uptime;

impl Clock for Uptime {
    fn now(&self) -> Instant {
        Instant::from_micros(embassy_time::Instant::now().as_micros())
    }
}

static LOG: Logger<Uptime, 4096> = Logger::new(Uptime);

const ENDPOINT: Endpoint = match Endpoint::new("http://10.0.0.1:8000", "gateway-key") {
    Ok(endpoint) => endpoint,
    Err(_) => panic!("check the endpoint and the key"),
};
const TIMEOUT: Duration = Duration::from_secs(5);

fn sleep_until(instant: Instant) -> Timer {
    Timer::at(embassy_time::Instant::from_micros(instant.as_micros()))
}

/// The one task that sends. It sleeps until a batch is due.
async fn ship(stack: Stack<'_>, backend: IpEndpoint) -> ! {
    let (mut rx, mut tx) = ([0; 1024], [0; 1024]);
    let mut socket = TcpSocket::new(stack, &mut rx, &mut tx);
    let mut http = Http::new(ENDPOINT);
    loop {
        let batch = LOG.next_batch(sleep_until).await;
        // On a timeout the batch is dropped with the future, which keeps its events queued.
        let attempt = async {
            if !http.is_reusable() {
                socket.abort();
                let _ = socket.flush().await;
                if socket.connect(backend).await.is_err() {
                    batch.finish(Outcome::Unreachable);
                    return;
                }
            }
            http.send_async(batch, &mut socket).await;
        };
        let _ = with_timeout(TIMEOUT, attempt).await;
    }
}

/// Any task can log.
async fn measure() {
    for sensor in 0..40 {
        let _ = LOG.log(
            &Event::formatted(format_args!("Sensor {sensor} read")).fields(&[("sensor", &sensor)]),
        );
        Timer::after_millis(2).await;
    }
    LOG.flush();
    while LOG.stats().pending > 0 {
        Timer::after_millis(20).await;
    }
}

#[cfg_attr(test, test)]
fn main() {
    LOG.identify(Identity::new("gateway-3", "2.0.1", 0x5eed));
    LOG.configure(Settings::new().batch_size(8));
    let events = bench::run(async |stack, backend| {
        let Either::First(()) = select(measure(), ship(stack, backend)).await;
    });

    let bodies: Vec<_> =
        events.iter().map(|event| event["body"].as_str().unwrap_or_default()).collect();
    assert_eq!(bodies, Vec::from_iter((0..40).map(|n| format!("Sensor {n} read"))));
    assert!(LOG.stats().retries >= 2, "the bench fails twice");
    println!("{} events arrived; the last is {}", events.len(), events[39]);
}
