//! One client's segments: appending to the newest, reading from the oldest, and deleting.

use super::folder::{Folder, Listing, Name};
use super::frame::{self, DONE, Frames, STATE_OFFSET};
use crate::clock::{self, Moment};
use crate::host::random;
use crate::problem::{Problem, ProblemKind};
use master_log_core::Instant;
use std::collections::VecDeque;
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufReader, ErrorKind, Write};
use std::path::Path;
use std::time::Duration;

/// An event on its way into or out of the spool.
pub(crate) struct Spooled {
    pub json: Vec<u8>,
    /// In milliseconds since 1970, since only the wall clock runs on across restarts.
    expiry: Option<i64>,
    /// Another client wrote it.
    pub is_adopted: bool,
    /// Its segment's id and its offset there, once it has been read.
    place: (u64, u64),
}

impl Spooled {
    pub fn new(json: Vec<u8>, deadline: Option<Instant>, now: Moment) -> Self {
        let micros = deadline.and_then(|deadline| i64::try_from(deadline.as_micros()).ok());
        let expiry = micros.map(|micros| micros.saturating_add(now.wall_offset()) / 1000);
        Self { json, expiry, is_adopted: false, place: (0, 0) }
    }

    pub fn deadline(&self, now: Moment) -> Option<Instant> {
        let micros = self.expiry?.saturating_mul(1000).saturating_sub(now.wall_offset());
        Some(Instant::from_micros(micros.max(0) as u64))
    }
}

/// What has happened in the store that the counters have to follow.
#[derive(Default)]
pub(crate) struct News {
    pub has_opened: bool,
    pub has_failed: bool,
    /// Events of other clients: intact ones, and damaged ones.
    pub adopted: u64,
    pub found_damaged: u64,
    /// Events that waited here, and were deleted for the cap or could not be read back.
    pub evicted: u64,
    pub unreadable: u64,
    /// The cap also deleted the tracked events before this `seq`.
    pub evicted_before: u64,
    pub problems: Vec<Problem>,
}

struct Segment {
    name: Name,
    is_adopted: bool,
    unread: u64,
    /// Events that were read and are not settled.
    out: u64,
}

struct Writer {
    id: u64,
    file: File,
    len: u64,
    frames: u64,
    is_synced: bool,
}

/// An event that was read, with its `seq` in the engine if it got there.
struct Tracked {
    seq: Option<u64>,
    place: (u64, u64),
}

pub(crate) struct Store {
    folder: Folder,
    max_bytes: u64,
    /// In the order of sending.
    segments: VecDeque<Segment>,
    writer: Option<Writer>,
    reader: Option<(u64, Frames<BufReader<File>>)>,
    tracked: Vec<Tracked>,
    last_sync: Instant,
    /// A failure, or a file of an unknown version, has been reported.
    is_failing: bool,
    has_seen_unknown: bool,
    news: News,
}

impl Store {
    pub fn new(path: &Path, max_bytes: u64) -> Self {
        Self {
            folder: Folder::new(path),
            max_bytes,
            segments: VecDeque::new(),
            writer: None,
            reader: None,
            tracked: Vec::new(),
            last_sync: clock::now(),
            is_failing: false,
            has_seen_unknown: false,
            news: News::default(),
        }
    }

    pub fn take_news(&mut self) -> News {
        std::mem::take(&mut self.news)
    }

    /// Small enough that the cap deletes little at a time, and large enough for few files.
    fn segment_bytes(&self) -> u64 {
        (self.max_bytes / 16).min(4 << 20)
    }

    fn fail(&mut self, error: &io::Error) {
        self.news.has_failed = true;
        if !std::mem::replace(&mut self.is_failing, true) {
            let path = &self.folder.path;
            let text = format!(
                "the spool at {path:?} cannot be used ({error}), so events wait in memory; check \
                 MASTER_LOG_SPOOL_DIR and the disk"
            );
            self.news.problems.push(Problem::new(ProblemKind::Spool, text));
        }
    }

