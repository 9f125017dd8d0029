//! A sensor node that sends only the compact form, so it links no HTTP and no JSON batch. Here its
//! messages go over the UART to `mlog pipe`; on a radio they would go to a gateway.

#![no_std]
#![no_main]

use board::Uptime;
use cortex_m_rt::{entry, exception};
use master_log_core::{Event, Fixed, Identity, Logger, MessagePoll};

board::forbid_panics!();

/// What a LoRaWAN packet holds at its fastest rates.
const PACKET_LEN: usize = 242;
const READINGS: u8 = 10;

static LOG: Logger<Uptime, 1024, 64> = Logger::new(Uptime);

#[exception]
fn SysTick() {
    board::tick();
}

#[entry]
fn main() -> ! {
    let mut uart = board::start();
    LOG.identify(Identity::new("tank-3", "1.0.0", 0x5eed));
    for step in 0..READINGS {
        let (celsius, litres) = (Fixed::new(-305 + i64::from(step), 2), 412 - u32::from(step));
        let reading = Event::new("reading");
        let _ = LOG.log(&reading.fields(&[("celsius", &celsius), ("litres", &litres)]));
    }
    LOG.flush();
    while let MessagePoll::Send(message) = LOG.poll_message(&mut [0; PACKET_LEN]) {
        let _ = message.write_line(&mut uart);
    }
    board::exit(LOG.stats().delivered == READINGS.into())
}
