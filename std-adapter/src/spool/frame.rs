//! One event in a file: `RS state SP crc SP index SP expiry SP json LF`.
//!
//! JSON never holds a raw control character, so any such byte is a boundary, and damage to one frame
//! cannot hide the next.

use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};

const START: u8 = 0x1E;
/// The state stands this far into a frame. It is outside the checksum, so that it can be changed.
pub(super) const STATE_OFFSET: u64 = 1;
const CHECKED_FROM: usize = 13;
/// The most that the state can say, which makes it a `~`.
const MAX_PROGRESS: u8 = 78;
/// A longer frame is read into memory only once its checksum has proved right.
const UNCHECKED_BYTES: u64 = 1 << 20;

/// The state of an event that waits with this progress, or of one that is settled. It has two bytes,
/// so that no single flipped byte makes an event look settled.
pub(super) fn state(progress: Option<u8>) -> [u8; 2] {
    match progress {
        None => *b"--",
        Some(0) => *b"++",
        Some(progress) => [b'+', b'0' + progress.min(MAX_PROGRESS)],
    }
}

pub(super) fn write(index: u64, expiry: Option<i64>, json: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    out.push(START);
    out.extend(state(Some(0)));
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
    pub progress: Option<u8>,
    pub index: u64,
    /// Milliseconds since 1970.
    pub expiry: Option<i64>,
    pub json: &'a [u8],
}

/// The checksum that a frame states.
fn checksum(frame: &[u8]) -> Option<u32> {
    u32::from_str_radix(str::from_utf8(frame.get(4..12)?).ok()?, 16).ok()
}

/// The fields of an intact frame, and where its JSON starts.
fn check(bytes: &[u8]) -> Option<(u64, Option<i64>, usize)> {
    let checked = bytes.get(CHECKED_FROM..)?;
    if checksum(bytes)? != crc32fast::hash(checked) {
        return None;
    }
    let mut parts = checked.splitn(3, |&byte| byte == b' ');
    let index = str::from_utf8(parts.next()?).ok()?.parse().ok()?;
    let expiry = match str::from_utf8(parts.next()?).ok()? {
        "-" => None,
        millis => Some(millis.parse().ok()?),
    };
    Some((index, expiry, bytes.len() - parts.next()?.len()))
}

fn find_control(bytes: &[u8]) -> Option<usize> {
    // Without an early exit inside a block, the compiler tests it with vector instructions.
    let is_free =
        |block: &&[u8; 32]| block.iter().fold(u8::MAX, |least, &byte| least.min(byte)) >= b' ';
    let start = 32 * bytes.as_chunks().0.iter().take_while(is_free).count();
    Some(start + bytes[start..].iter().position(|&byte| byte < b' ')?)
}

/// What a file holds.
#[derive(Default)]
pub(super) struct Survey {
    pub waiting: u64,
    pub damaged: u64,
    pub next_index: u64,
    pub len: u64,
}

struct Hasher(crc32fast::Hasher);

impl Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Reads the intact frames of a file, and skips the rest.
pub(super) struct Frames<R> {
    input: R,
    /// How many bytes have been read.
    position: u64,
    frame: Vec<u8>,
    max_len: u64,
}

impl<R: BufRead + Seek> Frames<R> {
    /// A frame longer than `max_len` counts as damage.
    pub fn new(input: R, max_len: u64) -> Self {
        Self { input, position: 0, frame: Vec::new(), max_len }
    }

    /// Reads one byte and what follows it up to the next control character, and says if there was any.
    /// Only what may be a frame is kept.
    fn read_piece(&mut self) -> io::Result<bool> {
        self.frame.clear();
        self.frame.shrink_to(2 * UNCHECKED_BYTES as usize);
        let Some(&first) = self.input.fill_buf()?.first() else { return Ok(false) };
        let start = self.position;
        let mut skip = 1;
        loop {
            let buffer = self.input.fill_buf()?;
            let end = find_control(&buffer[skip..]).map(|at| at + skip);
            let len = end.unwrap_or(buffer.len());
            if first == START && self.position - start < UNCHECKED_BYTES {
                self.frame.extend_from_slice(&buffer[..len]);
            }
            self.input.consume(len);
            self.position += len as u64;
            if end.is_some() || len == 0 {
                break;
            }
            skip = 0;
        }
        let len = self.position - start;
        if first != START || len > self.max_len {
            self.frame.clear();
        } else if len > self.frame.len() as u64 {
            self.read_rest_if_intact(len - self.frame.len() as u64)?;
        }
        Ok(true)
    }

