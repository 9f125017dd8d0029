//! Puts the logger through its longest paths for `measure`, which counts the instructions between marks.
//! It does so with a small queue and small events, and again with large ones, so that growth shows.

#![no_std]
#![no_main]

use board::mark;
use core::hint::black_box;
use core::sync::atomic::AtomicU32;
use master_log_core::*;

#[cfg(not(any(with = "retained", with = "flash")))]
type Keeper = ();
#[cfg(all(with = "retained", not(with = "flash")))]
type Keeper = Retained;
#[cfg(all(with = "flash", not(with = "retained")))]
type Keeper = Flash;
#[cfg(all(with = "retained", with = "flash"))]
type Keeper = (Retained, Flash);

type Log<const N: usize, const EVENT: usize> = Logger<&'static SharedMockClock, N, EVENT, Keeper>;

const SETTINGS: Settings = Settings::new().error_reserve_percent(10).rate_limit(1000, 10_000);
const TEXT: &str = "Forty bytes of text, as a log line goes.";
const MOST_REQUESTS: usize = 1000;

static CLOCK: SharedMockClock = SharedMockClock::new();

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    cortex_m_semihosting::heprintln!("{}", info);
    board::exit(false)
}

#[cortex_m_rt::exception]
// SAFETY: it shares no state, and does not return.
unsafe fn HardFault(frame: &cortex_m_rt::ExceptionFrame) -> ! {
    panic!("a hard fault at {:#x}", frame.pc())
}

fn filler(len: usize) -> &'static str {
    str::from_utf8(&const { [b'.'; 512] }[..len]).unwrap()
}

fn start<const N: usize, const EVENT: usize>(log: &Log<N, EVENT>) {
    log.configure(SETTINGS);
    log.identify(Identity::new("probe", "1.0.0", 7));
    log.on_wake(|| ());
}

/// Logs the longest event, and then a mixture until the queue refuses.
fn fill<const N: usize, const EVENT: usize>(log: &Log<N, EVENT>) {
    log.log(&Event::new(filler(EVENT))).unwrap();
    let plain = Event::new(black_box(TEXT));
    let mixture = [plain, plain.ttl_seconds(3), plain.severity(Severity::Error), plain];
    let taken = mixture.iter().cycle().take_while(|event| log.log(event).is_ok()).count();
    assert!(taken > mixture.len());
}

fn send_batch<const N: usize, const EVENT: usize>(log: &Log<N, EVENT>, outcome: Outcome) {
    if let Poll::Send(mut batch) = log.poll() {
        black_box(batch.read(&mut [0; 16]));
        batch.finish(outcome);
    }
}

fn send_message<const N: usize, const EVENT: usize>(log: &Log<N, EVENT>, outcome: Outcome) {
    if let MessagePoll::Send(message) = log.poll_message(&mut [0; 242]) {
        message.finish(outcome);
    }
}

/// Fails, sets aside, expires and accepts until the queue is empty.
#[inline(never)]
fn drain<const N: usize, const EVENT: usize>(
    log: &Log<N, EVENT>,
    failures: usize,
    send: fn(&Log<N, EVENT>, Outcome),
    serve: &mut dyn FnMut(),
) {
    for request in 0..MOST_REQUESTS {
        serve();
        let Some(due) = log.next_due() else { break };
        CLOCK.advance_to(due);
        send(log, if request < failures { Reply::new(500).into() } else { Outcome::Delivered });
    }
    assert!(log.next_due().is_none() && log.stats().pending == 0, "{log:?}");
}

/// The longest event displaces the most of the shortest.
fn displace<const N: usize, const EVENT: usize>(log: &Log<N, EVENT>) {
    while log.log(&Event::new("")).is_ok() {}
    log.configure(SETTINGS.drop_oldest(true));
    let lost = log.stats().lost();
    log.log(&Event::new(filler(EVENT))).unwrap();
    log.log(&Event::new(filler(EVENT)).severity(Severity::Error)).unwrap();
    assert!(log.stats().lost() > lost + 2);
}

