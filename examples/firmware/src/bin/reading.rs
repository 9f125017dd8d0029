//! `minimal` with an `f32` field. The difference in size is what floats cost.

#![no_std]
#![no_main]

use board::Uptime;
use cortex_m_rt::{entry, exception};
use master_log_core::{Event, Http, Logger, Poll};

board::forbid_panics!();

static LOG: Logger<Uptime, 1024, 64> = Logger::new(Uptime);

#[exception]
fn SysTick() {
    board::tick();
}

// These two are apart from `main`, so that their stack is free while the event is sent.
#[inline(never)]
fn report(percent: f32) {
    let _ = LOG.log(&Event::new("Valve opened").tags(&["valve"]).fields(&[("percent", &percent)]));
}

#[inline(never)]
fn finish() -> ! {
    board::exit(LOG.stats().delivered == 1)
}

#[entry]
fn main() -> ! {
    let mut uart = board::start();
    let mut http = Http::new(board::ENDPOINT);
    report(core::hint::black_box(40.7)); // As from a sensor, so that it is not printed at compile time.
    LOG.flush();
    loop {
        match LOG.poll() {
            Poll::Send(batch) => _ = http.send(batch, &mut uart),
            Poll::Wait(_) | Poll::Busy => cortex_m::asm::wfi(),
            Poll::Idle => finish(),
        }
    }
}
