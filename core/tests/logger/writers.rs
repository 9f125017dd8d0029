//! A connection that can misbehave, and batches written to it.

use crate::*;
use embedded_io::{ErrorKind, ErrorType, Read, Write};
use master_log_core::WriteError;
use std::collections::VecDeque;

/// Takes and gives one byte at a time, and emits only on flush.
#[derive(Default)]
pub struct Wire<'a> {
    buffered: Vec<u8>,
    pub emitted: Vec<u8>,
    /// After this many bytes, a write has this result.
    pub limit: Option<(usize, Result<usize, ErrorKind>)>,
    pub replies: VecDeque<u8>,
    /// When the replies run out, it closes. Otherwise it times out.
    pub closes: bool,
    pub on_write: Option<&'a dyn Fn()>,
}

impl ErrorType for Wire<'_> {
    type Error = ErrorKind;
}

impl Write for Wire<'_> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        self.on_write.inspect(|call| call());
        match self.limit {
            Some((limit, result)) if self.buffered.len() >= limit => result,
            _ => {
                self.buffered.push(bytes[0]);
                Ok(1)
            }
        }
    }

    fn flush(&mut self) -> Result<(), ErrorKind> {
        self.emitted.append(&mut self.buffered);
        Ok(())
    }
}

impl Read for Wire<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, ErrorKind> {
        match self.replies.pop_front() {
            Some(byte) => buffer[0] = byte,
            None if self.closes => return Ok(0),
            None => return Err(ErrorKind::TimedOut),
        }
        Ok(1)
    }
}

#[test]
fn a_writer_that_stops_at_any_byte_keeps_the_batch_and_the_retry_is_a_whole_line() {
    let clock = MockClock::new();
    let log = Log::<256>::new(&clock);
    log_all(&log, &["two\nlines", "b"]);
    let expected = body(&next(&log, &clock));
    for limit in 0..=expected.len() {
        for (result, error) in
            [(Ok(0), WriteError::Closed), (Err(ErrorKind::Other), WriteError::Io(ErrorKind::Other))]
        {
            let mut wire = Wire { limit: Some((limit, result)), ..Wire::default() };
            assert_eq!(next(&log, &clock).write_line(&mut wire), Err(error));
            assert_eq!(log.stats().pending, 2);
        }
    }
    let mut wire = Wire::default();
    next(&log, &clock).write_line(&mut wire).unwrap();
    assert_eq!(wire.emitted, [b"\n", &expected[..], b"\n"].concat());
    assert!(!expected.contains(&b'\n') && log.stats().delivered == 2);
}

#[test]
fn logging_from_inside_the_writer_changes_nothing_in_the_batch() {
    let clock = MockClock::new();
    let log = Log::<256>::new(&clock);
    log_all(&log, &["a"]);
    let batch = next(&log, &clock);
    let expected = body(&batch);
    let log_more = || _ = log.log(&Event::new("inside"));
    let mut wire = Wire { on_write: Some(&log_more), ..Wire::default() };
    batch.write_line(&mut wire).unwrap();
    assert_eq!(wire.emitted.trim_ascii_end(), expected);
    assert_eq!(bodies(&deliver(&log))[1], "inside");
}

#[test]
fn a_display_that_logs_or_fails_leaves_whole_events() {
    struct Chatty<'a>(&'a Log<'a, 256>);
    impl std::fmt::Display for Chatty<'_> {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            log_all(self.0, &["inner"]);
            f.write_str("outer").and(Err(std::fmt::Error))
        }
    }
    let clock = MockClock::new();
    let log = Log::new(&clock);
    master_log_core::infof!(log, "{}", Chatty(&log)).unwrap();
    assert_eq!(bodies(&deliver(&log)), ["inner", "outer"]);
}
