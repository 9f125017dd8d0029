//! Lets a test act between any two critical sections, or after any store to retained RAM.

use core::cell::RefCell;
use std::boxed::Box;

type Hook = RefCell<Option<Box<dyn FnMut()>>>;

std::thread_local! {
    pub(crate) static BEFORE_LOCK: Hook = const { RefCell::new(None) };
    pub(crate) static AFTER_STORE: Hook = const { RefCell::new(None) };
}

/// A hook is not called from within itself.
fn call(hook: &Hook) {
    if let Ok(mut hook) = hook.try_borrow_mut() {
        hook.iter_mut().for_each(|hook| hook());
    }
}

pub(crate) fn may_come() {
    BEFORE_LOCK.with(call);
}

pub(crate) fn may_reset() {
    AFTER_STORE.with(call);
}
