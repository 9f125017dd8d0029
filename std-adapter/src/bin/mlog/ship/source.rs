//! One input on its way to the client.

use super::{Shipper, warn_of_misfit};
use crate::read::{Event, Origin, Reader};
use crate::terminal::note;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

pub struct Source<'a> {
    shipper: &'a Shipper,
    /// What a message calls it.
    name: String,
    pub reader: Reader,
    /// The reader's lines that the shipper has counted.
    counted: u64,
    /// When what the reader holds back has waited long enough for another line.
    due: Option<Instant>,
    has_told_of_misfit: bool,
    has_told_of_message: bool,
}

impl<'a> Source<'a> {
    pub fn new(shipper: &'a Shipper, name: String, origin: Option<Origin>) -> Self {
        Self {
            shipper,
            name,
            reader: Reader::new(shipper.options.clone(), origin),
            counted: 0,
            due: None,
            has_told_of_misfit: false,
            has_told_of_message: false,
        }
    }

    pub fn due(&self) -> Option<Instant> {
        self.due
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.log(|reader, emit| reader.push(bytes, emit));
    }

    /// The input has ended. If it broke off, a last line without its end is only half a line.
    pub fn finish(&mut self, broke_off: bool) {
        self.log(|reader, emit| reader.finish(broke_off, emit));
    }

    /// Counts the new lines, and lets go of what is due if the input had no more at `silent_at`.
    pub fn take_stock(&mut self, silent_at: Option<Instant>) {
        // A progress bar can keep an input busy for hours without ending a line.
        self.due = self.due.filter(|_| self.reader.count() == self.counted);
        if self.due.is_some() && self.due <= silent_at {
            self.log(|reader, emit| reader.pause(emit));
        }
        let patience = self.reader.patience();
        self.due = patience.map(|patience| self.due.unwrap_or_else(|| Instant::now() + patience));

        self.shipper.counts.lines.fetch_add(self.reader.count() - self.counted, Relaxed);
        self.counted = self.reader.count();
        if let Some(line) = self.reader.first_misfit()
            && !std::mem::replace(&mut self.has_told_of_misfit, true)
        {
            warn_of_misfit(&self.name, line, self.shipper.options.encoding);
        }
    }

    fn log(&mut self, read: impl FnOnce(&mut Reader, &mut dyn FnMut(Event))) {
        read(&mut self.reader, &mut |event| {
            // A serial line may never end, so this cannot wait for the counts.
            if matches!(event, Event::BadMessage)
                && !std::mem::replace(&mut self.has_told_of_message, true)
            {
                note(format_args!(
                    "{} has a device's message that is damaged or of an unknown version; check \
                     the line and its speed",
                    self.name
                ));
            }
            self.shipper.log(event);
        });
    }
}
