//! Lets the linker drop what a firmware never uses.
//!
//! Each flag is set by the public calls that need a part of the crate, and tested where that part
//! would run. If a program has none of those calls, link-time optimisation sees that the flag is
//! never written, and removes the part. A set flag only means "may be needed", so one logger's use
//! changes nothing for another.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(crate) struct Flag(AtomicBool);

/// TTLs and expiry times.
pub(crate) static EXPIRY: Flag = Flag::new();
/// Wall time, and times in events.
pub(crate) static DATES: Flag = Flag::new();
/// Settings other than the defaults.
pub(crate) static SETTINGS: Flag = Flag::new();
/// The estimate of send time.
pub(crate) static BACKPRESSURE: Flag = Flag::new();
/// The device's identity.
pub(crate) static IDENTITY: Flag = Flag::new();

/// A host has flash to spare, so it has every part, and those that only the std client uses.
pub(crate) const ON_HOST: bool = !cfg!(target_os = "none");

impl Flag {
    const fn new() -> Self {
        Self(AtomicBool::new(false))
    }

    /// The logger's critical section orders this before any test that depends on it.
    #[inline(always)]
    pub fn set(&self) {
        if !ON_HOST {
            self.0.store(true, Relaxed);
        }
    }

    #[inline(always)]
    pub fn get(&self) -> bool {
        ON_HOST || self.0.load(Relaxed)
    }
}
