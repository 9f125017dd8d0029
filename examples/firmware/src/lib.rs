//! What the examples need of their two boards: a millisecond clock, a UART, resets and a way to
//! exit. The micro:bit adds its flash, its serial number and a stopwatch, and the LM3S6965 its Ethernet.

#![no_std]

#[cfg(feature = "embassy")]
pub mod alarms;
#[cfg(feature = "embassy")]
pub mod ethernet;
#[cfg(feature = "flash")]
pub mod nrf51;
pub mod reset;
pub mod stopwatch;
mod uart;

pub use uart::Uart;

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use cortex_m::peripheral::syst::SystClkSource;
use cortex_m_semihosting::debug;
use master_log_core::{Clock, Endpoint, Instant, Ticks};

/// The key is `MASTER_LOG_API_KEY` at build time, if that is set.
pub const ENDPOINT: Endpoint = {
    let key = match option_env!("MASTER_LOG_API_KEY") {
        Some(key) if !key.is_empty() => key,
        _ => "test-key",
    };
    match Endpoint::new("http://127.0.0.1", key) {
        Ok(endpoint) => endpoint,
        Err(_) => panic!("check the endpoint and the key"),
    }
};

/// The processor's clock.
pub const CPU_HZ: u32 = if cfg!(microbit) { 16_000_000 } else { 12_500_000 };

/// No example enables a device's interrupt, so one entry stands in for the chip's whole table.
#[unsafe(no_mangle)]
#[unsafe(link_section = ".vector_table.interrupts")]
static __INTERRUPTS: [usize; 1] = [0];

static MILLIS: AtomicU32 = AtomicU32::new(0);

/// Starts an interrupt each millisecond, whose handler must call [`tick`]. QEMU gives the micro:bit
/// a SysTick; the real chip has none, and would use a timer.
pub fn start() -> Uart {
    start_at(1000)
}

/// [`start`], with `hz` interrupts a second.
pub fn start_at(hz: u32) -> Uart {
    // SAFETY: nothing else uses the core's peripherals.
    let mut timer = unsafe { cortex_m::Peripherals::steal() }.SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(CPU_HZ / hz - 1);
    timer.enable_interrupt();
    timer.enable_counter();
    Uart::new()
}

/// Counts a millisecond. Only the handler writes, so a Cortex-M0 needs no compare-and-swap.
pub fn tick() {
    MILLIS.store(millis().wrapping_add(1), Relaxed);
    #[cfg(feature = "embassy")]
    {
        alarms::ring();
        ethernet::look_for_frames();
    }
}

fn millis() -> u32 {
    MILLIS.load(Relaxed)
}

/// The time since boot.
pub struct Uptime;

impl Clock for Uptime {
    fn now(&self) -> Instant {
        static WIDE: Ticks<1000> = Ticks::new();
        WIDE.now(millis)
    }
}

/// The registers of a peripheral, by its address.
struct Registers(usize);

impl Registers {
    fn get(&self, offset: usize) -> u32 {
        // SAFETY: this library names only registers that its board has.
        unsafe { core::ptr::read_volatile((self.0 + offset) as *const u32) }
    }

    fn set(&self, offset: usize, value: u32) {
        // SAFETY: as above, and none of them gives the hardware access to RAM.
        unsafe { core::ptr::write_volatile((self.0 + offset) as *mut u32, value) }
    }
}

/// Ends one part of the trace that `measure` reads.
#[inline(never)]
pub fn mark() {
    cortex_m::asm::nop();
}

/// Ends QEMU, with status 0 for a success.
pub fn exit(is_success: bool) -> ! {
    loop {
        debug::exit(if is_success { debug::EXIT_SUCCESS } else { debug::EXIT_FAILURE });
    }
}

/// Defines a panic handler that calls a function that does not exist, so that the program links
/// only if nothing in it can panic.
#[macro_export]
macro_rules! forbid_panics {
    () => {
        #[panic_handler]
        fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
            unsafe extern "C" {
                safe fn a_panic_path_is_reachable() -> !;
            }
            a_panic_path_is_reachable()
        }
    };
}
