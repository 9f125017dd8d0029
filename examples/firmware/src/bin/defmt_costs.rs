//! For `measure-defmt`, which builds it with our defmt logger, and then with each `--cfg logger="…"`.
//! With `--cfg more_statements` it has eight more statements, whose flash is the difference.

#![no_std]
#![no_main]

use board::mark;
use core::hint::black_box;

const MILLIS_APART: u32 = 100;

#[cfg(not(logger = "rtt"))]
mod ours {
    use board::{Uart, Uptime};
    use master_log_core::{Identity, Logger, MessagePoll};

    pub static LOG: Logger<Uptime, 2048, 128> = Logger::new(Uptime);
    #[cfg(not(logger = "text"))]
    master_log_core::defmt_logger!(LOG);

    pub fn start() {
        LOG.identify(Identity::new("tank-3", "1.0.0", 0x5eed));
    }

    pub fn send(uart: &mut Uart) {
        LOG.flush();
        while let MessagePoll::Send(message) = LOG.poll_message(&mut [0; 242]) {
            let _ = message.write_line(uart);
        }
    }
}

#[cfg(logger = "rtt")]
use defmt_rtt as _;

macro_rules! info {
    ($($words:tt)*) => {
        #[cfg(logger = "text")]
        let _ = master_log_core::infof!(ours::LOG, $($words)*);
        #[cfg(not(logger = "text"))]
        defmt::info!($($words)*);
    };
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    board::exit(false)
}

#[inline(never)]
fn log_reading(litres: u32) {
    #[cfg(not(other_words))]
    info!("The tank holds {} litres", litres);
    #[cfg(other_words)]
    info!("The tank lacks {} litres", litres);
}

#[cfg(more_statements)]
#[inline(never)]
fn log_more(number: u32) {
    info!("The pump started after {} seconds", number);
    info!("The valve is {} percent open", number);
    info!("The battery is down to {} millivolts", number);
    info!("Joined the network on channel {}", number);
    info!("The sensor gave no answer, try {}", number);
    info!("Calibration offset is now {}", number);
    info!("Sleeping for {} milliseconds", number);
    info!("The update has {} blocks to go", number);
}

#[cortex_m_rt::entry]
fn main() -> ! {
    #[cfg_attr(logger = "rtt", allow(unused))]
    let mut uart = cortex_m::interrupt::free(|_| {
        let uart = board::start();
        // The loop moves the clock, so that no interrupt is counted as part of a call.
        // SAFETY: `start` has let go of the peripherals.
        unsafe { cortex_m::Peripherals::steal() }.SYST.disable_counter();
        cortex_m::peripheral::SCB::clear_pendst();
        uart
    });
    #[cfg(not(logger = "rtt"))]
    ours::start();
    for step in 0..200 {
        (0..MILLIS_APART).for_each(|_| board::tick());
        mark();
        log_reading(black_box(41_200 - 7 * step));
        mark();
        #[cfg(not(logger = "rtt"))]
        if step % 40 == 39 {
            ours::send(&mut uart);
        }
    }
    #[cfg(more_statements)]
    log_more(black_box(1));
    board::exit(true)
}
