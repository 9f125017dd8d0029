use crate::http::{OK, driver};
use crate::writers::Wire;
use crate::*;
use embedded_io::ErrorKind;
use std::task::{Context, Poll as Task, Waker};

/// A [`Wire`] that is pending once before everything that it does.
struct Slow(Wire<'static>);

async fn pause() {
    let mut has_paused = false;
    let once = |_: &mut Context<'_>| match std::mem::replace(&mut has_paused, true) {
        true => Task::Ready(()),
        false => Task::Pending,
    };
    std::future::poll_fn(once).await;
}

impl embedded_io::ErrorType for Slow {
    type Error = ErrorKind;
}

impl embedded_io_async::Write for Slow {
    async fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        pause().await;
        embedded_io::Write::write(&mut self.0, bytes)
    }

    async fn flush(&mut self) -> Result<(), ErrorKind> {
        pause().await;
        embedded_io::Write::flush(&mut self.0)
    }
}

impl embedded_io_async::Read for Slow {
    async fn read(&mut self, buffer: &mut [u8]) -> Result<usize, ErrorKind> {
        pause().await;
        embedded_io::Read::read(&mut self.0, buffer)
    }
}

#[test]
fn a_send_dropped_at_any_await_keeps_the_batch_and_gives_up_the_connection() {
    let answering = || {
        let mut wire = Wire::default();
        wire.replies.extend(OK.bytes());
        wire
    };
    for polls in 1.. {
        let clock = MockClock::new();
        let log = Log::<256>::new(&clock);
        let mut http = driver();
        log_all(&log, &["a", "b"]);
        log.flush();
        let mut blocking = answering();
        http.send(next(&log, &clock), &mut blocking);
        assert!(http.is_reusable());

        log_all(&log, &["a", "b"]);
        let mut wire = Slow(answering());
        let mut send = Box::pin(http.send_async(next(&log, &clock), &mut wire));
        let mut context = Context::from_waker(Waker::noop());
        let is_done = (0..polls).any(|_| send.as_mut().poll(&mut context).is_ready());
        drop(send);
        assert_eq!(
            (http.is_reusable(), log.stats().pending),
            (is_done, if is_done { 0 } else { 2 })
        );
        if is_done {
            let expected = String::from_utf8(blocking.emitted).unwrap();
            let expected =
                expected.replace(r#""seq":0"#, r#""seq":2"#).replace(r#""seq":1"#, r#""seq":3"#);
            assert_eq!(String::from_utf8(wire.0.emitted).unwrap(), expected);
            break;
        }
        assert_eq!(bodies(&deliver(&log)), ["a", "b"]);
    }
}

#[test]
fn sends_that_their_timeout_drops_make_the_batch_shrink() {
    let clock = MockClock::new();
    let log = Log::<4096>::new(&clock);
    log_all(&log, &["a"; 40]);
    let (mut http, mut wire) = (driver(), Slow(Wire::default()));
    let counts = [(); 3].map(|()| {
        let batch = next(&log, &clock);
        let (count, timeout) = (batch.events(), batch.timeout());
        let mut send = Box::pin(http.send_async(batch, &mut wire));
        assert!(send.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        clock.advance(timeout);
        count
    });
    assert_eq!(counts, [40, 40, 1]);
}
