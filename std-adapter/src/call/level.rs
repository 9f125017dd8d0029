//! Which severities a client sends. The default client's are mirrored in a static, so that a
//! filtered call is one load.

use master_log_core::Severity;
use std::panic::Location;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU32};

/// The default client's turn, above a byte of its thresholds. Zero until there is one.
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
    /// The least severity of a direct call in the low four bits, and of a bridge's above them.
    thresholds: AtomicU8,
    /// Its number among the default clients, or zero.
    turn: AtomicU32,
}

fn thresholds(level: Option<Severity>) -> u8 {
    level.unwrap_or(Severity::Trace) as u8 | (level.unwrap_or(Severity::Info) as u8) << 4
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
    pub fn new(level: Option<Severity>, is_disabled: bool) -> Self {
        let thresholds = if is_disabled { OFF } else { thresholds(level) };
        Self { thresholds: thresholds.into(), turn: 0.into() }
    }

    #[inline]
    pub fn allows(&self, severity: Severity, origin: Origin) -> bool {
        passes(self.thresholds.load(Relaxed), severity, origin)
    }

    /// A disabled client stays disabled.
    pub fn set(&self, level: Option<Severity>) {
        if self.thresholds.load(Relaxed) == OFF {
            return;
        }
        let (turn, mut latest) = (self.turn.load(Relaxed), thresholds(level));
        self.thresholds.store(latest, SeqCst);
        let mirror = |latest: u8| {
            let replace =
                |old| (turn > 0 && old >> 8 == turn).then_some(turn << 8 | u32::from(latest));
            OF_DEFAULT.fetch_update(SeqCst, SeqCst, replace).is_ok()
        };
        // Of two threads that set it at once, the one that mirrors last must mirror the winner.
        while mirror(latest) && self.thresholds.load(SeqCst) != latest {
            latest = self.thresholds.load(SeqCst);
        }
    }

    /// Call it under the default client's lock, before another thread can reach this client.
    pub fn make_default(&self) {
        let turn = (OF_DEFAULT.load(SeqCst) >> 8) % 0xFF_FFFF + 1;
        self.turn.store(turn, Relaxed);
        OF_DEFAULT.store(turn << 8 | u32::from(self.thresholds.load(SeqCst)), SeqCst);
    }
}
