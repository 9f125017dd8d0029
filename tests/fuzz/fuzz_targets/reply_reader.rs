//! The core's HTTP driver: any reply, in pieces of any size, has one outcome.

#![no_main]

use embedded_io::{ErrorKind, ErrorType, Read, Write};
use master_log_core::{Endpoint, Event, Http, Logger, MockClock, Outcome, Poll, Timestamp};

struct Peer<'a>(&'a [u8], usize);

impl ErrorType for Peer<'_> {
    type Error = ErrorKind;
}

impl Write for Peer<'_> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> Result<(), ErrorKind> {
        Ok(())
    }
}

impl Read for Peer<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, ErrorKind> {
        let len = buffer.len().min(self.1);
        Ok(self.0.read(&mut buffer[..len]).unwrap())
    }
}

fn outcome(reply: &[u8], piece: usize) -> Outcome {
    let log = Logger::<_, 64>::new(MockClock::new());
    log.set_wall_time(Timestamp::from_unix(1_797_850_923, 0));
    log.log(&Event::new("a")).unwrap();
    log.flush();
    let Poll::Send(batch) = log.poll() else { panic!("nothing is due") };
    let exchange =
        Http::new(Endpoint::new("http://h", "k").unwrap()).send(batch, &mut Peer(reply, piece));
    let stats = log.stats();
    assert_eq!(stats.delivered + stats.pending + stats.lost(), 1);
    assert!(exchange.next.is_none_or(|next| next.as_micros() <= 3_600_000_000));
    exchange.outcome
}

libfuzzer_sys::fuzz_target!(|reply: &[u8]| assert_eq!(outcome(reply, 1), outcome(reply, 32)));
