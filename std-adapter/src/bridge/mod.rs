//! What the bridges share: where their events go, and the one way that they take there.
//!
//! It may use every folder but `testing`, and none uses it.

#[cfg(feature = "log")]
pub(crate) mod log;
mod recorder;
#[cfg(feature = "tower")]
pub(crate) mod tower;
#[cfg(feature = "tracing")]
pub(crate) mod tracing;

use crate::call::Call;
use crate::call::level::{Origin, default_allows};
use crate::call::scope::Scope;
use crate::client::MasterLogClient;
use crate::client::default_client::with_default;
use crate::entry::site::Site;
use crate::entry::source::Source;
use crate::transport::is_sending;
use master_log_core::Severity;
use recorder::Recorder;
use std::cell::Cell;
use std::sync::Arc;

/// An explicit client, or whichever is the default at the time.
#[derive(Clone, Debug, Default)]
struct Destination(Option<MasterLogClient>);

impl Destination {
    /// A quick test that rules most filtered events out.
    #[inline]
    fn may_send(&self, severity: Severity) -> bool {
        match &self.0 {
            Some(client) => client.call(Origin::Bridge).is_enabled(severity),
            None => default_allows(severity, Origin::Bridge).unwrap_or(true),
        }
    }

    /// `None` within one of our own requests.
    #[inline]
    fn call<R>(&self, work: impl FnOnce(Call<'_>) -> R) -> Option<R> {
        match &self.0 {
            _ if is_sending() => None,
            Some(client) => Some(work(client.call(Origin::Bridge))),
            None => Some(with_default(Origin::Bridge, work)),
        }
    }
}

/// A record of `log` or an event of `tracing`.
trait Incoming {
    const IS_TRACING: bool;

    /// Whether it may be a copy that the other of the two has passed on.
    fn may_be_a_copy(&self) -> bool;

    fn source(&self) -> Source<'_>;

    /// Its call site, if the fields of that are known.
    fn site(&self) -> Option<&'static Site>;

    /// The innermost span around it.
    fn scope(&self) -> Option<Arc<Scope>>;

    /// Passes on its message and its fields.
    fn record(&self, recorder: &mut Recorder<'_>);

    /// Offers a field as the body, for want of a message.
    fn find_body(&self, recorder: &mut Recorder<'_>);
}

#[inline(always)]
fn send(call: Call<'_>, severity: Severity, incoming: &impl Incoming) {
    let source = incoming.source();
    if !call.allows_target(severity, source.target.unwrap_or_default())
        || repeats(call, incoming)
        || !call.admits_site(source)
    {
        return;
    }
    let _ = call.build(severity, |draft| {
        let site = incoming.site();
        let mut recorder = Recorder::for_event(call, draft, site);
        incoming.record(&mut recorder);
        if recorder.draft.body.is_empty() {
            incoming.find_body(&mut recorder);
            recorder.make_body_of_fields();
        }
        let scope = incoming.scope();
        if recorder.try_seal(scope.as_deref()) {
            return;
        }
        scope.inspect(|scope| scope.add_what_fits(call, draft, source.len()));
        match site {
            Some(site) => call.begin_own(draft, "_source").extend_from_slice(&site.source),
            None => call.add_source(draft, source),
        }
    });
}

/// Whether the other bridge has just sent this very record. `tracing` can copy its events to `log`,
/// and `tracing-log` copies the other way.
#[inline(always)]
fn repeats<I: Incoming>(call: Call<'_>, incoming: &I) -> bool {
    thread_local!(static LAST: Cell<Sighting> = const { Cell::new(Sighting { place: (0, 0, 0), is_tracing: false }) });
    if !cfg!(all(feature = "log", feature = "tracing")) {
        return false;
    }
    let source = incoming.source();
    let file = source.file.map_or(0, |file| file.as_ptr().addr());
    let place = (std::ptr::from_ref(call.pipeline).addr(), file, source.line.unwrap_or(0));
    if !incoming.may_be_a_copy() {
        LAST.set(Sighting { place, is_tracing: I::IS_TRACING });
        return false;
    }
    file != 0 && LAST.take() == Sighting { place, is_tracing: !I::IS_TRACING }
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Sighting {
    /// The addresses of the client and of the file's name, and the line.
    place: (usize, usize, u32),
    is_tracing: bool,
}
