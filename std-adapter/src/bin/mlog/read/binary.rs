//! Telling a file that is no text from its first bytes.

use super::decode::{Detected, detect};

/// Where a kind of file has its signature, the signature, and what to call the file.
const SIGNATURES: [(usize, &[u8], &str); 14] = [
    (0, b"\x1f\x8b\x08", "gzip data"),
    (0, b"\xfd7zXZ\0", "xz data"),
    (0, b"\x28\xb5\x2f\xfd", "zstd data"),
    (0, b"\x04\x22\x4d\x18", "LZ4 data"),
    (4, b"1AY&SY", "bzip2 data"),
    (0, b"PK\x03\x04", "a zip archive"),
    (257, b"ustar\0", "a tar archive"),
    (257, b"ustar  \0", "a tar archive"),
    (0, b"LPKSHHRH", "a systemd journal"),
    (0, b"ElfFile\0", "a Windows event log"),
    (0, b"SQLite format 3\0", "an SQLite database"),
    (0, b"\x7fELF", "a program"),
    (0, b"\x89PNG\r\n", "a PNG image"),
    (0, b"%PDF-1.", "a PDF document"),
];

/// A line of text this long does not come about by chance.
const CLEAN_LINE: usize = 12;
/// Fewer control characters than this are a bit of noise, however short the input.
const FEW: usize = 16;

/// What `start` is the start of, if it has a known signature.
pub fn by_signature(start: &[u8]) -> Option<&'static str> {
    let has =
        |at: usize, signature| start.get(at..).is_some_and(|rest| rest.starts_with(signature));
    SIGNATURES.iter().find(|(at, signature, _)| has(*at, signature)).map(|(.., name)| *name)
}

/// Whether `start` is rich in control characters and poor in lines of text. A capture of a serial
/// line has both.
pub fn looks_binary(start: &[u8]) -> bool {
    if matches!(detect(start, true), Some(Detected::Unicode(_))) {
        return false;
    }
    // A hole counts as one byte.
    let mut bytes = start.to_vec();
    bytes.dedup_by(|a, b| *a == 0 && *b == 0);
    let is_control = |byte: &&u8| matches!(**byte, 0..=6 | 0x0E..=0x1A | 0x1C..=0x1F);
    let is_clean = |line: &&[u8]| line.len() >= CLEAN_LINE && !line.iter().any(|b| is_control(&b));
    let lines = bytes.split(|&byte| byte == b'\n').filter(is_clean);
    let clean: usize = lines.filter(|line| str::from_utf8(line).is_ok()).map(<[u8]>::len).sum();
    let controls = bytes.iter().filter(is_control).count();
    controls >= FEW.max(bytes.len() / 16) && clean < bytes.len() / 16
}
