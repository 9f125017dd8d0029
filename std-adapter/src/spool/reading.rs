//! Reading the oldest events, and marking on the disk those that are settled.

use super::frame::{self, Frames, STATE_OFFSET};
use super::{Segment, Store};
use crate::report::problem::Problem;
use master_log_core::Instant;
use master_log_core::adapter::{Ending, Head, Stored};
use std::fs::{File, OpenOptions};
use std::io::{self, BufReader, ErrorKind};
use std::ops::Range;

#[derive(Default)]
pub(super) struct Reader {
    open: Option<(u64, Frames<BufReader<File>>)>,
    /// The JSON of the last read, and its events.
    json: Vec<u8>,
    read: Vec<(Place, Head, Range<usize>, bool)>,
    /// The events that the engine has, by ticket.
    loaded: Vec<(u64, Place)>,
    /// Why the last read failed.
    pub obstacle: Option<Problem>,
}

/// A frame, and the progress that it shows.
#[derive(Clone, Copy)]
struct Place {
    segment: u64,
    offset: u64,
    progress: u8,
}

impl Reader {
    /// Lets go of a segment, and gives the tickets of its loaded events.
    pub fn forget(&mut self, id: u64) -> Option<Range<u64>> {
        self.open.take_if(|(open, _)| *open == id);
        let gone = self.loaded.extract_if(.., |(_, place)| place.segment == id);
        gone.map(|(ticket, _)| ticket..ticket + 1).reduce(|first, last| first.start..last.end)
    }
}

impl Store {
    /// Reads the next events for [`Self::hand_out`]: at most `count`, and no more once they have `bytes`.
    pub fn read(&mut self, count: usize, bytes: usize) -> Ending {
        let me = self.folder.owner;
        self.reader.obstacle = None;
        while self.reader.read.len() < count
            && self.reader.json.len() < bytes
            && let Some(index) =
                self.segments.iter().position(|s| s.unread > 0 || s.name.owner != me)
        {
            let segment = self.segments[index];
            if segment.name.owner != me {
                return self.adopt();
            }
            match self.read_one(segment) {
                Ok(read_len) => {
                    self.segments[index] = Segment {
                        unread: segment.unread - 1,
                        out: segment.out + 1,
                        read_len,
                        ..segment
                    }
                }
                Err(error)
                    if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof) =>
                {
                    self.news.lost[usize::from(self.folder.segment(segment.name).exists())] +=
                        segment.unread;
                    self.segments[index].unread = 0;
                    self.writer.take_if(|writer| writer.id == segment.name.id);
                    self.delete_if_finished(index);
                }
                Err(error) => {
                    self.reader.obstacle = Some(Problem::stuck_backlog(&self.folder.path, &error));
                    return self.fail(&error);
                }
            }
        }
        Ending::Done
    }

    /// Says how far the segment has been read then.
    fn read_one(&mut self, segment: Segment) -> io::Result<u64> {
        let frames = match self.reader.open.take() {
            Some((id, frames)) if id == segment.name.id => frames,
            _ => self.frames(&self.folder.segment(segment.name))?,
        };
        let Reader { open, json, read, .. } = &mut self.reader;
        let (_, frames) = open.insert((segment.name.id, frames));
        loop {
            let frame = frames.next()?.ok_or(ErrorKind::UnexpectedEof)?;
            let Some(progress) = frame.progress.filter(|_| frame.offset >= segment.read_len) else {
                continue;
            };
            let micros = frame
                .expiry
                .map(|millis| millis.saturating_mul(1000).saturating_sub(segment.wall_offset));
            let deadline = micros.map(|micros| Instant::from_micros(micros.max(0) as u64));
            let head = Head { deadline, verbatim: true, ..Head::default() };
            let place = Place { segment: segment.name.id, offset: frame.offset, progress };
            let start = json.len();
            json.extend_from_slice(frame.json);
            read.push((place, head, start..json.len(), frame.offset < segment.adopted_len));
            return Ok(frame.offset + 1);
        }
    }

    /// Gives what was read to `load`, which returns each event's ticket. This does no I/O.
    pub fn hand_out(&mut self, mut load: impl FnMut(&Stored<'_>) -> u64) {
        let Reader { json, read, loaded, .. } = &mut self.reader;
        for (place, head, range, is_adopted) in read.drain(..) {
            let event = Stored { head, text: &json[range], progress: place.progress, is_adopted };
            loaded.push((load(&event), place));
        }
        json.clear();
        json.shrink_to(1 << 20);
    }

    /// Marks each loaded event as settled, or, if its ticket is `held`, with its progress.
    pub fn mark(&mut self, held: &[(u64, u8)]) -> Ending {
        let mut changes = Vec::new();
        self.reader.loaded.retain_mut(|(ticket, place)| {
            let progress =
                held.binary_search_by_key(ticket, |held| held.0).ok().map(|at| held[at].1);
            if progress != Some(place.progress) {
                changes.push((*place, progress));
            }
            progress.inspect(|&progress| place.progress = progress).is_some()
        });
        for run in changes.chunk_by(|a, b| a.0.segment == b.0.segment) {
            let Some(index) = self.position(run[0].0.segment) else { continue };
            self.segments[index].out -=
                run.iter().filter(|(_, progress)| progress.is_none()).count() as u64;
            if !self.delete_if_finished(index) {
                // If this fails, the events are sent again after a restart, which loses nothing.
                let path = self.folder.segment(self.segments[index].name);
                let _ = OpenOptions::new().write(true).open(path).and_then(|file| {
                    run.iter().try_for_each(|(place, progress)| {
                        write_at(&file, &frame::state(*progress), place.offset + STATE_OFFSET)
                    })
                });
            }
        }
        Ending::Done
    }
}

#[cfg(unix)]
fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, offset)
}

#[cfg(not(unix))]
fn write_at(mut file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Write::write_all(&mut file, bytes)
}
