//! What happens in the caller's thread: filter, build, add context, hook, and hand over.
//!
//! It may use `delivery`, `config`, `entry`, `report` and `os`.

mod exit;
pub(crate) mod level;

use crate::call::level::{Level, Origin};
use crate::config::MasterLogConfig;
use crate::delivery::Delivery;
use crate::entry::LogEntry;
use crate::entry::json::MAX_DEPTH;
use crate::entry::nesting::{MAX_NESTING, Nesting};
use crate::entry::source::Source;
use crate::os::clock::{Moment, timestamp};
use crate::os::per_process::PerProcess;
use crate::os::sync::thread_local;
use crate::report::error::MasterLogError;
use crate::report::problem::{Problem, ProblemKind, printable};
use crate::report::result::{Attempt, Failure, Logged};
use master_log_core::adapter::{Head, SEPARATOR};
use master_log_core::{Loss, Severity};
use std::cell::Cell;
use std::fmt::{self, Write as _};
use std::io::{IsTerminal, Write as _};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// A thread keeps the memory of its last entry for the next one, up to this many bytes.
pub(crate) const KEPT_BYTES: usize = 64 << 10;
/// The encoder sorts tags pair by pair. More bytes of them than this are sorted here.
const FEW_TAG_BYTES: usize = 96;

/// What a client and its clones share.
pub(crate) struct Pipeline {
    pub config: Arc<MasterLogConfig>,
    /// The default tags and fields.
    pub context: LogEntry,
    pub level: Level,
    delivery: PerProcess<Arc<Delivery>>,
}

impl Pipeline {
    pub fn new(config: MasterLogConfig) -> Self {
        let config = Arc::new(config.with_absolute_paths());
        let pipeline = Self {
            context: config.options.context(),
            level: Level::new(config.options.filter.clone(), config.options.disabled),
            delivery: PerProcess::new(),
            config,
        };
        pipeline.delivery();
        pipeline
    }

    #[inline]
    pub fn delivery(&self) -> &Arc<Delivery> {
        self.delivery.get_or_make(|| {
            let delivery = Delivery::new(&self.config);
            exit::register(&delivery, &self.config);
            delivery
        })
    }

    /// `None` in a forked child that has not used the client.
    pub fn delivery_in_use(&self) -> Option<&Arc<Delivery>> {
        self.delivery.get()
    }

    /// The last clone of the client is gone.
    pub fn close(&self) {
        if let Some(delivery) = self.delivery_in_use() {
            delivery.close();
            exit::unregister(delivery);
        }
    }
}

/// One call to a client, or to a scoped client with its own `context`.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub pipeline: &'a Pipeline,
    pub context: &'a LogEntry,
    pub origin: Origin,
}

