/* Puts the retained region at the start of RAM, where no update moves it. cortex-m-rt's own .uninit
   follows the other statics, so it moves whenever one of those changes its size.

   Append this to memory.x, and give one static the attribute link_section = ".retained". */
SECTIONS {
  .retained (NOLOAD) : ALIGN(4) {
    KEEP(*(.retained));
  } > RAM
} INSERT BEFORE .data;

ASSERT(ADDR(.retained) == ORIGIN(RAM), "the retained region has moved");
