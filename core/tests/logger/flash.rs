//! Events in NOR flash, through outages, power cuts and a chip that fails.

use crate::nor::{Nor, PAGE};
use crate::*;
use embedded_storage::nor_flash::NorFlashErrorKind;
use master_log_core::{Flash, FlashStore, Identity, Loss, Reply, Retained};
use std::task::{Context, Waker};

/// One boot of a device. Each event's body is its boot id and its `seq`.
struct Device<'a, const WORD: usize, K: Keeps<512> = Flash> {
    log: Logger<&'a MockClock, 512, 128, K>,
    store: FlashStore<Nor<WORD>, 256>,
    clock: &'a MockClock,
    id: u64,
    logged: u64,
    arrived: Vec<String>,
    reported: u64,
}

impl<'a, const WORD: usize, K: Keeps<512>> Device<'a, WORD, K> {
    fn boot(chip: &Nor<WORD>, clock: &'a MockClock, id: u64) -> Self {
        let (log, store) = (Logger::new(clock), FlashStore::new(chip.clone(), chip.range()));
        log.identify(Identity::new("pump", "1", id));
        Self { log, store, clock, id, logged: 0, arrived: Vec::new(), reported: 0 }
    }

    fn log(&mut self, count: u64) {
        for _ in 0..count {
            self.logged += u64::from(
                self.log.log(&Event::new(&format!("{} {}", self.id, self.logged))).is_ok(),
            );
        }
    }

    fn send(&mut self, answer: &impl Fn(&[&str]) -> Outcome) -> Option<master_log_core::Instant> {
        let batch = match self.log.poll() {
            Poll::Send(batch) => batch,
            Poll::Wait(until) => return Some(until),
            _ => return None,
        };
        let sent = events(&batch);
        let outcome = answer(&bodies(&sent));
        for event in sent.iter().filter(|_| outcome == Outcome::Delivered) {
            if let Some(lost) = event["metadata"]["lost"].as_object() {
                self.reported += lost.values().filter_map(Value::as_u64).sum::<u64>();
            } else if event["tags"][0] != "master-log-client" {
                let name =
                    format!("{} {}", block(event)["run_id"].as_str().unwrap(), block(event)["seq"]);
                assert!(event["body"] == name || event["severity"] == "fatal", "{event}");
                self.arrived.push(name);
            }
        }
        batch.finish(outcome);
        Some(self.clock.now())
    }

    /// Runs the sender's loop for so many seconds.
    fn run_with(&mut self, seconds: u64, answer: impl Fn(&[&str]) -> Outcome) {
        let end = self.clock.now() + ms(seconds * 1000);
        for _ in 0..100_000 {
            let _ = self.store.serve(&self.log);
            let stats = self.log.stats();
            assert_eq!(stats.taken, stats.delivered + stats.pending + stats.lost(), "{stats:?}");
            match self.send(&answer).filter(|&until| until <= end) {
                Some(until) => self.clock.advance_to(until),
                None => return self.clock.advance_to(end),
            }
        }
        panic!("the sender never rests");
    }

    fn run(&mut self, seconds: u64, is_online: bool) {
        self.run_with(
            seconds,
            |_| if is_online { Outcome::Delivered } else { Outcome::Unreachable },
        );
    }

    fn log_slowly(&mut self, rounds: u64, each: u64, is_online: bool) {
        for _ in 0..rounds {
            self.log(each);
            self.run(2, is_online);
        }
    }
}

fn names(id: u64, range: std::ops::Range<u64>) -> Vec<String> {
    range.map(|seq| format!("{id} {seq}")).collect()
}

fn drain<const WORD: usize>(chip: &Nor<WORD>) -> (Vec<String>, u64) {
    let clock = MockClock::new();
    let mut device = Device::<WORD>::boot(chip, &clock, 99);
    device.run(100, true);
    assert_eq!((device.log.stats().pending, device.log.stats().lost()), (0, device.reported));
    (device.arrived, device.reported)
}

#[test]
fn nothing_is_written_while_the_link_is_healthy_unless_that_is_asked_for() {
    let (chip, clock) = (Nor::<4>::new(4, 0), MockClock::new());
    let mut device = Device::<4>::boot(&chip, &clock, 1);
    device.log_slowly(50, 20, true);
    assert_eq!((device.arrived.len(), chip.state().work), (1000, 0));
    device.log(3);
    device.log.store();
    assert_eq!(chip.state().work, 0);
    device.store.serve(&device.log).unwrap();
    assert_eq!(drain(&chip), (names(1, 1000..1003), 0));
    assert_eq!(drain(&chip), (vec![], 0));
}

#[test]
fn an_outage_far_longer_than_ram_holds_is_ridden_out_in_order_and_dated_late() {
    let (chip, clock) = (Nor::<8>::new(64, 0xFF), MockClock::new());
    let mut device = Device::<8>::boot(&chip, &clock, 1);
    device.log_slowly(200, 10, false);
    device.log.set_wall_time(time(400));
    device.log.flush();
    assert_eq!(events(&due(device.log.poll()))[0]["created_at"], "2026-12-21T11:02:00Z");
    device.log.flush();
    device.log_slowly(20, 10, true);
    assert_eq!((device.arrived, device.reported), (names(1, 0..2200), 0));
}

