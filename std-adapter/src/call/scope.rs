//! What an event inherits from the spans around it.
//!
//! This is kept apart from the registry of `tracing`. Other layers run the program's code under the
//! registry's locks, so a call or a panic from there could not read a span without a deadlock.

use super::{Call, OWN_BYTES};
use crate::entry::draft::Draft;
use crate::entry::json::{write_scalar, write_string};
use crate::entry::site::SPAN;
use crate::entry::values::Value;
use std::cell::{Cell, RefCell};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, Weak};
use std::time::Instant;

/// A span, as one layer sees it.
pub(crate) struct Scope {
    pub layer: u64,
    pub name: &'static str,
    pub parent: Option<Arc<Scope>>,
    /// Its own tags and fields. They are merged with its parents' only when an event needs that.
    pub context: RwLock<Draft>,
    pub opened: Instant,
    pub had_error: AtomicBool,
}

/// A span that this thread is in.
pub(crate) struct Entered {
    pub layer: u64,
    pub span: u64,
    /// It is weak, since a layer that is removed never hears of the exit.
    pub scope: Weak<Scope>,
}

thread_local! {
    static ENTERED: RefCell<Vec<Entered>> = const { RefCell::new(Vec::new()) };
    /// Whether that has any. Without a destructor, this is several times cheaper to read.
    static HAS_ENTERED: Cell<bool> = const { Cell::new(false) };
}

/// Lends the spans that this thread is in, the innermost last. `None` if the thread is ending.
#[inline]
pub(crate) fn with_entered<R>(work: impl FnOnce(&mut Vec<Entered>) -> R) -> Option<R> {
    let lend = |entered: &RefCell<Vec<Entered>>| {
        let mut entered = entered.try_borrow_mut().ok()?;
        let result = work(&mut entered);
        HAS_ENTERED.set(!entered.is_empty());
        Some(result)
    };
    ENTERED.try_with(lend).ok()?
}

#[inline]
pub(crate) fn is_in_a_span() -> bool {
    cfg!(feature = "tracing") && HAS_ENTERED.get()
}

/// The innermost span that this thread is in, if one of our layers has seen it.
#[inline]
pub(crate) fn current() -> Option<Arc<Scope>> {
    if is_in_a_span() { with_entered(|entered| entered.last()?.scope.upgrade())? } else { None }
}

impl Scope {
    /// This one and those around it.
    #[inline]
    pub fn outward(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.parent.as_deref())
    }

    #[inline]
    fn context(&self) -> RwLockReadGuard<'_, Draft> {
        self.context.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds fields that were recorded later. Doing that twice changes nothing.
    pub fn record(&self, mut more: Draft) {
        let mut context = self.context.write().unwrap_or_else(PoisonError::into_inner);
        more.inherit(&context);
        // A span that records again and again must not grow.
        more.fields.make_unique();
        more.tags = more.sorted_tags().iter().flat_map(|tag| [tag, ","]).collect();
        *context = more;
    }

    /// Adds the fields of the spans and the path of their names. What an event only inherits must
    /// not get it refused, so a span that does not fit beside `source_bytes` more is left out.
    pub fn add_what_fits(&self, call: Call<'_>, draft: &mut Draft, source_bytes: usize) {
        let path_bytes: usize = self.outward().map(|scope| scope.name.len() + 1).sum();
        let taken = draft.size() + call.context.size() + source_bytes + path_bytes + OWN_BYTES;
        let mut room = call.options().max_event_bytes.saturating_sub(taken);
        let mut is_cut = false;
        for context in self.outward().map(Self::context) {
            if context.size() <= room {
                room -= context.size();
                draft.inherit(&context);
            } else {
                is_cut = true;
            }
        }
        self.with_path(draft, |draft, path| write_string(path, call.begin_own(draft, "_span")));
        if is_cut {
            write_scalar(true, call.begin_own(draft, "_span_fields_cut"));
        }
    }

    /// The same for an event that is to be sealed, which has its size checked afterwards.
    #[inline]
    pub fn add_all(&self, draft: &mut Draft) {
        self.outward().for_each(|scope| draft.inherit(&scope.context()));
        self.with_path(draft, |draft, path| draft.values.push(SPAN, Value::Text(path.as_bytes())));
    }

    /// Lends the names, as `outer:inner`. The end of the body serves as scratch space.
    #[inline]
    fn with_path(&self, draft: &mut Draft, add: impl FnOnce(&mut Draft, &str)) {
        let Some(parent) = &self.parent else { return add(draft, self.name) };
        let mut body = std::mem::take(&mut draft.body);
        let start = body.len();
        body.push_str(self.name);
        for outer in parent.outward() {
            body.insert(start, ':');
            body.insert_str(start, outer.name);
        }
        add(draft, &body[start..]);
        body.truncate(start);
        draft.body = body;
    }
}