    fn frames(&self, name: Name) -> io::Result<Frames<BufReader<File>>> {
        let file = File::open(self.folder.segment(name))?;
        let max_len = self.max_bytes.max(64 << 20).try_into().unwrap_or(usize::MAX);
        Ok(Frames::new(BufReader::with_capacity(64 << 10, file), max_len))
    }

    /// Opens the folder if need be, takes over what dead clients left, and lists it.
    fn adopt(&mut self) -> io::Result<Listing> {
        let was_open = self.folder.is_open();
        self.folder.open()?;
        self.news.has_opened |= !was_open;
        let mut listing = self.folder.list()?;
        if let Some(name) = listing.unknown.take().filter(|_| !self.has_seen_unknown) {
            self.has_seen_unknown = true;
            let text = format!(
                "the spool at {:?} holds data of an unknown version, such as {name:?}, which is left \
                 as it is; a newer master-log-client can send it",
                self.folder.path
            );
            self.news.problems.push(Problem::new(ProblemKind::Spool, text));
        }
        let me = self.folder.owner;
        listing.owners.retain(|&owner| owner != me && self.folder.clear_if_dead(owner));
        for (name, _) in listing.segments.iter_mut().filter(|s| listing.owners.contains(&s.0.owner))
        {
            let mine = Name { owner: me, ..*name };
            if fs::rename(self.folder.segment(*name), self.folder.segment(mine)).is_err() {
                continue;
            }
            *name = mine;
            match self.frames(mine).and_then(Frames::survey) {
                Ok((unread, damaged)) => {
                    self.news.adopted += unread;
                    self.news.found_damaged += damaged;
                    // It goes behind this client's events so far, so no more may join those.
                    self.close_writer();
                    self.segments.push_back(Segment {
                        name: mine,
                        is_adopted: true,
                        unread,
                        out: 0,
                    });
                }
                Err(error) => self.fail(&error),
            }
        }
        self.delete_finished();
        Ok(listing)
    }

    pub fn sync_and_adopt(&mut self) {
        if let Err(error) = self.adopt() {
            self.fail(&error);
        }
        self.sync();
    }

    fn sync(&mut self) {
        self.last_sync = clock::now();
        if let Some(writer) = self.writer.as_mut().filter(|writer| !writer.is_synced) {
            writer.is_synced = true;
            match writer.file.sync_data() {
                Ok(()) => self.folder.sync(),
                Err(error) => self.fail(&error),
            }
        }
    }

    pub fn sync_every(&mut self, interval: Duration) {
        if clock::now() >= self.last_sync + interval {
            self.sync();
        }
    }

    fn close_writer(&mut self) {
        self.sync();
        self.writer = None;
    }

    /// Writes `events` in order, and says how many of them are on the disk.
    pub fn append(&mut self, events: &[Spooled]) -> usize {
        let mut written = 0;
        while written < events.len() {
            match self.append_some(&events[written..]) {
                Ok(count) => (written, self.is_failing) = (written + count, false),
                Err(error) => {
                    self.fail(&error);
                    break;
                }
            }
        }
        written
    }

    /// Writes as many events as one segment takes, which is at least one.
    fn append_some(&mut self, events: &[Spooled]) -> io::Result<usize> {
        let size = |event: &Spooled| event.json.len() as u64 + 64;
        let limit = self.segment_bytes();
        if self.writer.as_ref().is_some_and(|writer| writer.len + size(&events[0]) > limit) {
            self.close_writer();
        }
        let mut writer = match self.writer.take() {
            Some(writer) => writer,
            None => self.new_segment(limit.max(size(&events[0])))?,
        };
        let (mut bytes, mut count) = (Vec::new(), 0);
        for event in events {
            if count > 0 && writer.len + bytes.len() as u64 + size(event) > limit {
                break;
            }
            frame::write(writer.frames + count, event.expiry, &event.json, &mut bytes);
            count += 1;
        }
        if let Err(error) = writer.file.write_all(&bytes) {
            // Half a frame would count as damage, and a whole one would be sent twice.
            let _ = writer.file.set_len(writer.len).and_then(|()| writer.file.sync_data());
            self.delete_finished();
            return Err(error);
        }
        (writer.len, writer.frames) = (writer.len + bytes.len() as u64, writer.frames + count);
        writer.is_synced = false;
        self.segments.iter_mut().rev().take(1).for_each(|segment| segment.unread += count);
        self.writer = Some(writer);
        Ok(count as usize)
    }

