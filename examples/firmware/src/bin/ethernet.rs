//! An embassy program whose timer interrupt logs `tick 0` to `tick 499`. Its sender delivers them over
//! Ethernet, and sleeps while there is nothing to send. Drivers' logs go along, through `log`.

#![no_std]
#![no_main]

use board::ethernet::Ethernet;
use board::{Uptime, alarms::sleep_until};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use cortex_m_rt::exception;
use embassy_executor::Spawner;
use embassy_net::tcp::TcpSocket;
use embassy_net::{Config, Ipv4Address, Ipv4Cidr, Runner, Stack, StackResources, StaticConfigV4};
use embassy_time::{Duration, Timer, with_timeout};
use master_log_core::{Event, Http, Identity, Logger, Outcome, Settings, infof};

const TICKS: u32 = 500;
const BOOT_ID: u64 = 0x5eed;
const ADDRESS: Ipv4Cidr = Ipv4Cidr::new(Ipv4Address::new(10, 0, 2, 15), 24);
const BACKEND: (Ipv4Address, u16) = (Ipv4Address::new(10, 0, 2, 100), 8000);
const TIMEOUT: Duration = Duration::from_secs(3);

/// It has room for every tick, however long the backend is away.
static LOG: Logger<Uptime, 16384> = Logger::new(Uptime);
static NEXT_TICK: AtomicU32 = AtomicU32::new(0);
static SENDER_POLLS: AtomicU32 = AtomicU32::new(0);

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    board::exit(false)
}

#[exception]
fn SysTick() {
    board::tick();
    let tick = NEXT_TICK.load(Relaxed);
    if tick < TICKS {
        let _ = infof!(LOG, "tick {tick}");
        NEXT_TICK.store(tick + 1, Relaxed);
    }
}

async fn send(stack: Stack<'_>) -> ! {
    let (mut rx, mut tx) = ([0; 1024], [0; 4096]);
    let mut socket = TcpSocket::new(stack, &mut rx, &mut tx);
    let mut http = Http::new(board::ENDPOINT);
    loop {
        let batch = LOG.next_batch(sleep_until).await;
        // On a timeout the batch is dropped with the future, which keeps its events queued.
        let _ = with_timeout(TIMEOUT, async {
            if http.is_reusable() || board::ethernet::reconnect(&mut socket, BACKEND).await {
                http.send_async(batch, &mut socket).await;
            } else {
                batch.finish(Outcome::Unreachable);
            }
        })
        .await;
    }
}

/// [`send`], with a count of how often the executor polls it.
#[embassy_executor::task]
async fn sender(stack: Stack<'static>) -> ! {
    let mut send = core::pin::pin!(send(stack));
    core::future::poll_fn(|context| {
        SENDER_POLLS.fetch_add(1, Relaxed);
        send.as_mut().poll(context)
    })
    .await
}

#[embassy_executor::task]
async fn network(mut runner: Runner<'static, Ethernet>) -> ! {
    runner.run().await
}

async fn until_delivered() {
    while NEXT_TICK.load(Relaxed) < TICKS || LOG.stats().pending > 0 {
        Timer::after_millis(10).await;
    }
}

#[embassy_executor::main]
async fn main(spawner: Spawner) {
    LOG.identify(Identity::new("gateway-1", "1.0.0", BOOT_ID));
    LOG.configure(Settings::new().batch_size(50));
    // The TCP stack logs each packet, and each such event would need more packets.
    LOG.mute_targets(&["smoltcp"]);
    log::set_logger(&LOG).unwrap();
    log::set_max_level(log::LevelFilter::Trace);

    let (gateway, dns_servers) = Default::default();
    let config = Config::ipv4_static(StaticConfigV4 { address: ADDRESS, gateway, dns_servers });
    let sockets = cortex_m::singleton!(: StackResources<1> = StackResources::new()).unwrap();
    let (stack, runner) = embassy_net::new(Ethernet::start(), config, sockets, BOOT_ID);
    spawner.spawn(network(runner).unwrap());
    spawner.spawn(sender(stack).unwrap());
    board::start();
    until_delivered().await;

    // embassy cannot cancel a timer, so that of the last request may still wake the sender once.
    Timer::after(TIMEOUT + Duration::from_millis(10)).await;
    let busy = SENDER_POLLS.load(Relaxed);
    Timer::after_secs(2).await;
    let idle = SENDER_POLLS.load(Relaxed) - busy;

    // Only this call can wake it now.
    let _ = LOG.log(&Event::new("Sender polls").fields(&[("busy", &busy), ("idle", &idle)]));
    until_delivered().await;
    let stats = LOG.stats();
    board::exit(idle == 0 && stats.lost() + stats.turned_away() == 0)
}