#[test]
fn a_full_flash_drops_the_oldest_reports_them_even_after_a_reset_and_wears_evenly() {
    for resets in [false, true] {
        let (chip, clock) = (Nor::<4>::new(5, 0), MockClock::new());
        let mut device = Device::<4>::boot(&chip, &clock, 1);
        device.log_slowly(300, 10, false);
        let (arrived, reported) = if resets {
            drain(&chip)
        } else {
            device.run(100, true);
            assert_eq!(device.log.stats().count(Loss::SpoolFull), device.reported);
            (device.arrived, device.reported)
        };
        assert!(
            arrived.len() > 100 && arrived == names(1, reported..3000),
            "{arrived:?} {reported}"
        );
        let erases = chip.state().erases.clone();
        assert!(erases.iter().max().unwrap() - erases.iter().min().unwrap() <= 1, "{erases:?}");
    }
}

/// The power goes at every byte of every write and erase, in a boot that fills the flash, drains it and goes on.
fn cut_everywhere<const WORD: usize>(seed: u64) {
    for cut_at in 0.. {
        let (mut rng, chip, clock) = (
            fastrand::Rng::with_seed(seed),
            Nor::<WORD>::new(2, [0, 0xFF][seed as usize % 2]),
            MockClock::new(),
        );
        chip.state().cut_at = Some(cut_at);
        let mut device = Device::<WORD>::boot(&chip, &clock, 1);
        // Each erase, with how many events had been logged by then.
        let (mut stored, mut erases) = (0, Vec::new());
        for round in (0..14).take_while(|_| !chip.state().is_off) {
            device.log(rng.u64(3..9));
            device.log.store();
            let _ = device.store.serve(&device.log);
            if !chip.state().is_off {
                stored = device.logged;
                device.run(1, round == 3 || round == 12);
            }
            erases.resize(chip.state().erases.iter().sum::<u32>() as usize, device.logged);
        }
        if !std::mem::take(&mut chip.state().is_off) {
            assert!(cut_at > 3 * PAGE, "the ring never turned");
            return;
        }
        // The next boot writes too, before the link is back.
        chip.state().cut_at = None;
        let mut second = Device::<WORD>::boot(&chip, &clock, 2);
        second.log(1);
        second.run(2, cut_at % 2 == 0);
        let (later, reported) = drain(&chip);
        let later = [second.arrived, later].concat();
        let missing = names(1, 0..stored)
            .into_iter()
            .filter(|name| !device.arrived.contains(name) && !later.contains(name))
            .count() as u64;
        let counted = device.reported + second.reported + reported;
        assert!(later.contains(&"2 0".to_owned()), "word {WORD}, cut at {cut_at}");
        assert!(
            missing <= counted,
            "word {WORD}, cut at {cut_at}: {missing} missing, {counted} reported"
        );
        // Only the page that was erased last may cost stored events, and an online second boot erases none.
        let spared = names(
            1,
            erases.iter().rev().nth(1).copied().filter(|_| erases.len() > 2).unwrap_or(0)..stored,
        );
        let has_arrived = |name| device.arrived.contains(name) || later.contains(name);
        assert!(cut_at % 2 == 1 || spared.iter().all(has_arrived), "word {WORD}, cut at {cut_at}");
    }
}

#[test]
fn a_power_cut_at_any_byte_loses_only_what_was_not_stored_with_small_words() {
    cut_everywhere::<1>(1);
    cut_everywhere::<2>(2);
    cut_everywhere::<4>(3);
}

#[test]
fn a_power_cut_at_any_byte_loses_only_what_was_not_stored_with_large_words() {
    cut_everywhere::<8>(4);
    cut_everywhere::<16>(5);
    cut_everywhere::<32>(6);
}

#[test]
fn a_flipped_bit_costs_only_its_own_frame_and_is_reported() {
    let (chip, clock) = (Nor::<4>::new(3, 0xFF), MockClock::new());
    Device::<4>::boot(&chip, &clock, 1).log_slowly(12, 3, false);
    let whole = chip.state().bytes.clone();
    for at in 0..whole.len() {
        let mut bytes = whole.clone();
        bytes[at] ^= 1 << (at % 8);
        let (arrived, reported) = drain(&Nor::<4>::holding(bytes));
        assert!(arrived.len() >= 33 && (arrived.len() == 36 || reported > 0), "{at}: {arrived:?}");
    }
}

