//! Resets, and a count of them.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

// SAFETY: the linker script defines it, as the end of RAM. Only its address is used.
unsafe extern "C" {
    static _stack_start: u32;
}

/// Resets the chip at once, as a watchdog does. RAM keeps its contents.
pub fn now() -> ! {
    cortex_m::peripheral::SCB::sys_reset()
}

/// Overwrites all of RAM and resets, which is the nearest that QEMU comes to a power cut.
pub fn cut_power() -> ! {
    const RAM_START: usize = 0x2000_0000;
    const RESET_CONTROL: usize = 0xE000_ED0C;
    const RESET_REQUEST: usize = 0x05FA_0004;
    // SAFETY: interrupts are off and the code uses only registers, so nothing reads RAM again.
    unsafe {
        core::arch::asm!(
            "cpsid i",
            "2: stmia {at}!, {{{request}}}",
            "cmp {at}, {end}",
            "bne 2b",
            "str {request}, [{control}]",
            "3: b 3b",
            at = in(reg) RAM_START,
            end = in(reg) &raw const _stack_start,
            control = in(reg) RESET_CONTROL,
            request = in(reg) RESET_REQUEST,
            options(noreturn),
        )
    }
}

/// How many boots came before this one since the power came on. Call it once.
pub fn count_boot() -> u32 {
    // SAFETY: start-up leaves this section as it is, and any bits are a valid `AtomicU32`.
    #[unsafe(link_section = ".uninit.boots")]
    static BOOTS: [AtomicU32; 2] = [const { AtomicU32::new(0) }; 2];

    // The second word tells a count from what RAM holds at power-on.
    let [count, check] = &BOOTS;
    let boot = if check.load(Relaxed) == !count.load(Relaxed) { count.load(Relaxed) } else { 0 };
    count.store(boot + 1, Relaxed);
    check.store(!(boot + 1), Relaxed);
    boot
}
