//! The firmware of a node on a battery. Its deep sleep resets the chip, so each wake starts here.

use crate::nor::Nor;
use master_log_core::{
    Event, Fixed, Flash, FlashStore, Identity, Logger, Message, MessagePoll, MockClock, Outcome,
    Receipt, RetainedLean, Settings, Severity,
};
use std::sync::atomic::AtomicU32;
use std::time::Duration;

/// What a LoRaWAN packet holds at its slowest rates in Europe.
pub const PACKET_LEN: usize = 51;
pub const MESSAGE_LEN: usize = 242;
/// How often a packet is sent before the node takes the gateway to be away.
const TRIES: usize = 4;

const SETTINGS: Settings = Settings::new()
    .flush_interval(Duration::from_secs(3600))
    .flush_level(Severity::Error)
    .backoff(Duration::from_secs(240), Duration::from_secs(6 * 3600));

/// What is still there after a deep sleep.
pub struct Chip {
    pub version: &'static str,
    pub retained: &'static [AtomicU32],
    pub flash: Nor,
    pub random: fastrand::Rng,
}

/// Why the chip woke.
#[derive(Clone, Copy)]
pub enum Cause {
    Reading(u32),
    Alarm,
    /// The time has come that the logger asked for.
    Logger,
    /// The supply's monitor warns that the power is going.
    BrownOut,
}

/// Sends a packet, and gives the gateway's answer if one is heard.
pub type Transmit<'a> = &'a mut dyn FnMut(&[u8]) -> Option<Receipt>;

/// One wake. It gives the longest time that the logger lets the chip sleep.
pub fn wake(
    chip: &mut Chip,
    cause: Cause,
    slept: Duration,
    radio: Transmit<'_>,
) -> Option<Duration> {
    let log: Logger<_, 64, 64, (RetainedLean, Flash)> = Logger::new(MockClock::new());
    log.configure(SETTINGS);
    log.identify(Identity::new("tank-3", chip.version, chip.random.u64(..)));
    if !log.resume(chip.retained, slept) {
        log.retain(chip.retained);
    }
    let pages = chip.flash.pages();
    let mut store: FlashStore<_> = FlashStore::new(&mut chip.flash, pages);

    match cause {
        Cause::Reading(number) => {
            let metres = Fixed::new(chip.random.i64(300..500), 2);
            let _ = log.log(&Event::new("reading").fields(&[("n", &number), ("metres", &metres)]));
        }
        Cause::Alarm => _ = log.log(&Event::new("The tank overflows").severity(Severity::Error)),
        Cause::Logger => {}
        Cause::BrownOut => {
            log.store();
            let _ = store.serve(&log);
            return None;
        }
    }
    loop {
        let _ = store.serve(&log);
        match log.poll_message(&mut [0; MESSAGE_LEN]) {
            MessagePoll::Send(message) => {
                let outcome = send(&message, radio);
                message.finish(outcome);
            }
            _ => return log.pause(),
        }
    }
}

/// Each packet is repeated until it is answered, since a lost one would otherwise cost the whole message.
fn send(message: &Message<'_>, radio: Transmit<'_>) -> Outcome {
    let mut fragments = message.fragments();
    while let Some(packet) = fragments.next_packet(&mut [0; PACKET_LEN]) {
        match (0..TRIES).find_map(|_| radio(packet)) {
            Some(Receipt::Whole) => return Outcome::Delivered,
            Some(Receipt::Part) => {}
            None => break,
        }
    }
    Outcome::Unreachable
}
