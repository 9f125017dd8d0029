//! Seeded lives of devices, with each store and both, alone or as nodes behind a gateway.
//!
//! Over all boots, each call's event reaches the backend, right in every part, or is in a loss report that does.
//! No loss is reported twice. That cannot hold in these windows, and each is marked where it opens:
//!
//! | Window | May cost |
//! |---|---|
//! | RAM is cleared | The calls since the flash last had everything. In an outage that is one flush interval |
//! | A reply is lost, or the boot ends before its record | Its events or losses may be reported as well |
//! | A reset between a write to flash and its record in retained RAM | Its events are in both, and may be reported as well |
//! | The flash is full, and RAM is cleared | A record waits for a free page, so the second row lasts until then, and so does the first for calls that were turned away |
//! | An update cuts off part of a store | What was outside is reported by a guess |
//!
//! `DEVICES_SEEDS=7` replays one seed, and `DEVICES_SEEDS=0..100000` runs many.
//!
//! Known failures, among the first 20,000 seeds of each kind:
//!
//! - 25 lives with flash report too much or send events again. Nearly all have a flash that fails, as 3102 and 4449.
//! - After an update moves the region, 9603 gives an old event another boot's name, and 9615 reports 2²³ losses.

use crate::books::{Shape, Taken};
use crate::device::{Device, Link, Stores};
use crate::{Both, deliver, ms, secs};
use core::time::Duration;
use fastrand::Rng;
use master_log_core::{
    Assembler, Flash, Logger, MessagePoll, MockClock, Outcome, Receipt, Retained, Settings,
};
use std::sync::atomic::Ordering::Relaxed;

const PAGES: usize = 10;
const WORDS: usize = 500;

/// The troubles of one life. Each is left out of many, so that its excuse hides no other fault.
#[derive(Clone, Copy, Debug)]
struct Plan {
    flush_interval: Duration,
    has_sudden_ends: bool,
    has_lost_replies: bool,
    has_bad_events: bool,
    has_failing_flash: bool,
    has_updates: bool,
    has_tasks: bool,
    has_gateway: bool,
}

struct Gateway {
    log: Logger<MockClock, 4096>,
    assembler: Assembler<2, 242>,
}

struct Life<K: Stores, const WORD: usize> {
    device: Device<K, WORD>,
    plan: Plan,
    rng: Rng,
    link: Link,
    /// The calls before this one have arrived, are reported, or are in flash.
    safe: usize,
    /// What the backend took since the flash was last served.
    unrecorded: Vec<Taken>,
    /// The last request found no connection, and had events.
    is_in_outage: bool,
    /// The flash has failed, and the store may be waiting to try again.
    is_store_resting: bool,
    /// A write may have been cancelled, and not yet be read back.
    is_write_open: bool,
}

macro_rules! trace {
    ($life:expr, $($text:tt)*) => {
        if std::env::var_os("DEVICES_TRACE").is_some() {
            let device = &$life.device;
            println!("{} {:?} {}: {} {:?}", device.name, device.wall_time(), device.books.calls.len(), format_args!($($text)*), device.log.stats());
        }
    };
}

impl<K: Stores, const WORD: usize> Life<K, WORD> {
    fn new(plan: Plan, mut rng: Rng) -> Self {
        let settings = Settings::new()
            .flush_interval(plan.flush_interval)
            .batch_size(*rng.choice(&[3, 20, 100]).unwrap())
            .drop_oldest(rng.bool())
            .error_reserve_percent(*rng.choice(&[0, 0, 30]).unwrap());
        let mut device = Device::new(PAGES, WORDS, settings);
        device.pages = rng.usize(0..3)..rng.usize(5..=PAGES);
        device.pages.end = if rng.u8(..4) == 0 { device.pages.start + 2 } else { device.pages.end };
        device.words = 0..rng.usize(200..=WORDS);
        let mut chip = device.chip.state();
        chip.erases_to_zero = rng.u8(..4) == 0;
        chip.has_ecc = rng.bool();
        chip.scribble(0..PAGES * 512 * rng.usize(..2), || rng.u8(..));
        drop(chip);
        device.cut_power();
        Self {
            device,
            plan,
            rng,
            link: Link::Up,
            safe: 0,
            unrecorded: Vec::new(),
            is_in_outage: false,
            is_store_resting: false,
            is_write_open: false,
        }
    }

    fn shape(&mut self) -> Shape {
        match self.rng.u8(..40) {
            0..4 => Shape::Error,
            4..8 => Shape::Full,
            8..11 => Shape::Frame,
            11..13 if !self.plan.has_gateway => Shape::Ttl(self.rng.u64(1..60)),
            13 => Shape::Huge,
            14 if self.plan.has_bad_events => Shape::Bad,
            15..20 => Shape::Text(self.rng.usize(..110)),
            _ => Shape::Text(0),
        }
    }

