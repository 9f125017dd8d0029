//! A device over all its boots: its RAM, its flash, its firmware's loop and its books.

use crate::books::{Books, Call, Shape, Taken};
use crate::nor::Nor;
use crate::{Both, events, ram, secs, time};
use core::time::Duration;
use embedded_storage::nor_flash::NorFlashErrorKind;
use embedded_storage_async::nor_flash::NorFlash;
use master_log_core::{
    Clock, Flash, FlashStore, Identity, Instant, Keeps, Logger, MockClock, Outcome, Poll, Reply,
    Retained, Settings,
};
use std::ops::Range;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::{Context, Waker};

pub const QUEUE: usize = 640;
pub type Log<K> = Logger<Uptime, QUEUE, 128, K>;
pub type Served = Result<(), NorFlashErrorKind>;
type Store<F> = FlashStore<F, 256>;

#[derive(Clone, Default)]
pub struct Uptime(Rc<MockClock>);

impl Clock for Uptime {
    fn now(&self) -> Instant {
        self.0.now()
    }
}

/// The calls that only a logger with a certain store has. Without that store they do nothing.
pub trait Stores: Keeps<QUEUE> + Sized {
    const IN_RAM: bool = false;
    const IN_FLASH: bool = false;

    fn retain(_: &Log<Self>, _: &'static [AtomicU32]) {}

    fn resume(_: &Log<Self>, _: &'static [AtomicU32], _: Duration) -> bool {
        false
    }

    fn pause(_: &Log<Self>) -> Option<Duration> {
        None
    }

    fn store(_: &Log<Self>) {}

    fn serve<'a>(
        _: &'a Log<Self>,
        _: &'a mut Store<impl NorFlash>,
    ) -> Pin<Box<dyn Future<Output = Served> + 'a>> {
        Box::pin(async { Ok(()) })
    }
}

macro_rules! in_ram {
    () => {
        const IN_RAM: bool = true;

        fn retain(log: &Log<Self>, region: &'static [AtomicU32]) {
            log.retain(region);
        }

        fn resume(log: &Log<Self>, region: &'static [AtomicU32], slept: Duration) -> bool {
            log.resume(region, slept)
        }

        fn pause(log: &Log<Self>) -> Option<Duration> {
            log.pause()
        }
    };
}

macro_rules! in_flash {
    () => {
        const IN_FLASH: bool = true;

        fn store(log: &Log<Self>) {
            log.store();
        }

        fn serve<'a>(
            log: &'a Log<Self>,
            store: &'a mut Store<impl NorFlash>,
        ) -> Pin<Box<dyn Future<Output = Served> + 'a>> {
            Box::pin(store.serve_async(log))
        }
    };
}

impl Stores for () {}

impl Stores for Retained {
    in_ram!();
}

impl Stores for Flash {
    in_flash!();
}

impl Stores for Both {
    in_ram!();
    in_flash!();
}

/// What becomes of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Up,
    Down,
    Failing,
    /// The backend takes it, and its reply is lost.
    Mute,
}

pub struct Device<K: Stores, const WORD: usize = 4, const PAGE: usize = 512> {
    pub name: &'static str,
    pub log: Rc<Log<K>>,
    pub books: Books,
    /// These three hold from the next boot on.
    pub settings: Settings,
    pub pages: Range<usize>,
    pub words: Range<usize>,
    pub chip: Nor<WORD, PAGE>,
    pub ram: &'static [AtomicU32],
    pub requests: usize,
    store: Option<Store<Nor<WORD, PAGE>>>,
    clock: Uptime,
    boot: u64,
    seq: u64,
    is_dated: bool,
    /// The wall time when this boot began, and when its clock did, which a deep sleep restarts.
    booted_at: Duration,
    woke_at: Duration,
}

impl<K: Stores, const WORD: usize, const PAGE: usize> Device<K, WORD, PAGE> {
    /// One that has booted, with so many pages of flash and words of retained RAM.
    pub fn new(pages: usize, words: usize, settings: Settings) -> Self {
        let mut device = Self {
            name: "pump",
            log: Rc::new(Log::new(Uptime::default())),
            books: Books::default(),
            settings,
            pages: 0..pages,
            words: 0..words,
            chip: Nor::new(pages, 0xFF),
            ram: ram(words),
            requests: 0,
            store: None,
            clock: Uptime::default(),
            boot: 0,
            seq: 0,
            is_dated: false,
            booted_at: Duration::ZERO,
            woke_at: Duration::ZERO,
        };
        device.reset();
        device
    }

    pub fn wall_time(&self) -> Duration {
        self.woke_at + self.clock.now().duration_since(Instant::from_micros(0))
    }

    pub fn until(&self, instant: Instant) -> Duration {
        instant.duration_since(self.clock.now())
    }

    pub fn wait(&self, time: Duration) {
        self.clock.0.advance(time);
    }

    fn start(&mut self, off_for: Duration) {
        self.woke_at = self.wall_time() + off_for;
        self.clock = Uptime::default();
        self.log = Rc::new(Log::new(self.clock.clone()));
        self.log.configure(self.settings);
        self.log.identify(Identity::new(self.name, "1", self.boot + 1));
        self.chip.state().is_off = false;
        self.chip.state().cut_at = None;
        self.replace_store();
    }

