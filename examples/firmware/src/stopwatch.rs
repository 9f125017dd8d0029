//! The micro:bit's first timer, which counts on whether or not interrupts are served.

use crate::Registers;

const TIMER: Registers = Registers(0x4000_8000);
const START: usize = 0;
const CAPTURE: usize = 0x40;
const WIDTH: usize = 0x508;
const PRESCALER: usize = 0x510;
const CAPTURED: usize = 0x540;
const WIDTH_32_BITS: u32 = 3;
const ONE_MEGAHERTZ: u32 = 4;

/// Starts it from zero. Call it once.
pub fn start() {
    TIMER.set(WIDTH, WIDTH_32_BITS);
    TIMER.set(PRESCALER, ONE_MEGAHERTZ);
    TIMER.set(START, 1);
}

/// The time since [`start`]. QEMU 7 drops a fraction of a count at each reading, so read it seldom.
pub fn micros() -> u32 {
    TIMER.set(CAPTURE, 1);
    TIMER.get(CAPTURED)
}
