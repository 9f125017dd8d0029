//! For `measure`, which builds it plain and then with each `--cfg with="…"`, and compares. It has an
//! identity, wall time and the default `EVENT`, and speaks HTTP to a canned reply.

#![no_std]
#![no_main]

use board::{Uptime, mark};
use core::hint::black_box;
use embedded_io::{ErrorKind, ErrorType, Read, Write};
use master_log_core::*;

#[cfg(not(any(with = "lean", with = "retained", with = "flash")))]
type Keeper = ();
#[cfg(with = "lean")]
type Keeper = RetainedLean;
#[cfg(with = "retained")]
type Keeper = Retained;
#[cfg(with = "flash")]
type Keeper = Flash;

const WARM_UPS: u64 = 20;

static LOG: Logger<Uptime, 1024, 256, Keeper> = Logger::new(Uptime);

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    board::exit(false)
}

struct Backend(&'static [u8]);

impl ErrorType for Backend {
    type Error = ErrorKind;
}

impl Write for Backend {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        black_box(Ok(black_box(bytes).len()))
    }

    fn flush(&mut self) -> Result<(), ErrorKind> {
        black_box(Ok(()))
    }
}

impl Read for Backend {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, ErrorKind> {
        black_box(self.0.read(buffer).map_err(|never| match never {}))
    }
}

#[inline(never)]
fn log_text() {
    let _ = LOG.log(&Event::new(black_box("Forty bytes of text, as a log line goes.")));
}

#[inline(never)]
fn log_field() {
    let percent = black_box(40u32);
    #[cfg(with = "fixed")]
    let percent = Fixed::new(percent.into(), black_box(1));
    let _ = LOG.log(&Event::new("Valve opened").tags(&["valve"]).fields(&[("percent", &percent)]));
}

#[inline(never)]
fn log_formatted() {
    #[cfg(with = "chatter")]
    {
        let _ = debugf!(LOG, tags: ["valve"], fields: { "volts": black_box(3.3) }, "at {:?}", black_box(0.5));
        let _ = LOG.log(&Event::new("Valve polled").severity(Severity::Trace));
    }
    let _ = infof!(LOG, "Valve at {}%", black_box(40u32));
}

#[inline(never)]
fn send() {
    LOG.flush();
    while let Poll::Send(batch) = LOG.poll() {
        let reply = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}";
        Http::new(board::ENDPOINT).send(batch, &mut Backend(black_box(reply)));
    }
}

/// Returns the work that the store needs before a send.
#[inline(never)]
fn start() -> impl FnMut() {
    LOG.identify(Identity::new("pump-7", "1.4.2", black_box(0x5eed)));
    LOG.set_wall_time(Timestamp::from_unix(black_box(1_800_000_000), 0));
    #[cfg(any(with = "lean", with = "retained"))]
    {
        use core::sync::atomic::AtomicU32;
        // SAFETY: start-up leaves this section as it is, and any bits are a valid `AtomicU32`.
        #[unsafe(link_section = ".uninit.log")]
        static KEPT: [AtomicU32; 512] = [const { AtomicU32::new(0) }; 512];
        LOG.retain(&KEPT);
    }
    // It is static so that it counts as RAM.
    #[cfg(with = "flash")]
    let store = {
        use board::nrf51::{LOG_PAGES, Nvmc};
        cortex_m::singleton!(: FlashStore<Nvmc> = FlashStore::new(Nvmc, LOG_PAGES)).unwrap()
    };
    move || {
        #[cfg(with = "flash")]
        {
            LOG.store();
            store.serve(&LOG).unwrap();
        }
    }
}

/// The queue's memory is slower to write the first time round.
#[inline(never)]
fn warm_up() {
    for _ in 0..WARM_UPS {
        log_text();
        LOG.flush();
        if let Poll::Send(batch) = LOG.poll() {
            batch.finish(Outcome::Delivered);
        }
    }
}

#[inline(never)]
fn finish() -> ! {
    board::exit(LOG.stats().delivered == WARM_UPS + 3)
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let mut serve = start();
    warm_up();
    let steps: [&mut dyn FnMut(); 5] =
        [&mut log_text, &mut log_field, &mut log_formatted, &mut serve, &mut send];
    // Hidden, so that no step's stack becomes part of this function's.
    for step in black_box(steps) {
        mark();
        step();
    }
    mark();
    finish()
}
