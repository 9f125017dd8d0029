//! One engine behind a lock, and the threads that meet at it. Nothing here decides.
//!
//! Callers append ([`intake`]), the [`worker`] makes the engine's requests, the [`keeper`] does its
//! chores on the disk, and a [`flush`] waits for both. No code of the program's runs under the lock, and
//! no I/O. It may use `queue`, `spool`, `transport`, `config`, `entry`, `report` and `os`.

mod awaited;
mod ending;
mod flush;
mod health;
mod intake;
mod keeper;
#[cfg(all(test, shuttle))]
mod model_check;
mod noise;
mod site_limit;
mod state;
mod threads;
mod worker;

use crate::config::MasterLogConfig;
use crate::entry::encoder::Encoder;
use crate::os::sync::{Condvar, Mutex, MutexGuard, lock};
use crate::report::error::MasterLogError;
use crate::report::problem::{Problem, Reporter};
use crate::spool::Store;
use crate::transport::Sender;
use master_log_core::Stats;
use master_log_core::adapter;
use site_limit::SiteLimit;
use state::State;
use std::sync::{Arc, OnceLock};

pub(crate) use ending::End;

pub(crate) struct Delivery {
    config: Arc<MasterLogConfig>,
    /// `None` if the client is disabled.
    sender: Option<Result<Sender, MasterLogError>>,
    block: Vec<u8>,
    reporter: Reporter,
    site_limit: Option<SiteLimit>,
    /// Only the keeper uses it.
    store: Option<Mutex<Store>>,
    state: Mutex<State>,
    /// The default client that has replaced this one, of which no clone is left.
    heir: OnceLock<Arc<Delivery>>,
    /// These wake the worker and the keeper.
    alarms: [Condvar; 2],
    /// Wakes callers that wait for room, and flushes.
    progress: Condvar,
}

impl Delivery {
    pub fn new(config: &Arc<MasterLogConfig>) -> Arc<Self> {
        let options = &config.options;
        let sender = (!options.disabled).then(|| Sender::new(config));
        let queues = config.async_mode && matches!(sender, Some(Ok(_)));
        let folder = options.spool_dir.as_ref().filter(|_| queues);
        let delivery = Arc::new(Self {
            config: config.clone(),
            sender,
            block: config.client_block(),
            reporter: Reporter::new(options.hooks.on_error.clone()),
            store: folder.map(|folder| Mutex::new(Store::new(folder, options.spool_max_bytes))),
            state: Mutex::new(State::new(config, queues)),
            site_limit: SiteLimit::new(options.site_rate_limit),
            heir: OnceLock::new(),
            alarms: [Condvar::new(), Condvar::new()],
            progress: Condvar::new(),
        });
        // A backlog is sent even if this client never logs.
        delivery.unlock_and_wake(delivery.lock());
        delivery
    }

    #[inline]
    fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// The sender, or why the settings allow none.
    #[inline]
    fn sender(&self) -> Result<&Sender, MasterLogError> {
        use MasterLogError::*;
        match &self.sender {
            Some(Ok(sender)) => Ok(sender),
            Some(Err(MissingConfig(name))) => Err(MissingConfig(name)),
            Some(Err(EmptyEndpoint)) => Err(EmptyEndpoint),
            Some(Err(other)) => Err(InvalidConfig(other.to_string())),
            None => Err(WorkerUnavailable),
        }
    }

    fn queues(&self) -> bool {
        self.config.async_mode && self.sender().is_ok()
    }

    fn encoder(&self, next_seq: u64) -> Encoder<'_> {
        Encoder(adapter::Encoder::of_host(&self.block, next_seq))
    }

    pub fn report(&self, problem: &Problem) {
        self.reporter.report(problem);
    }

    /// The `Date` header of the last reply.
    pub fn reply_date(&self) -> Option<String> {
        self.lock().last_answer.as_ref()?.date().map(str::to_owned)
    }

    /// Has what is queued sent now, without waiting for it.
    pub fn hurry(self: &Arc<Self>) {
        let mut state = self.lock();
        state.engine.hurry();
        self.unlock_and_wake(state);
    }

    pub fn stats(&self) -> Stats {
        let mut state = self.lock();
        self.count_noise(&mut state);
        state.stats()
    }
}
