//! Appending events to the newest segment.

use super::folder::Name;
use super::{Segment, Store, frame};
use crate::entry::encoder::Encoder;
use crate::os::clock::Moment;
use crate::os::host::random;
use master_log_core::adapter::{Ending, Record, Room};
use std::fs::{File, OpenOptions};
use std::io::{self, Seek, SeekFrom, Write};

/// The most that a frame adds to its event.
const FRAME_BYTES: u64 = 64;

pub(super) struct Writer {
    pub id: u64,
    file: File,
    /// Its length and its number of frames, now and before the last write.
    end: (u64, u64),
    end_before: (u64, u64),
    /// The length up to which the cap has room for it.
    limit: u64,
    is_synced: bool,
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
        let (mut json, mut bytes, mut count) = (Vec::new(), Vec::new(), 0);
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
                self.writer.as_ref().filter(|w| w.end.0 + bytes.len() as u64 + size <= w.limit)
            else {
                break;
            };
            // Only the wall clock runs on across restarts.
            let expiry =
                record.deadline().and_then(|deadline| i64::try_from(deadline.as_micros()).ok());
            let expiry = expiry.map(|micros| micros.saturating_add(wall_offset) / 1000);
            frame::write(end.1 + count, expiry, record.strikes(), &json, &mut bytes);
            count += 1;
        }
        self.append(&bytes, count)
    }

    fn append(&mut self, bytes: &[u8], count: u64) -> Ending {
        let Some(writer) = &mut self.writer else { return Ending::Failed };
        let written = writer
            .file
            .seek(SeekFrom::Start(writer.end.0))
            .and_then(|_| writer.file.write_all(bytes));
        (writer.end_before, writer.is_synced) = (writer.end, false);
        writer.end = (writer.end.0 + bytes.len() as u64, writer.end.1 + count);
        let id = writer.id;
        self.segments
            .iter_mut()
            .rfind(|segment| segment.name.id == id)
            .into_iter()
            .for_each(|segment| segment.unread += count);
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
        let _ = file.set_len(end_before.0);
        if let Some(index) = self.position(*id) {
            self.segments[index].unread -= end.1 - end_before.1;
            self.delete_if_finished(index);
        }
        self.close_writer();
    }

    /// Makes sure of a writer with room for `size` bytes, and gives its segment's wall offset.
    fn prepare(&mut self, size: u64, room: Room) -> Result<i64, Ending> {
        if size > self.max_bytes {
            return Err(Ending::TooLarge);
        }
        let now = Moment::now().wall_offset();
        let current = self.writer.as_ref().filter(|writer| writer.end.0 + size <= writer.limit);
        let segment = current
            .and_then(|writer| self.segments.iter().rfind(|segment| segment.name.id == writer.id));
        if let Some(segment) =
            segment.filter(|segment| segment.wall_offset.abs_diff(now) < 1_000_000)
        {
            return Ok(segment.wall_offset);
        }
        self.close_writer();
        let (listing, limit) =
            (self.look().map_err(|error| self.fail(&error))?, self.segment_bytes().max(size));
        if !self.make_room(&listing, limit, room) {
            return Err(Ending::Failed);
        }
        let (segment, file) = match self.reopen_newest(listing.segments.last(), limit - size) {
            Some(newest) => newest,
            None => self.create(listing.segments.last()).map_err(|error| self.fail(&error))?,
        };
        let end = (segment.adopted_len, segment.next_index.unwrap_or(0));
        self.writer = Some(Writer {
            id: segment.name.id,
            file,
            end,
            end_before: end,
            limit,
            is_synced: true,
        });
        Ok(segment.wall_offset)
    }

    /// Goes on where the last run stopped, or short runs in an outage would leave a file each.
    fn reopen_newest(&mut self, newest: Option<&Name>, max_len: u64) -> Option<(Segment, File)> {
        if self
            .segments
            .back()
            .filter(|last| Some(last.name.id) == newest.map(|name| name.id))?
            .name
            .owner
            != self.folder.owner
        {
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

    pub(super) fn sync_writer(&mut self) {
        if let Some(writer) = self.writer.as_mut().filter(|writer| !writer.is_synced) {
            writer.is_synced = true;
            match writer.file.sync_data() {
                Ok(()) => self.folder.sync(),
                Err(error) => self.is_unsynced = self.fail(&error) == Ending::Failed,
            }
        }
    }

    pub(super) fn close_writer(&mut self) {
        self.sync_writer();
        self.writer = None;
    }
}