#[test]
fn a_flash_that_fails_or_is_set_up_wrongly_holds_up_no_event_and_is_not_worn_out() {
    let (chip, clock) = (Nor::<4>::new(8, 0xFF), MockClock::new());
    let mut device = Device::<4>::boot(&chip, &clock, 1);
    device.log_slowly(5, 3, false);
    chip.state().refuses_writes = true;
    device.log(3);
    device.log.store();
    assert_eq!(device.store.serve(&device.log), Err(NorFlashErrorKind::Other));
    device.run(3600, false);
    device.run(60, true);
    assert_eq!(device.arrived, names(1, 0..18));
    assert!(chip.state().erases.iter().sum::<u32>() <= 12);

    for (range, error) in [
        (1..1025, NorFlashErrorKind::NotAligned),
        (0..512, NorFlashErrorKind::OutOfBounds),
        (0..5120, NorFlashErrorKind::OutOfBounds),
    ] {
        let mut device = Device::<4>::boot(&chip, &clock, 2);
        device.store = FlashStore::new(chip.clone(), range);
        assert_eq!(device.store.serve(&device.log), Err(error));
        device.log_slowly(2, 3, true);
        assert_eq!(device.arrived, names(2, 0..6));
    }
}

#[test]
fn stored_events_that_the_backend_fails_on_hold_up_no_others() {
    let (chip, clock) = (Nor::<4>::new(16, 0xFF), MockClock::new());
    Device::<4>::boot(&chip, &clock, 1).log_slowly(10, 4, false);
    let mut device = Device::<4>::boot(&chip, &clock, 2);
    for _ in 0..200 {
        device.log(1);
        device.run_with(3, |sent| {
            if sent.iter().any(|body| body.starts_with("1 ")) {
                Reply::new(403).into()
            } else {
                Outcome::Delivered
            }
        });
    }
    assert_eq!((device.arrived.len(), device.log.stats().count(Loss::Poison)), (200, 40));
}

#[test]
fn an_async_serve_can_be_cancelled_at_any_point() {
    for polls in 1..150 {
        let (chip, clock) = (Nor::<4>::new(40, 0xFF), MockClock::new());
        let mut device = Device::<4>::boot(&chip, &clock, 1);
        for round in 0..40 {
            device.log(if round < 15 { 3 } else { 0 });
            device.log.store();
            for patience in [polls, usize::MAX] {
                let mut serve = Box::pin(device.store.serve_async(&device.log));
                let _ = (0..patience).find(|_| {
                    serve.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready()
                });
            }
            device.send(&|_| if round < 12 { Outcome::Unreachable } else { Outcome::Delivered });
            clock.advance(ms(30_000));
        }
        device.arrived.sort_by_key(|name| name[2..].parse::<u32>().unwrap());
        assert_eq!((device.arrived, device.reported), (names(1, 0..45), 0), "{polls}");
    }
}

#[test]
fn a_handler_stores_everything_with_a_store_of_its_own_while_a_batch_is_out() {
    let (chip, clock) = (Nor::<4>::new(8, 0xFF), MockClock::new());
    let mut device = Device::<4>::boot(&chip, &clock, 1);
    device.log_slowly(10, 4, false);
    device.log.flush();
    std::mem::forget(due(device.log.poll()));
    device.log(5);
    device.log.last_words("the end", None).unwrap();
    FlashStore::<_, 256>::new(chip.clone(), chip.range()).serve(&device.log).unwrap();
    assert_eq!(drain(&chip), (names(1, 0..46), 0));
}

#[test]
fn with_retained_ram_too_a_reset_loses_nothing_and_the_region_never_fills() {
    let (chip, clock, region) = (Nor::<4>::new(32, 0xFF), MockClock::new(), resets::region(200));
    for id in 0..4 {
        let mut device = Device::<4, (Retained, Flash)>::boot(&chip, &clock, id);
        device.log.retain(region);
        device.log_slowly(20, 5, id == 3);
        device.log(2);
        if id == 3 {
            device.run(60, true);
            assert_eq!(device.arrived, Vec::from_iter((0..4).flat_map(|id| names(id, 0..102))));
        }
    }
}

/// `cargo test -p master-log-core --all-features --test logger wear -- --nocapture` prints the manual's figures.
#[test]
fn wear_is_less_when_events_come_together() {
    let wear = [1, 8].map(|each| {
        let (chip, clock) = (Nor::<4>::new(8, 0xFF), MockClock::new());
        let mut device = Device::<4>::boot(&chip, &clock, 1 << 31);
        for n in 0..2000 {
            device
                .log
                .log(
                    &Event::new("reading")
                        .fields(&[("celsius", &(n % 37)), ("pascal", &(100_000 + n * 7))]),
                )
                .unwrap();
            if n % each == 0 {
                device.run(2, false);
            }
        }
        chip.state().erases.iter().sum::<u32>() as usize * PAGE / 2000
    });
    println!("bytes erased for each event, alone and eight at a time: {wear:?}");
    assert!(wear[1] * 2 < wear[0]);
}

#[test]
fn a_flash_of_version_one_is_read() {
    let (chip, log) = (
        Nor::<4>::holding(fixture("flash-v1")),
        Logger::<_, 1024, 256, Flash>::new(MockClock::new()),
    );
    FlashStore::<_>::new(chip.clone(), chip.range()).serve(&log).unwrap();
    check_fixture(&events(&due(log.poll())));
}
