//! Reading a spool without changing it. No lock is tried, so a live client notices nothing.

use super::folder::{Folder, Name};
use super::frame::Frames;
use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read, Seek};
use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, SystemTime};

/// The longest event that any client takes, with every byte escaped.
const MAX_FRAME_BYTES: u64 = 8 << 30;

/// An event that is still to be sent.
#[derive(Debug)]
pub struct SpooledEvent<'a> {
    /// As it is sent.
    pub json: &'a [u8],
    /// It is dropped if its turn comes after this many milliseconds since 1970.
    pub expiry: Option<i64>,
    /// When its file was begun.
    pub file_time: SystemTime,
}

/// What a spool holds beside its events.
#[derive(Debug, Default)]
pub struct SpoolSummary {
    /// The files with events.
    pub files: u64,
    /// Their size.
    pub bytes: u64,
    /// Events that cannot be read. One that is being written can count for a moment.
    pub damaged: u64,
    /// Events that the cap has deleted, of which the backend is yet to hear.
    pub lost: u64,
    /// A file of another version of the format.
    pub unknown: Option<String>,
}

/// Shows each waiting event of the spool at `path` to `visit`, oldest first, until that breaks.
///
/// # Errors
///
/// The folder, or a file in it, cannot be read.
pub fn inspect_spool(
    path: &Path,
    mut visit: impl FnMut(SpooledEvent<'_>) -> ControlFlow<()>,
) -> io::Result<SpoolSummary> {
    let folder = Folder::new(path);
    let mut listing = folder.list()?;
    let lost = listing.notes.iter().map(|(_, count)| count).sum();
    let mut summary = SpoolSummary { lost, unknown: listing.unknown.take(), ..Default::default() };
    for name in listing.segments.clone() {
        let Some(file) = open(&folder, name, &mut listing.segments)? else { continue };
        summary.files += 1;
        summary.bytes += file.metadata()?.len();
        let file_time = SystemTime::UNIX_EPOCH.checked_add(Duration::from_micros(name.time));
        let file_time = file_time.unwrap_or(SystemTime::UNIX_EPOCH);

        let mut input = BufReader::with_capacity(64 << 10, file);
        summary.damaged += Frames::new(input.by_ref(), MAX_FRAME_BYTES).survey()?.damaged;
        input.rewind()?;
        let mut frames = Frames::new(input, MAX_FRAME_BYTES);
        while let Some(frame) = frames.next()? {
            let event = SpooledEvent { json: frame.json, expiry: frame.expiry, file_time };
            if frame.progress.is_some() && visit(event).is_break() {
                return Ok(summary);
            }
        }
    }
    Ok(summary)
}

/// Opens a segment that a client may have adopted since it was listed, or finished and deleted.
/// `latest` is the last listing.
fn open(folder: &Folder, name: Name, latest: &mut Vec<Name>) -> io::Result<Option<File>> {
    for _ in 0..8 {
        let found = latest.binary_search_by_key(&(name.time, name.id), |name| (name.time, name.id));
        let Ok(index) = found else { break };
        match File::open(folder.segment(latest[index])) {
            Err(error) if error.kind() == ErrorKind::NotFound => *latest = folder.list()?.segments,
            result => return result.map(Some),
        }
    }
    Ok(None)
}