    fn step(&mut self, gateway: &mut Gateway) {
        match self.rng.u8(..100) {
            0..35 => {
                for _ in 0..*self.rng.choice(&[1, 1, 2, 5, 30]).unwrap() {
                    let shape = self.shape();
                    self.device.call(shape);
                }
                trace!(self, "calls");
            }
            35..75 => {
                let time = ms(*self.rng.choice(&[0, 300, 1500, 1500, 20_000]).unwrap());
                let polls = *self.rng.choice(&[1, 3, 40]).unwrap();
                self.run(time, polls, gateway);
            }
            75..83 => {
                let mute = if self.plan.has_lost_replies { Link::Mute } else { Link::Up };
                let links = [Link::Up, Link::Down, Link::Down, Link::Failing, mute];
                self.link = *self.rng.choice(&links).unwrap();
            }
            83..85 => self.device.set_wall_time(),
            85..87 => self.device.log.flush(),
            87..89 if self.plan.has_failing_flash => self.change_flash(),
            89..93 if K::IN_RAM => {
                self.serve();
                self.before_reset();
                let is_resumed = self.device.sleep(secs(self.rng.u64(..100)));
                trace!(self, "slept {is_resumed}");
            }
            93..96 => self.end_in_order(),
            96.. if self.plan.has_sudden_ends => self.end_suddenly(),
            _ => {}
        }
        let stats = self.device.log.stats();
        assert_eq!(stats.taken, stats.delivered + stats.pending + stats.lost());
    }

    fn change_flash(&mut self) {
        let fault = self.rng.u8(..9);
        let page = self.rng.usize(..PAGES);
        trace!(self, "flash fault {fault} {page}");
        let mut chip = self.device.chip.state();
        chip.refuses_reads = fault == 0;
        chip.refuses_writes = fault == 1 || fault == 2;
        chip.refuses_erases = fault == 2;
        chip.stuck_page = (fault == 3).then_some(page);
        chip.dead_page = (fault == 4).then_some(page);
    }

    /// With tasks, calls come while the flash is at work, and the work may be cancelled.
    fn serve(&mut self) {
        let (rng, has_tasks) = (&mut self.rng, self.plan.has_tasks);
        let calls = self.device.books.calls.len();
        let work = self.device.chip.state().work;
        let served = self.device.serve_with(|device| {
            if has_tasks && rng.u8(..40) == 0 {
                device.burst(rng.usize(..8));
            }
            !has_tasks || rng.u8(..200) > 0
        });
        trace!(self, "served {served:?}");
        self.is_store_resting |= served != Some(Ok(())) && self.plan.has_failing_flash;
        self.is_write_open = served.is_none() || self.is_store_resting;
        if K::IN_FLASH && !self.is_write_open {
            // A full flash gives up no page for a note, unless it is asked to.
            let may_be_full =
                self.device.chip.state().work == work && self.device.log.stats().pending > 0;
            self.unrecorded.retain(|_| may_be_full);
            let now = self.device.wall_time();
            let calls = &self.device.books.calls[..calls];
            let old =
                calls.partition_point(|call| call.wall_time + self.plan.flush_interval <= now);
            let old =
                calls[..old].iter().rposition(|call| call.is_taken).map_or(0, |last| last + 1);
            self.safe = self.safe.max(if self.is_in_outage { old } else { 0 });
        }
    }

    fn run(&mut self, time: Duration, polls: usize, gateway: &mut Gateway) -> bool {
        let end = self.device.wall_time() + time;
        for _ in 0..polls {
            self.serve();
            let had_events = self.device.log.stats().pending > 0;
            let sent = if self.plan.has_gateway { self.send_message(gateway) } else { self.send() };
            trace!(self, "sent {:?} {sent:?}", self.link);
            let left = end.saturating_sub(self.device.wall_time());
            match sent {
                Ok((taken, Outcome::Delivered)) => {
                    self.is_in_outage = false;
                    self.unrecorded.push(taken);
                }
                Ok((taken, outcome)) => {
                    self.is_in_outage = had_events && outcome == Outcome::Unreachable;
                    self.device.books.doubt(&taken);
                }
                Err(Some(wait)) if wait <= left => self.device.wait(wait),
                Err(wait) => {
                    self.device.wait(left);
                    return wait.is_none();
                }
            }
        }
        false
    }

