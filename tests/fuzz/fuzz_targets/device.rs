//! Whatever a device finds in its RAM, in its flash or in a message, only valid events come of it.

#![no_main]

#[path = "../../../core/tests/logger/nor.rs"]
#[allow(dead_code)]
mod nor;

use master_log_client::internal::check_event;
use master_log_core::{
    Assembler, Clock, Event, Flash, FlashStore, Identity, Logger, MockClock, Outcome, Poll,
    Retained, Severity, Timestamp,
};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

static REGION: [AtomicU32; 640] = [const { AtomicU32::new(0) }; 640];

/// What the first release left in retained RAM and in flash.
const OLD_REGION: &str = include_str!("../../../core/tests/data/retained-v1-full.hex");
const OLD_FLASH: &str = include_str!("../../../core/tests/data/flash-v1.hex");

type Log<'a> = Logger<&'a MockClock, 600, 128, (Retained, Flash)>;

/// Bytes to write over the memory, and where.
type Damage<'a> = Vec<(u16, &'a [u8])>;

fn damage(memory: &mut [u8], damage: &Damage<'_>) {
    for &(at, bytes) in damage {
        let from = usize::from(at) % memory.len();
        memory[from..].iter_mut().zip(bytes).for_each(|(slot, byte)| *slot = *byte);
    }
}

fn from_hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

fn check(json: &[u8]) {
    let parsed: serde_json::Value = serde_json::from_slice(json).unwrap();
    parsed["logs"].as_array().unwrap().iter().for_each(|event| check_event(event).unwrap());
}

/// Boots, takes `messages`, logs, and runs until everything is sent or stored.
fn boot(chip: &nor::Nor<4>, messages: &[Vec<u8>], is_online: bool) {
    let clock = MockClock::new();
    let (log, mut store) =
        (Log::new(&clock), FlashStore::<_, 256>::new(chip.clone(), chip.range()));
    log.identify(Identity::new("pump", "1", 1));
    if !log.resume(&REGION, Duration::from_secs(60)) {
        log.retain(&REGION);
    }
    let mut assembler = Assembler::<2, 200>::new();
    for round in 0..1000 {
        if let Some(message) = messages.get(round) {
            let forward = |whole: &[u8]| log.forward_with(whole, &[("n", &round)]);
            let node = round as u64 % 3;
            // It is taken as a packet, and then as a message in fragments.
            let _ = assembler.receive(node, message, forward);
            let cut = message.len().saturating_sub(4) / 2;
            let (start, end) = message.split_at(cut);
            for (header, part) in [(0, start), (0x4000 | cut as u16, end)] {
                let _ = assembler.receive(node, &[&header.to_be_bytes(), part].concat(), forward);
            }
            let _ = log.log(&Event::new("a").fields(&[("n", &round)]));
            let _ = log.log_frame(1, Severity::Info, message);
        }
        store.serve(&log).unwrap();
        let stats = log.stats();
        assert_eq!(stats.taken, stats.delivered + stats.pending + stats.lost());
        match log.poll() {
            Poll::Send(mut batch) if is_online => {
                let mut json = vec![0; batch.content_length()];
                batch.read(&mut json);
                check(&json);
                batch.finish(Outcome::Delivered);
            }
            Poll::Wait(until) => clock.advance_to(until.max(clock.now())),
            _ if round >= messages.len() => {
                assert!(!is_online || log.stats().pending == 0);
                let _ = log.log(&Event::new("only in RAM"));
                if messages.len().is_multiple_of(2) {
                    log.pause();
                }
                return;
            }
            _ => {}
        }
    }
    assert!(!is_online, "it never rests");
}

libfuzzer_sys::fuzz_target!(|input: (Vec<&[u8]>, Damage<'_>, Damage<'_>, bool)| {
    // With a right checksum, the fuzzer gets to the reader behind it.
    let seal = |content: &&[u8]| [*content, &crc32fast::hash(content).to_le_bytes()].concat();
    let messages = Vec::from_iter(input.0.iter().take(20).map(seal));
    for message in &messages {
        let (mut json, now) = (Vec::new(), Timestamp::from_unix(1_800_000_000, 0));
        if master_log_core::adapter::to_json(message, now, &mut [0; 300], &mut |bytes: &[u8]| {
            json.extend(bytes)
        })
        .is_some()
        {
            check(&json);
        }
    }
    REGION.iter().for_each(|word| word.store(0, Relaxed));
    let chip = nor::Nor::new(3, 0xFF);
    boot(&chip, &messages, false);

    let mut ram = Vec::from_iter(REGION.iter().flat_map(|word| word.load(Relaxed).to_le_bytes()));
    let mut flash = chip.state().bytes.clone();
    if input.3 {
        ram = from_hex(OLD_REGION);
        flash = from_hex(OLD_FLASH);
    }
    damage(&mut ram, &input.1);
    damage(&mut flash, &input.2);
    REGION
        .iter()
        .zip(ram.as_chunks().0)
        .for_each(|(word, bytes)| word.store(u32::from_le_bytes(*bytes), Relaxed));
    let chip = nor::Nor::holding(flash);
    boot(&chip, &messages, false);
    boot(&chip, &messages, true);
});
