//! Which severities a client sends. The default client's are mirrored in a static, so that a
//! filtered call is one load.

use crate::config::filter::{Filter, Threshold};
use arc_swap::ArcSwap;
use master_log_core::Severity;
use std::panic::Location;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32};

/// The default client's turn, above a byte of its thresholds. Zero until there is one that
/// is there to stay.
static OF_DEFAULT: AtomicU32 = AtomicU32::new(0);
/// Above every severity, for both kinds of caller.
const OFF: u8 = u8::MAX;

/// Who calls.
#[derive(Clone, Copy)]
pub(crate) enum Origin {
    /// The program, from this place.
    Direct(&'static Location<'static>),
    /// A bridge or the panic hook. These never sleep for backpressure.
    Bridge,
}

pub(crate) struct Level {
    /// It is swapped and not locked, so that no call waits for it, even in a forked child.
    filter: ArcSwap<Filter>,
    /// From the filter: the least severity of a direct call in the low four bits, and above them
    /// the least that any target lets through.
    thresholds: AtomicU8,
    has_targets: AtomicBool,
    is_disabled: bool,
    was_changed: AtomicBool,
    /// Its number among the default clients, or zero.
    turn: AtomicU32,
}

fn thresholds(filter: &Filter) -> u8 {
    let bits = |threshold| match threshold {
        Threshold::From(severity) => severity as u8,
        Threshold::Off => OFF & 0xF,
    };
    bits(filter.for_direct_calls()) | bits(filter.for_any_target()) << 4
}

#[inline]
fn passes(thresholds: u8, severity: Severity, origin: Origin) -> bool {
    severity as u8
        >= if matches!(origin, Origin::Bridge) { thresholds >> 4 } else { thresholds & 0xF }
}

/// [`Level::allows`] of the default client, or `None` if there is none yet.
#[inline]
pub(crate) fn default_allows(severity: Severity, origin: Origin) -> Option<bool> {
    let mirror = OF_DEFAULT.load(Relaxed);
    (mirror != 0).then(|| passes(mirror as u8, severity, origin))
}

impl Level {
    pub fn new(filter: Filter, is_disabled: bool) -> Self {
        Self {
            thresholds: if is_disabled { OFF } else { thresholds(&filter) }.into(),
            has_targets: filter.has_targets().into(),
            filter: ArcSwap::from_pointee(filter),
            is_disabled,
            was_changed: false.into(),
            turn: 0.into(),
        }
    }

    /// For a bridge, whether any target allows it.
    #[inline]
    pub fn allows(&self, severity: Severity, origin: Origin) -> bool {
        passes(self.thresholds.load(Relaxed), severity, origin)
    }

    #[inline]
    pub fn allows_target(&self, severity: Severity, target: &str) -> bool {
        self.allows(severity, Origin::Bridge)
            && (!self.has_targets.load(Relaxed)
                || Threshold::From(severity) >= self.filter.load().for_target(target))
    }

    /// A disabled client stays disabled.
    pub fn change(&self, edit: impl Fn(&Filter) -> Filter) {
        if self.is_disabled {
            return;
        }
        self.filter.rcu(|filter| edit(filter));
        self.was_changed.store(true, Relaxed);
        // Of two threads that change it at once, the one that ends last must publish the winner.
        loop {
            let filter = self.filter.load_full();
            let turn = self.turn.load(Relaxed);
            let latest = thresholds(&filter);
            self.has_targets.store(filter.has_targets(), SeqCst);
            self.thresholds.store(latest, SeqCst);
            let mirror =
                |old| (turn > 0 && old >> 8 == turn).then_some(turn << 8 | u32::from(latest));
            let _ = OF_DEFAULT.fetch_update(SeqCst, SeqCst, mirror);
            if **self.filter.load() == *filter {
                return;
            }
        }
    }

    /// The filter, if the program has changed it while running.
    pub fn changed(&self) -> Option<Filter> {
        self.was_changed.load(Relaxed).then(|| self.filter())
    }

    pub fn filter(&self) -> Filter {
        Filter::clone(&self.filter.load())
    }

    /// Call it under the default client's lock, before another thread can reach this client.
    pub fn make_default(&self) {
        let turn = (OF_DEFAULT.load(SeqCst) >> 8) % 0xFF_FFFF + 1;
        self.turn.store(turn, Relaxed);
        OF_DEFAULT.store(turn << 8 | u32::from(self.thresholds.load(SeqCst)), SeqCst);
    }
}

/// Has `tracing` ask its layers for their levels again. Call it with no lock held.
pub(crate) fn announce() {
    #[cfg(feature = "tracing")]
    {
        let of_tracing = || tracing_core::LevelFilter::current().to_string().parse().ok();
        let before = of_tracing();
        tracing_core::callsite::rebuild_interest_cache();
        // `tracing-subscriber` gives `log` the level that `tracing` has at the start, and only then.
        if before == Some(log::max_level()) {
            log::set_max_level(
                of_tracing().unwrap_or(log::LevelFilter::Trace).max(log::max_level()),
            );
        }
    }
}
