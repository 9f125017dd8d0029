//! The bytes that give a message its shape, and its checksum.

use crate::bytes::binary::crc32;
use crate::bytes::math::{copy, skip_mut, take};

/// The first byte. A message has version 2 only if it holds a defmt frame.
pub const VERSION_1: u8 = 0xC1;
pub const VERSION_2: u8 = 0xC2;
/// In a text, this, a distance and a length stand for bytes that the message has had already.
pub const REPEAT: u8 = 0xFD;
/// Ends an event. UTF-8 contains neither of the two.
pub const END: u8 = 0xFE;
pub const CHECKSUM_LEN: usize = 4;

// The first byte of an event. Its low bits are the severity, or all set in a loss report.
pub const REPORT: u8 = 0b111;
pub const HAS_TTL: u8 = 1 << 3;
pub const HAS_CREATED_AT: u8 = 1 << 4;
pub const HAS_EXPIRES_AT: u8 = 1 << 5;
pub const HAS_FRAME: u8 = 1 << 6;
pub const HAS_BUILD: u8 = 1 << 7;

/// `bytes` without the checksum at their end, if that is right. A store has it cover more by `seed`.
pub fn unseal(bytes: &[u8], seed: u32) -> Option<&[u8]> {
    let (content, checksum) = bytes.split_last_chunk()?;
    (crc32(seed, content) == u32::from_le_bytes(*checksum)).then_some(content)
}

/// Puts the checksum behind the first `len` bytes, and gives the length with it.
pub fn seal(bytes: &mut [u8], len: usize) -> usize {
    let checksum = crc32(0, take(bytes, len));
    len + copy(skip_mut(bytes, len), &checksum.to_le_bytes())
}
