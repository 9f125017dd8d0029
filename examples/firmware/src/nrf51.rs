//! The micro:bit's flash and serial number. On a real board, a HAL has both.

use crate::Registers;
use core::ops::Range;
use embedded_io::Write;
use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};

const PAGE: u32 = 1024;
/// The part of the flash that `build.rs` keeps the program out of. Offsets count from its start.
const SPARE: Registers = Registers(224 * 1024);
const SPARE_LEN: usize = 32 * 1024;
/// The pages that are free for events. The one before them counts the boots.
pub const LOG_PAGES: Range<u32> = PAGE..SPARE_LEN as u32;

const FICR: Registers = Registers(0x1000_0000);
const DEVICE_ID: usize = 0x60;

const NVMC: Registers = Registers(0x4001_E000);
const READY: usize = 0x400;
const CONFIG: usize = 0x504;
const ERASE_PAGE: usize = 0x508;
const READ_ONLY: u32 = 0;
const MAY_WRITE: u32 = 1;
const MAY_ERASE: u32 = 2;

/// `microbit-` and the chip's serial number. `None` after the first call.
pub fn name() -> Option<&'static str> {
    // An identity borrows its name for good, and this lends a static buffer once.
    let name = cortex_m::singleton!(: [u8; 25] = [0; 25])?;
    write!(&mut name[..], "microbit-{:08x}{:08x}", FICR.get(DEVICE_ID + 4), FICR.get(DEVICE_ID))
        .ok()?;
    str::from_utf8(name).ok()
}

/// The spare flash.
pub struct Nvmc;

impl Nvmc {
    /// How many boots came before this one. Call it once.
    pub fn count_boot(&mut self) -> Result<u32, NorFlashErrorKind> {
        // New flash is all ones on a chip, and all zeros in QEMU.
        let boot = Some(SPARE.get(0)).filter(|&count| count != u32::MAX).unwrap_or(0);
        self.erase(0, PAGE)?;
        self.write(0, &(boot + 1).to_le_bytes())?;
        Ok(boot)
    }

    fn change(&mut self, mode: u32, work: impl FnOnce()) {
        NVMC.set(CONFIG, mode);
        work();
        while NVMC.get(READY) == 0 {}
        NVMC.set(CONFIG, READ_ONLY);
    }
}

impl ErrorType for Nvmc {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Nvmc {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), NorFlashErrorKind> {
        check_read(self, offset, bytes.len())?;
        for (at, byte) in (offset as usize..).zip(bytes) {
            *byte = SPARE.get(at & !3).to_le_bytes()[at & 3];
        }
        Ok(())
    }

    fn capacity(&self) -> usize {
        SPARE_LEN
    }
}

impl NorFlash for Nvmc {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = PAGE as usize;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), NorFlashErrorKind> {
        check_erase(self, from, to)?;
        for page in from / PAGE..to / PAGE {
            self.change(MAY_ERASE, || NVMC.set(ERASE_PAGE, SPARE.0 as u32 + page * PAGE));
        }
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), NorFlashErrorKind> {
        check_write(self, offset, bytes.len())?;
        for (index, word) in bytes.as_chunks().0.iter().enumerate() {
            let at = offset as usize + 4 * index;
            self.change(MAY_WRITE, || SPARE.set(at, u32::from_le_bytes(*word)));
        }
        Ok(())
    }
}
