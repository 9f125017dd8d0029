//! State that outlives a deep sleep. One list of fields serves to save it and to restore it.

use super::binary::{Input, put_number};
use super::json::Buffer;

pub(crate) enum Carry<'a> {
    Save(Buffer<'a>),
    Restore(Input<'a>),
}

impl Carry<'_> {
    /// Saves `value` and gives it back, or gives what was saved in its place.
    #[inline(never)]
    pub fn number(&mut self, value: u64) -> u64 {
        match self {
            Self::Save(out) => {
                put_number(value, out);
                value
            }
            Self::Restore(input) => input.number().unwrap_or(value),
        }
    }

    pub fn word(&mut self, word: &mut u32) {
        *word = self.number((*word).into()) as u32;
    }

    pub fn count(&mut self, count: &mut usize) {
        *count = self.number(*count as u64) as usize;
    }

    pub fn small(&mut self, small: &mut u8) {
        *small = self.number((*small).into()) as u8;
    }

    pub fn flag(&mut self, flag: &mut bool) {
        *flag = self.number((*flag).into()) != 0;
    }
}
