//! The thread that does the engine's chores on the disk, so that a hanging request never holds them
//! up, and a hanging disk holds up nothing else.

use super::Delivery;
use super::state::{Role, State, Thread};
use crate::os::clock;
use crate::os::sync::{MutexGuard, lock};
use crate::spool::{News, Store};
use master_log_core::adapter::{Chore, records};
use master_log_core::{Instant, Loss};
use std::sync::Arc;

impl Delivery {
    pub(super) fn run_keeper(self: &Arc<Self>) {
        let Some(store) = &self.store else { return };
        let mut store = lock(store);
        let mut queued = Vec::new();
        let mut state = self.lock();
        while state.engine.has_open_journal() {
            let chore = state.engine.chore(clock::now());
            self.pass_on(&mut state);
            state = match chore {
                Some(chore) => self.do_chore(state, chore, &mut store, &mut queued),
                None => self.sleep(state, Role::Keeper),
            };
        }
        state.threads[Role::Keeper as usize] = Thread::Absent;
        self.pass_on(&mut state);
    }

    /// One chore, in a thread of the program's.
    pub(super) fn stand_in_for_keeper<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
    ) -> MutexGuard<'a, State> {
        match (&self.store, state.engine.chore(clock::now())) {
            (Some(store), Some(chore)) => {
                self.do_chore(state, chore, &mut lock(store), &mut Vec::new())
            }
            _ => state,
        }
    }

    fn do_chore<'a>(
        &'a self,
        state: MutexGuard<'a, State>,
        chore: Chore,
        store: &mut Store,
        queued: &mut Vec<u8>,
    ) -> MutexGuard<'a, State> {
        let encoder = self.encoder(state.engine.next_seq());
        let mut held = Vec::new();
        queued.clear();
        match chore {
            Chore::Write(_) => {
                state.engine.copy_inbox(store.write_bytes(), &mut |bytes: &[u8]| {
                    queued.extend_from_slice(bytes)
                });
            }
            Chore::Mark => held.extend(state.engine.held()),
            _ => {}
        }
        drop(state);

        let ending = match chore {
            Chore::Write(room) => store.write(records(queued), &encoder, room),
            Chore::Load { count, bytes } => store.read(count, bytes),
            Chore::Mark => store.mark(&held),
            Chore::Sync { looks } => store.sync(looks),
            Chore::Adopt => store.adopt(),
            Chore::Close(room) => store.close(room),
        };
        let news = store.take_news();
        news.problems.iter().for_each(|problem| self.report(problem));

        let mut state = self.lock();
        let now = clock::now();
        state.enter(&news, now);
        store.hand_out(|event| state.engine.load(event, now));
        if !state.engine.end_chore(ending, now) {
            drop(state);
            store.take_back();
            state = self.lock();
        }
        self.tell_losses(state)
    }
}

impl State {
    fn enter(&mut self, news: &News, now: Instant) {
        self.engine.adopt(news.adopted, news.has_more);
        self.has_uncounted = news.has_more;
        self.stuck_backlog.clone_from(&news.stuck_backlog);
        for (index, reason) in [Loss::SpoolFull, Loss::Damaged].into_iter().enumerate() {
            self.inherited[index] += news.inherited[index];
            self.engine.lose(reason, news.inherited[index] as usize, now);
            self.engine.lose_unread(reason, news.lost[index], now);
        }
        news.gone.iter().for_each(|tickets| self.engine.lose_loaded(tickets.clone()));
    }
}
