//! The compact form, in which a device stores its events and hands them to a gateway.
//! `docs/compact.md` describes it, and every later version must read it.
//!
//! ```text
//! version | origin | event ... | checksum
//! ```

mod check;
mod line;
mod read;
mod write;

pub(crate) use line::write_line;
pub use line::{LINE_START, read_line};
pub use read::to_json;
pub(crate) use read::{Entry, Reader};
pub(crate) use write::{Packer, write_event_start, write_header};

use crate::bytes::binary::crc32;

/// The first byte. It and the two that follow here are never in UTF-8.
const VERSION_1: u8 = 0xC1;
/// In a text, this, a distance and a length stand for bytes that the message has had already.
const REPEAT: u8 = 0xFD;
/// Ends an event.
pub(crate) const END: u8 = 0xFE;
pub(crate) const CHECKSUM_LEN: usize = 4;

// The first byte of an event. Its low bits are the severity, or all set in a loss report.
const REPORT: u8 = 0b111;
const HAS_TTL: u8 = 1 << 3;
const HAS_CREATED_AT: u8 = 1 << 4;
const HAS_EXPIRES_AT: u8 = 1 << 5;

/// `bytes` without the checksum at their end, if that is right. A store has it cover more by `seed`.
pub(crate) fn unseal(bytes: &[u8], seed: u32) -> Option<&[u8]> {
    let (content, checksum) = bytes.split_last_chunk()?;
    (crc32(seed, content) == u32::from_le_bytes(*checksum)).then_some(content)
}

/// Puts the checksum behind the first `len` bytes, and gives the length with it.
pub(crate) fn seal(bytes: &mut [u8], len: usize, seed: u32) -> usize {
    let checksum = crc32(seed, crate::bytes::math::take(bytes, len));
    len + crate::bytes::math::copy(
        crate::bytes::math::skip_mut(bytes, len),
        &checksum.to_le_bytes(),
    )
}