    /// With tasks, calls come and the flash is served while the request is out.
    fn send(&mut self) -> Result<(Taken, Outcome), Option<Duration>> {
        let (rng, has_tasks) = (&mut self.rng, self.plan.has_tasks);
        self.device.send_with(self.link, |device| {
            if has_tasks && rng.u8(..8) == 0 {
                device.burst(rng.usize(..20));
                self.is_store_resting |= device.serve() != Some(Ok(()));
            }
            true
        })
    }

    /// Sends a message in fragments, some of them lost or repeated, of a size that changes.
    fn send_message(
        &mut self,
        gateway: &mut Gateway,
    ) -> Result<(Taken, Outcome), Option<Duration>> {
        let log = self.device.log.clone();
        let mut buffer = [0; 242];
        let message = match log.poll_message(&mut buffer) {
            MessagePoll::Send(message) => message,
            MessagePoll::Wait(until) => return Err(Some(self.device.until(until))),
            _ => return Err(None),
        };
        let mut fragments = message.fragments();
        let mut packet = [0; 242];
        let mut is_whole = false;
        loop {
            let size = *self.rng.choice(&[8, 11, 20, 51, 51, 242]).unwrap();
            let Some(packet) = fragments.next_packet(&mut packet[..size]) else { break };
            let copies = match self.link {
                Link::Down => 0,
                Link::Failing => self.rng.usize(..3),
                Link::Up | Link::Mute => 1,
            };
            for _ in 0..copies {
                let node = self.device.name.len() as u64;
                let forward = |whole: &[u8]| gateway.log.forward(whole);
                is_whole |= gateway.assembler.receive(node, packet, forward) == Ok(Receipt::Whole);
            }
        }
        let arrived = deliver(&gateway.log);
        assert!(arrived.iter().all(|event| crate::block(event)["hostname"] == self.device.name
            || crate::block(event)["hostname"].is_null()));
        let is_heard = is_whole && self.link != Link::Mute;
        let outcome = if is_heard { Outcome::Delivered } else { Outcome::Unreachable };
        message.finish(outcome);
        Ok((self.device.books.take(&arrived), outcome))
    }

    /// Has the flash take everything, and says whether it did.
    fn store(&mut self) -> bool {
        let is_stored = K::IN_FLASH && self.device.store() == Some(Ok(()));
        trace!(self, "stored {is_stored}");
        self.is_store_resting = K::IN_FLASH && !is_stored;
        self.is_write_open = self.is_store_resting;
        if is_stored {
            self.safe = self.device.books.calls.len();
            self.unrecorded.clear();
        }
        is_stored
    }

    fn before_reset(&mut self) {
        let calls = &mut self.device.books.calls[self.safe..];
        if K::IN_FLASH && self.is_write_open {
            calls.iter_mut().for_each(|call| call.is_in_doubt = true);
        }
        self.is_in_outage = false;
        self.is_store_resting = false;
    }

    fn clear_ram(&mut self) {
        let books = &mut self.device.books;
        books.calls[self.safe..].iter_mut().for_each(|call| call.may_vanish = true);
        self.safe = books.calls.len();
        for taken in self.unrecorded.drain(..).filter(|_| K::IN_FLASH) {
            books.doubt(&taken);
        }
    }

    fn end(&mut self, is_power_cut: bool) {
        self.before_reset();
        if is_power_cut || !K::IN_RAM {
            self.clear_ram();
            self.device.cut_power();
        } else {
            self.device.reset();
        }
        trace!(self, "booted, power cut {is_power_cut}");
    }

    fn end_in_order(&mut self) {
        if self.rng.u8(..3) == 0 {
            self.device.call(Shape::LastWords);
            self.device.replace_store();
        }
        let is_power_cut = self.store() && self.rng.bool();
        if self.plan.has_updates && self.rng.bool() {
            self.update();
        }
        self.end(is_power_cut);
    }

    fn end_suddenly(&mut self) {
        match self.rng.u8(..3) {
            0 if K::IN_FLASH => {
                let work = self.device.chip.state().work + self.rng.usize(..300);
                self.device.chip.state().cut_at = Some(work);
                self.store();
                // A write that is torn before its header is whole counts as one event.
                self.device.books.spare_losses += u64::from(self.device.chip.state().is_off);
            }
            1 if !self.plan.has_gateway => {
                self.serve();
                if let Ok((taken, _)) = self.device.send_with(self.link, |_| false) {
                    trace!(self, "unanswered {taken:?}");
                    self.device.books.doubt(&taken);
                }
            }
            _ => {}
        }
        let is_power_cut = self.rng.bool();
        self.end(is_power_cut);
    }

