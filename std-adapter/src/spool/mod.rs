//! The journal's medium on a host: files in a folder that several processes may share.
//!
//! A [`Store`] does the engine's chores and decides nothing about sending. `docs/spool-reference.md` has
//! the format, which every later version must read. It may use `entry`, `report` and `os`.

mod adopting;
mod cap;
mod folder;
mod frame;
pub(crate) mod inspecting;
mod lock;
mod reading;
mod writing;

use crate::os::clock::Moment;
use crate::os::host::random;
use crate::report::problem::Problem;
use folder::{Folder, Name};
use frame::Frames;
use master_log_core::adapter::{Ending, Room};
use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, BufReader, Write};
use std::ops::Range;
use std::path::Path;

/// What the store has found out, for the engine's counters. Pairs are of events lost to the cap, and
/// to damage.
#[derive(Default)]
pub(crate) struct News {
    /// Events that others left, and whether there may be more.
    pub adopted: u64,
    pub has_more: bool,
    /// Events that others lost.
    pub inherited: [u64; 2],
    /// Events that were lost before they were loaded, and the tickets of those lost after.
    pub lost: [u64; 2],
    pub gone: Vec<Range<u64>>,
    pub problems: Vec<Problem>,
    /// Why some events in the folder cannot be sent, for as long as that lasts.
    pub stuck_backlog: Option<Problem>,
}

/// One file.
#[derive(Clone, Copy)]
struct Segment {
    /// If it names another owner, the file has only been seen so far.
    name: Name,
    /// Wall time minus monotonic time when it was started or adopted. Its expiry times are read
    /// with that, so no later jump of the wall clock moves them.
    wall_offset: i64,
    /// Another client wrote this many bytes of it.
    adopted_len: u64,
    /// The index of its next frame, if it is adopted, whole, and has not been added to.
    next_index: Option<u64>,
    /// The frames before this offset have been read.
    read_len: u64,
    unread: u64,
    /// Events that were read and are not settled.
    out: u64,
    /// It has been written to since the last sync.
    is_unsynced: bool,
}

impl Segment {
    fn new(name: Name) -> Self {
        let wall_offset = Moment::now().wall_offset();
        Self {
            name,
            wall_offset,
            adopted_len: 0,
            next_index: None,
            read_len: 0,
            unread: 0,
            out: 0,
            is_unsynced: false,
        }
    }
}

/// One client's files.
pub(crate) struct Store {
    folder: Folder,
    max_bytes: u64,
    /// In the order of sending.
    segments: VecDeque<Segment>,
    /// How many of them are another's still.
    unclaimed: usize,
    writer: Option<writing::Writer>,
    reader: reading::Reader,
    /// Why the last look could not adopt everything that was free.
    stuck_backlog: Option<Problem>,
    /// A failure, or a file of an unknown version, has been reported.
    is_failing: bool,
    has_seen_unknown: bool,
    news: News,
}

impl Store {
    pub fn new(path: &Path, max_bytes: u64) -> Self {
        lock::watch_forks();
        Self {
            folder: Folder::new(path),
            max_bytes,
            segments: VecDeque::new(),
            unclaimed: 0,
            writer: None,
            reader: reading::Reader::default(),
            stuck_backlog: None,
            is_failing: false,
            has_seen_unknown: false,
            news: News::default(),
        }
    }

    pub fn take_news(&mut self) -> News {
        self.news.has_more |= self.unclaimed > 0;
        self.news.stuck_backlog = self.stuck_backlog.clone().or(self.reader.obstacle.clone());
        std::mem::take(&mut self.news)
    }

    fn fail(&mut self, error: &io::Error) -> Ending {
        if !std::mem::replace(&mut self.is_failing, true) {
            self.news.problems.push(Problem::unusable_spool(&self.folder.path, error));
        }
        Ending::Failed
    }

    fn frames(&self, path: &Path) -> io::Result<Frames<BufReader<File>>> {
        let max_len = self.max_bytes.max(64 << 20);
        Ok(Frames::new(BufReader::with_capacity(64 << 10, File::open(path)?), max_len))
    }

    fn position(&self, id: u64) -> Option<usize> {
        self.segments.iter().position(|segment| segment.name.id == id)
    }

    /// Writes off a segment whose file is gone.
    fn forget(&mut self, index: usize) {
        let Some(Segment { name, unread, .. }) = self.segments.remove(index) else { return };
        self.unclaimed -= usize::from(name.owner != self.folder.owner);
        self.news.lost[0] += unread;
        self.news.gone.extend(self.reader.forget(name.id));
        self.writer.take_if(|writer| writer.id == name.id);
    }

    /// Deletes the segment if all its events are settled, and says whether it did.
    fn delete_if_finished(&mut self, index: usize) -> bool {
        let Segment { name, unread, out, .. } = self.segments[index];
        if unread + out == 0 {
            self.forget(index);
            let _ = fs::remove_file(self.folder.segment(name));
        }
        unread + out == 0
    }

    pub fn sync(&mut self, looks: bool) -> Ending {
        let looked = if looks { self.look().map(drop) } else { Ok(()) };
        let synced = self.sync_segments();
        match looked.and(synced) {
            Ok(()) => Ending::Done,
            Err(error) => self.fail(&error),
        }
    }

    /// Releases the segments. The store can be used again.
    pub fn close(&mut self, room: Room) -> Ending {
        if room == Room::Enforce
            && let Ok(listing) = self.look()
        {
            self.make_room(&listing, 0, room);
        }
        if let Err(error) = self.sync_segments() {
            self.fail(&error);
        }
        self.writer = None;
        self.reader = reading::Reader::default();
        self.news.has_more = std::mem::take(&mut self.unclaimed) > 0;
        self.segments.clear();
        self.folder.close();
        Ending::Done
    }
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
    written.map_err(|error| Problem::unusable_spool(path, &error))
}
