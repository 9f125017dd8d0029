//! One client's segments: adopting, appending, and keeping within the cap.

mod reading;

use super::event::{News, Spooled, to_expiry};
use super::folder::{Folder, Listing, Name};
use super::frame::{self, Frames};
use crate::os::clock::{self, Moment};
use crate::os::host::random;
use crate::report::problem::{Problem, ProblemKind};
use master_log_core::Instant;
use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, BufReader, Write};
use std::path::Path;
use std::time::Duration;

struct Segment {
    name: Name,
    is_adopted: bool,
    /// Wall time minus monotonic time when it was started or adopted. Its expiry times are read
    /// with that, so no later jump of the wall clock moves them.
    wall_offset: i64,
    unread: u64,
    /// Events that were read and are not settled.
    out: u64,
}

impl Segment {
    fn new(name: Name, is_adopted: bool, unread: u64) -> Self {
        Self { name, is_adopted, wall_offset: Moment::now().wall_offset(), unread, out: 0 }
    }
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
            self.news.problems.push(unusable(&self.folder.path, error));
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
                    self.segments.push_back(Segment::new(mine, true, unread));
                }
                Err(error) => {
                    // It stays free for the next look.
                    let _ = fs::rename(
                        self.folder.segment(mine),
                        self.folder.segment(Name { owner: random(), ..mine }),
                    );
                    self.fail(&error);
                }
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
        // Another client's cap, or a person, may have deleted files. What was read of them stays in memory.
        let is_gone = |segment: &&Segment| {
            matches!(self.folder.segment(segment.name).try_exists(), Ok(false))
        };
        for name in Vec::from_iter(self.segments.iter().filter(is_gone).map(|segment| segment.name))
        {
            self.news.has_failed |= self.forget(name).is_some();
        }
    }

    /// Writes off a deleted segment, and returns the last `seq` of its events in the engine.
    fn forget(&mut self, name: Name) -> Option<u64> {
        let index = self.segments.iter().position(|segment| segment.name == name)?;
        self.news.evicted += self.segments.remove(index)?.unread;
        self.reader.take_if(|(id, _)| *id == name.id);
        self.writer.take_if(|writer| writer.id == name.id);
        self.tracked
            .extract_if(.., |tracked| tracked.place.0 == name.id)
            .filter_map(|gone| gone.seq)
            .max()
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

    /// Whether `event` is within the cap.
    pub fn can_hold(&self, event: &Spooled) -> bool {
        event.size() <= self.max_bytes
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
        let size = Spooled::size;
        let wall_offset =
            |store: &Self| store.segments.back().map_or(0, |segment| segment.wall_offset);
        let has_jumped = wall_offset(self).abs_diff(Moment::now().wall_offset()) > 1_000_000;
        let limit = self.segment_bytes();
        if self
            .writer
            .as_ref()
            .is_some_and(|writer| has_jumped || writer.len + size(&events[0]) > limit)
        {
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
            let expiry = event.deadline.and_then(|deadline| to_expiry(deadline, wall_offset(self)));
            frame::write(writer.frames + count, expiry, &event.json, &mut bytes);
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
        let listing = self.adopt()?;
        self.make_room(&listing, size);
        let newest = listing.segments.last().map_or(0, |(name, _)| name.time.saturating_add(1));
        let time = newest.max(Moment::now().wall.as_unix_micros().max(0) as u64);
        let name = Name { time, id: random(), owner: self.folder.owner };
        let file = self.folder.create(name)?;
        self.segments.push_back(Segment::new(name, false, 0));
        Ok(Writer { id: name.id, file, len: 0, frames: 0, is_synced: true })
    }

    /// Deletes the oldest segments in the folder until `size` more bytes fit. Another client's
    /// newest may still grow, so it counts as full and stays. That client counts its own losses,
    /// when it finds a file gone.
    fn make_room(&mut self, listing: &Listing, size: u64) {
        let (mut owners, mut total, mut closed) = (vec![self.folder.owner], size, Vec::new());
        for &(name, len) in listing.segments.iter().rev() {
            if !owners.contains(&name.owner) {
                owners.push(name.owner);
                total = total.saturating_add(self.segment_bytes().max(len));
            } else if name.owner != self.folder.owner
                || self.segments.iter().any(|s| s.name == name)
            {
                closed.push((name, len));
            }
        }
        for (name, len) in closed {
            total = total.saturating_add(len);
            if total > self.max_bytes {
                let _ = fs::remove_file(self.folder.segment(name));
                let after = self.forget(name).map_or(0, |seq| seq + 1);
                self.news.evicted_before = self.news.evicted_before.max(after);
            }
        }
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

fn unusable(path: &Path, error: &io::Error) -> Problem {
    let text = format!(
        "the spool at {path:?} cannot be used ({error}), so events wait in memory; check \
         MASTER_LOG_SPOOL_DIR and the disk"
    );
    Problem::new(ProblemKind::Spool, text)
}

/// Locks, writes, syncs and deletes a file in the folder at `path`.
pub(crate) fn try_folder(path: &Path) -> Result<(), Problem> {
    let mut folder = Folder::new(path);
    let name = Name { time: 0, id: random(), owner: folder.owner };
    let written = folder.open().and_then(|()| folder.create(name)).and_then(|mut file| {
        file.write_all(b"\n")?;
        file.sync_data()
    });
    let _ = fs::remove_file(folder.segment(name));
    folder.close();
    written.map_err(|error| unusable(path, &error))
}
