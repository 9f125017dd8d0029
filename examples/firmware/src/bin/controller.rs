//! Logs `tick 0` to `tick 499` from a timer interrupt and readings from the main loop, and delivers
//! them over HTTP.

#![no_std]
#![no_main]

use board::Uptime;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use cortex_m_rt::{entry, exception};
use master_log_core::{Event, Http, Identity, Logger, Poll, Settings, infof};
use serde::Serialize;

const TICKS: u32 = 500;
const READINGS: u32 = 5;

static LOG: Logger<Uptime, 4096> = Logger::new(Uptime);
static NEXT_TICK: AtomicU32 = AtomicU32::new(0);

#[derive(Serialize)]
struct Reading {
    channel: u32,
    millivolts: i32,
    is_stable: bool,
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    board::exit(false)
}

/// A tick that finds the queue full is tried again. Each refusal is counted and reported.
#[exception]
fn SysTick() {
    board::tick();
    let tick = NEXT_TICK.load(Relaxed);
    if tick < TICKS && infof!(LOG, "tick {tick}").is_ok() {
        NEXT_TICK.store(tick + 1, Relaxed);
    }
}

fn log_reading(channel: u32) -> bool {
    let reading = Reading { channel, millivolts: 1200 - 400 * channel as i32, is_stable: true };
    LOG.log(&Event::new("Reading taken").tags(&["adc"]).fields(&[("reading", &reading)])).is_ok()
}

#[entry]
fn main() -> ! {
    LOG.identify(Identity::new("controller-1", "1.0.0", 0x5eed));
    LOG.configure(Settings::new().batch_size(50));
    let mut uart = board::start();
    let mut http = Http::new(board::ENDPOINT);
    let (mut readings, mut has_flushed) = (0, false);
    loop {
        let ticks = NEXT_TICK.load(Relaxed);
        if readings < READINGS && ticks >= readings * 100 && log_reading(readings) {
            readings += 1;
        }
        // Only once, since a flush also ends a backoff.
        if (ticks, readings, has_flushed) == (TICKS, READINGS, false) {
            LOG.flush();
            has_flushed = true;
        }
        match LOG.poll() {
            Poll::Send(batch) => {
                if !http.is_reusable() {
                    uart.discard_input();
                }
                http.send(batch, &mut uart);
            }
            Poll::Idle if has_flushed => board::exit(LOG.stats().lost() == 0),
            _ => cortex_m::asm::wfi(),
        }
    }
}
