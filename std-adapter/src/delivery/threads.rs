//! Starting, waking and waiting for the worker and the keeper.

use super::Delivery;
use super::state::{Phase, Role, State, Thread};
use crate::os::clock;
use crate::os::sync::{MutexGuard, spawn, thread_local};
use crate::report::error::MasterLogError;
use master_log_core::Instant;
use master_log_core::adapter::Milestone;
use std::cell::Cell;
use std::sync::Arc;

thread_local!(static IS_OWN: Cell<bool> = const { Cell::new(false) });

/// Whether a client's own thread is calling, from a callback. It must not wait for itself.
pub(super) fn is_own_thread() -> bool {
    IS_OWN.with(Cell::get)
}

impl Delivery {
    #[cold]
    fn start(self: &Arc<Self>, state: &mut State, role: Role) -> Result<(), MasterLogError> {
        let (name, run): (_, fn(&Arc<Self>)) = match role {
            Role::Worker => ("master-log", Self::run_worker),
            Role::Keeper => ("master-log-disk", Self::run_keeper),
        };
        if state.threads[role as usize] == Thread::Absent {
            let delivery = self.clone();
            let spawned = spawn(name, move || {
                IS_OWN.with(|flag| flag.set(true));
                run(&delivery);
            });
            spawned.map_err(|_| MasterLogError::WorkerUnavailable)?;
            state.threads[role as usize] = Thread::Awake;
        }
        Ok(())
    }

    /// Takes back a shutdown, and makes sure that the threads run.
    pub(super) fn resume(self: &Arc<Self>, state: &mut State) -> Result<(), MasterLogError> {
        if let Phase::Stopped { .. } = state.phase {
            state.phase = Phase::Running;
            state.engine.open_journal();
        }
        state.due(Role::Keeper).map_or(Ok(()), |_| self.start(state, Role::Keeper))?;
        self.start(state, Role::Worker)
    }

    /// Whether the thread would sleep past its work. If so it counts as awake from now on.
    #[inline]
    fn needs_alarm(self: &Arc<Self>, state: &mut State, role: Role) -> bool {
        match state.threads[role as usize] {
            Thread::Awake => {}
            // If no thread can be had now, the next call or flush says so.
            Thread::Absent => _ = state.due(role).map(|_| self.start(state, role)),
            Thread::Asleep(until) => {
                if state.due(role).is_some_and(|due| until.is_none_or(|until| due < until)) {
                    state.threads[role as usize] = Thread::Awake;
                    return true;
                }
            }
        }
        false
    }

    pub(super) fn wake(self: &Arc<Self>, state: &mut State) {
        for role in [Role::Worker, Role::Keeper] {
            if self.needs_alarm(state, role) {
                self.alarms[role as usize].notify_one();
            }
        }
    }

    /// The signal goes after the unlock, or the thread would wake only to wait for the lock.
    #[inline]
    pub(super) fn unlock_and_wake(self: &Arc<Self>, mut state: MutexGuard<'_, State>) {
        let alarms = [Role::Worker, Role::Keeper].map(|role| self.needs_alarm(&mut state, role));
        drop(state);
        self.alarms
            .iter()
            .zip(alarms)
            .filter(|(_, rings)| *rings)
            .for_each(|(alarm, _)| alarm.notify_one());
    }

    /// What a thread does after each piece of work: it wakes the other, and whoever waits for that.
    pub(super) fn pass_on(self: &Arc<Self>, state: &mut State) {
        self.wake(state);
        let goes_on = state.phase.is_working();
        let is_news = |it: &mut _| !(goes_on && state.engine.is_on_course(*it, clock::now()));
        if state.watched.take_if(is_news).is_some() {
            self.progress.notify_all();
        }
    }

    /// Reports new losses, outside the lock.
    pub(super) fn tell_losses<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
    ) -> MutexGuard<'a, State> {
        let losses = state.new_losses();
        if losses.is_empty() {
            return state;
        }
        drop(state);
        losses.iter().for_each(|problem| self.report(problem));
        self.lock()
    }

    pub(super) fn sleep<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        role: Role,
    ) -> MutexGuard<'a, State> {
        let until = state.due(role);
        state.threads[role as usize] = Thread::Asleep(until);
        state = clock::wait(&self.alarms[role as usize], state, until);
        state.threads[role as usize] = Thread::Awake;
        state
    }

    pub(super) fn await_progress<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        milestone: Milestone,
        deadline: Instant,
    ) -> MutexGuard<'a, State> {
        let is_alone = state.watched.is_none_or(|other| other == milestone);
        state.watched = Some(if is_alone { milestone } else { Milestone::Any });
        clock::wait(&self.progress, state, Some(deadline))
    }
}
