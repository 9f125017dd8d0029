//! What an event inherits from the spans around it.

use crate::bridge::recorder::OWN_BYTES;
use crate::call::Call;
use crate::entry::LogEntry;
use crate::entry::json::{write_scalar, write_string};
use crate::entry::site::SPAN;
use crate::entry::values::Value;
use std::time::Instant;
use tracing_core::Metadata;
use tracing_subscriber::registry::{LookupSpan, SpanRef};

/// What a span passes on, merged with that of the spans around it only when an event needs it.
pub(super) struct SpanData {
    /// The layer that keeps the fields up to date. Others only read them.
    pub owner: u64,
    pub entry: LogEntry,
    pub opened: Instant,
    pub had_error: bool,
}

/// Adds the fields of `span` and the spans around it, and the path of their names. What the event
/// only inherits must not get it refused, so a span whose fields do not fit is left out.
pub(super) fn add_scope<S: for<'a> LookupSpan<'a>>(
    call: Call<'_>,
    entry: &mut LogEntry,
    span: &SpanRef<'_, S>,
    site: &Metadata<'_>,
) {
    const PATH_BYTES: usize = 16 << 10;
    let source = site.target().len() + site.file().map_or(0, str::len);
    let taken = entry.size() + call.context.size() + source + OWN_BYTES;
    let mut room = call.pipeline.config.options.max_event_bytes.saturating_sub(taken);
    // A walk is dear, so the path is measured only if room is short.
    room = room.saturating_sub(match room > 4 * PATH_BYTES {
        true => PATH_BYTES,
        false => span.scope().map(|span| span.name().len() + 1).sum(),
    });
    let mut is_cut = false;
    let inherit = |entry: &mut LogEntry, fields: &LogEntry| match room.checked_sub(fields.size()) {
        Some(left) => {
            room = left;
            entry.inherit(fields);
        }
        None => is_cut = true,
    };
    walk(entry, span, inherit, |entry, path| write_string(path, call.begin_own(entry, "_span")));
    if is_cut {
        write_scalar(true, call.begin_own(entry, "_span_fields_cut"));
    }
}

/// [`add_scope`] for an event that is to be sealed, which has its size checked afterwards.
#[inline]
pub(super) fn add_whole_scope<S: for<'a> LookupSpan<'a>>(
    entry: &mut LogEntry,
    span: &SpanRef<'_, S>,
) {
    walk(entry, span, LogEntry::inherit, |entry, path| {
        entry.values.push(SPAN, Value::Text(path.as_bytes()));
    });
}

/// Offers the fields of each span from `span` outward, and then the path of their names.
#[inline]
fn walk<S: for<'a> LookupSpan<'a>>(
    entry: &mut LogEntry,
    span: &SpanRef<'_, S>,
    mut inherit: impl FnMut(&mut LogEntry, &LogEntry),
    add_path: impl FnOnce(&mut LogEntry, &str),
) {
    let mut offer = |entry: &mut LogEntry, span: &SpanRef<'_, S>| {
        span.extensions().get::<SpanData>().inspect(|data| inherit(entry, &data.entry));
    };
    offer(entry, span);
    let parent @ Some(_) = span.parent() else { return add_path(entry, span.name()) };
    // The end of the body serves as scratch space for the path. Walking from the root would allocate.
    let mut body = std::mem::take(&mut entry.body);
    let start = body.len();
    body.push_str(span.name());
    for outer in std::iter::successors(parent, SpanRef::parent) {
        offer(entry, &outer);
        body.insert_str(start, if body.len() == start { "" } else { ":" });
        body.insert_str(start, outer.name());
    }
    add_path(entry, &body[start..]);
    body.truncate(start);
    entry.body = body;
}