    /// New firmware has its stores elsewhere, and uses for other things what is now outside them.
    fn update(&mut self) {
        let Self { device, rng, .. } = self;
        let (pages, words) = (device.pages.clone(), device.words.clone());
        if rng.bool() {
            device.pages = rng.usize(..=pages.start)..rng.usize(pages.end..=PAGES);
            device.words.end = rng.usize(words.end..=WORDS);
        } else {
            device.pages = rng.usize(0..3)..rng.usize(5..=PAGES);
            device.words = rng.usize(..2) * rng.usize(..60)..rng.usize(260..=WORDS);
            let books = &mut device.books;
            books.named_from = books.calls.len();
            books.calls.iter_mut().for_each(|call| call.may_vanish = true);
            books.spare_losses += 2 + books.calls.len() as u64;
        }
        for page in (0..PAGES).filter(|page| !device.pages.contains(page)) {
            device.chip.state().scribble(page * 512..(page + 1) * 512, || rng.u8(..));
        }
        for word in (0..WORDS).filter(|word| !device.words.contains(word)) {
            device.ram[word].store(rng.u32(..), Relaxed);
        }
        trace!(
            self,
            "updated {pages:?} {words:?} to {:?} {:?}", self.device.pages, self.device.words
        );
    }

    /// All troubles end, and then the books have to balance. One more boot has nothing to add.
    fn finish(&mut self, gateway: &mut Gateway) {
        self.link = Link::Up;
        self.plan.has_tasks = false;
        let mut chip = self.device.chip.state();
        chip.refuses_reads = false;
        chip.refuses_writes = false;
        chip.refuses_erases = false;
        chip.stuck_page = None;
        chip.dead_page = None;
        drop(chip);
        assert!(self.run(secs(100_000), 100_000, gateway), "the sender never rests");
        assert_eq!(self.device.log.stats().pending, 0);
        self.device.books.balance();
        let before = (self.device.books.order.len(), self.device.books.reported());
        let is_power_cut = self.rng.bool();
        self.end(is_power_cut);
        self.run(secs(100), 100, gateway);
        assert_eq!((self.device.books.order.len(), self.device.books.reported()), before);
    }
}

fn live<K: Stores, const WORD: usize>(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let plan = Plan {
        flush_interval: ms(*rng.choice(&[1000, 1000, 10_000]).unwrap()),
        has_sudden_ends: rng.bool(),
        has_lost_replies: rng.u8(..4) == 0,
        has_bad_events: rng.u8(..4) == 0,
        has_failing_flash: rng.u8(..3) == 0,
        has_updates: rng.u8(..4) == 0,
        has_tasks: rng.u8(..3) == 0,
        has_gateway: rng.u8(..4) == 0,
    };
    let mut gateway = Gateway { log: Logger::new(MockClock::new()), assembler: Assembler::new() };
    let names = &["pump", "valve"][..1 + usize::from(plan.has_gateway)];
    let mut lives = Vec::from_iter(names.iter().map(|name| {
        let mut life = Life::<K, WORD>::new(plan, rng.fork());
        life.device.name = name;
        life.device.reset();
        trace!(life, "{plan:?} {:?} {:?}", life.device.pages, life.device.words);
        life
    }));
    for _ in 0..*rng.choice(&[20, 60, 200]).unwrap() {
        lives.iter_mut().for_each(|life| life.step(&mut gateway));
    }
    lives.iter_mut().for_each(|life| life.finish(&mut gateway));
}

fn for_each_seed(count: u64, live: fn(u64)) {
    let number = |text: &str| text.parse::<u64>().expect("DEVICES_SEEDS is a seed or a range");
    let seeds =
        std::env::var("DEVICES_SEEDS").map_or(0..count, |seeds| match seeds.split_once("..") {
            Some((start, end)) => number(start)..number(end),
            None => number(&seeds)..number(&seeds) + 1,
        });
    let failed = seeds.filter(|&seed| std::panic::catch_unwind(|| live(seed)).is_err());
    assert_eq!(Vec::from_iter(failed.take(20)), [0; 0], "these seeds fail");
}

#[test]
fn with_no_store_only_what_ram_held_goes_unreported() {
    for_each_seed(20, live::<(), 4>);
}

#[test]
fn with_retained_ram_each_event_arrives_or_is_reported_once() {
    for_each_seed(100, live::<Retained, 4>);
}

#[test]
fn with_flash_each_event_arrives_or_is_reported_once() {
    for_each_seed(100, live::<Flash, 16>);
}

#[test]
fn with_both_stores_each_event_arrives_or_is_reported_once() {
    for_each_seed(100, live::<Both, 4>);
}
