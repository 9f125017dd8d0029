//! Last words on SIGTERM and SIGINT, where those would have ended the process anyway.
//!
//! The crates for signals share one handler among all their users, so with them there is no
//! telling whether the program handles a signal too.

use super::per_process::PerProcess;
use super::process::signal::{self, Disposition};
use super::sync::spawn;
use std::ffi::c_int;
use std::io::{PipeReader, PipeWriter, Read};
use std::os::fd::AsRawFd;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI32, AtomicU32};
use std::time::Duration;

const SIGNALS: [c_int; 2] = [libc::SIGTERM, libc::SIGINT];
/// Tools such as `timeout` send a signal twice at once. Only after this long does a second one
/// mean that someone has lost patience.
const ECHO: Duration = Duration::from_millis(500);

/// The process that has the watching thread. A forked child inherits only the handler.
static WATCHED: AtomicU32 = AtomicU32::new(0);
/// The pipe that wakes that thread.
static WAKE: AtomicI32 = AtomicI32::new(-1);
/// The signal that the process is to die of, or zero.
static CAUGHT: AtomicI32 = AtomicI32::new(0);

/// Has the first SIGTERM or SIGINT run `last_words` on a thread, and then end the process as it
/// would have. That comes soon after `limit` at the latest. Only a process's first call counts.
pub(crate) fn before_dying(last_words: fn(), limit: Duration) -> std::io::Result<()> {
    static PIPE: PerProcess<std::io::Result<PipeWriter>> = PerProcess::new();
    let pipe = PIPE.get_or_make(|| {
        let (reader, writer) = std::io::pipe()?;
        spawn("master-log-sig", move || watch(reader, last_words, limit))?;
        CAUGHT.store(0, SeqCst);
        WAKE.store(writer.as_raw_fd(), SeqCst);
        WATCHED.store(std::process::id(), SeqCst);
        replace(Disposition::DEFAULT, ours());
        Ok(writer)
    });
    pipe.as_ref().map(drop).map_err(|error| error.kind().into())
}

/// A program that reaches its own end during the last words must still die of the signal.
pub(crate) fn die_if_caught() {
    let caught = CAUGHT.load(SeqCst);
    if caught != 0 && WATCHED.load(SeqCst) == std::process::id() {
        signal::die_of(caught);
    }
}

fn ours() -> Disposition {
    // A function can have several addresses, and this is compared.
    static HANDLER: extern "C" fn(c_int) = on_signal;
    Disposition::handler(*std::hint::black_box(&HANDLER))
}

fn replace(old: Disposition, new: Disposition) {
    let found = SIGNALS.into_iter().filter(|&number| signal::has_disposition(number, old));
    found.for_each(|number| signal::set_disposition(number, new));
}

/// It may use only atomics and calls that are safe in a handler.
extern "C" fn on_signal(number: c_int) {
    // The program has a handler of its own by now, which passes signals on, as tokio's does.
    if !signal::has_disposition(number, ours()) {
        return;
    }
    let is_taken_up = WATCHED.load(SeqCst) == std::process::id()
        && (CAUGHT.compare_exchange(0, number, SeqCst, SeqCst).is_err()
            || signal::write_a_byte(WAKE.load(SeqCst)));
    if !is_taken_up {
        signal::die_of(number);
    }
}

fn watch(mut wake: PipeReader, last_words: fn(), limit: Duration) {
    if wake.read_exact(&mut [0]).is_err() {
        // The program has closed the pipe, and its number may be another file's by now.
        WATCHED.store(0, SeqCst);
        return std::mem::forget(wake);
    }
    let speak = move || {
        last_words();
        die_if_caught();
    };
    if spawn("master-log-end", speak).is_ok() {
        std::thread::sleep(ECHO);
        replace(ours(), Disposition::DEFAULT);
        std::thread::sleep(limit);
    }
    die_if_caught();
}