    fn new_segment(&mut self, size: u64) -> io::Result<Writer> {
        if size > self.max_bytes {
            return Err(io::Error::other("an event is larger than MASTER_LOG_SPOOL_MAX_BYTES"));
        }
        let listing = self.adopt()?;
        self.make_room(&listing, size);
        let newest = listing.segments.last().map_or(0, |(name, _)| name.time.saturating_add(1));
        let time = newest.max(Moment::now().wall.as_unix_micros().max(0) as u64);
        let name = Name { time, id: random(), owner: self.folder.owner };
        let file = self.folder.create(name)?;
        self.segments.push_back(Segment { name, is_adopted: false, unread: 0, out: 0 });
        Ok(Writer { id: name.id, file, len: 0, frames: 0, is_synced: true })
    }

    /// Deletes the oldest segments in the folder until `size` more bytes fit. Another client's
    /// newest may still grow, so it counts as full and stays. That client counts its own losses,
    /// when it finds a file gone.
    fn make_room(&mut self, listing: &Listing, size: u64) {
        let mut writers = vec![self.folder.owner];
        let mut total = size;
        for (name, len) in listing.segments.iter().rev() {
            if !writers.contains(&name.owner) {
                total += self.segment_bytes().max(*len);
                writers.push(name.owner);
            }
        }
        writers.truncate(1);
        for &(name, len) in listing.segments.iter().rev() {
            let index = self.segments.iter().position(|segment| segment.name == name);
            if !writers.contains(&name.owner) {
                writers.push(name.owner);
                continue;
            } else if name.owner == self.folder.owner && index.is_none() {
                continue;
            }
            total = total.saturating_add(len);
            if total <= self.max_bytes {
                continue;
            }
            let _ = fs::remove_file(self.folder.segment(name));
            if let Some(segment) = index.and_then(|index| self.segments.remove(index)) {
                self.news.evicted += segment.unread;
                for gone in self.tracked.extract_if(.., |tracked| tracked.place.0 == name.id) {
                    let after = gone.seq.map_or(0, |seq| seq + 1);
                    self.news.evicted_before = self.news.evicted_before.max(after);
                }
                self.reader.take_if(|(id, _)| *id == name.id);
            }
        }
    }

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
        let Segment { name, is_adopted, .. } = self.segments[index];
        let frames = match self.reader.take() {
            Some((id, frames)) if id == name.id => frames,
            _ => self.frames(name)?,
        };
        let (_, frames) = self.reader.insert((name.id, frames));
        loop {
            let frame = frames.next()?.ok_or(ErrorKind::UnexpectedEof)?;
            if !frame.is_done {
                let (json, place) = (frame.json.to_vec(), (name.id, frame.offset));
                return Ok(Spooled { json, expiry: frame.expiry, is_adopted, place });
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

    fn delete_finished(&mut self) {
        self.segments.retain(|segment| {
            let is_finished = segment.unread + segment.out == 0;
            if is_finished {
                self.writer.take_if(|writer| writer.id == segment.name.id);
                self.reader.take_if(|(id, _)| *id == segment.name.id);
                let _ = fs::remove_file(self.folder.segment(segment.name));
            }
            !is_finished
        });
    }

    /// Forgets the segments and releases them. The store can be used again.
    pub fn close(&mut self) {
        (self.writer, self.reader) = (None, None);
        self.segments.clear();
        self.tracked.clear();
        self.folder.close();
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
    file.write_all(DONE)
}
