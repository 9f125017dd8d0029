//! An event on its way to the queue, in memory that each thread uses again and again.

use super::fields::Fields;
use super::values::Values;
use crate::os::sync::thread_local;
use master_log_core::Severity;
use std::cell::Cell;
use std::time::SystemTime;

/// A thread keeps the memory of its last event for the next one, up to this many bytes.
pub(crate) const KEPT_BYTES: usize = 64 << 10;

thread_local!(static SPARE: Cell<Option<Box<Draft>>> = const { Cell::new(None) });

/// An event, or the tags and fields that events inherit.
#[derive(Clone, Default)]
pub(crate) struct Draft {
    pub body: String,
    pub title: String,
    /// Each followed by a comma.
    pub tags: String,
    pub fields: Fields,
    /// Further fields, which only a bridge gives. They are empty in any entry that the program sees.
    pub values: Values,
    pub severity: Severity,
    pub ttl_seconds: Option<u64>,
    pub created_at: Option<SystemTime>,
    pub expires_at: Option<SystemTime>,
}

impl Draft {
    /// An empty one, which is this thread's spare if it has that.
    #[inline]
    pub fn take(severity: Severity) -> Box<Self> {
        let mut draft = SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default();
        draft.severity = severity;
        draft
    }

    /// Makes it this thread's spare.
    #[inline]
    pub fn recycle(mut self: Box<Self>) {
        let texts = self.body.capacity() + self.title.capacity() + self.tags.capacity();
        if texts + self.fields.capacity() + self.values.0.capacity() > KEPT_BYTES {
            return;
        }
        self.body.clear();
        self.title.clear();
        self.tags.clear();
        self.fields.clear();
        self.values.0.clear();
        self.ttl_seconds = None;
        self.created_at = None;
        self.expires_at = None;
        let _ = SPARE.try_with(|spare| spare.set(Some(self)));
    }

    #[inline(always)]
    pub fn add_tag(&mut self, tag: &str) {
        self.tags.push_str(tag);
        self.tags.push(',');
    }

    /// The tags as they will be sent: trimmed, unique and in order.
    pub fn sorted_tags(&self) -> Vec<&str> {
        let mut tags: Vec<_> = self.tags.split(',').map(str::trim).collect();
        tags.retain(|tag| !tag.is_empty());
        tags.sort_unstable();
        tags.dedup();
        tags
    }

    /// Adds the tags and metadata of `context`. What the event has itself wins.
    #[inline(always)]
    pub fn inherit(&mut self, context: &Self) {
        if !context.tags.is_empty() {
            self.tags.push_str(&context.tags);
        }
        self.fields.prepend(&context.fields);
    }

    /// What counts against `MAX_EVENT_BYTES`.
    #[inline]
    pub fn size(&self) -> usize {
        self.body.len() + self.title.len() + self.tags.len() + self.fields.json().len()
    }
}
