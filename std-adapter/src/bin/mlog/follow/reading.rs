//! The thread that reads the files in turn and ships their lines. A full queue holds it up.

use super::Shared;
use super::file::Stage;
use super::files::Files;
use super::marks::Mark;
use crate::input::{self, CHUNK_BYTES, Kind, check_text};
use crate::os::Output;
use crate::read::PATIENCE;
use crate::ship::{Shipper, Source};
use std::collections::HashMap;
use std::ops::ControlFlow::{self, Break, Continue};
use std::time::Instant;

/// So much of a file's start shows its encoding, and whether it is text.
const HEAD_BYTES: usize = 4096;

pub struct Reading<'a> {
    shared: &'a Shared,
    shipper: &'a Shipper,
    has_encoding: bool,
    tee: Option<Output>,
    inputs: HashMap<u64, Input<'a>>,
}

struct Input<'a> {
    source: Source<'a>,
    /// For `--tee`: a line without its end, which would mix with those of other files.
    uncopied: Vec<u8>,
}

/// What a file has for its turn.
enum Turn<'b> {
    /// With the time up to which nothing has followed them, if nothing has.
    Bytes(&'b [u8], Option<Instant>),
    /// No more is to be expected. With the position, unless the file is gone.
    End(Option<u64>),
}

impl<'a> Reading<'a> {
    pub fn new(shared: &'a Shared, shipper: &'a Shipper, has_encoding: bool, tee: bool) -> Self {
        Self {
            shared,
            shipper,
            has_encoding,
            tee: tee.then(Output::stdout),
            inputs: HashMap::new(),
        }
    }

    /// Reads until it is told to stop, or can ship no more. It returns how the copying went.
    pub fn run(mut self) -> std::io::Result<()> {
        let mut buffer = vec![0; CHUNK_BYTES];
        while self.round(&mut buffer).is_continue() {}
        self.tee.as_mut().map_or(Ok(()), Output::finish)
    }

    fn round(&mut self, buffer: &mut [u8]) -> ControlFlow<()> {
        let mut files = self.shared.lock();
        if files.is_stopping || self.shipper.destination.is_closed() {
            return Break(());
        }
        let reports = std::mem::take(&mut files.reports.waiting);
        let mut turns = files.turns();
        turns.extend(self.overdue(&files));
        if reports.is_empty() && (turns.is_empty() || files.marks.is_full()) {
            let is_waiting = |input: &Input<'_>| input.source.reader.patience() == Some(PATIENCE);
            files.is_read = turns.is_empty() && !self.inputs.values().any(is_waiting);
            drop(self.shared.looked.wait(files));
            return Continue(());
        }
        drop(files);
        reports.into_iter().for_each(|report| self.shipper.log_entry(report));
        turns.into_iter().try_for_each(|key| self.serve(key, buffer))
    }

    /// The files whose last lines have waited long enough for others to join them.
    fn overdue<'b>(&'b self, files: &'b Files) -> impl Iterator<Item = u64> + use<'a, 'b> {
        let is_overdue = |(key, input): &(&u64, &Input<'_>)| {
            input.source.due().is_some_and(|due| due <= files.looked_at)
                && files.followed.get(key).is_some_and(|file| file.unread() == 0)
        };
        self.inputs.iter().filter(is_overdue).map(|(&key, _)| key)
    }

    fn serve(&mut self, key: u64, buffer: &mut [u8]) -> ControlFlow<()> {
        match self.take_turn(key, buffer) {
            None => Continue(()),
            Some(Turn::Bytes(bytes, silent_at)) => self.ship(key, bytes, silent_at),
            Some(Turn::End(position)) => {
                if let Some(Input { mut source, uncopied }) = self.inputs.remove(&key) {
                    source.finish(false);
                    source.take_stock(None);
                    if let Some(tee) = self.tee.as_mut().filter(|_| !uncopied.is_empty()) {
                        tee.write(&[&uncopied[..], b"\n"].concat());
                    }
                }
                mark(self.shared, self.shipper, key, position)
            }
        }
    }

    fn take_turn<'b>(&mut self, key: u64, buffer: &'b mut [u8]) -> Option<Turn<'b>> {
        let files = &mut *self.shared.lock();
        files.settle(self.shipper);
        let file = files.followed.get_mut(&key).filter(|_| !files.marks.is_full())?;
        if file.stage == Stage::Ended {
            file.stage = Stage::Closed;
            return Some(Turn::End(None));
        } else if file.has_lost_its_writer() {
            file.is_at_rest = true;
            return Some(Turn::End(Some(file.read)));
        } else if !file.is_readable() {
            return Some(Turn::Bytes(&[], (file.unread() == 0).then_some(files.looked_at)));
        }
        if !self.inputs.contains_key(&key) {
            let head = file.head(&mut buffer[..HEAD_BYTES], &files.budget);
            let head =
                head.inspect_err(|error| files.reports.unreadable(file.path(), error)).ok()?;
            if let Err(fault) = check_text(head, Kind::Stream, self.has_encoding) {
                if file.read == 0 {
                    files.reports.trouble(file.path(), fault);
                }
                file.read = file.checkpoint.seen.len;
                return Some(Turn::End(Some(file.read)));
            }
            let name = match file.read {
                0 => input::name(file.path()),
                read => format!("{}, from byte {read} on,", input::name(file.path())),
            };
            let origin = ("log_file", file.checkpoint.name.display().to_string());
            let mut source = Source::new(self.shipper, name, Some(origin));
            if file.read > 0 {
                source.reader.resume(head, file.read);
            }
            self.inputs.insert(key, Input { source, uncopied: Vec::new() });
        }
        let bytes = file.read(buffer, &files.budget);
        let bytes = bytes.inspect_err(|error| files.reports.unreadable(file.path(), error)).ok()?;
        Some(Turn::Bytes(bytes, None))
    }

    /// Line by line, so that a checkpoint can stand after any event.
    fn ship(&mut self, key: u64, bytes: &[u8], silent_at: Option<Instant>) -> ControlFlow<()> {
        let Some(Input { source, uncopied }) = self.inputs.get_mut(&key) else {
            return Continue(());
        };
        if let Some(tee) = &mut self.tee {
            uncopied.extend_from_slice(bytes);
            let whole = memchr::memrchr(b'\n', uncopied).map_or(0, |end| end + 1);
            let len = if uncopied.len() - whole > CHUNK_BYTES { uncopied.len() } else { whole };
            tee.write(uncopied.drain(..len).as_slice());
        }
        let (shared, shipper) = (self.shared, self.shipper);
        let mut start = 0;
        let shipped = memchr::memchr_iter(b'\n', bytes)
            .map(|end| end + 1)
            .chain([bytes.len()])
            .try_for_each(|end| {
                source.push(&bytes[std::mem::replace(&mut start, end)..end]);
                mark(shared, shipper, key, Some(source.reader.resume_at()))
            });
        source.take_stock(silent_at);
        shipped?;
        mark(shared, shipper, key, Some(source.reader.resume_at()))
    }
}

/// Notes how far the events so far reach into a file, and says whether the reading goes on.
fn mark(shared: &Shared, shipper: &Shipper, file: u64, position: Option<u64>) -> ControlFlow<()> {
    if shipper.is_broken() {
        return Break(());
    }
    let mut files = shared.lock();
    files.marks.add(Mark { events: shipper.taken(), file, position });
    if files.is_stopping { Break(()) } else { Continue(()) }
}
