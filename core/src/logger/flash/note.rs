//! A frame without events, which keeps the facts about them in the same stream. The newest one counts.

use crate::bytes::binary::{Input, put_number};
use crate::bytes::json::Sink;
use crate::engine::stats::REASONS;
use crate::logger::names::Offset;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Note {
    /// How many notes came before it, which orders frames that are otherwise as old.
    pub serial: u32,
    /// The number of the first event of the boot that wrote it.
    pub boot: u32,
    /// The store's range then.
    pub start: u32,
    pub end: u32,
    /// How far the link had come with the oldest event.
    pub progress: u32,
    /// The wall offset of that boot's events so far, if it has just become known or been corrected.
    pub dating: Offset,
    /// The losses that the backend had not heard of.
    pub losses: [u32; REASONS],
}

impl Note {
    pub fn sum(&self) -> u32 {
        self.losses.iter().fold(0, |sum, &count| sum.saturating_add(count))
    }

    pub fn write(&self, out: &mut dyn Sink) {
        for number in [self.serial, self.boot, self.start, self.end, self.progress] {
            put_number(number.into(), out);
        }
        put_number(self.dating.0, out);
        for (reason, &count) in self.losses.iter().enumerate().filter(|(_, count)| **count > 0) {
            out.put(&[reason as u8]);
            put_number(count.into(), out);
        }
    }

    /// What is missing reads as zero.
    pub fn read(bytes: &[u8]) -> Self {
        let mut input = Input(bytes);
        let mut note = Self::default();
        for number in
            [&mut note.serial, &mut note.boot, &mut note.start, &mut note.end, &mut note.progress]
        {
            *number = input.number().unwrap_or(0) as u32;
        }
        note.dating = Offset(input.number().unwrap_or(0));
        while let (Some(reason), Some(count)) = (input.byte(), input.number()) {
            note.losses
                .get_mut(usize::from(reason))
                .into_iter()
                .for_each(|slot| *slot = count as u32);
        }
        note
    }
}
