//! A logger without its clock and sizes in the type.

use super::Logger;
use super::keeps::Keeps;
use crate::engine::stats::Rejected;
use crate::event::Event;
use crate::queue::severity::{BUILD_LEVEL, Severity};
use crate::time::clock::Clock;
use core::fmt;

trait Logs: Sync {
    fn is_enabled(&self, severity: Severity) -> bool;
    fn log(&self, event: &Event<'_>) -> Result<(), Rejected>;
}

impl<C: Clock + Sync, const N: usize, const EVENT: usize, K: Keeps<N>> Logs
    for Logger<C, N, EVENT, K>
{
    fn is_enabled(&self, severity: Severity) -> bool {
        Self::is_enabled(self, severity)
    }

    fn log(&self, event: &Event<'_>) -> Result<(), Rejected> {
        Self::log(self, event)
    }
}

/// What a driver or a library holds in order to log. The macros take it as they take a [`Logger`].
///
/// ```
/// use master_log_core::{Handle, Logger, SharedMockClock, warnf};
///
/// struct Pump {
///     log: Handle<'static>,
/// }
///
/// static LOG: Logger<SharedMockClock, 1024> = Logger::new(SharedMockClock::new());
/// let pump = Pump { log: LOG.handle() };
/// warnf!(pump.log, "The pump runs dry")?;
/// assert_eq!(LOG.stats().taken, 1);
/// # Ok::<(), master_log_core::Rejected>(())
/// ```
#[derive(Clone, Copy)]
pub struct Handle<'a>(&'a dyn Logs);

impl<C: Clock + Sync, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// This logger, for code that should not name its type.
    pub const fn handle(&self) -> Handle<'_> {
        Handle(self)
    }
}

impl Handle<'_> {
    /// As [`Logger::is_enabled`].
    #[inline(always)]
    pub fn is_enabled(&self, severity: Severity) -> bool {
        severity as u8 >= BUILD_LEVEL as u8 && self.0.is_enabled(severity)
    }

    /// As [`Logger::log`].
    ///
    /// # Errors
    ///
    /// As there.
    #[inline(always)]
    pub fn log(&self, event: &Event<'_>) -> Result<(), Rejected> {
        if (event.severity as u8) < BUILD_LEVEL as u8 { Ok(()) } else { self.0.log(event) }
    }
}

impl fmt::Debug for Handle<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").finish_non_exhaustive()
    }
}
