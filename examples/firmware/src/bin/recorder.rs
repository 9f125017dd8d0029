//! Events in flash outlive two boots that have no link and end in a power cut. The third boot delivers
//! them all as JSON lines, under a name that is read from the chip.

#![no_std]
#![no_main]

use board::Uptime;
use board::nrf51::{self, LOG_PAGES, Nvmc};
use cortex_m_rt::{entry, exception};
use embedded_io::Write;
use master_log_core::{Flash, FlashStore, Identity, Logger, Outcome, Poll, infof};

static LOG: Logger<Uptime, 1024, 256, Flash> = Logger::new(Uptime);

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    board::exit(false)
}

#[exception]
fn SysTick() {
    board::tick();
}

#[entry]
fn main() -> ! {
    let mut uart = board::start();
    // A reset can leave half a line.
    let _ = uart.write_all(b"\n");
    let boot = Nvmc.count_boot().unwrap();
    let has_link = boot >= 2;
    LOG.identify(Identity::new(nrf51::name().unwrap(), "1.0.0", 100 + u64::from(boot)));
    let mut store: FlashStore<_> = FlashStore::new(Nvmc, LOG_PAGES);

    for event in 0..20 {
        let _ = infof!(LOG, "boot {boot} event {event}");
    }
    LOG.flush();
    loop {
        // Nothing asks for a write: the logger stores its events because requests fail.
        store.serve(&LOG).unwrap();
        if !has_link && LOG.stats().retries >= 2 {
            board::reset::cut_power();
        }
        match LOG.poll() {
            Poll::Send(batch) if has_link => _ = batch.write_line(&mut uart),
            Poll::Send(batch) => _ = batch.finish(Outcome::Unreachable),
            Poll::Idle if LOG.stats().pending == 0 => board::exit(LOG.stats().delivered == 3 * 20),
            _ => cortex_m::asm::wfi(),
        }
    }
}
