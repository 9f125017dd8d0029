//! A week in the life of the battery node, in simulated time: a reading every 15 minutes, a radio that loses
//! a fifth of its packets each way, a day's outage, an alarm, a power cut and an update.

use crate::battery::{self, Cause, Chip, MESSAGE_LEN};
use crate::nor::Nor;
use crate::uplink::{Gateway, Uplink};
use master_log_core::{Assembler, Clock, Identity, Instant, MockClock, Receipt, Timestamp};
use std::error::Error;
use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

pub const READINGS: u32 = 7 * 24 * 4;
pub const READING_INTERVAL: Duration = Duration::from_secs(15 * 60);
pub const ALARM: Instant = at(1, 9, 20);
const OUTAGE: Range<Instant> = at(2, 6, 0)..at(3, 6, 0);
/// It comes in the outage, when the node has the most to lose.
const POWER_CUT: Instant = at(2, 20, 40);
const UPDATE: Instant = at(5, 11, 50);
/// The node gets a day to send what it still has.
const END: Instant = at(8, 0, 0);
const LOST_PERCENT: u8 = 20;
const NODE_ADDRESS: u64 = 3;

const fn at(day: u64, hour: u64, minute: u64) -> Instant {
    Instant::from_millis(((day * 24 + hour) * 60 + minute) * 60_000)
}

/// What the node transmitted, repeats included.
#[derive(Debug, Default)]
pub struct Airtime {
    pub packets: u32,
    pub bytes: u32,
    pub packets_in_outage: u32,
}

impl fmt::Display for Airtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [packets, bytes] =
            [self.packets, self.bytes].map(|sum| f64::from(sum) / f64::from(READINGS));
        let outage = self.packets_in_outage;
        write!(
            f,
            "{packets:.2} packets and {bytes:.0} bytes a reading, and {outage} packets in the outage"
        )
    }
}

/// The radio, and the gateway at its other end.
struct Link<'a> {
    clock: &'a MockClock,
    gateway: Gateway<&'a MockClock>,
    assembler: Assembler<1, MESSAGE_LEN>,
    random: fastrand::Rng,
    airtime: Airtime,
}

impl Link<'_> {
    fn carry(&mut self, packet: &[u8]) -> Option<Receipt> {
        let is_out = OUTAGE.contains(&self.clock.now());
        self.airtime.packets += 1;
        self.airtime.bytes += packet.len() as u32;
        self.airtime.packets_in_outage += u32::from(is_out);
        if is_out || self.loses() {
            return None;
        }
        let rssi = self.random.i8(-120..-90);
        let heard = self.clock.now().as_micros() / 1_000_000;
        let forward =
            |whole: &[u8]| self.gateway.forward_with(whole, &[("rssi", &rssi), ("heard", &heard)]);
        let receipt = self.assembler.receive(NODE_ADDRESS, packet, forward).ok();
        receipt.filter(|_| !self.loses())
    }

    fn loses(&mut self) -> bool {
        self.random.u8(..100) < LOST_PERCENT
    }
}

/// What wakes the node, apart from its logger. The next is last.
fn agenda() -> Vec<(Instant, Cause)> {
    let readings = (0..READINGS).map(|n| (at(0, 0, 0) + READING_INTERVAL * n, Cause::Reading(n)));
    let mut agenda = Vec::from_iter(readings);
    agenda.extend([(ALARM, Cause::Alarm), (POWER_CUT, Cause::BrownOut)]);
    agenda.sort_by_key(|(time, _)| std::cmp::Reverse(*time));
    agenda
}

/// Runs the week, which ends about now. `seed` decides which packets are lost.
pub fn run(url: &str, key: &str, seed: u64) -> Result<Airtime, Box<dyn Error>> {
    let mut uplink = Uplink::new(url, key)?;
    let clock = MockClock::new();
    let mut random = fastrand::Rng::with_seed(seed);
    let mut chip = Chip {
        version: "1.0.0",
        retained: Vec::from_iter((0..512).map(|_| AtomicU32::new(random.u32(..)))).leak(),
        flash: Nor::new(4),
        random: random.fork(),
    };
    let mut link = Link {
        clock: &clock,
        gateway: Gateway::new(&clock),
        assembler: Assembler::new(),
        random: random.fork(),
        airtime: Airtime::default(),
    };
    let start = SystemTime::UNIX_EPOCH.elapsed()? - END.duration_since(clock.now());
    link.gateway.identify(Identity::new("gateway", "1.0.0", random.u64(..)));
    link.gateway.set_wall_time(Timestamp::from_unix(start.as_secs() as i64, 0));

    let mut agenda = agenda();
    let mut asked_for = None;
    while let Some((time, cause)) = agenda
        .pop_if(|(time, _)| asked_for.is_none_or(|asked_for| *time <= asked_for))
        .or(asked_for.filter(|&time| time < END).map(|time| (time, Cause::Logger)))
    {
        let slept = time.duration_since(clock.now());
        clock.advance_to(time);
        if time >= UPDATE {
            chip.version = "1.1.0";
        }
        let sleep = battery::wake(&mut chip, cause, slept, &mut |packet| link.carry(packet));
        asked_for = sleep.map(|sleep| time + sleep);
        if let Cause::BrownOut = cause {
            chip.retained.iter().for_each(|word| word.store(random.u32(..), Relaxed));
        }
        link.gateway.flush();
        uplink.deliver(&link.gateway);
    }
    if link.gateway.stats().pending > 0 {
        return Err(format!("check the endpoint and the key: {:?}", link.gateway).into());
    }
    Ok(link.airtime)
}