    /// Goes over the last `len` bytes again, which did not fit in `frame`.
    fn read_rest_if_intact(&mut self, len: u64) -> io::Result<()> {
        let rest = SeekFrom::Start(self.position - len);
        let mut hasher = Hasher(crc32fast::Hasher::new());
        hasher.0.update(&self.frame[CHECKED_FROM..]);
        self.input.seek(rest)?;
        io::copy(&mut self.input.by_ref().take(len), &mut hasher)?;
        if checksum(&self.frame) == Some(hasher.0.finalize()) {
            self.input.seek(rest)?;
            self.frame.try_reserve_exact(len.try_into().unwrap_or(usize::MAX))?;
            self.input.by_ref().take(len).read_to_end(&mut self.frame)?;
        } else {
            self.frame.clear();
        }
        Ok(())
    }

    pub fn next(&mut self) -> io::Result<Option<Frame<'_>>> {
        while self.read_piece()? {
            if let Some((index, expiry, json_start)) = check(&self.frame) {
                return Ok(Some(Frame {
                    offset: self.position - self.frame.len() as u64,
                    progress: match self.frame[STATE_OFFSET as usize..] {
                        [b'-', b'-', ..] => None,
                        [b'+', byte @ b'1'..=b'~', ..] => Some(byte - b'0'),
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

    /// Reads up to the first event that is still to be sent, and says if there is one.
    pub fn has_waiting(mut self) -> io::Result<bool> {
        while let Some(frame) = self.next()? {
            if frame.progress.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Reads to the end.
    pub fn survey(mut self) -> io::Result<Survey> {
        let mut survey = Survey::default();
        let mut end = 0;
        while let Some(Frame { index, progress, offset, .. }) = self.next()? {
            // A gap in the numbers before a delivered event was most likely delivered too. It cannot
            // hold more events than bytes.
            if progress.is_some() {
                let gap = index.saturating_sub(survey.next_index);
                survey.waiting += 1;
                survey.damaged += gap.min(offset.saturating_sub(end));
            }
            survey.next_index = index.saturating_add(1);
            end = self.position + 1;
        }
        // Nothing numbers the damage at the end, so it is counted by the mean length of a frame.
        let tail = self.position.saturating_sub(end);
        if tail > 0 {
            let mean = end.checked_div(survey.next_index).unwrap_or(tail).max(1);
            survey.damaged += ((tail + mean / 2) / mean).max(1);
        }
        Ok(Survey { len: self.position, ..survey })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::{BufReader, Cursor};

    fn frames(file: &[u8]) -> Frames<impl BufRead + Seek> {
        Frames::new(BufReader::new(Cursor::new(file)), u64::MAX)
    }

    #[test]
    fn a_large_frame_is_held_in_memory_only_if_it_is_intact() {
        let json = vec![b'x'; 8 << 20];
        let mut file = Vec::new();
        write(0, None, &json, &mut file);
        let last_of_json = file.len() - 2;
        write(1, None, b"next", &mut file);
        let mut intact = frames(&file);
        assert!(intact.next().unwrap().unwrap().json == json);
        assert_eq!(intact.next().unwrap().unwrap().json, b"next");

        for at in [5, 100, last_of_json] {
            let mut file = file.clone();
            file[at] = b'y';
            let mut damaged = frames(&file);
            assert!(damaged.read_piece().unwrap());
            assert!(damaged.frame.capacity() <= 3 << 20);
            let next = damaged.next().unwrap().unwrap();
            assert_eq!((next.offset, next.json), (last_of_json as u64 + 2, &b"next"[..]));
        }
    }

    #[test]
    fn the_state_holds_progress_up_to_78_and_its_digits_mean_what_they_did() {
        for progress in 0..=u8::MAX {
            let mut file = Vec::new();
            write(0, None, b"{}", &mut file);
            file[1..3].copy_from_slice(&state(Some(progress)));
            assert_eq!(frames(&file).next().unwrap().unwrap().progress, Some(progress.min(78)));
        }
        let states = [0, 1, 9, 78].map(|progress| state(Some(progress)));
        assert_eq!(states, [*b"++", *b"+1", *b"+9", *b"+~"]);
    }
}
