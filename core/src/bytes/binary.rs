//! The pieces of the binary forms: numbers of variable length, and the checksum.

use super::json::Sink;

/// Seven bits to a byte, the lowest first. The top bit says that more follow.
pub(crate) fn put_number(mut n: u64, out: &mut dyn Sink) {
    while n >= 0x80 {
        out.put(&[n as u8 | 0x80]);
        n >>= 7;
    }
    out.put(&[n as u8]);
}

/// The sign goes in the lowest bit, so that small numbers of either sign are short.
pub(crate) fn put_signed(n: i64, out: &mut dyn Sink) {
    put_number((n << 1 ^ n >> 63) as u64, out);
}

/// Bytes that are read from the front. Each method gives `None` if they end too soon.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        let first;
        (first, self.0) = self.0.split_at_checked(len)?;
        Some(first)
    }

    pub fn byte(&mut self) -> Option<u8> {
        self.bytes(1)?.first().copied()
    }

    pub fn number(&mut self) -> Option<u64> {
        let mut n = 0;
        for group in 0..10 {
            let byte = self.byte()?;
            n |= u64::from(byte & 0x7F) << (7 * group);
            if byte < 0x80 {
                return Some(n);
            }
        }
        None
    }

    pub fn signed(&mut self) -> Option<i64> {
        self.number().map(|n| (n >> 1) as i64 ^ -((n & 1) as i64))
    }
}

/// CRC-32 (IEEE), which goes on from `crc`. Half a byte at a time takes a table of only 64 bytes.
pub(crate) fn crc32(crc: u32, bytes: &[u8]) -> u32 {
    const TABLE: [u32; 16] = {
        let (mut table, mut step) = ([0; 16], 0);
        while step < 16 * 4 {
            let value = if step % 4 == 0 { step as u32 / 4 } else { table[step / 4] };
            table[step / 4] = value >> 1 ^ ((value & 1) * 0xEDB8_8320);
            step += 1;
        }
        table
    };
    let half = |crc: u32| crc >> 4 ^ TABLE[crc as usize & 0xF];
    !bytes.iter().fold(!crc, |crc, &byte| half(half(crc ^ u32::from(byte))))
}

/// The checksum that `bytes` must have gone on from to end in `crc`.
#[cfg(feature = "flash")]
pub(crate) fn crc32_start(bytes: &[u8], crc: u32) -> u32 {
    let back = |crc: u32, _| (crc << 1) ^ ((crc >> 31) * 0xDB71_0641);
    !bytes.iter().rev().fold(!crc, |crc, &byte| (0..8).fold(crc, back) ^ u32::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_is_the_usual_one_in_any_pieces() {
        assert_eq!(crc32(crc32(0, b"1234"), b"56789"), 0xCBF4_3926);
    }

    #[test]
    fn numbers_read_back() {
        for n in [0, 1, -1, 63, 64, -65, 1 << 40, i64::MAX, i64::MIN] {
            let mut bytes = std::vec::Vec::new();
            put_signed(n, &mut |piece: &[u8]| bytes.extend(piece));
            assert_eq!(Input(&bytes).signed(), Some(n));
        }
    }
}
