//! Bytes, as people really have them, into lines of text.

/// What Windows-1252 has where Latin-1 has control characters.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}',
    '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

/// Takes a line, and whether it was cut.
type Emit<'a> = &'a mut dyn FnMut(&str, bool);

#[derive(Clone, Copy)]
enum Encoding {
    /// UTF-8, with Windows-1252 for the bytes that are not.
    Bytes,
    Utf16(fn([u8; 2]) -> u16),
}

/// Splits at LF, CRLF or CR, and skips blank lines.
pub struct Lines {
    encoding: Option<Encoding>,
    /// Input that cannot be decoded before more comes.
    waiting: Vec<u8>,
    line: Vec<u8>,
    max_len: usize,
    is_cut: bool,
}

/// `None` while the first bytes could still turn out to be UTF-16.
fn detect(start: &[u8]) -> Option<Encoding> {
    match start {
        [0xFF, 0xFE, ..] | [1..0x80, 0, 1..0x80, 0, ..] => {
            Some(Encoding::Utf16(u16::from_le_bytes))
        }
        [0xFE, 0xFF, ..] | [0, 1..0x80, 0, 1..0x80, ..] => {
            Some(Encoding::Utf16(u16::from_be_bytes))
        }
        [] | [_] | [_, 0] | [_, 0, _] | [0, _] | [0, _, 0] => None,
        _ => Some(Encoding::Bytes),
    }
}

impl Lines {
    /// Keeps at most `max_len` bytes of a line.
    pub fn new(max_len: usize) -> Self {
        Self { encoding: None, waiting: Vec::new(), line: Vec::new(), max_len, is_cut: false }
    }

    pub fn push(&mut self, bytes: &[u8], emit: Emit<'_>) {
        let mut input = std::mem::take(&mut self.waiting);
        input.extend_from_slice(bytes);
        self.encoding = self.encoding.or_else(|| detect(&input));
        match self.encoding {
            None => self.waiting = input,
            Some(Encoding::Bytes) => self.split(&input, emit),
            Some(Encoding::Utf16(unit)) => {
                let mut units: Vec<u16> =
                    input.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
                // The first half of a pair waits for the second.
                units.pop_if(|last| (0xD800..0xDC00).contains(last));
                self.waiting = input.split_off(units.len() * 2);
                self.split(String::from_utf16_lossy(&units).as_bytes(), emit);
            }
        }
    }

    /// The input has ended, perhaps without a line end.
    pub fn finish(&mut self, emit: Emit<'_>) {
        if self.encoding.is_none() {
            self.encoding = Some(Encoding::Bytes);
            self.push(&[], emit);
        }
        self.end_line(emit);
    }

    fn split(&mut self, bytes: &[u8], emit: Emit<'_>) {
        for (index, piece) in bytes.split(|&byte| byte == b'\n' || byte == b'\r').enumerate() {
            if index > 0 {
                self.end_line(emit);
            }
            let room = self.max_len - self.line.len();
            self.line.extend_from_slice(&piece[..piece.len().min(room)]);
            self.is_cut |= piece.len() > room;
        }
    }

    fn end_line(&mut self, emit: Emit<'_>) {
        let mut text = String::with_capacity(self.line.len());
        let mut chunks = self.line.utf8_chunks().peekable();
        while let Some(chunk) = chunks.next() {
            text.push_str(chunk.valid());
            // What a cut has left of a character is not Windows-1252.
            if !self.is_cut || chunks.peek().is_some() {
                let decode = |&byte: &u8| {
                    *WINDOWS_1252.get(usize::from(byte) - 0x80).unwrap_or(&byte.into())
                };
                text.extend(chunk.invalid().iter().map(decode));
            }
        }
        // Joined files have a byte-order mark in the middle, and some end in Ctrl-Z or NULs.
        let text = text.trim_start_matches(['\u{feff}', '\0']).trim_end_matches(['\u{1a}', '\0']);
        if !text.trim().is_empty() {
            emit(text, self.is_cut);
        }
        self.line.clear();
        self.is_cut = false;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_lines_are_the_same_wherever_the_input_is_split() {
        let text = "\u{feff}a 🔭\r\n\r\né";
        let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.as_bytes(), &utf16, &utf16[2..]] {
            for size in 1..8 {
                let (mut lines, mut found) = (super::Lines::new(100), Vec::new());
                let emit = &mut |line: &str, _| found.push(line.to_owned());
                bytes.chunks(size).for_each(|chunk| lines.push(chunk, emit));
                lines.finish(emit);
                assert_eq!(found, ["a 🔭", "é"]);
            }
        }
    }
}
