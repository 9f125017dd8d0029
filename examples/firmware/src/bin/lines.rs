//! A controller with only a UART: its batches go out as JSON lines, for `mlog pipe` to forward.

#![no_std]
#![no_main]

use board::Uptime;
use cortex_m_rt::{entry, exception};
use embedded_io::Write;
use master_log_core::{Event, Identity, Logger, Poll, Settings, Timestamp};

board::forbid_panics!();

static LOG: Logger<Uptime, 1024> = Logger::new(Uptime);

#[exception]
fn SysTick() {
    board::tick();
}

#[entry]
fn main() -> ! {
    let mut uart = board::start();
    // A boot loader's noise, without a line end.
    let _ = uart.write(b"\xff\x00boot v2\r\nloading...");
    LOG.identify(Identity::new("dome-controller", "1.0.0", 0x5eed));
    LOG.configure(Settings::new().batch_size(4));
    for step in 0..10u8 {
        let _ = LOG.log(&Event::new("Shutter moved").fields(&[("step", &step)]));
    }
    // As if a GPS fix had come in now.
    LOG.set_wall_time(Timestamp::from_unix(1_800_000_030, 0));
    LOG.flush();
    while let Poll::Send(batch) = LOG.poll() {
        let _ = batch.write_line(&mut uart);
    }
    board::exit(LOG.stats().delivered == 10)
}
