//! One event in a file: `RS state SP crc SP index SP expiry SP json LF`.
//!
//! JSON never holds a raw control character, so any such byte is a boundary, and damage to one frame
//! cannot hide the next.

use std::io::{self, BufRead, Write};

const START: u8 = 0x1E;
/// The state stands this far into a frame. It is outside the checksum, so that it can be changed.
pub(super) const STATE_OFFSET: u64 = 1;
const CHECKED_FROM: usize = 13;

/// The state of an event that waits with these strikes, or of one that is settled. It has two bytes,
/// so that no single flipped byte makes an event look settled.
pub(super) fn state(strikes: Option<u8>) -> [u8; 2] {
    match strikes {
        None => *b"--",
        Some(0) => *b"++",
        Some(strikes) => [b'+', b'0' + strikes.min(9)],
    }
}

pub(super) fn write(index: u64, expiry: Option<i64>, strikes: u8, json: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    out.push(START);
    out.extend(state(Some(strikes)));
    let _ = match expiry {
        Some(millis) => write!(out, " 00000000 {index} {millis} "),
        None => write!(out, " 00000000 {index} - "),
    };
    out.extend_from_slice(json);
    let crc = crc32fast::hash(&out[start + CHECKED_FROM..]);
    let _ = write!(&mut out[start + 4..], "{crc:08x}");
    out.push(b'\n');
}

pub(super) struct Frame<'a> {
    pub offset: u64,
    /// `None` once it is settled.
    pub strikes: Option<u8>,
    pub index: u64,
    /// Milliseconds since 1970.
    pub expiry: Option<i64>,
    pub json: &'a [u8],
}

/// The fields of an intact frame, and where its JSON starts.
fn check(bytes: &[u8]) -> Option<(u64, Option<i64>, usize)> {
    let text = |bytes| str::from_utf8(bytes).ok();
    let checked = bytes.get(CHECKED_FROM..)?;
    let crc = u32::from_str_radix(text(&bytes[4..12])?, 16).ok()?;
    let mut parts = checked.splitn(3, |&byte| byte == b' ');
    let (index, expiry, json) = (text(parts.next()?)?, text(parts.next()?)?, parts.next()?);
    let expiry = if expiry == "-" { None } else { Some(expiry.parse().ok()?) };
    (crc == crc32fast::hash(checked)).then_some((
        index.parse().ok()?,
        expiry,
        bytes.len() - json.len(),
    ))
}

fn find_control(bytes: &[u8]) -> Option<usize> {
    // Without an early exit inside a block, the compiler tests it with vector instructions.
    let is_free =
        |block: &&[u8; 32]| block.iter().fold(u8::MAX, |least, &byte| least.min(byte)) >= b' ';
    let start = 32 * bytes.as_chunks().0.iter().take_while(is_free).count();
    Some(start + bytes[start..].iter().position(|&byte| byte < b' ')?)
}

/// What a file holds.
pub(super) struct Survey {
    pub waiting: u64,
    pub damaged: u64,
    pub next_index: u64,
    pub len: u64,
}

/// Reads the intact frames of a file, and skips the rest.
pub(super) struct Frames<R> {
    input: R,
    /// How many bytes have been read.
    position: u64,
    frame: Vec<u8>,
    max_len: usize,
}

impl<R: BufRead> Frames<R> {
    /// A frame longer than `max_len` counts as damage, which bounds the memory.
    pub fn new(input: R, max_len: usize) -> Self {
        Self { input, position: 0, frame: Vec::new(), max_len }
    }

    /// Reads one byte and what follows it up to the next control character, and says if there was any.
    /// Only what starts like a frame is kept.
    fn read_piece(&mut self) -> io::Result<bool> {
        self.frame.clear();
        let Some(&first) = self.input.fill_buf()?.first() else { return Ok(false) };
        let (mut skip, mut keeps) = (1, first == START);
        loop {
            let buffer = self.input.fill_buf()?;
            let end = find_control(&buffer[skip..]).map(|at| at + skip);
            let len = end.unwrap_or(buffer.len());
            keeps &= self.frame.len() + len <= self.max_len;
            if keeps {
                self.frame.extend_from_slice(&buffer[..len])
            } else {
                self.frame.clear()
            }
            self.input.consume(len);
            self.position += len as u64;
            if end.is_some() || len == 0 {
                return Ok(true);
            }
            skip = 0;
        }
    }

    pub fn next(&mut self) -> io::Result<Option<Frame<'_>>> {
        while self.read_piece()? {
            if let Some((index, expiry, json_start)) = check(&self.frame) {
                return Ok(Some(Frame {
                    offset: self.position - self.frame.len() as u64,
                    strikes: match self.frame[STATE_OFFSET as usize..] {
                        [b'-', b'-', ..] => None,
                        [b'+', digit @ b'1'..=b'9', ..] => Some(digit - b'0'),
                        _ => Some(0),
                    },
                    index,
                    expiry,
                    json: &self.frame[json_start..],
                }));
            }
        }
        Ok(None)
    }

    /// Reads to the end.
    pub fn survey(mut self) -> io::Result<Survey> {
        let (mut waiting, mut damaged, mut next_index, mut end) = (0, 0u64, 0, 0);
        while let Some(Frame { index, strikes, offset, .. }) = self.next()? {
            // A gap in the numbers before a delivered event was most likely delivered too. It cannot
            // hold more events than bytes.
            if strikes.is_some() {
                waiting += 1;
                damaged += index.saturating_sub(next_index).min(offset.saturating_sub(end));
            }
            (next_index, end) = (index.saturating_add(1), self.position + 1);
        }
        // Nothing numbers the damage at the end, so it is counted by the mean length of a frame.
        let tail = self.position.saturating_sub(end);
        if tail > 0 {
            let mean = end.checked_div(next_index).unwrap_or(tail).max(1);
            damaged += ((tail + mean / 2) / mean).max(1);
        }
        Ok(Survey { waiting, damaged, next_index, len: self.position })
    }
}
