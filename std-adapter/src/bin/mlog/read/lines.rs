//! Bytes, as people really have them, into lines of text.

use super::decode::{Detected, detect};
use encoding_rs::{Decoder, DecoderResult, Encoding, WINDOWS_1252};
use memchr::{memchr2, memchr3};
use std::borrow::Cow;

/// So many NULs in a row are a hole in a file, and what follows is another line.
const HOLE: usize = 8;
/// Stands for bytes that the decoder could not read. No UTF-8 has it.
const MISFIT: u8 = 0xFF;
/// The memory of a longer line is given back, since there may be thousands of inputs.
const KEPT_BYTES: usize = 4096;

#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub text: &'a str,
    /// It went on beyond the limit.
    pub is_cut: bool,
    /// How many bytes of the input stand before it.
    pub start: u64,
}

type Emit<'a> = &'a mut dyn FnMut(Line<'_>);

enum Decoding {
    /// These first bytes do not show the encoding yet.
    Undecided(Vec<u8>),
    /// UTF-8, with Windows-1252 for the bytes that are not.
    Guessed,
    Known(Decoder),
}

/// Decodes, and splits at LF, CRLF or CR.
pub struct Lines {
    decoding: Decoding,
    given: Option<&'static Encoding>,
    redraws: bool,
    max_len: usize,
    line: Vec<u8>,
    is_cut: bool,
    follows_cr: bool,
    /// The NULs that were read last, which are not in `line` yet.
    nuls: usize,
    number: u64,
    first_misfit: Option<u64>,
    /// How many bytes of the input have been decoded, and how many stand before `line`.
    position: u64,
    start: u64,
    /// The last of them may be the first half of a line end in UTF-16.
    may_be_ending: bool,
}

impl Lines {
    /// Keeps at most `max_len` bytes of a line. With `redraws`, text after a CR replaces the line.
    pub fn new(max_len: usize, given: Option<&'static Encoding>, redraws: bool) -> Self {
        Self {
            decoding: Decoding::Undecided(Vec::new()),
            given,
            redraws,
            max_len,
            line: Vec::new(),
            is_cut: false,
            follows_cr: false,
            nuls: 0,
            number: 0,
            first_misfit: None,
            position: 0,
            start: 0,
            may_be_ending: false,
        }
    }

    /// Goes on at `position` in an input that begins with `head`, which shows its encoding.
    pub fn resume(&mut self, head: &[u8], position: u64) {
        self.decoding = self.decoding_of(head, true).unwrap_or(Decoding::Guessed);
        self.position = position;
        self.start = position;
    }

    /// Where the line starts that has not ended yet.
    pub fn start(&self) -> u64 {
        self.start
    }

    pub fn push(&mut self, bytes: &[u8], emit: Emit<'_>) {
        match &mut self.decoding {
            Decoding::Undecided(start) => {
                start.extend_from_slice(bytes);
                self.decide(false, emit);
            }
            Decoding::Guessed => self.split(bytes, emit),
            Decoding::Known(_) => self.decode_by_line(bytes, emit),
        }
    }

    /// Whether a whole line may be waiting for the encoding to show.
    pub fn is_undecided(&self) -> bool {
        matches!(&self.decoding, Decoding::Undecided(start) if start.ends_with(b"\n"))
    }

    /// The input is silent.
    pub fn pause(&mut self, emit: Emit<'_>) {
        self.decide(self.is_undecided(), emit);
    }

    /// The input has ended, perhaps without a line end.
    pub fn finish(&mut self, emit: Emit<'_>) {
        self.decide(true, emit);
        self.decode(&[], true, emit);
        if !self.line.is_empty() {
            self.end_line(emit);
        }
        self.start = self.position;
    }

    /// The number of the first line whose bytes did not fit the encoding.
    pub fn first_misfit(&self) -> Option<u64> {
        self.first_misfit
    }

    fn decide(&mut self, is_all: bool, emit: Emit<'_>) {
        if let Decoding::Undecided(head) = &self.decoding
            && let Some(decoding) = self.decoding_of(head, is_all)
            && let Decoding::Undecided(head) = std::mem::replace(&mut self.decoding, decoding)
        {
            self.push(&head, emit);
        }
    }

    fn decoding_of(&self, head: &[u8], is_all: bool) -> Option<Decoding> {
        let encoding = match detect(head, is_all)? {
            Detected::Unicode(shown) if shown.is_ascii_compatible() => self.given.and(Some(shown)),
            Detected::Unicode(shown) => Some(shown),
            Detected::Nothing => self.given,
        };
        let decoder = encoding.map(Encoding::new_decoder_without_bom_handling);
        Some(decoder.map_or(Decoding::Guessed, Decoding::Known))
    }

    /// Stops wherever a line may end, so that each line's place in the input is known.
    fn decode_by_line(&mut self, mut bytes: &[u8], emit: Emit<'_>) {
        while !bytes.is_empty() {
            let end = if self.may_be_ending { Some(0) } else { memchr2(b'\n', b'\r', bytes) };
            let (piece, rest) = bytes.split_at(end.map_or(bytes.len(), |end| end + 1));
            self.may_be_ending = matches!(piece, [.., b'\n' | b'\r']);
            self.decode(piece, false, emit);
            bytes = rest;
        }
    }

    fn decode(&mut self, mut bytes: &[u8], is_last: bool, emit: Emit<'_>) {
        let mut text = [0; 4096];
        while let Decoding::Known(decoder) = &mut self.decoding {
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(bytes, &mut text, is_last);
            bytes = &bytes[read..];
            self.position += read as u64;
            self.split(&text[..written], emit);
            match result {
                DecoderResult::InputEmpty => return,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => self.split(&[MISFIT], emit),
            }
        }
    }

    fn split(&mut self, mut bytes: &[u8], emit: Emit<'_>) {
        while !bytes.is_empty() {
            let text_len = memchr3(b'\n', b'\r', 0, bytes).unwrap_or(bytes.len());
            let (text, rest) = bytes.split_at(text_len);
            let nuls = rest.iter().take_while(|&&byte| byte == 0).count();
            let (controls, rest) = rest.split_at(nuls.max(1).min(rest.len()));
            if matches!(self.decoding, Decoding::Guessed) {
                self.position += (text.len() + controls.len()) as u64;
            }
            self.extend(text, emit);
            match controls {
                [end @ (b'\n' | b'\r')] => self.line_end(*end, emit),
                _ => self.nuls = self.nuls.saturating_add(nuls),
            }
            bytes = rest;
        }
    }

    fn extend(&mut self, text: &[u8], emit: Emit<'_>) {
        if text.is_empty() {
            return;
        }
        if std::mem::take(&mut self.follows_cr) {
            self.line.clear();
            self.is_cut = false;
        }
        match std::mem::take(&mut self.nuls) {
            _ if self.line.is_empty() => {}
            HOLE.. => self.end_line(emit),
            few => self.keep(&[0; HOLE][..few]),
        }
        self.keep(text);
    }

    fn keep(&mut self, text: &[u8]) {
        let room = self.max_len - self.line.len();
        self.line.extend_from_slice(&text[..text.len().min(room)]);
        self.is_cut |= text.len() > room;
    }

    fn line_end(&mut self, byte: u8, emit: Emit<'_>) {
        let follows_cr = std::mem::replace(&mut self.follows_cr, byte == b'\r');
        let is_end = if self.redraws { byte == b'\n' } else { !follows_cr };
        if is_end {
            self.end_line(emit);
        }
        if self.line.is_empty() {
            self.start = self.position;
        }
    }

    fn end_line(&mut self, emit: Emit<'_>) {
        self.number += 1;
        // What a cut has left of a character is no sign of another encoding.
        if self.is_cut
            && let Some(last) = self.line.utf8_chunks().last()
        {
            self.line.truncate(self.line.len() - last.invalid().len());
        }
        let text = match (str::from_utf8(&self.line), &self.decoding) {
            (Ok(text), _) => Cow::Borrowed(text),
            (Err(_), Decoding::Known(_)) => String::from_utf8_lossy(&self.line),
            (Err(_), _) => with_windows_1252(&self.line).into(),
        };
        if matches!(text, Cow::Owned(_)) {
            self.first_misfit.get_or_insert(self.number);
        }
        // Joined files have a byte-order mark in the middle, and some end in Ctrl-Z.
        let text = text.trim_start_matches(['\u{feff}', '\0']).trim_end_matches('\u{1a}');
        emit(Line { text, is_cut: self.is_cut, start: self.start });
        self.line.clear();
        self.line.shrink_to(KEPT_BYTES);
        self.is_cut = false;
        self.nuls = 0;
    }
}

pub fn with_windows_1252(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text
}

#[cfg(test)]
mod tests {
    #[track_caller]
    fn assert_lines(bytes: &[u8], redraws: bool, expected: &[&str]) {
        for size in (1..8).chain([bytes.len()]) {
            let (mut lines, mut found) = (super::Lines::new(100, None, redraws), Vec::new());
            let emit = &mut |line: super::Line<'_>| found.push(line.text.to_owned());
            bytes.chunks(size).for_each(|chunk| lines.push(chunk, emit));
            lines.finish(emit);
            assert_eq!(found, expected, "in pieces of {size}");
        }
    }

    fn utf16(text: &str) -> Vec<u8> {
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    }

    #[test]
    fn the_lines_are_the_same_wherever_the_input_is_split() {
        let text = "\u{feff}a 🔭\r\n\r\né";
        for bytes in [text.as_bytes(), &utf16(text), &utf16(text)[2..]] {
            assert_lines(bytes, false, &["a 🔭", "", "é"]);
        }
    }

    #[test]
    fn a_mark_of_utf16_counts_only_if_the_text_bears_it_out() {
        assert_lines(&utf16("\u{feff}晚上好\r\n再见"), false, &["晚上好", "再见"]);
        assert_lines(b"\xff\xfeok\nboot done\n", false, &["ÿþok", "boot done"]);
        assert_lines(b"\xfe\xff\x81\r\nok\r\n", false, &["þÿ\u{81}", "ok"]);
        assert_lines(b"\xff\xfe\0\0\nok", false, &["ÿþ", "ok"]);
    }

    #[test]
    fn a_hole_takes_no_room_and_parts_two_lines() {
        let hole = [0; 300];
        assert_lines(&[&hole[..], b"a\0b", &hole, b"c\n", &hole].concat(), false, &["a\0b", "c"]);
    }

    #[test]
    fn a_redrawn_line_is_its_last_state() {
        assert_lines(b"1%\r50%\r100%\r\r\nnext\n\ra\rb\r", true, &["100%", "next", "b"]);
    }
}
