//! Reading the oldest events, and marking on the disk those that are settled.

use super::{Segment, Store, Tracked};
use crate::spool::event::{Spooled, to_deadline};
use crate::spool::frame::{DONE, STATE_OFFSET};
use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind};

impl Store {
    /// The next events: at most `count`, and no more once they have `bytes`. Each must then be
    /// passed to [`Self::track`].
    pub fn read(&mut self, count: usize, bytes: usize) -> Vec<Spooled> {
        let (mut events, mut taken) = (Vec::new(), 0);
        while events.len() < count
            && taken < bytes
            && let Some(index) = self.segments.iter().position(|segment| segment.unread > 0)
        {
            let read = self.read_one(index);
            let segment = &mut self.segments[index];
            match read {
                Ok(event) => {
                    (segment.unread, segment.out) = (segment.unread - 1, segment.out + 1);
                    taken += event.json.len();
                    events.push(event);
                }
                Err(error)
                    if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof) =>
                {
                    self.news.should_read_again = true;
                    self.fail(&error);
                    break;
                }
                Err(error) => {
                    let is_evicted = error.kind() == ErrorKind::NotFound;
                    let lost =
                        if is_evicted { &mut self.news.evicted } else { &mut self.news.unreadable };
                    *lost += std::mem::take(&mut segment.unread);
                    self.writer.take_if(|writer| writer.id == segment.name.id);
                }
            }
        }
        self.delete_finished();
        events
    }

    fn read_one(&mut self, index: usize) -> io::Result<Spooled> {
        let Segment { name, is_adopted, wall_offset, .. } = self.segments[index];
        let frames = match self.reader.take() {
            Some((id, frames)) if id == name.id => frames,
            _ => self.frames(name)?,
        };
        let (_, frames) = self.reader.insert((name.id, frames));
        loop {
            let frame = frames.next()?.ok_or(ErrorKind::UnexpectedEof)?;
            if !frame.is_done {
                let (json, place) = (frame.json.to_vec(), (name.id, frame.offset));
                let deadline = frame.expiry.map(|expiry| to_deadline(expiry, wall_offset));
                return Ok(Spooled { json, deadline, is_adopted, place });
            }
        }
    }

    /// Notes the `seq` that an event has in the engine, or that it was dropped on the way.
    pub fn track(&mut self, event: &Spooled, seq: Option<u64>) {
        self.tracked.push(Tracked { seq, place: event.place });
    }

    /// How many of the engine's events the disk holds too.
    pub fn count_on_disk(&self, mut queued: Vec<u64>) -> usize {
        queued.sort_unstable();
        self.tracked.iter().filter(|tracked| tracked.is_among(&queued)).count()
    }

    /// Marks as done each tracked event whose `seq` is not among those still `queued`.
    pub fn acknowledge(&mut self, mut queued: Vec<u64>) {
        queued.sort_unstable();
        let done =
            Vec::from_iter(self.tracked.extract_if(.., |tracked| !tracked.is_among(&queued)));
        for run in done.chunk_by(|a, b| a.place.0 == b.place.0) {
            let Some(segment) = self.segments.iter_mut().find(|s| s.name.id == run[0].place.0)
            else {
                continue;
            };
            segment.out -= run.len() as u64;
            if segment.unread + segment.out > 0 {
                // If this fails, the events are sent again after a restart, which loses nothing.
                let path = self.folder.segment(segment.name);
                let _ = OpenOptions::new().write(true).open(path).and_then(|file| {
                    run.iter().try_for_each(|event| mark_done(&file, event.place.1 + STATE_OFFSET))
                });
            }
        }
        self.delete_finished();
    }
}

impl Tracked {
    fn is_among(&self, sorted: &[u64]) -> bool {
        self.seq.is_some_and(|seq| sorted.binary_search(&seq).is_ok())
    }
}

#[cfg(unix)]
fn mark_done(file: &File, offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, DONE, offset)
}

#[cfg(not(unix))]
fn mark_done(mut file: &File, offset: u64) -> io::Result<()> {
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Write::write_all(&mut file, DONE)
}
