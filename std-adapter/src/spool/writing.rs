//! Appending events to the newest segment.

use super::folder::Name;
use super::{Segment, Store, frame};
use crate::entry::encoder::Encoder;
use crate::os::clock::Moment;
use crate::os::host::random;
use master_log_core::adapter::{Ending, Record, Room};
use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};

/// The most that a frame adds to its event.
const FRAME_BYTES: u64 = 64;

pub(super) struct Writer {
    pub id: u64,
    file: File,
    /// Where the file ends, now and before the last write.
    end: End,
    end_before: End,
    /// The length up to which the cap has room for it.
    limit: u64,
}

#[derive(Clone, Copy)]
struct End {
    len: u64,
    frames: u64,
}

impl Store {
    /// How many bytes of records are worth handing to one write.
    pub fn write_bytes(&self) -> usize {
        self.segment_bytes().min(128 << 10) as usize
    }

    /// Writes as many of `records` as one segment takes.
    pub fn write<'a>(
        &mut self,
        records: impl Iterator<Item = Record<'a>>,
        encoder: &Encoder<'_>,
        room: Room,
    ) -> Ending {
        let mut json = Vec::new();
        let mut bytes = Vec::new();
        let mut count = 0;
        let mut wall_offset = 0;
        for record in records {
            json.clear();
            encoder.event(record, &mut json);
            let size = json.len() as u64 + FRAME_BYTES;
            if count == 0 {
                match self.prepare(size, room) {
                    Ok(offset) => wall_offset = offset,
                    Err(ending) => return ending,
                }
            }
            let Some(Writer { end, .. }) =
                self.writer.as_ref().filter(|w| w.end.len + bytes.len() as u64 + size <= w.limit)
            else {
                break;
            };
            // Only the wall clock runs on across restarts.
            let expiry =
                record.deadline().and_then(|deadline| i64::try_from(deadline.as_micros()).ok());
            let expiry = expiry.map(|micros| micros.saturating_add(wall_offset) / 1000);
            frame::write(end.frames + count, expiry, &json, &mut bytes);
            count += 1;
        }
        self.append(&bytes, count)
    }

    fn append(&mut self, bytes: &[u8], count: u64) -> Ending {
        let Some(writer) = &mut self.writer else { return Ending::Failed };
        let written = writer
            .file
            .seek(SeekFrom::Start(writer.end.len))
            .and_then(|_| writer.file.write_all(bytes));
        writer.end_before = writer.end;
        writer.end.len += bytes.len() as u64;
        writer.end.frames += count;
        if let Some(segment) = self.segments.iter_mut().rfind(|s| s.name.id == writer.id) {
            segment.unread += count;
            segment.is_unsynced = true;
        }
        if let Err(error) = written {
            self.take_back();
            return self.fail(&error);
        }
        self.is_failing = false;
        Ending::Written(count as usize)
    }

    /// Undoes the last write. Half a frame would count as damage, and a whole one would be sent twice.
    pub fn take_back(&mut self) {
        let Some(Writer { id, file, end, end_before, .. }) = &self.writer else { return };
        let _ = file.set_len(end_before.len);
        if let Some(index) = self.position(*id) {
            self.segments[index].unread -= end.frames - end_before.frames;
            self.delete_if_finished(index);
        }
        self.writer = None;
    }

    /// Makes sure of a writer with room for `size` bytes, and gives its segment's wall offset.
    fn prepare(&mut self, size: u64, room: Room) -> Result<i64, Ending> {
        if size > self.max_bytes {
            return Err(Ending::TooLarge);
        }
        let now = Moment::now().wall_offset();
        let current = self.writer.as_ref().filter(|writer| writer.end.len + size <= writer.limit);
        let segment = current
            .and_then(|writer| self.segments.iter().rfind(|segment| segment.name.id == writer.id));
        if let Some(segment) =
            segment.filter(|segment| segment.wall_offset.abs_diff(now) < 1_000_000)
        {
            return Ok(segment.wall_offset);
        }
        self.writer = None;
        let listing = self.look().map_err(|error| self.fail(&error))?;
        let limit = self.segment_bytes().max(size);
        if !self.make_room(&listing, limit, room) {
            return Err(Ending::Failed);
        }
        let (segment, file) = match self.reopen_newest(listing.segments.last(), limit - size) {
            Some(newest) => newest,
            None => self.create(listing.segments.last()).map_err(|error| self.fail(&error))?,
        };
        let end = End { len: segment.adopted_len, frames: segment.next_index.unwrap_or(0) };
        self.writer = Some(Writer { id: segment.name.id, file, end, end_before: end, limit });
        Ok(segment.wall_offset)
    }

    /// Goes on where the last run stopped, or short runs in an outage would leave a file each.
    fn reopen_newest(&mut self, newest: Option<&Name>, max_len: u64) -> Option<(Segment, File)> {
        let newest = newest?.id;
        let last = self.segments.back().filter(|last| last.name.id == newest)?;
        if last.name.owner != self.folder.owner {
            self.claim(self.segments.len() - 1)?;
        }
        let last = self.segments.back_mut()?;
        let segment = *last;
        last.next_index
            .take()
            .filter(|&index| segment.adopted_len <= max_len && index <= segment.adopted_len)?;
        Some((
            segment,
            OpenOptions::new().write(true).open(self.folder.segment(segment.name)).ok()?,
        ))
    }

    fn create(&mut self, newest: Option<&Name>) -> io::Result<(Segment, File)> {
        let now = Moment::now().wall.as_unix_micros().max(0) as u64;
        let time = newest.map_or(0, |name| name.time.saturating_add(1)).max(now);
        let segment = Segment::new(Name { time, id: random(), owner: self.folder.owner });
        let file = self.folder.create(segment.name)?;
        self.segments.push_back(segment);
        Ok((segment, file))
    }

    /// Makes every write durable. Nothing else waits for the disk, and a file that is delivered before
    /// this is called never has to.
    pub(super) fn sync_segments(&mut self) -> io::Result<()> {
        let mut result = Ok(());
        let mut has_synced = false;
        for segment in self.segments.iter_mut().filter(|segment| segment.is_unsynced) {
            // A second try would report success for pages that the system has given up on.
            segment.is_unsynced = false;
            let synced = match &self.writer {
                Some(writer) if writer.id == segment.name.id => writer.file.sync_data(),
                _ => {
                    let file =
                        OpenOptions::new().write(true).open(self.folder.segment(segment.name));
                    file.and_then(|file| file.sync_data())
                }
            };
            match synced {
                Ok(()) => has_synced = true,
                // The next look counts its events as lost.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => result = Err(error),
            }
        }
        if has_synced {
            self.folder.sync();
        }
        result
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use std::path::{Path, PathBuf};

    /// A store that has filled three segments, and their paths.
    fn three_segments(folder: &Path) -> (Store, Vec<PathBuf>) {
        let mut store = Store::new(folder, 64 << 10);
        for _ in 0..3 {
            store.prepare(4000, Room::Keep).unwrap();
            assert_eq!(store.append(&[b'x'; 4000], 1), Ending::Written(1));
        }
        let paths = Vec::from_iter(store.segments.iter().map(|s| store.folder.segment(s.name)));
        assert_eq!(paths.len(), 3);
        (store, paths)
    }

    /// Linux refuses to sync `/dev/null`, which shows when that is tried.
    #[test]
    fn a_full_segment_is_synced_once_when_that_is_asked_for_and_not_before() {
        for full in 0..2 {
            let folder = tempfile::tempdir().unwrap();
            let (mut store, paths) = three_segments(folder.path());
            std::fs::remove_file(&paths[full]).unwrap();
            std::os::unix::fs::symlink("/dev/null", &paths[full]).unwrap();
            assert_eq!(store.sync(false), Ending::Failed);
            assert_eq!(store.sync(false), Ending::Done);
        }
    }

    #[test]
    fn a_segment_that_is_gone_needs_no_sync() {
        let folder = tempfile::tempdir().unwrap();
        let (mut store, paths) = three_segments(folder.path());
        std::fs::remove_file(&paths[0]).unwrap();
        assert_eq!(store.sync(false), Ending::Done);
    }
}
