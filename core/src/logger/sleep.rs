//! Waking a sender that sleeps, and only if its deadline has moved forward.

use super::Logger;
use super::keeps::Keeps;
use super::state::urgency;
use crate::time::clock::Clock;
#[cfg(feature = "async")]
use {super::keeps::Maybe, crate::time::clock::Instant, core::task::Poll};

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Calls `hook` when the sender has to poll sooner than it was last told, as after the first event in an
    /// empty queue or a flush. It runs in the context of that call, which may be an interrupt.
    pub fn on_wake(&self, hook: fn()) {
        self.lock(|state, _| {
            state.hook = Some(hook);
            state.is_heard = true;
            state.wake_at = urgency::LOSSES;
        });
        self.wake();
    }

    pub(super) fn wake(&self) {
        if let Some(alarm) = self.lock(|state, memory| state.alarm(memory)) {
            alarm.ring();
        }
    }

    /// Waits until there is something to poll for, or for a flash store to do.
    ///
    /// `sleep_until` is your executor's timer. It must not end before its instant on this logger's clock. An
    /// idle logger sets no timer. Only one task may wait at a time, and it can be cancelled at any point.
    #[cfg(feature = "async")]
    pub async fn until_due<F: Future>(&self, mut sleep_until: impl FnMut(Instant) -> F) {
        // Only a store can tell what earlier boots have left in flash.
        let was_awake = self.lock(|state, _| {
            state.is_heard = true;
            state
                .queue
                .shelf
                .get_mut()
                .is_none_or(|shelf| core::mem::replace(&mut shelf.is_awake, true))
        });
        while was_awake != Some(false) {
            let due = self.next_due();
            if due.is_some_and(|due| due <= self.clock.now()) {
                return;
            }
            let mut timer = core::pin::pin!(due.map(&mut sleep_until));
            core::future::poll_fn(|context| {
                let mut waker = Some(context.waker().clone());
                let was_woken = self.lock(|state, _| {
                    core::mem::swap(&mut state.waker, &mut waker);
                    state.wake_at == 0
                });
                let is_over = was_woken == Some(true)
                    || timer
                        .as_mut()
                        .as_pin_mut()
                        .is_some_and(|timer| timer.poll(context).is_ready());
                if is_over { Poll::Ready(()) } else { Poll::Pending }
            })
            .await;
        }
    }

    /// Waits for the next batch: [`until_due`](Self::until_due) and [`poll`](Self::poll) in a loop. With a
    /// flash store, write that loop yourself, and serve the store in it.
    #[cfg(feature = "async")]
    pub async fn next_batch<F: Future>(
        &self,
        mut sleep_until: impl FnMut(Instant) -> F,
    ) -> crate::Batch<'_> {
        const { assert!(!K::HAS_FLASH, "with flash, loop over until_due, serve_async and poll") };
        loop {
            self.until_due(&mut sleep_until).await;
            if let crate::Poll::Send(batch) = self.poll() {
                return batch;
            }
        }
    }
}

#[cfg(all(test, feature = "async"))]
mod model_check;
