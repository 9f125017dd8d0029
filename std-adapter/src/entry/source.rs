//! The place in the program that an event comes from.

use super::json::{write_integer, write_string};
use std::panic::Location;

#[derive(Clone, Copy, Default)]
pub(crate) struct Source<'a> {
    pub target: Option<&'a str>,
    pub file: Option<&'a str>,
    pub line: Option<u32>,
}

impl<'a> Source<'a> {
    pub fn at(place: &'a Location<'_>) -> Self {
        Self { target: None, file: Some(place.file()), line: Some(place.line()) }
    }

    /// The bytes of its texts.
    pub fn len(self) -> usize {
        self.target.map_or(0, str::len) + self.file.map_or(0, str::len)
    }

    /// Appends it as a JSON object.
    #[inline]
    pub fn write(self, json: &mut Vec<u8>) {
        json.push(b'{');
        for (key, text) in [(&b"\"target\":"[..], self.target), (b"\"file\":", self.file)] {
            if let Some(text) = text {
                json.extend_from_slice(key);
                write_string(text, json);
                json.push(b',');
            }
        }
        if let Some(line) = self.line {
            json.extend_from_slice(b"\"line\":");
            write_integer(line, json);
        }
        json.pop_if(|last| *last == b',');
        json.push(b'}');
    }
}
