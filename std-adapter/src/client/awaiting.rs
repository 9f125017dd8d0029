//! Flush and shutdown as futures, for any executor.

use super::MasterLogClient;
use crate::report::flushed::Flushed;
use crate::report::result::{MasterLogResult, flatten};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Poll, Waker};
use std::time::Duration;

impl MasterLogClient {
    /// [`flush`](Self::flush), as a future that needs no particular runtime.
    ///
    /// It starts with this call, and keeps its own time. Dropping it only ends the wait: the events are still
    /// sent, and the next flush tells of any loss.
    ///
    /// ```
    /// # async fn handler() {
    /// let client = master_log_client::get_default_client();
    /// client.info("Request handled");
    /// let flushed = client.flush_async(std::time::Duration::from_secs(2)).await;
    /// # }
    /// ```
    pub fn flush_async(
        &self,
        timeout: Duration,
    ) -> impl Future<Output = MasterLogResult> + Send + use<> {
        self.awaited(timeout, false)
    }

    /// [`shutdown`](Self::shutdown), in the same way. If it is dropped before its end, the worker goes on.
    pub fn shutdown_async(
        &self,
        timeout: Duration,
    ) -> impl Future<Output = MasterLogResult> + Send + use<> {
        self.awaited(timeout, true)
    }

    fn awaited(
        &self,
        timeout: Duration,
        stops: bool,
    ) -> impl Future<Output = MasterLogResult> + Send + use<> {
        let slot = Arc::new(Mutex::new(Slot::default()));
        let filled = slot.clone();
        let listener: Arc<dyn Fn(Flushed) + Send + Sync> = Arc::new(move |flushed| {
            let ended = Slot { result: Some(flatten(flushed.attempt)), waker: None };
            let waker = ended.replace(&filled).waker;
            // Other flushes depend on this thread.
            let _ = catch_unwind(AssertUnwindSafe(|| waker.map(Waker::wake)));
        });
        self.pipeline().delivery().flush_for(&listener, timeout, stops);
        std::future::poll_fn(move |context| {
            let _keeps_it_going = &listener;
            let waiting = Slot { result: None, waker: Some(context.waker().clone()) };
            waiting.replace(&slot).result.map_or(Poll::Pending, Poll::Ready)
        })
    }
}

/// Where a flush and its future meet.
#[derive(Default)]
struct Slot {
    result: Option<MasterLogResult>,
    waker: Option<Waker>,
}

impl Slot {
    fn replace(self, shared: &Mutex<Self>) -> Self {
        std::mem::replace(&mut shared.lock().unwrap_or_else(PoisonError::into_inner), self)
    }
}
