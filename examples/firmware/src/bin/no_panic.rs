//! Every log and send call, on values that the compiler cannot see. It links only if none of them
//! can panic. It is built, not run.

#![no_std]
#![no_main]

use core::hint::black_box as any;
use core::sync::atomic::AtomicU32;
use core::time::Duration;
use embedded_io::{ErrorKind, ErrorType};
use master_log_core::*;

board::forbid_panics!();

static TICKS: Ticks<32_768, 24> = Ticks::new();

struct AnyClock;

impl Clock for AnyClock {
    fn now(&self) -> Instant {
        any(TICKS.now(|| any(0)))
    }
}

/// It may claim any number of bytes, even more than it was given.
struct AnyPeer;

impl ErrorType for AnyPeer {
    type Error = ErrorKind;
}

impl embedded_io::Write for AnyPeer {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        any(Ok(any(bytes).len()))
    }

    fn flush(&mut self) -> Result<(), ErrorKind> {
        any(Ok(()))
    }
}

impl embedded_io::Read for AnyPeer {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, ErrorKind> {
        any(Ok(any(buffer).len()))
    }
}

#[derive(serde::Serialize)]
enum Shape<'a> {
    Tuple(char, i64, Option<u8>, f32),
    Struct { text: &'a str, list: &'a [bool] },
}

static KEPT: [AtomicU32; 64] = [const { AtomicU32::new(0) }; 64];
static PLAIN: Logger<AnyClock, 1024> = Logger::new(AnyClock);
static RETAINING: Logger<AnyClock, 1024, 256, Retained> = Logger::new(AnyClock);
static LEAN: Logger<AnyClock, 1024, 256, RetainedLean> = Logger::new(AnyClock);

fn log(logger: &Logger<AnyClock, 1024, 256, impl Keeps<1024>>) {
    let shapes = any([Shape::Tuple('a', 0, None, 0.0), Shape::Struct { text: "", list: &[] }]);
    let fields: [(&str, &dyn Value); 2] = [("", &shapes), ("", &Fixed::new(any(0), any(0)))];
    let event = Event::new(any("")).title(any("")).tags(any(&[])).fields(any(&fields));
    let time = Timestamp::from_unix(any(0), any(0));
    let event =
        event.severity(any(Severity::Info)).ttl_seconds(any(0)).created_at(time).expires_at(time);
    let _ = any(logger.log(any(&event)));
    let _ = any(infof!(logger, "{}", Verbatim(any(""))));
    let _ = any(logger.last_words(Verbatim(any("")), any(None)));
    let _ = any(warnf!(logger, tags: [any("")], fields: { "": any(0) }, "{}", Verbatim(any(""))));
    let _ = any(logger.forward(any(&[])));
    let _ = any(logger.forward_with(any(&[]), any(&fields)));
}

/// The formatters of numbers and padded text are the standard library's, and not part of the proof.
struct Verbatim<'a>(&'a str);

impl core::fmt::Display for Verbatim<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.write_str(self.0)
    }
}

fn send(mut batch: Batch<'_>, http: &mut Http<'_>) {
    match any(0) {
        0 => _ = any(http.send(batch, &mut AnyPeer)),
        1 => _ = any(batch.write_line(&mut AnyPeer)),
        _ => {
            let _ = any((batch.write_to(&mut AnyPeer), batch.content_length(), batch.events()));
            any(batch.read(any(&mut [0; 8][..])));
            let reply = Reply::new(any(0)).retry_after(any(Duration::ZERO)).body(any(b""));
            any(batch.finish(any(reply.cut_short())));
        }
    }
}

fn send_message(message: Message<'_>) {
    match any(message.bytes()) {
        [] => _ = any(message.write_line(&mut AnyPeer)),
        [_] => _ = any(message.finish(any(Outcome::Delivered))),
        [_, _] => _ = any(any(message.fragments()).next_packet(any(&mut [0; 8][..]))),
        _ => drop(message),
    }
}

fn call_everything(logger: &Logger<AnyClock, 1024, 256, impl Keeps<1024>>, http: &mut Http<'_>) {
    logger.configure(any(Settings::new()));
    logger.identify(any(Identity::new("", "", 0)));
    logger.set_wall_time(Timestamp::from_unix(any(0), any(0)));
    logger.correct_wall_time(Timestamp::from_unix(any(0), any(0)));
    logger.set_level(any(Severity::Info));
    logger.on_wake(any(|| ()));
    if any(true) {
        logger.limit_batches(any(0));
    } else {
        logger.limit_messages(any(0));
    }
    log(logger);
    logger.flush();
    any((logger.stats(), logger.backpressure(), logger.level(), logger.next_due()));
    if let Poll::Send(batch) = logger.poll() {
        send(batch, http);
    }
    if let MessagePoll::Send(message) = logger.poll_message(any(&mut [0; 8][..])) {
        send_message(message);
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let Ok(endpoint) = Endpoint::new(any(""), any("")) else { board::exit(false) };
    let mut http = Http::new(endpoint);
    let mut assembler: Assembler<2, 64> = Assembler::new();
    loop {
        TICKS.slept(any(Duration::ZERO), || any(0));
        RETAINING.retain(any(&KEPT));
        LEAN.retain(any(&KEPT));
        any((RETAINING.pause(), RETAINING.resume(any(&KEPT), any(Duration::ZERO))));
        let _ = any(any(&mut assembler).receive(any(0), any(&[]), |whole| PLAIN.forward(whole)));
        let _ = any(infof!(any(PLAIN.handle()), "{}", Verbatim(any(""))));
        call_everything(&PLAIN, &mut http);
        call_everything(&LEAN, &mut http);
        call_everything(&RETAINING, &mut http);
    }
}
