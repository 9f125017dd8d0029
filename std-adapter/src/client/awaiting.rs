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
        let slot = Arc::new(Mutex::new((None, None::<Waker>)));
        let filled = slot.clone();
        let listener: Arc<dyn Fn(Flushed) + Send + Sync> = Arc::new(move |flushed| {
            let ended = (Some(flatten(flushed.attempt)), None);
            let (_, waker) = std::mem::replace(
                &mut *filled.lock().unwrap_or_else(PoisonError::into_inner),
                ended,
            );
            // Other flushes depend on this thread.
            let _ = catch_unwind(AssertUnwindSafe(|| waker.map(Waker::wake)));
        });
        self.pipeline().delivery().flush_for(&listener, timeout, stops);
        std::future::poll_fn(move |context| {
            let (_keeps_it_going, waiting) = (&listener, (None, Some(context.waker().clone())));
            let (result, _) = std::mem::replace(
                &mut *slot.lock().unwrap_or_else(PoisonError::into_inner),
                waiting,
            );
            result.map_or(Poll::Pending, Poll::Ready)
        })
    }
}