/// Takes a node's message of several events, which are longer if `EVENT` is.
#[inline(never)]
fn forward<const N: usize, const EVENT: usize>(log: &Log<N, EVENT>) {
    let node: Logger<_, 384, 64> = Logger::new(&CLOCK);
    node.identify(Identity::new("node", "1.0.0", 8));
    (0..2 + EVENT / 256).for_each(|_| node.log(&Event::new(filler(EVENT / 8))).unwrap());
    node.flush();
    let buffer = &mut [0; 384];
    let MessagePoll::Send(message) = node.poll_message(buffer) else { panic!() };
    log.forward(message.bytes()).unwrap();
    log.forward_with(message.bytes(), &[("rssi", &-80)]).unwrap();
}

/// The next boot finds a full region, and has logged before it looks. It then wakes from a deep sleep.
#[cfg(with = "retained")]
#[inline(never)]
fn reboot<const EVENT: usize>(region: &'static [AtomicU32]) {
    let log: Log<256, EVENT> = Logger::new(&CLOCK);
    start(&log);
    log.log(&Event::new(TEXT)).unwrap();
    log.retain(region);
    assert!(log.stats().pending > 4);
    mark();
    // A pause needs some room.
    while log.stats().pending > 0 {
        log.flush();
        send_batch(&log, Outcome::Delivered);
    }
    (0..region.len() / 40).for_each(|_| log.log(&Event::new(TEXT)).unwrap());
    log.pause();
    let log: Log<256, EVENT> = Logger::new(&CLOCK);
    start(&log);
    assert!(log.resume(region, core::time::Duration::from_secs(60)));
    mark();
}

/// `measure` has the names of these steps, in this order.
#[inline(never)]
#[cfg_attr(not(with = "retained"), expect(unused_variables))]
fn probe<const N: usize, const EVENT: usize>(log: &Log<N, EVENT>, region: &'static [AtomicU32]) {
    #[cfg(with = "flash")]
    let mut store: FlashStore<_, 640> = {
        use board::nrf51::{LOG_PAGES, Nvmc};
        use embedded_storage::nor_flash::NorFlash;
        Nvmc.erase(LOG_PAGES.start, LOG_PAGES.end).unwrap();
        FlashStore::new(Nvmc, LOG_PAGES)
    };
    let mut serve = || {
        #[cfg(with = "flash")]
        store.serve(log).unwrap();
    };
    start(log);
    #[cfg(with = "retained")]
    log.retain(region);
    serve();
    log.set_wall_time(Timestamp::from_unix(1_800_000_000, 0));
    mark();
    fill(log);
    mark();
    drain(log, 16, send_batch, &mut serve);
    mark();
    forward(log);
    drain(log, 1, send_message, &mut serve);
    mark();
    displace(log);
    mark();
    log.correct_wall_time(Timestamp::from_unix(1_900_000_000, 0));
    log.identify(Identity::new("renamed", "1.0.0", 9));
    log.log(&Event::new(TEXT)).unwrap();
    log.last_words(TEXT, Some(core::panic::Location::caller())).unwrap();
    mark();
    #[cfg(with = "retained")]
    reboot::<EVENT>(region);
}

#[cortex_m_rt::entry]
fn main() -> ! {
    // A region is the queue, so the logger's own memory is small beside one.
    const HAS_REGION: bool = cfg!(with = "retained");
    const WORDS: usize = if HAS_REGION { 320 } else { 0 };
    static SMALL: Log<{ if HAS_REGION { 256 } else { 1024 } }, 64> = Logger::new(&CLOCK);
    static LARGE: Log<{ if HAS_REGION { 256 } else { 4096 } }, 512> = Logger::new(&CLOCK);
    static SMALL_REGION: [AtomicU32; WORDS] = [const { AtomicU32::new(0) }; WORDS];
    static LARGE_REGION: [AtomicU32; 4 * WORDS] = [const { AtomicU32::new(0) }; 4 * WORDS];
    probe(&SMALL, &SMALL_REGION);
    probe(&LARGE, &LARGE_REGION);
    board::exit(true)
}
