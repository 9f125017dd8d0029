//! Every way in which interrupts can fall between the sender's critical sections.
//!
//! All shared state is under the critical section, so these are all the schedules that one core has. The
//! sender runs only when it is woken or its timer ends, so a lost wake-up leaves an event late or unsent.

use crate::interrupts::BEFORE_LOCK;
use crate::{Clock, Event, Instant, Logger, MockClock, Outcome, Poll, Settings};
use core::cell::Cell;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use core::task::{Context, Waker};
use std::boxed::Box;
use std::rc::Rc;
use std::sync::Arc;

type Log = Logger<&'static MockClock, 256>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Interrupt {
    Log,
    Flush,
}

std::thread_local! {
    static HOOKED: Cell<bool> = const { Cell::new(false) };
    static TIMER: Cell<Option<Instant>> = const { Cell::new(None) };
}

struct Wakes(AtomicU32);

impl std::task::Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Relaxed);
    }
}

/// Runs until nothing is left to happen, with each interrupt before the critical section of its number, or
/// when the sender sleeps if that is sooner. `resume` runs the sender until it sleeps.
fn check(
    schedule: [(u32, Interrupt); 3],
    log: &Rc<Log>,
    clock: &MockClock,
    mut resume: impl FnMut(),
    was_woken: impl Fn() -> bool,
) {
    let (next, sections) = (Rc::new(Cell::new(0)), Rc::new(Cell::new(0)));
    let interrupt = {
        let (log, next) = (log.clone(), next.clone());
        move || match schedule[next.replace(next.get() + 1)].1 {
            Interrupt::Log => log.log(&Event::new("a")).unwrap(),
            Interrupt::Flush => log.flush(),
        }
    };
    let preempt = {
        let (next, interrupt) = (next.clone(), interrupt.clone());
        move || {
            while schedule.get(next.get()).is_some_and(|&(section, _)| section <= sections.get()) {
                interrupt();
            }
            sections.set(sections.get() + 1);
        }
    };
    let mut is_awake = true;
    loop {
        if is_awake {
            TIMER.set(None);
            BEFORE_LOCK.set(Some(Box::new(preempt.clone())));
            resume();
            BEFORE_LOCK.set(None);
        }
        is_awake = was_woken();
        if is_awake {
            continue;
        }
        // The sender sleeps, so what it has been told has to be the truth.
        let due = log.next_due();
        assert!(
            due.is_none_or(|due| TIMER.get().is_some_and(|timer| timer <= due)),
            "a lost wake-up in {schedule:?}"
        );
        match TIMER.get() {
            _ if next.get() < schedule.len() => interrupt(),
            Some(timer) => {
                clock.advance_to(timer);
                is_awake = true;
            }
            None => break,
        }
    }
    let logged = schedule.iter().filter(|(_, interrupt)| *interrupt == Interrupt::Log).count();
    assert_eq!(log.stats().delivered, logged as u64, "{schedule:?}");
}

fn for_each_schedule(run: impl Fn([(u32, Interrupt); 3], &Rc<Log>, &'static MockClock)) {
    const SECTIONS: u32 = 30;
    for times in (0..SECTIONS.pow(3))
        .map(|n| [n % SECTIONS, n / SECTIONS % SECTIONS, n / SECTIONS / SECTIONS])
        .filter(|times| times.is_sorted())
    {
        for kinds in 0..8 {
            let kind = |index: usize| {
                if kinds >> index & 1 == 0 { Interrupt::Log } else { Interrupt::Flush }
            };
            let clock: &MockClock = Box::leak(Box::default());
            let log = Rc::new(Log::new(clock));
            log.configure(Settings::new().batch_size(2));
            run(core::array::from_fn(|index| (times[index], kind(index))), &log, clock);
        }
    }
}

fn timer(clock: &MockClock, until: Instant) -> impl Future {
    core::future::poll_fn(move |_| {
        TIMER.set(Some(until));
        if clock.now() >= until { core::task::Poll::Ready(()) } else { core::task::Poll::Pending }
    })
}

#[test]
fn no_wake_up_of_a_task_is_lost() {
    for_each_schedule(|schedule, log, clock| {
        let mut sender = core::pin::pin!(async {
            loop {
                let batch = log.next_batch(|until| timer(clock, until)).await;
                TIMER.set(None);
                batch.finish(Outcome::Delivered);
            }
        });
        let wakes = Arc::new(Wakes(AtomicU32::new(0)));
        let waker = Waker::from(wakes.clone());
        let resume = || _ = sender.as_mut().poll(&mut Context::from_waker(&waker));
        check(schedule, log, clock, resume, || wakes.0.swap(0, Relaxed) > 0);
    });
}

#[test]
fn no_call_of_the_hook_is_lost_whether_the_sender_sleeps_by_a_poll_or_by_a_finish() {
    for trusts_finish in [false, true] {
        for_each_schedule(|schedule, log, clock| {
            log.on_wake(|| HOOKED.set(true));
            let resume = || {
                TIMER.set(loop {
                    match log.poll() {
                        Poll::Send(batch) if trusts_finish => {
                            break batch.finish(Outcome::Delivered);
                        }
                        Poll::Send(batch) => _ = batch.finish(Outcome::Delivered),
                        Poll::Wait(until) => break Some(until),
                        Poll::Idle | Poll::Busy => break None,
                    }
                });
            };
            check(schedule, log, clock, resume, || HOOKED.take());
        });
    }
}

#[test]
fn a_sender_is_woken_only_when_its_deadline_moves_forward() {
    let (clock, wakes) = (MockClock::new(), Arc::new(Wakes(AtomicU32::new(0))));
    let (log, waker) = (Logger::<_, 4096>::new(&clock), Waker::from(wakes.clone()));
    log.configure(Settings::new().batch_size(10));
    let mut next = core::pin::pin!(log.next_batch(|until| timer(&clock, until)));
    for n in 0..10 {
        assert!(next.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        assert_eq!(TIMER.take().is_some(), n > 0);
        log.log(&Event::new("a")).unwrap();
        assert_eq!(wakes.0.swap(0, Relaxed), u32::from(n == 0 || n == 9));
    }
    assert!(next.as_mut().poll(&mut Context::from_waker(&waker)).is_ready());
}
