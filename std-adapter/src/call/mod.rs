//! What happens in the caller's thread: filter, build, add context, hook, and hand over.
//!
//! It may use `delivery`, `redact`, `config`, `entry`, `report` and `os`.

mod exit;
pub(crate) mod format;
pub(crate) mod level;
mod pipeline;
// Only the layer makes scopes.
#[cfg_attr(not(feature = "tracing"), allow(dead_code))]
pub(crate) mod scope;

pub(crate) use pipeline::Pipeline;

use crate::call::level::Origin;
use crate::config::Options;
use crate::entry::LogEntry;
use crate::entry::draft::Draft;
use crate::entry::json::MAX_DEPTH;
use crate::entry::nesting::{MAX_NESTING, Nesting};
use crate::entry::source::Source;
use crate::os::clock::{Moment, timestamp};
use crate::report::error::MasterLogError;
use crate::report::problem::{Problem, ProblemKind, printable};
use crate::report::result::{Attempt, Failure, Logged};
use master_log_core::adapter::{Head, SEPARATOR};
use master_log_core::{Loss, Severity};
use std::fmt;
use std::io::{IsTerminal, Write as _};
use std::panic::{AssertUnwindSafe, Location, catch_unwind};

/// For the members that the client adds to an event, beside the texts of its source and its spans.
pub(crate) const OWN_BYTES: usize = 192;
/// The encoder sorts tags pair by pair. More bytes of them than this are sorted here.
const FEW_TAG_BYTES: usize = 96;

