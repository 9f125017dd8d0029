//! The end of the process, by exit or by a signal: every client is flushed, within one deadline.

use crate::config::MasterLogConfig;
use crate::config::constants::{DEFAULT_SHUTDOWN_TIMEOUT_SECONDS, MASTER_LOG_FLUSH_ON_SIGNAL_ENV};
use crate::delivery::{Delivery, End};
use crate::os::host::pid;
use crate::os::per_process::{PerProcess, at_least_once};
use crate::os::process;
use crate::os::sync::spawn;
use crate::report::error::MasterLogError;
use crate::report::problem::{Problem, ProblemKind, print};
use crate::report::result::Attempt;
use master_log_core::Loss;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak, mpsc};
use std::time::{Duration, Instant};

const DEADLINE: Duration = Duration::from_secs(DEFAULT_SHUTDOWN_TIMEOUT_SECONDS as u64);
/// A flush that runs out of time gets this much more to say what is lost.
const TO_REPORT: Duration = Duration::from_millis(500);

/// Calls that come after the deadline get this much more, since their backend may be a sound one.
const FOR_LATE_CALLS: Duration = Duration::from_secs(1);

/// The id of the process, once its end has begun. A child that is forked then is not ending.
static ENDING: AtomicU32 = AtomicU32::new(0);

thread_local! {
    /// How much longer this thread may wait for delivery while the process ends.
    static PATIENCE: Cell<Duration> = const { Cell::new(DEADLINE) };
}

/// The open clients, by their addresses.
fn clients() -> MutexGuard<'static, BTreeMap<usize, Weak<Delivery>>> {
    static CLIENTS: PerProcess<Mutex<BTreeMap<usize, Weak<Delivery>>>> = PerProcess::new();
    CLIENTS.get_or_make(Mutex::default).lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has `delivery` flushed, and its connections closed, when the process ends.
pub(super) fn register(delivery: &Arc<Delivery>, config: &MasterLogConfig) {
    extern "C" fn at_exit() {
        end();
        #[cfg(unix)]
        crate::os::signals::die_if_caught();
    }
    if config.options.disabled {
        return;
    }
    static IS_HOOKED: AtomicBool = AtomicBool::new(false);
    at_least_once(&IS_HOOKED, || process::at_exit(at_exit));
    clients().insert(Arc::as_ptr(delivery).addr(), Arc::downgrade(delivery));
    if config.options.flush_on_signal
        && config.async_mode
        && let Err(why) = watch_signals()
    {
        // `on_error` could log, and this client is still being made.
        print(format_args!("{MASTER_LOG_FLUSH_ON_SIGNAL_ENV} has no effect ({why})"));
    }
}

pub(super) fn unregister(delivery: &Arc<Delivery>) {
    clients().remove(&Arc::as_ptr(delivery).addr());
}

fn watch_signals() -> std::io::Result<()> {
    #[cfg(unix)]
    return crate::os::signals::before_dying(end, DEADLINE);
    // A handler of the program's may come next and keep it running, so nothing is stopped.
    #[cfg(windows)]
    return process::before_console_event(|| for_all(|delivery| _ = delivery.flush(DEADLINE)));
    #[cfg(not(any(unix, windows)))]
    Err(std::io::ErrorKind::Unsupported.into())
}

fn end() {
    if ENDING.swap(pid(), Relaxed) == pid() {
        // The end has begun before, so this waits only for what is left of it.
        return for_all(|delivery| _ = patiently(|left| delivery.flush(left)));
    }
    let start = Instant::now();
    for_all(|delivery| {
        // `on_error` may log from within this flush.
        PATIENCE.set(PATIENCE.get().min(FOR_LATE_CALLS));
        delivery.end(End::Exit);
    });
    PATIENCE.set(PATIENCE.get().max(DEADLINE.saturating_sub(start.elapsed())));
}

/// Runs `flush` on all clients at once, so that one dead backend costs the others nothing.
fn for_all(flush: fn(&Arc<Delivery>)) {
    let mut others = Vec::from_iter(clients().values().filter_map(Weak::upgrade));
    let mut here = Vec::from_iter(others.pop());
    let (running, all_done) = mpsc::channel::<()>();
    let start = Instant::now();
    for delivery in others {
        let there = delivery.clone();
        let running = running.clone();
        let work = move || {
            flush(&there);
            drop(running);
        };
        here.extend(spawn("master-log-end", work).is_err().then_some(delivery));
    }
    drop(running);
    here.iter().for_each(flush);
    let _ = all_done.recv_timeout((DEADLINE + TO_REPORT).saturating_sub(start.elapsed()));
}

/// Gives `wait` what is left of this thread's patience, and deducts what it takes.
fn patiently<R>(wait: impl FnOnce(Duration) -> R) -> R {
    let left = PATIENCE.get();
    let start = Instant::now();
    let result = wait(left);
    PATIENCE.set(left.saturating_sub(start.elapsed()));
    result
}

/// Call it after queueing an event. Once the last flush has begun, as it has when a later exit
/// handler logs, nothing else would send the event.
#[inline]
pub(super) fn flush_if_late(delivery: &Arc<Delivery>) -> Attempt<()> {
    if ENDING.load(Relaxed) == 0 { Ok(()) } else { flush_late(delivery) }
}

#[cold]
fn flush_late(delivery: &Arc<Delivery>) -> Attempt<()> {
    if ENDING.load(Relaxed) != pid() {
        return Ok(());
    }
    let flushed = patiently(|left| delivery.flush(left));
    let is_settled = match &flushed.attempt {
        Ok(result) => result.ok,
        // The worker has logged from a callback, and goes on sending by itself.
        Err(failure) => matches!(failure.error, MasterLogError::WorkerUnavailable),
    };
    if is_settled || flushed.is_safe || delivery.stats().pending == 0 {
        return Ok(());
    }
    let text = "an event that was logged while the process ended is undelivered, and is lost";
    delivery.report(&Problem::new(ProblemKind::Loss(Loss::Abandoned), text));
    Err(MasterLogError::Timeout(text.to_owned()).into())
}
