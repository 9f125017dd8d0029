//! Every log and send call, on values that the compiler cannot see. It links only if none of them
//! can panic. It is built, not run.

#![no_std]
#![no_main]

use core::hint::black_box as any;
use core::time::Duration;
use embedded_io::{ErrorKind, ErrorType};
use master_log_core::*;

board::forbid_panics!();

struct AnyClock;

impl Clock for AnyClock {
    fn now(&self) -> Instant {
        static TICKS: Ticks<32_768> = Ticks::new();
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
    Tuple(char, i64, Option<u8>),
    Struct { text: &'a str, list: &'a [bool] },
}

static LOG: Logger<AnyClock, 1024> = Logger::new(AnyClock);

fn log() {
    let shapes = any([Shape::Tuple('a', 0, None), Shape::Struct { text: "", list: &[] }]);
    let fields: [(&str, &dyn Value); 1] = [("", &shapes)];
    let event = Event::new(any("")).title(any("")).tags(any(&[])).fields(any(&fields));
    let time = Timestamp::from_unix(any(0), any(0));
    let event =
        event.severity(any(Severity::Info)).ttl_seconds(any(0)).created_at(time).expires_at(time);
    let _ = any(LOG.log(any(&event)));
    let _ = any(infof!(LOG, "{}", Verbatim(any(""))));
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

#[cortex_m_rt::entry]
fn main() -> ! {
    let Ok(endpoint) = Endpoint::new(any(""), any("")) else { board::exit(false) };
    let mut http = Http::new(endpoint);
    LOG.configure(any(Settings::new()));
    LOG.identify(any(Identity::new("", "", 0)));
    loop {
        LOG.set_wall_time(Timestamp::from_unix(any(0), any(0)));
        log();
        LOG.flush();
        any((LOG.stats(), LOG.backpressure()));
        if let Poll::Send(batch) = LOG.poll() {
            send(batch, &mut http);
        }
    }
}