/// One call to a client, or to a scoped client with its own `context`.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub pipeline: &'a Pipeline,
    pub context: &'a Draft,
    pub origin: Origin,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn is_enabled(self, severity: Severity) -> bool {
        self.pipeline.level.allows(severity, self.origin)
    }

    #[inline]
    pub fn allows_target(self, severity: Severity, target: &str) -> bool {
        self.pipeline.level.allows_target(severity, target)
    }

    /// Whether the call site at `source` is within its limit. That is a call's last test, since an
    /// event that passes it is counted.
    #[inline]
    pub fn admits_site(self, source: Source<'_>) -> bool {
        self.options().site_rate_limit == 0 || {
            let file = source.file.or(source.target).unwrap_or_default();
            self.pipeline.delivery().admits_site(file, source.line.unwrap_or(0))
        }
    }

    #[inline]
    pub fn options(self) -> &'a Options {
        &self.pipeline.config.options
    }

    #[inline]
    pub fn entry(self, LogEntry { draft }: LogEntry) -> Attempt<Logged> {
        if !self.is_enabled(draft.severity) {
            draft.recycle();
            return Ok(Logged::Filtered);
        }
        self.complete(draft, |_| {})
    }

    #[inline]
    pub fn text(self, severity: Severity, body: impl Into<String>) -> Attempt<Logged> {
        if !self.is_enabled(severity) {
            return Ok(Logged::Filtered);
        }
        self.entry(LogEntry::new(body).severity(severity))
    }

    /// Lets `fill` write an event that has passed the filter. Nothing is allocated.
    #[inline]
    pub fn build(self, severity: Severity, fill: impl FnOnce(&mut Draft)) -> Attempt<Logged> {
        self.complete(Draft::take(severity), fill)
    }

    #[inline(always)]
    fn complete(self, mut draft: Box<Draft>, fill: impl FnOnce(&mut Draft)) -> Attempt<Logged> {
        let Some(_held) = Nesting::enter() else { return Err(self.endless()) };
        if catch_unwind(AssertUnwindSafe(|| fill(&mut draft))).is_err() {
            return Err(self.panicked("formatting it"));
        }
        let logged = self.submit(&mut draft);
        draft.recycle();
        logged
    }

    /// Appends `text` to `out`, and stops once it is too large for any event.
    #[inline]
    pub fn format(self, out: &mut impl format::Buffer, text: fmt::Arguments<'_>) {
        format::write_limited(out, text, self.options().max_event_bytes);
    }

    /// Starts a member of the client's own to the metadata, after the program's. `spare` is its name
    /// behind an underscore, which it keeps if the program has a member of that name.
    #[inline(always)]
    pub fn begin_own<'e>(self, draft: &'e mut Draft, spare: &str) -> &'e mut Vec<u8> {
        let name = &spare[1..];
        match draft.fields.contains(name) || self.context.fields.contains(name) {
            true => draft.fields.begin_plain(spare.as_bytes()),
            false => draft.fields.begin_plain(name.as_bytes()),
        }
    }

    #[inline]
    pub fn add_source(self, draft: &mut Draft, source: Source<'_>) {
        source.write(self.begin_own(draft, "_source"));
    }

    /// Adds what an event gets from outside, and passes it through the program's hook. `false` if
    /// that drops it.
    #[inline(always)]
    fn add_context(self, draft: &mut Draft) -> Attempt<bool> {
        if let Origin::Direct(place) = self.origin
            && (self.options().location || scope::is_in_a_span())
        {
            self.add_surroundings(draft, place);
        }
        draft.inherit(self.context);
        if self.options().hooks.before_send.is_some() { self.passes_hook(draft) } else { Ok(true) }
    }

    #[inline(never)]
    fn add_surroundings(self, draft: &mut Draft, place: &Location<'_>) {
        let source = self.options().location.then(|| Source::at(place));
        let source_bytes = source.map_or(0, Source::len);
        scope::current().inspect(|scope| scope.add_what_fits(self, draft, source_bytes));
        source.inspect(|source| self.add_source(draft, *source));
    }

    fn submit(self, draft: &mut Draft) -> Attempt<Logged> {
        let config = &*self.pipeline.config;
        let delivery = self.pipeline.delivery();
        let now = Moment::now();
        // A bridge that seals values has added the context, and has ruled out the rest of this.
        let mut owns_block_key = false;
        if draft.values.0.is_empty() {
            if !self.add_context(draft)? {
                return Ok(Logged::Filtered);
            }
            owns_block_key = draft.fields.make_unique();
            if let Some(redactor) = &self.pipeline.redactor {
                redactor.event(draft);
            }
        }
        if config.echo {
            echo(&draft.body);
        }
        if draft.fields.too_deep {
            return Err(self.too_deep());
        }

        let sorted_tags = draft.tags.len() > FEW_TAG_BYTES;
        if sorted_tags {
            draft.tags = draft.sorted_tags().join(",");
        }
        let call_time = config.options.timestamps.then_some(now.wall);
        let mut head = Head {
            severity: draft.severity,
            ttl_seconds: draft.ttl_seconds,
            created_at: draft.created_at.map(timestamp).or(call_time),
            expires_at: draft.expires_at.map(timestamp),
            sorted_tags,
            owns_block_key,
            ..Head::default()
        };
        head.set_deadline(now.instant, Some(now.wall_offset()));

        if draft.size() > config.options.max_event_bytes {
            delivery.turn_away(Loss::TooLarge);
            return Err(MasterLogError::TooLarge.into());
        }
        let body = draft.body.as_bytes();
        let values = &draft.values.0;
        let mark = &[SEPARATOR];
        // Each piece is a copy under the lock, so the usual shapes have fewer.
        let text: &[&[u8]] =
            match (draft.title.as_bytes(), draft.tags.as_bytes(), draft.fields.json()) {
                ([], [], []) => &[body, values],
                ([], [], fields) => &[body, &[SEPARATOR; 3], fields, values],
                ([], tags, fields) => &[body, &[SEPARATOR; 2], tags, mark, fields, values],
                (title, tags, fields) => &[body, mark, title, mark, tags, mark, fields, values],
            };
        let may_sleep = matches!(self.origin, Origin::Direct(_));
        let logged = delivery.take(&head, now.instant, text, may_sleep)?;
        exit::flush_if_late(delivery).map(|()| logged)
    }

    /// Lets `before_send` edit the entry, and says whether it is still to be sent.
    #[inline(never)]
    fn passes_hook(self, draft: &mut Draft) -> Attempt<bool> {
        let hook = self.options().hooks.before_send.as_ref();
        let Some(hook) = hook.filter(|_| !draft.fields.too_deep) else { return Ok(true) };
        let entry = LogEntry { draft: Box::new(std::mem::take(draft)) };
        let edited = catch_unwind(AssertUnwindSafe(|| hook(entry)));
        let edited = edited.map_err(|_| self.panicked("the before_send hook"))?;
        Ok(edited.map(|edited| *draft = *edited.draft).is_some())
    }

    #[cold]
    fn too_deep(self) -> Box<Failure> {
        self.pipeline.delivery().turn_away(Loss::TooLarge);
        let text = format!("the event's metadata is nested more than {MAX_DEPTH} deep");
        MasterLogError::Json(text).into()
    }

    #[cold]
    fn endless(self) -> Box<Failure> {
        self.pipeline.delivery().turn_away(Loss::TooLarge);
        let text = format!("calls to log are nested more than {MAX_NESTING} deep");
        MasterLogError::Json(text).into()
    }

    #[cold]
    fn panicked(self, what: &str) -> Box<Failure> {
        let text = format!("an event was not sent, since {what} panicked");
        self.pipeline.delivery().report(&Problem::new(ProblemKind::Panic, text.clone()));
        MasterLogError::Json(text).into()
    }
}

/// Standard output may be closed. A terminal gets no control characters but line ends and tabs.
#[cold]
fn echo(body: &str) {
    let mut out = std::io::stdout().lock();
    if !out.is_terminal() {
        let _ = writeln!(out, "{body}");
        return;
    }
    for line in body.split('\n') {
        let cells: Vec<_> = line.trim_end_matches('\r').split('\t').map(printable).collect();
        let _ = writeln!(out, "{}", cells.join("\t"));
    }
}
