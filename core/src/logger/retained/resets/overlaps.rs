//! Two calls and the sender, in every order that has at most two preemptions.
//!
//! Each is a thread, and only one runs at a time. One can be preempted before a critical section, and in the middle
//! of filling a frame. That covers nested interrupts, and a second core, where the first to start may end first.

use super::{copy_of, region};
use crate::interrupts::{AFTER_STORE, BEFORE_LOCK};
use crate::{Event, Logger, Outcome, Poll, Retained, Settings, SharedMockClock};
use core::sync::atomic::AtomicU32;
use std::boxed::Box;
use std::string::String;
use std::sync::{Arc, Condvar, Mutex};
use std::vec::Vec;
use std::{format, thread};

type Log = Logger<SharedMockClock, 64, 64, Retained>;

const SENDER: usize = 2;
/// The events of the two calls, and those that are queued before them.
const BODIES: [&str; 5] = ["the first call", "the second call, a longer one", "x", "y", "z"];

#[derive(Clone, Copy, Debug)]
struct Schedule {
    first: usize,
    /// At these points the turn goes so many threads on, and so it does when a thread ends.
    preemptions: [(usize, usize); 2],
    stride: usize,
}

#[derive(Default)]
struct Turns {
    running: usize,
    point: usize,
    has_ended: [bool; 3],
    is_taken: [bool; 2],
    /// The region at the second preemption, and which calls had returned `Ok`.
    reset: Option<(Vec<u32>, [bool; 2])>,
}

struct Run {
    log: Log,
    words: &'static [AtomicU32],
    schedule: Schedule,
    turns: Mutex<Turns>,
    changed: [Condvar; 3],
    sent: Mutex<String>,
}

impl Run {
    fn pass_turn(&self, turns: &mut Turns, stride: usize) {
        let mut later = (1..=3).map(|steps| (turns.running + steps * stride) % 3);
        turns.running = later.find(|&next| !turns.has_ended[next]).unwrap_or(0);
        self.changed[turns.running].notify_one();
    }

    fn wait_for_turn(&self, thread: usize) {
        let turns = self.turns.lock().unwrap();
        drop(self.changed[thread].wait_while(turns, |turns| turns.running != thread));
    }

    fn reach_point(&self, thread: usize) {
        let mut turns = self.turns.lock().unwrap();
        turns.point += 1;
        let [first, second] = self.schedule.preemptions;
        if turns.point == second.0 {
            turns.reset = Some((copy_of(self.words), turns.is_taken));
        }
        if let Some((_, stride)) = [first, second].into_iter().find(|at| at.0 == turns.point) {
            self.pass_turn(&mut turns, stride);
        }
        drop(turns);
        self.wait_for_turn(thread);
    }

    fn act(self: &Arc<Self>, thread: usize) {
        let run = self.clone();
        BEFORE_LOCK.set(Some(Box::new(move || run.reach_point(thread))));
        let run = self.clone();
        let mut stores = 0;
        AFTER_STORE.set(Some(Box::new(move || {
            let is_free =
                critical_section::with(|cs| run.log.state.borrow(cs).try_borrow_mut().is_ok());
            stores += usize::from(is_free);
            if is_free && stores == 2 {
                run.reach_point(thread);
            }
        })));
        self.wait_for_turn(thread);
        if thread == SENDER {
            send(&self.log, &self.sent);
        } else {
            let is_taken = self.log.log(&Event::new(BODIES[thread])).is_ok();
            self.turns.lock().unwrap().is_taken[thread] = is_taken;
        }
    }
}

/// Ends a thread's turn even if it panics.
struct Ending<'a>(&'a Run, usize);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        let mut turns = self.0.turns.lock().unwrap();
        turns.has_ended[self.1] = true;
        self.0.pass_turn(&mut turns, self.0.schedule.stride);
    }
}

