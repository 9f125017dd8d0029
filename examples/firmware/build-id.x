SECTIONS {
  .note.gnu.build-id : { __master_log_build_note = .; KEEP(*(.note.gnu.build-id)) } > FLASH
} INSERT AFTER .rodata;
ASSERT(SIZEOF(.note.gnu.build-id) >= 24, "link with --build-id=sha1");
