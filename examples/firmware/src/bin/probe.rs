//! Puts the logger through its longest paths for `measure`, which counts the instructions.

#![no_std]
#![no_main]

use board::mark;
use core::hint::black_box;
use core::time::Duration;
use master_log_core::{Event, Logger, MockClock, Outcome, Poll, Reply, Settings};

board::forbid_panics!();

const MESSAGE: &str = "Forty bytes of text, as a log line goes.";
const LONGEST: &str = concat!(
    "................................................................",
    "................................................................",
    "................................................................",
    "................................................................",
);

/// Fails, sets aside, expires and accepts until the queue is empty.
fn drain<const N: usize>(log: &Logger<&MockClock, N>, clock: &MockClock) {
    for request in 0.. {
        match log.poll() {
            Poll::Send(mut batch) => {
                black_box(batch.read(&mut [0; 16]));
                batch.finish(if request < 16 {
                    Reply::new(500).into()
                } else {
                    Outcome::Delivered
                });
            }
            Poll::Wait(until) => clock.advance_to(until),
            _ => return,
        }
    }
}

#[inline(never)]
fn probe<const N: usize>() {
    let clock = MockClock::new();
    let log = Logger::<_, N>::new(&clock);
    log.configure(Settings::new().flush_interval(Duration::from_secs(2)));
    let one_call = || {
        mark();
        let _ = log.log(&Event::new(black_box(MESSAGE)));
        mark();
    };
    // The queue's memory is slower to write the first time round.
    one_call();
    (0..N / 50).for_each(|_| {
        let _ = log.log(&Event::new(MESSAGE));
        log.flush();
        if let Poll::Send(batch) = log.poll() {
            batch.finish(Outcome::Delivered);
        }
    });
    one_call();
    let fill = |log: &Logger<_, N>, text| {
        for index in 0..N / 40 {
            let event = Event::new(black_box(text));
            let _ = log.log(&if index % 4 == 1 { event.ttl_seconds(3) } else { event });
        }
    };
    fill(&log, MESSAGE);
    drain(&log, &clock);
    mark();
    // The longest event displaces the most of the shortest. `memcpy` is slower at odd addresses, so
    // both sizes of queue start this from the same place.
    let log = Logger::<_, N>::new(&clock);
    log.configure(Settings::new().drop_oldest(true));
    (0..N / 16).for_each(|_| _ = log.log(&Event::new("")));
    fill(&log, LONGEST);
    drain(&log, &clock);
    mark();
}

#[cortex_m_rt::entry]
fn main() -> ! {
    probe::<1024>();
    probe::<8192>();
    board::exit(true)
}
