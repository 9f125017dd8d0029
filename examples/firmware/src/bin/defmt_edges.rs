//! What can go wrong with defmt: every type, a frame inside a frame, one that is too long, and an
//! interrupt that logs. The UART gets each frame twice: from the second sink, and in a message.

#![no_std]
#![no_main]

use board::{Uart, Uptime};
use core::cell::RefCell;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use cortex_m::interrupt::{self, Mutex};
use cortex_m_rt::{entry, exception};
use embedded_io::Write;
use master_log_core::{Identity, Logger, Loss, MessagePoll, Severity};

const BEATS: u32 = 20;

static LOG: Logger<Uptime, 4096, 128> = Logger::new(Uptime);
master_log_core::defmt_logger!(LOG, also = to_uart);
defmt::timestamp!("{=u32:ms}", 1234);

static SINK: Mutex<RefCell<Option<Uart>>> = Mutex::new(RefCell::new(None));
static BEATS_LEFT: AtomicU32 = AtomicU32::new(0);

fn to_uart(bytes: &[u8]) {
    interrupt::free(|cs| SINK.borrow(cs).borrow_mut().as_mut().map(|uart| uart.write_all(bytes)));
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    board::exit(false)
}

#[exception]
fn SysTick() {
    board::tick();
    if let left @ 1.. = BEATS_LEFT.load(Relaxed) {
        defmt::info!("beat {=u32}", BEATS - left);
        BEATS_LEFT.store(left - 1, Relaxed);
    }
}

#[derive(defmt::Format)]
enum Valve {
    Shut,
    Open { percent: u8 },
}

struct Talkative;

impl defmt::Format for Talkative {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "before");
        defmt::error!("inner {=u8}", 1);
        defmt::flush();
    }
}

fn log_every_type() {
    defmt::trace!("{=bool} {=char} {=i8} {=i16} {=i32} {=isize}", true, 'é', -1, -2, -3, -4);
    defmt::debug!("{=u16:#x} {=usize} {=u64} {=i64} {=u128} {=i128}", 255, 1, 2, -3, 4, -5);
    defmt::info!("{=f32} {=f64} {=str} {=istr}", 1.5, -0.25, "two\nlines", defmt::intern!("kept"));
    defmt::warn!("{=[u8]} {=[u8; 2]} {2=0..4} {2=12..20}", [0, 0xFF][..], [0xFD, 0xFE], 0xABCDEu32);
    defmt::error!(
        "{} {=[?]} {=[?; 1]}",
        Some(Valve::Shut),
        [Valve::Open { percent: 40 }][..],
        [()]
    );
    defmt::println!("{} {}", defmt::Display2Format(&7), defmt::Debug2Format(&"q"));
}

#[entry]
fn main() -> ! {
    let uart = board::start();
    LOG.identify(Identity::new("edges", "1.0.0", 1));
    interrupt::free(|cs| SINK.borrow(cs).replace(Some(uart)));
    log_every_type();
    defmt::info!("outer {} {=u8}", Talkative, 2);
    defmt::info!("long {=[u8]}", [1; 200][..]);
    LOG.set_level(Severity::Info);
    defmt::debug!("below the level");
    let Some(mut uart) = interrupt::free(|cs| SINK.borrow(cs).take()) else { board::exit(false) };

    // Nearly every beat is due while a frame of this loop is open.
    BEATS_LEFT.store(BEATS, Relaxed);
    while BEATS_LEFT.load(Relaxed) > 0 {
        defmt::debug!("busy {=[u8]}", [2; 100][..]);
    }

    defmt::flush();
    while let MessagePoll::Send(message) = LOG.poll_message(&mut [0; 242]) {
        let _ = message.write_line(&mut uart);
    }
    let stats = LOG.stats();
    board::exit(stats.count(Loss::QueueFull) == 1 && stats.count(Loss::TooLarge) == 1)
}
