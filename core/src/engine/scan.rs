//! Reading the body of a reply, without keeping any of it.

/// Looks for the start of HTML, or for `accepted` at the top level of a JSON object. It takes a
/// byte at a time, so a reply of any size or depth costs the same few bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(super) struct Scan {
    pub state: Place,
    /// How much of [`KEY`] has been seen.
    matched: u8,
    /// The depth in the JSON, and at last the count.
    pub word: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(super) enum Place {
    Start,
    Tag,
    Json,
    Text,
    Escape,
    Colon,
    Count,
    Counted,
    Html,
    Other,
}

const KEY: &[u8] = b"accepted";
const NO_MATCH: u8 = u8::MAX;

impl Scan {
    pub const START: Self = Self { state: Place::Start, matched: 0, word: 0 };

    pub fn is_over(&self) -> bool {
        matches!(self.state, Place::Counted | Place::Html | Place::Other)
    }

    pub fn push(&mut self, byte: u8) {
        use Place::*;
        self.state = match (self.state, byte) {
            // White space, or a byte-order mark.
            (Start, ..=b' ' | 0xEF | 0xBB | 0xBF) => Start,
            (Start, b'<') => Tag,
            (Start | Json, b'{') | (Json, b'[') => {
                self.word = self.word.saturating_add(1);
                Json
            }
            (Start, _) => Other,
            // The backend sends no markup, so any tag is a page of somebody else's.
            (Tag, b'a'..=b'z' | b'A'..=b'Z' | b'!' | b'?') => Html,
            (Tag, _) => Other,
            (Json, b'}' | b']') => {
                self.word -= 1;
                if self.word == 0 { Other } else { Json }
            }
            (Json, b'"') => {
                self.matched = if self.word == 1 { 0 } else { NO_MATCH };
                Text
            }
            (Text, b'"') if usize::from(self.matched) == KEY.len() => Colon,
            (Text, b'"') => Json,
            (Text, _) => {
                let expected = KEY.get(usize::from(self.matched)) == Some(&byte);
                self.matched = if expected { self.matched + 1 } else { NO_MATCH };
                if byte == b'\\' { Escape } else { Text }
            }
            (Escape, _) => Text,
            (Colon, ..=b' ' | b':') => Colon,
            (Colon, b'0'..=b'9') => {
                self.word = (byte - b'0').into();
                Count
            }
            (Colon, b',') => Json,
            (Count, b'0'..=b'9') => {
                self.word = self.word.saturating_mul(10).saturating_add((byte - b'0').into());
                Count
            }
            (Count, ..=b' ' | b',' | b'}') => Counted,
            (Colon | Count, _) => Other,
            (state, _) => state,
        };
    }
}
