//! Resets, and a count of them.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Resets the chip at once, as a watchdog does. RAM keeps its contents.
pub fn now() -> ! {
    cortex_m::peripheral::SCB::sys_reset()
}

/// Overwrites all of RAM and resets, which is the nearest that QEMU comes to a power cut.
pub fn cut_power() -> ! {
    const RAM_START: u32 = 0x2000_0000;
    const RESET_CONTROL: u32 = 0xE000_ED0C;
    const RESET_REQUEST: u32 = 0x05FA_0004;
    // SAFETY: interrupts are off and the code uses only registers, so nothing reads RAM again.
    unsafe {
        core::arch::asm!(
            "cpsid i",
            "ldr r1, =_stack_start",
            "2: stmia r0!, {{r3}}",
            "cmp r0, r1",
            "bne 2b",
            "str r3, [r2]",
            "3: b 3b",
            ".ltorg",
            in("r0") RAM_START,
            in("r2") RESET_CONTROL,
            in("r3") RESET_REQUEST,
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
