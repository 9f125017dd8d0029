//! A [`Logger`] as the global logger of defmt.
//!
//! defmt writes a frame in pieces and does not say who is writing, so a critical section has to span
//! the pieces. It only collects them. The frame enters the queue after that, like any other event.

use crate::{Clock, Keeps, Logger, Rejected, Severity};
use core::cell::{Cell, RefCell};
use critical_section::RestoreState;
pub use {critical_section, defmt, heapless::Vec};

/// Makes a `static` [`Logger`] the global logger of defmt.
///
/// Each frame becomes an event that holds its bytes, and `mlog pipe --elf` turns those into text. The
/// firmware needs a build id in its flash. The manual's page on defmt has the lines for the linker.
///
/// ```no_run
/// # use master_log_core::{Clock, Instant, Logger};
/// # struct Uptime;
/// # impl Clock for Uptime { fn now(&self) -> Instant { Instant::from_millis(0) } }
/// static LOG: Logger<Uptime, 2048> = Logger::new(Uptime);
/// master_log_core::defmt_logger!(LOG);
/// ```
///
/// With `defmt_logger!(LOG, also = sink)`, that `fn(&[u8])` gets every frame too, in pieces and encoded
/// as a probe expects it. It runs in a critical section, and the logger's level does not apply to it.
///
/// A frame that `EVENT` has no room for is counted as `too_large`. One that is logged from inside another, as by
/// a `Format` implementation, is counted as `queue_full`. `defmt::flush` calls [`Logger::flush`].
#[macro_export]
macro_rules! defmt_logger {
    ($log:path $(,)?) => { $crate::defmt_logger!(@ $log, None); };
    ($log:path, also = $sink:expr $(,)?) => { $crate::defmt_logger!(@ $log, Some($sink)); };
    (@ $log:path, $also:expr) => {
        const _: () = {
            use $crate::defmt_logger::critical_section::{self, CriticalSection, Mutex};
            use $crate::defmt_logger::defmt;

            type MasterLogFrame = $crate::defmt_logger::Frame<{ $crate::defmt_logger::room(&$log) }>;
            const MASTER_LOG_ALSO: Option<fn(&[u8])> = $also;

            /// The caller has to be in a critical section for as long as it uses the frame.
            unsafe fn master_log_frame<'a>() -> &'a MasterLogFrame {
                static FRAME: Mutex<MasterLogFrame> = Mutex::new(MasterLogFrame::new());
                FRAME.borrow(unsafe { CriticalSection::new() })
            }

            unsafe extern "C" {
                // SAFETY: the linker script puts an ELF note here, and checks that it is this long. It
                // has 16 bytes of header, and then the id.
                safe static __master_log_build_note: [[u8; 8]; 3];
            }

            #[defmt::global_logger]
            struct MasterLog;

            // SAFETY: defmt calls the other three only between an `acquire` and its `release`. The
            // outermost pair holds a critical section from one to the other, and a pair inside it gives
            // its own up at once, so the sections nest properly.
            unsafe impl defmt::Logger for MasterLog {
                fn acquire() {
                    let restore = unsafe { critical_section::acquire() };
                    if !unsafe { master_log_frame() }.open(restore, MASTER_LOG_ALSO) {
                        unsafe { critical_section::release(restore) }
                    }
                }

                unsafe fn write(bytes: &[u8]) {
                    unsafe { master_log_frame() }.write(bytes, MASTER_LOG_ALSO);
                }

                unsafe fn flush() {
                    unsafe { master_log_frame() }.flush();
                }

                unsafe fn release() {
                    let mut bytes = $crate::defmt_logger::Vec::new();
                    let closed = unsafe { master_log_frame() }.close(&mut bytes, MASTER_LOG_ALSO);
                    if let Some(restore) = closed.restore {
                        unsafe { critical_section::release(restore) }
                    }
                    closed.log(&$log, u64::from_be_bytes(__master_log_build_note[2]), &bytes);
                }
            }
        };
    };
}

type Also = Option<fn(&[u8])>;

/// The most bytes that a frame can have.
pub const fn room<C, const N: usize, const EVENT: usize, K: Keeps<N>>(
    _: &Logger<C, N, EVENT, K>,
) -> usize {
    EVENT
}