    /// As a panic handler does.
    pub fn replace_store(&mut self) {
        let range = (self.pages.start * PAGE) as u32..(self.pages.end * PAGE) as u32;
        self.store = Some(Store::new(self.chip.clone(), range));
    }

    fn begin_boot(&mut self) {
        K::retain(&self.log, &self.ram[self.words.clone()]);
        self.boot += 1;
        self.seq = 0;
        self.is_dated = false;
        self.booted_at = self.woke_at;
    }

    pub fn reset(&mut self) {
        self.start(secs(1));
        self.begin_boot();
    }

    pub fn cut_power(&mut self) {
        let mut rng = fastrand::Rng::with_seed(self.boot);
        self.ram.iter().for_each(|word| word.store(rng.u32(..), Relaxed));
        self.reset();
    }

    /// A deep sleep. Says whether the boot goes on after it.
    pub fn sleep(&mut self, time: Duration) -> bool {
        K::pause(&self.log);
        self.start(time);
        let is_resumed = K::resume(&self.log, &self.ram[self.words.clone()], time);
        if !is_resumed {
            self.begin_boot();
        }
        is_resumed
    }

    pub fn set_wall_time(&mut self) {
        self.log.set_wall_time(time(self.wall_time()));
        self.is_dated = true;
    }

    pub fn call(&mut self, shape: Shape) -> bool {
        let is_taken = shape.log(self.books.calls.len(), &self.log).is_ok();
        self.books.calls.push(Call {
            shape,
            is_taken,
            boot: self.boot,
            seq: self.seq,
            uptime: self.wall_time() - self.booted_at,
            wall_time: self.wall_time(),
            is_dated: self.is_dated,
            arrivals: 0,
            may_vanish: false,
            is_in_doubt: false,
        });
        self.seq += u64::from(is_taken);
        is_taken
    }

    /// Logs so many short events, and says how many were taken.
    pub fn burst(&mut self, count: usize) -> usize {
        (0..count).filter(|_| self.call(Shape::Text(0))).count()
    }

    /// Serves the flash. `meanwhile` runs whenever that waits, and cancels it with `false`. So does a power cut.
    pub fn serve_with(&mut self, mut meanwhile: impl FnMut(&mut Self) -> bool) -> Option<Served> {
        let log = self.log.clone();
        let mut store = self.store.take().unwrap();
        let mut serving = K::serve(&log, &mut store);
        let mut polls = 0..10_000_000;
        let served = loop {
            polls.next().expect("a serve never ends");
            match serving.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                std::task::Poll::Ready(served) => break Some(served),
                _ if self.chip.state().is_off || !meanwhile(self) => break None,
                _ => {}
            }
        };
        drop(serving);
        self.store = Some(store);
        served
    }

    pub fn serve(&mut self) -> Option<Served> {
        self.serve_with(|_| true)
    }

    /// Has the flash take everything, as before the power is switched off.
    pub fn store(&mut self) -> Option<Served> {
        K::store(&self.log);
        self.serve()
    }

    /// Sends one request, and gives what the backend took of it and its outcome, or else how long to wait.
    /// `meanwhile` runs before the reply comes, and with `false` that never does.
    pub fn send_with(
        &mut self,
        link: Link,
        meanwhile: impl FnOnce(&mut Self) -> bool,
    ) -> Result<(Taken, Outcome), Option<Duration>> {
        let log = self.log.clone();
        let batch = match log.poll() {
            Poll::Send(batch) => batch,
            Poll::Wait(until) => return Err(Some(self.until(until))),
            _ => return Err(None),
        };
        self.requests += 1;
        let sent = if link == Link::Down { Vec::new() } else { events(&batch) };
        let is_bad = sent.iter().any(|event| event["body"].as_str().unwrap().ends_with("bad"));
        let outcome = match link {
            Link::Down => Outcome::Unreachable,
            Link::Failing => Reply::new(503).into(),
            _ if is_bad => Reply::new(422).into(),
            Link::Mute => Outcome::Broken,
            Link::Up => Outcome::Delivered,
        };
        let is_taken = matches!(outcome, Outcome::Broken | Outcome::Delivered);
        let taken = self.books.take(if is_taken { &sent } else { &[] });
        if meanwhile(self) {
            batch.finish(outcome);
        } else {
            std::mem::forget(batch);
        }
        Ok((taken, outcome))
    }

    pub fn send(&mut self, link: Link) -> Result<(Taken, Outcome), Option<Duration>> {
        self.send_with(link, |_| true)
    }

    /// Runs the manual's loop for so long.
    pub fn run(&mut self, time: Duration, link: Link) {
        let end = self.wall_time() + time;
        for _ in 0..100_000 {
            self.serve();
            let left = end - self.wall_time();
            match self.send(link) {
                Ok(_) => {}
                Err(Some(wait)) if wait <= left => self.wait(wait),
                Err(_) => return self.wait(left),
            }
        }
        panic!("the sender never rests");
    }

    /// Logs so many events every two seconds.
    pub fn work(&mut self, rounds: usize, each: usize, link: Link) {
        for _ in 0..rounds {
            self.burst(each);
            self.run(secs(2), link);
        }
    }

    pub fn drain(&mut self) {
        self.run(secs(20_000), Link::Up);
        assert_eq!(self.log.stats().pending, 0);
    }
}