fn send(log: &Log, sent: &Mutex<String>) -> bool {
    let Poll::Send(mut batch) = log.poll() else { return false };
    let mut json = [0; 4000];
    let len = batch.read(&mut json);
    sent.lock().unwrap().push_str(str::from_utf8(&json[..len]).unwrap());
    batch.finish(Outcome::Delivered);
    true
}

/// Sends the rest, and says how often each of the bodies has arrived.
fn drain(log: &Log, sent: &Mutex<String>) -> [usize; 5] {
    log.flush();
    while send(log, sent) {}
    BODIES.map(|body| sent.lock().unwrap().matches(&format!(r#""body":"{body}""#)).count())
}

/// Says how many points the run had. The ring wraps, and has room for four events.
fn check(schedule: Schedule, drops_oldest: bool, before: &[u32]) -> usize {
    let log = Log::new(SharedMockClock::new());
    let words = region(before.iter().copied());
    log.configure(Settings::new().max_queue_size(4).drop_oldest(drops_oldest));
    log.retain(words);
    BODIES[2..].iter().for_each(|body| log.log(&Event::new(body)).unwrap());
    log.flush();
    let turns = Mutex::new(Turns { running: schedule.first, ..Turns::default() });
    let run = Arc::new(Run {
        log,
        words,
        schedule,
        turns,
        changed: Default::default(),
        sent: Mutex::default(),
    });
    thread::scope(|scope| {
        for thread in 0..3 {
            let run = &run;
            scope.spawn(move || {
                let _ending = Ending(run, thread);
                run.act(thread);
            });
        }
    });
    let turns = run.turns.lock().unwrap();
    let sent_by_sender = run.sent.lock().unwrap().clone();
    let arrivals = drain(&run.log, &run.sent);
    let stats = run.log.stats();
    let taken = 3 + turns.is_taken.iter().filter(|&&is_taken| is_taken).count() as u64;
    assert!(arrivals.iter().all(|&count| count <= 1), "{schedule:?}");
    assert_eq!(stats.delivered, arrivals.iter().sum::<usize>() as u64, "{schedule:?}");
    assert_eq!(
        (stats.taken, stats.pending, stats.turned_away()),
        (taken, 0, 5 - taken),
        "{schedule:?}"
    );
    assert!(stats.lost() <= drops_oldest.into(), "{schedule:?}");
    if let Some((words, was_taken)) = turns.reset.as_ref().filter(|_| !drops_oldest) {
        let next = Log::new(SharedMockClock::new());
        next.retain(region(words.iter().copied()));
        let arrivals = drain(&next, &Mutex::new(sent_by_sender));
        let is_owed = was_taken.iter().chain(&[true; 3]);
        assert!(
            is_owed.zip(arrivals).all(|(&is_owed, count)| !is_owed || count > 0),
            "{schedule:?}"
        );
        assert_eq!(next.stats().lost(), 0, "{schedule:?}");
    }
    turns.point
}

fn check_all(drops_oldest: bool) {
    let log = Log::new(SharedMockClock::new());
    let words = region([0; 170]);
    log.retain(words);
    for _ in 0..15 {
        log.log(&Event::new("w")).unwrap();
        drain(&log, &Mutex::default());
    }
    let before = copy_of(words);
    let mut runs = 0;
    // The calls are alike, so the first preemption of the sender needs only one of them.
    for (first, one) in [(0, 1), (0, 2), (SENDER, 1)] {
        for (two, stride) in [(1, 1), (1, 2), (2, 1), (2, 2)] {
            let mut points = usize::MAX;
            for at in 1.. {
                if at >= points {
                    break;
                }
                for later in at + 1.. {
                    let preemptions = [(at, one), (later, two)];
                    points = check(Schedule { first, preemptions, stride }, drops_oldest, &before);
                    runs += 1;
                    if later >= points {
                        break;
                    }
                }
            }
        }
    }
    assert!(runs > 1000, "{runs}");
}

#[test]
fn overlapping_calls_and_the_sender_lose_no_event_even_to_a_reset() {
    check_all(false);
}

#[test]
fn overlapping_calls_that_displace_events_count_each_once() {
    check_all(true);
}