/// The frame that is being written. Those that are nested in it are only counted.
#[allow(missing_debug_implementations)]
pub struct Frame<const EVENT: usize> {
    depth: Cell<usize>,
    restore: Cell<RestoreState>,
    bytes: [Cell<u8>; EVENT],
    /// It counts on past the end of `bytes`.
    len: Cell<usize>,
    /// The innermost pair of calls is that of a flush.
    is_flush: Cell<bool>,
    encoder: RefCell<defmt::Encoder>,
}

/// What is left to do once a frame is closed.
#[derive(Debug)]
pub struct Closed {
    /// Only the outermost frame ends the critical section.
    pub restore: Option<RestoreState>,
    is_too_long: bool,
    is_flush: bool,
}

impl<const EVENT: usize> Frame<EVENT> {
    /// No frame is open.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            depth: Cell::new(0),
            restore: Cell::new(RestoreState::invalid()),
            bytes: [const { Cell::new(0) }; EVENT],
            len: Cell::new(0),
            is_flush: Cell::new(false),
            encoder: RefCell::new(defmt::Encoder::new()),
        }
    }

    /// Says whether this is the outermost frame, which keeps `restore` until it is closed.
    #[inline]
    pub fn open(&self, restore: RestoreState, also: Also) -> bool {
        let is_outermost = self.depth.replace(self.depth.get().wrapping_add(1)) == 0;
        if is_outermost {
            self.restore.set(restore);
            self.encode(also, |encoder, sink| encoder.start_frame(sink));
        }
        is_outermost
    }

    /// Adds a piece.
    #[inline]
    pub fn write(&self, piece: &[u8], also: Also) {
        if self.depth.get() == 1 {
            let start = self.len.get();
            let end = start.saturating_add(piece.len());
            self.len.set(end);
            if let Some(room) = self.bytes.get(start..end) {
                room.iter().zip(piece).for_each(|(cell, &byte)| cell.set(byte));
            }
            self.encode(also, |encoder, sink| encoder.write(piece, sink));
        }
    }

    /// defmt opens a frame for this, and writes nothing.
    pub fn flush(&self) {
        self.is_flush.set(true);
    }

    /// Moves the bytes of an outermost frame to `out`, so that an interrupt can begin the next.
    #[inline]
    pub fn close(&self, out: &mut Vec<u8, EVENT>, also: Also) -> Closed {
        let mut closed =
            Closed { restore: None, is_too_long: false, is_flush: self.is_flush.take() };
        if self.depth.get() == 1 {
            self.encode(also, |encoder, sink| encoder.end_frame(sink));
            let len = self.len.take();
            closed.is_too_long = len > EVENT;
            // Of a frame that is too long, only the index is needed.
            let kept = self.bytes.get(..len).or(self.bytes.get(..2));
            kept.unwrap_or_default().iter().for_each(|cell| _ = out.push(cell.get()));
            closed.restore = Some(self.restore.get());
        }
        self.depth.set(self.depth.get().wrapping_sub(1));
        closed
    }

    #[inline(always)]
    fn encode(&self, also: Also, step: impl FnOnce(&mut defmt::Encoder, fn(&[u8]))) {
        if let Some(sink) = also
            && let Ok(mut encoder) = self.encoder.try_borrow_mut()
        {
            step(&mut encoder, sink);
        }
    }
}

impl Closed {
    /// Queues the frame, or counts it.
    #[inline]
    pub fn log<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>>(
        self,
        log: &Logger<C, N, EVENT, K>,
        build: u64,
        frame: &[u8],
    ) {
        if self.is_flush {
            return log.flush();
        }
        // Nothing is kept of a nested frame, so it has no index.
        let Some(&index) = frame.first_chunk() else {
            return log.refuse_frame(Rejected::QueueFull);
        };
        match severity(u16::from_le_bytes(index)) {
            severity if !log.is_enabled(severity) => {}
            _ if self.is_too_long => log.refuse_frame(Rejected::TooLarge),
            severity => _ = log.log_frame(build, severity, frame),
        }
    }
}

/// The linker sorts the statements by level. Those of `println!` have none, and come last.
#[inline]
fn severity(index: u16) -> Severity {
    let levels = defmt::IdRanges::get();
    match index {
        _ if index < levels.trace.end => Severity::Trace,
        _ if index < levels.debug.end => Severity::Debug,
        _ if levels.warn.contains(&index) => Severity::Warn,
        _ if levels.error.contains(&index) => Severity::Error,
        _ => Severity::Info,
    }
}
