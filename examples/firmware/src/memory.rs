//! Small routines for copying and filling memory, like those of a C library built for size.
//!
//! The ones that come with rustup's targets are unrolled for speed, and take more than a tenth of
//! `minimal`'s flash. Their symbols are weak, so these replace them.

// The registers hold destination, source and length for a copy; destination, length and value for a
// fill. The names that end in 4 or 8 are only called with addresses aligned to that.
core::arch::global_asm!(
    ".macro routine name",
    ".global \\name",
    ".thumb_func",
    "\\name:",
    ".endm",
    //
    ".section .text.__aeabi_memcpy, \"ax\"",
    "routine __aeabi_memcpy8",
    "routine __aeabi_memcpy4",
    "2:  cmp r2, #4",
    "    blo 3f",
    "    ldm r1!, {{r3}}",
    "    stm r0!, {{r3}}",
    "    subs r2, #4",
    "    b 2b",
    "routine __aeabi_memcpy",
    "    movs r3, r0",
    "    orrs r3, r1",
    "    lsls r3, r3, #30",
    "    beq 2b",
    "    b 3f",
    "4:  ldrb r3, [r1, r2]",
    "    strb r3, [r0, r2]",
    "3:  subs r2, #1",
    "    bhs 4b",
    "    bx lr",
    ".size __aeabi_memcpy8, . - __aeabi_memcpy8",
    //
    ".section .text.__aeabi_memset, \"ax\"",
    "routine __aeabi_memclr8",
    "routine __aeabi_memclr4",
    "routine __aeabi_memclr",
    "    movs r2, #0",
    "routine __aeabi_memset8",
    "routine __aeabi_memset4",
    "routine __aeabi_memset",
    "    b 3f",
    "4:  strb r2, [r0, r1]",
    "3:  subs r1, #1",
    "    bhs 4b",
    "    bx lr",
    ".size __aeabi_memclr8, . - __aeabi_memclr8",
);
