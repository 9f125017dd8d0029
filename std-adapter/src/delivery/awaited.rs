//! Flushes that block no thread of the program's. One of ours watches them all, while there are any.

use super::Delivery;
use super::ending::DISK_GRACE;
use super::state::{Awaited, Listener};
use crate::os::clock;
use crate::os::sync::spawn;
use crate::report::error::MasterLogError;
use crate::report::flushed::Flushed;
use master_log_core::Instant;
use master_log_core::adapter::{Milestone, Purpose};
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;
use std::time::Duration;

impl Delivery {
    /// Starts a flush, or if it `stops` a shutdown, and tells `listener` how it ends.
    pub fn flush_for(self: &Arc<Self>, listener: &Arc<Listener>, timeout: Duration, stops: bool) {
        let purpose = if stops { Purpose::Shutdown } else { Purpose::Flush };
        let flushing = match self.begin_flush(clock::now() + timeout, purpose) {
            Continue(flushing) => flushing,
            Break(flushed) => {
                return listener(if stops { Flushed::nothing_to_do() } else { flushed });
            }
        };
        let mut state = self.lock();
        let delivery = self.clone();
        state.has_watcher =
            state.has_watcher || spawn("master-log-wait", move || delivery.watch()).is_ok();
        if !state.has_watcher {
            drop(state);
            return listener(MasterLogError::WorkerUnavailable.into());
        }
        state.awaited.push(Awaited {
            flushing,
            listener: Arc::downgrade(listener),
            stops,
            ended: None,
        });
        self.pass_on(&mut state);
    }

    fn watch(self: &Arc<Self>) {
        let mut state = self.lock();
        while !state.awaited.is_empty() {
            let mut over = Vec::new();
            let mut until = Instant::from_micros(u64::MAX);
            for mut awaited in std::mem::take(&mut state.awaited)
                .into_iter()
                .filter(|a| a.listener.strong_count() > 0)
            {
                if awaited.ended.is_none() {
                    match self.look_at(&mut state, &mut awaited.flushing) {
                        Continue(next) => until = until.min(next),
                        Break(flushed) if awaited.stops => {
                            self.stop_after(&mut state, awaited.flushing.mark);
                            awaited.ended = Some((flushed, clock::now() + DISK_GRACE));
                        }
                        Break(flushed) => awaited.ended = Some((flushed, clock::now())),
                    }
                }
                match awaited.ended {
                    Some((flushed, end)) if !state.is_releasing() || clock::now() >= end => {
                        over.push((awaited.listener, flushed))
                    }
                    _ => {
                        until = awaited.ended.as_ref().map_or(until, |(_, end)| until.min(*end));
                        state.awaited.push(awaited);
                    }
                }
            }
            if over.is_empty() && !state.awaited.is_empty() {
                state = self.await_progress(state, Milestone::Any, until);
                continue;
            }
            drop(state);
            over.into_iter().for_each(|(listener, flushed)| {
                _ = listener.upgrade().map(|listener| listener(flushed))
            });
            state = self.lock();
        }
        state.has_watcher = false;
    }
}
