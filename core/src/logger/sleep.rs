//! Waking a sender that sleeps, and only if its deadline has moved forward.

use super::Logger;
use super::keeps::{Keeps, MaybeRegion};
use super::state::State;
use crate::time::clock::{Clock, Instant};
#[cfg(feature = "async")]
use core::task::{Poll, Waker};

pub(super) struct Sleeper {
    /// When the sender wakes by itself. Zero while it is awake.
    until: Instant,
    hook: Option<fn()>,
    #[cfg(feature = "async")]
    waker: Option<Waker>,
}

impl Sleeper {
    pub const AWAKE: Self = Self {
        until: Instant::ZERO,
        hook: None,
        #[cfg(feature = "async")]
        waker: None,
    };

    pub fn rise(&mut self) {
        self.until = Instant::ZERO;
    }
}

impl<const N: usize, K: Keeps<N>> State<N, K> {
    /// When the sender next has work.
    fn next_due(&mut self) -> Option<Instant> {
        if self.engine.is_inbox_empty()
            && self.region.get().is_some_and(|region| region.waiting > 0)
        {
            return Some(Instant::ZERO);
        }
        let request = self.engine.next_due().filter(|_| !self.engine.has_request_out());
        match self.engine.next_chore_due() {
            Some(chore) => Some(request.map_or(chore, |request| request.min(chore))),
            None => request,
        }
    }

    /// The same, for a sender that will sleep until then.
    pub fn rest(&mut self) -> Option<Instant> {
        let due = self.next_due();
        self.sleeper.until = due.unwrap_or(Instant::NEVER);
        due
    }

    /// Whether the sender would sleep past its work. If so it counts as awake from now on.
    fn needs_waking(&mut self) -> bool {
        let until = self.sleeper.until;
        let is_late = until != Instant::ZERO && self.next_due().is_some_and(|due| due < until);
        if is_late {
            self.sleeper.rise();
        }
        is_late
    }
}

impl<C: Clock, const N: usize, const EVENT: usize, K: Keeps<N>> Logger<C, N, EVENT, K> {
    /// Calls `hook` when the sender has to poll sooner than it was last told, as after the first event in an
    /// empty queue or a flush. It runs in the context of that call, which may be an interrupt.
    pub fn on_wake(&self, hook: fn()) {
        self.lock(|state| (state.sleeper.hook, state.sleeper.until) = (Some(hook), Instant::NEVER));
        self.wake();
    }

    /// The program's code runs outside the critical section.
    pub(super) fn wake(&self) {
        #[cfg(feature = "async")]
        let mut waker = None;
        let hook = self.lock(|state| {
            let is_heard = state.sleeper.hook.is_some();
            #[cfg(feature = "async")]
            let is_heard = is_heard || state.sleeper.waker.is_some();
            let needs_waking = is_heard && state.needs_waking();
            #[cfg(feature = "async")]
            let () = waker = state.sleeper.waker.take_if(|_| needs_waking);
            state.sleeper.hook.filter(|_| needs_waking)
        });
        hook.flatten().inspect(|hook| hook());
        #[cfg(feature = "async")]
        waker.into_iter().for_each(Waker::wake);
    }

    /// Waits until there is something to poll for, or for a flash store to do.
    ///
    /// `sleep_until` is your executor's timer. It must not end before its instant on this logger's clock. An
    /// idle logger sets no timer. Only one task may wait at a time, and it can be cancelled at any point.
    #[cfg(feature = "async")]
    pub async fn until_due<F: Future>(&self, mut sleep_until: impl FnMut(Instant) -> F) {
        loop {
            let due = self.lock(State::rest).flatten();
            if due.is_some_and(|due| due <= self.clock.now()) {
                return;
            }
            let mut timer = core::pin::pin!(due.map(&mut sleep_until));
            core::future::poll_fn(|context| {
                let mut waker = Some(context.waker().clone());
                let has_moved = self.lock(|state| {
                    core::mem::swap(&mut state.sleeper.waker, &mut waker);
                    state.rest() != due
                });
                let is_over = has_moved == Some(true)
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