impl Call<'_> {
    #[inline]
    pub fn is_enabled(self, severity: Severity) -> bool {
        self.pipeline.level.allows(severity, self.origin)
    }

    #[inline]
    pub fn allows_target(self, severity: Severity, target: &str) -> bool {
        self.pipeline.level.allows_target(severity, target)
    }

    #[inline]
    pub fn entry(self, entry: &mut LogEntry) -> Attempt<Logged> {
        if !self.is_enabled(entry.severity) {
            return Ok(Logged::Filtered);
        }
        let Some(_held) = Nesting::enter() else { return Err(self.endless()) };
        self.submit(entry)
    }

    #[inline]
    pub fn text(self, severity: Severity, body: impl Into<String>) -> Attempt<Logged> {
        if !self.is_enabled(severity) {
            return Ok(Logged::Filtered);
        }
        self.entry(&mut LogEntry::new(body).severity(severity))
    }

    pub fn arguments(self, severity: Severity, text: fmt::Arguments<'_>) -> Attempt<Logged> {
        self.build(severity, |entry| self.format(&mut entry.body, text))
    }

    /// Lets `fill` write into this thread's spare entry, so that nothing is allocated.
    #[inline]
    pub fn build(self, severity: Severity, fill: impl FnOnce(&mut LogEntry)) -> Attempt<Logged> {
        thread_local!(static SPARE: Cell<Option<Box<LogEntry>>> = const { Cell::new(None) });
        if !self.is_enabled(severity) {
            return Ok(Logged::Filtered);
        }
        let Some(_held) = Nesting::enter() else { return Err(self.endless()) };
        let mut entry = SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default();
        entry.severity = severity;
        if catch_unwind(AssertUnwindSafe(|| fill(&mut entry))).is_err() {
            return Err(self.panicked("formatting it"));
        }
        let logged = self.submit(&mut entry);
        if entry.capacity() <= KEPT_BYTES {
            entry.clear();
            let _ = SPARE.try_with(|spare| spare.set(Some(entry)));
        }
        logged
    }

    /// Appends `text` to `out`, and stops once it is too large for any event.
    #[inline]
    pub fn format(self, out: &mut String, text: fmt::Arguments<'_>) {
        let limit = self.pipeline.config.options.max_event_bytes;
        if (Limited { out, limit }).write_fmt(text).is_err() {
            out.push_str(" [formatting failed]");
        }
    }

    /// Starts a member of the client's own to the metadata, after the program's. `spare` is its name
    /// behind an underscore, which it keeps if the program has a member of that name.
    #[inline(always)]
    pub fn begin_own<'e>(self, entry: &'e mut LogEntry, spare: &str) -> &'e mut Vec<u8> {
        let name = &spare[1..];
        match entry.fields.contains(name) || self.context.fields.contains(name) {
            true => entry.fields.begin_plain(spare),
            false => entry.fields.begin_plain(name),
        }
    }

    #[inline]
    pub fn add_source(self, entry: &mut LogEntry, source: Source<'_>) {
        source.write(self.begin_own(entry, "_source"));
    }

    fn submit(self, entry: &mut LogEntry) -> Attempt<Logged> {
        let config = &*self.pipeline.config;
        let delivery = self.pipeline.delivery();
        let now = Moment::now();
        // A bridge that seals values has added the context, and has ruled out a hook and repeats.
        let is_sealed = !entry.values.0.is_empty();
        if !is_sealed {
            if let (true, Origin::Direct(place)) = (config.options.location, self.origin) {
                self.add_source(entry, Source::at(place));
            }
            entry.inherit(self.context);
            if config.options.hooks.before_send.is_some() && !self.passes_hook(entry)? {
                return Ok(Logged::Filtered);
            }
        }
        if config.echo {
            echo(&entry.body);
        }
        if entry.fields.too_deep {
            return Err(self.too_deep());
        }

        let owns_block_key = !is_sealed && entry.fields.make_unique();
        let sorted_tags = entry.tags.len() > FEW_TAG_BYTES;
        if sorted_tags {
            entry.sort_tags();
        }
        let call_time = config.options.timestamps.then_some(now.wall);
        let mut head = Head {
            severity: entry.severity,
            ttl_seconds: entry.ttl_seconds,
            created_at: entry.created_at.map(timestamp).or(call_time),
            expires_at: entry.expires_at.map(timestamp),
            sorted_tags,
            owns_block_key,
            ..Head::default()
        };
        head.set_deadline(now.instant, Some(now.wall_offset()));

        let (body, title, tags) =
            (entry.body.as_bytes(), entry.title.as_bytes(), entry.tags.as_bytes());
        let (fields, values, mark) = (entry.fields.json(), &entry.values.0[..], &[SEPARATOR][..]);
        let extra = title.len() + tags.len() + fields.len();
        if entry.size() > config.options.max_event_bytes {
            delivery.turn_away(Loss::TooLarge);
            return Err(MasterLogError::TooLarge.into());
        }
        // Each piece is a copy under the lock, so the usual shapes have fewer.
        let text: &[&[u8]] = match (extra, title.len() + tags.len()) {
            (0, _) => &[body, values],
            (_, 0) => &[body, &[SEPARATOR; 3], fields, values],
            _ => &[body, mark, title, mark, tags, mark, fields, values],
        };
        let may_sleep = matches!(self.origin, Origin::Direct(_));
        let logged = delivery.take(&head, now.instant, text, may_sleep)?;
        exit::flush_if_late(delivery).map(|()| logged)
    }

    /// Lets `before_send` edit the entry, and says whether it is still to be sent.
    #[inline(never)]
    fn passes_hook(self, entry: &mut LogEntry) -> Attempt<bool> {
        let hook = self.pipeline.config.options.hooks.before_send.as_ref();
        let Some(hook) = hook.filter(|_| !entry.fields.too_deep) else { return Ok(true) };
        let edited = catch_unwind(AssertUnwindSafe(|| hook(std::mem::take(entry))));
        let edited = edited.map_err(|_| self.panicked("the before_send hook"))?;
        Ok(edited.map(|edited| *entry = edited).is_some())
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

struct Limited<'a> {
    out: &'a mut String,
    limit: usize,
}

impl fmt::Write for Limited<'_> {
    #[inline]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.out.len() > self.limit {
            return Err(fmt::Error);
        }
        self.out.push_str(text);
        Ok(())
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
