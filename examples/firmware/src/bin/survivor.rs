//! Events in retained RAM outlive two boots that end badly: one in a panic in the middle of a send, and
//! one in a reset without warning. The third boot delivers them all as JSON lines.

#![no_std]
#![no_main]

use board::{Uart, Uptime};
use core::sync::atomic::AtomicU32;
use cortex_m_rt::{entry, exception};
use embedded_io::Write;
use master_log_core::{Batch, Identity, Logger, Poll, Retained, infof};

// SAFETY: start-up leaves this section as it is, and any bits are a valid `AtomicU32`.
#[unsafe(link_section = ".retained")]
static KEPT: [AtomicU32; 1280] = [const { AtomicU32::new(0) }; 1280];

static LOG: Logger<Uptime, 64, 256, Retained> = Logger::new(Uptime);

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    let _ = LOG.last_words(info.message(), info.location());
    board::reset::now()
}

#[exception]
fn SysTick() {
    board::tick();
}

/// A driver with a bug, which strikes when part of the batch has gone.
fn send_badly(mut batch: Batch<'_>, uart: &mut Uart) {
    let mut piece = [0; 100];
    let len = batch.read(&mut piece);
    let _ = uart.write_all(&piece[..len]);
    panic!("the driver broke after {len} bytes");
}

#[entry]
fn main() -> ! {
    let mut uart = board::start();
    // A reset can leave half a line.
    let _ = uart.write_all(b"\n");
    let boot = board::reset::count_boot();
    LOG.retain(&KEPT);
    // This count starts over at power-on, so a product would add a random number.
    LOG.identify(Identity::new("survivor", "1.0.0", 100 + u64::from(boot)));

    for event in 0..20 {
        let _ = infof!(LOG, "boot {boot} event {event}");
    }
    if boot == 1 {
        board::reset::now();
    }
    LOG.flush();
    loop {
        match LOG.poll() {
            Poll::Send(batch) if boot == 0 => send_badly(batch, &mut uart),
            Poll::Send(batch) => _ = batch.write_line(&mut uart),
            Poll::Wait(_) | Poll::Busy => cortex_m::asm::wfi(),
            Poll::Idle => board::exit(LOG.stats().delivered == 3 * 20 + 1),
        }
    }
}
