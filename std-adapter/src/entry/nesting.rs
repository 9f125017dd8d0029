//! Bounds the recursion of code that logs while it is being logged.

use crate::os::sync::thread_local;
use std::cell::Cell;

pub(crate) const MAX_NESTING: u8 = 4;

thread_local!(static DEPTH: Cell<u8> = const { Cell::new(0) });

/// Held while the program's own `Display`, `Serialize` or hook may run.
pub(crate) struct Nesting(());

impl Nesting {
    /// `None` if this thread is in too deep already.
    #[inline]
    pub fn enter() -> Option<Self> {
        DEPTH.with(|depth| {
            (depth.get() < MAX_NESTING).then(|| {
                depth.set(depth.get() + 1);
                Self(())
            })
        })
    }
}

impl Drop for Nesting {
    #[inline]
    fn drop(&mut self) {
        DEPTH.with(|depth| depth.set(depth.get() - 1));
    }
}
