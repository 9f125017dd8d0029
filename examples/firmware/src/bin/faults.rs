//! Each boot logs why the one before it ended. The first ends in a hard fault, whose address is logged,
//! and the second in a reset without warning. The third delivers everything as JSON lines.

#![no_std]
#![no_main]

use board::Uptime;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use cortex_m_rt::{ExceptionFrame, entry, exception};
use master_log_core::{Identity, Logger, Poll, RetainedLean, infof};

// SAFETY: start-up leaves this section as it is, and any bits are a valid `AtomicU32`.
#[unsafe(link_section = ".retained")]
static KEPT: [AtomicU32; 512] = [const { AtomicU32::new(0) }; 512];

/// What the program was doing. Most chips also have a register that tells a watchdog from a brown-out or
/// the reset pin, such as RESETREAS on an nRF. QEMU does not set those.
// SAFETY: as for `KEPT`.
#[unsafe(link_section = ".uninit.note")]
static NOTE: AtomicU32 = AtomicU32::new(0);

// RAM is unlikely to hold one of these at power-on.
const RUNNING: u32 = u32::from_be_bytes(*b"runs");
const PANICKED: u32 = u32::from_be_bytes(*b"pani");
const FAULTED: u32 = u32::from_be_bytes(*b"faul");

static LOG: Logger<Uptime, 64, 128, RetainedLean> = Logger::new(Uptime);

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    NOTE.store(PANICKED, Relaxed);
    let _ = LOG.last_words(info.message(), info.location());
    board::reset::now()
}

/// `addr2line -e PROGRAM ADDRESS` turns the address into a line of source.
// SAFETY: the handler can interrupt a critical section. The logger sees that, and then leaves its state alone.
#[exception]
unsafe fn HardFault(frame: &ExceptionFrame) -> ! {
    NOTE.store(FAULTED, Relaxed);
    let _ = LOG.last_words(format_args!("Hard fault at {:#x}", frame.pc()), None);
    board::reset::now()
}

#[exception]
fn SysTick() {
    board::tick();
}

fn reason_for_reset() -> &'static str {
    let note = NOTE.load(Relaxed);
    NOTE.store(RUNNING, Relaxed);
    match note {
        PANICKED => "panic",
        FAULTED => "hard fault",
        RUNNING => "watchdog or reset pin",
        _ => "power-on",
    }
}

#[entry]
fn main() -> ! {
    let mut uart = board::start();
    let boot = board::reset::count_boot();
    LOG.identify(Identity::new("pump-7", "1.0.0", 100 + u64::from(boot)));
    LOG.retain(&KEPT);
    let _ = infof!(LOG, fields: { "reset": reason_for_reset() }, "Booted");
    match boot {
        0 => cortex_m::asm::udf(),
        1 => board::reset::now(),
        _ => LOG.flush(),
    }
    while let Poll::Send(batch) = LOG.poll() {
        let _ = batch.write_line(&mut uart);
    }
    board::exit(LOG.stats().pending == 0)
}
