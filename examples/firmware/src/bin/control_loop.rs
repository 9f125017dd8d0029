//! A 10 kHz interrupt keeps its deadlines, while the main loop and a slower interrupt log into retained
//! RAM and the sender works. Its last event says how many ticks were missed, and how late the latest was.
//!
//! `run` has QEMU execute an instruction every 64 ns, whatever else the host is doing.

#![no_std]
#![no_main]

use board::{CPU_HZ, Uart, Uptime, stopwatch};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use cortex_m::peripheral::{SCB, SYST, scb::SystemHandler};
use cortex_m_rt::{entry, exception};
use master_log_core::{Event, Identity, Logger, Poll, Retained, Settings, infof};

const TICK_HZ: u32 = 10_000;
const TICKS: u32 = 2 * TICK_HZ;
/// Neither divides the other, so the calls meet each other and the sender in ever new places.
const TICKS_PER_SAMPLE: u32 = 101;
const TICKS_PER_STATUS: u32 = 67;
const LOWEST_PRIORITY: u8 = 0xC0;

// SAFETY: start-up leaves this section as it is, and any bits are a valid `AtomicU32`.
#[unsafe(link_section = ".retained")]
static KEPT: [AtomicU32; 1024] = [const { AtomicU32::new(0) }; 1024];

static LOG: Logger<Uptime, 256, 128, Retained> = Logger::new(Uptime);
static TICK: AtomicU32 = AtomicU32::new(0);
static LATEST_CYCLES: AtomicU32 = AtomicU32::new(0);

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    board::exit(false)
}

/// The control loop. It does not log, since a call would take most of its period.
#[exception]
fn SysTick() {
    let late = SYST::get_reload() - SYST::get_current();
    LATEST_CYCLES.store(late.max(LATEST_CYCLES.load(Relaxed)), Relaxed);
    let tick = TICK.load(Relaxed) + 1;
    TICK.store(tick, Relaxed);
    if tick.is_multiple_of(TICK_HZ / 1000) {
        board::tick();
    }
    if tick.is_multiple_of(TICKS_PER_SAMPLE) && tick < TICKS {
        SCB::set_pendsv();
    }
}

/// The slower interrupt, which the control loop can interrupt.
#[exception]
fn PendSV() {
    let _ = LOG.log(&Event::new("Sample").fields(&[("tick", &TICK.load(Relaxed))]));
}

fn send(uart: &mut Uart) {
    while let Poll::Send(batch) = LOG.poll() {
        let _ = batch.write_line(uart);
    }
}

#[entry]
fn main() -> ! {
    // SAFETY: no interrupt is enabled yet, and nothing relies on priorities to share data.
    unsafe {
        cortex_m::Peripherals::steal().SCB.set_priority(SystemHandler::PendSV, LOWEST_PRIORITY);
    }
    let mut uart = board::start_at(TICK_HZ);
    stopwatch::start();
    LOG.identify(Identity::new("servo-2", "1.0.0", 0x5eed));
    LOG.configure(Settings::new().batch_size(8));
    LOG.retain(&KEPT);

    for status in 0..TICKS / TICKS_PER_STATUS {
        while TICK.load(Relaxed) < status * TICKS_PER_STATUS {
            send(&mut uart);
        }
        let _ = infof!(LOG, "Status {status}: the axis follows its set point");
    }
    while TICK.load(Relaxed) < TICKS {
        send(&mut uart);
    }

    let due = stopwatch::micros() / (1_000_000 / TICK_HZ);
    let missed = due.saturating_sub(TICK.load(Relaxed));
    let latest = LATEST_CYCLES.load(Relaxed) / (CPU_HZ / 1_000_000);
    let verdict = Event::new("Done");
    let _ =
        LOG.log(&verdict.fields(&[("due", &due), ("missed", &missed), ("latest_micros", &latest)]));
    LOG.flush();
    send(&mut uart);
    board::exit(LOG.stats().pending == 0)
}
