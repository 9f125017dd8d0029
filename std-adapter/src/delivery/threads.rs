//! Starting, waking and waiting for the worker and the keeper.

use super::Delivery;
use super::state::{Phase, Role, State, Thread};
use crate::os::clock;
use crate::os::sync::{MutexGuard, spawn, thread_local};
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
    /// If no thread can be had, the role stays absent.
    #[cold]
    fn start(self: &Arc<Self>, state: &mut State, role: Role) {
        let (name, run): (_, fn(&Arc<Self>)) = match role {
            Role::Worker => ("master-log", Self::run_worker),
            Role::Keeper => ("master-log-disk", Self::run_keeper),
        };
        let delivery = self.clone();
        let work = move || {
            IS_OWN.with(|flag| flag.set(true));
            run(&delivery);
        };
        if state.threads[role as usize] == Thread::Absent && spawn(name, work).is_ok() {
            state.threads[role as usize] = Thread::Awake;
        }
    }

    /// Takes back a shutdown, and starts the threads that do not run.
    pub(super) fn resume(self: &Arc<Self>, state: &mut State) {
        if let Phase::Stopped { .. } = state.phase {
            state.phase = Phase::Running;
            state.engine.open_journal();
        }
        if state.due(Role::Keeper).is_some() {
            self.start(state, Role::Keeper);
        }
        self.start(state, Role::Worker);
    }

    /// Whether the thread would sleep past its work. If so it counts as awake from now on.
    #[inline]
    fn needs_alarm(self: &Arc<Self>, state: &mut State, role: Role) -> bool {
        match state.threads[role as usize] {
            Thread::Awake => {}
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

    /// Waits for the threads to get on. If one could not be started, this does its work instead.
    pub(super) fn await_progress<'a>(
        self: &'a Arc<Self>,
        mut state: MutexGuard<'a, State>,
        milestone: Milestone,
        mut deadline: Instant,
    ) -> MutexGuard<'a, State> {
        for role in [Role::Keeper, Role::Worker] {
            let is_missing = state.threads[role as usize] == Thread::Absent;
            match is_missing.then(|| state.due(role)).flatten() {
                Some(due) if due <= clock::now() => return self.stand_in(state, role, deadline),
                Some(due) => deadline = deadline.min(due),
                None => {}
            }
        }
        let is_alone = state.watched.is_none_or(|other| other == milestone);
        state.watched = Some(if is_alone { milestone } else { Milestone::Any });
        clock::wait(&self.progress, state, Some(deadline))
    }

    #[cold]
    fn stand_in<'a>(
        self: &'a Arc<Self>,
        mut state: MutexGuard<'a, State>,
        role: Role,
        deadline: Instant,
    ) -> MutexGuard<'a, State> {
        let was_own = IS_OWN.with(|flag| flag.replace(true));
        let replaced = state.replaced_workers;
        state.threads[role as usize] = Thread::Awake;
        state = match role {
            Role::Worker => self.stand_in_for_worker(state, deadline),
            Role::Keeper => self.stand_in_for_keeper(state),
        };
        if matches!(role, Role::Keeper) || state.replaced_workers == replaced {
            state.threads[role as usize] = Thread::Absent;
        }
        IS_OWN.with(|flag| flag.set(was_own));
        // Another that waits may have to go on with the work.
        self.progress.notify_all();
        self.wake(&mut state);
        state
    }
}
