//! The names in a spool's folder, and who owns them.
//!
//! Each client holds a lock on a file of its own, which the system releases when the process dies.
//! A segment names its owner. Adopting one is a rename, which only one client can win.

use super::lock::Lock;
use crate::os::host::random;
use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

const VERSION: &str = "v1";
const SEGMENT: &str = "mlspool";
const LOCK: &str = "mllock";

/// The name of a segment. They sort from oldest to newest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Name {
    /// Microseconds since 1970, or more if the clock has gone back.
    pub time: u64,
    pub id: u64,
    pub owner: u64,
}

#[derive(Default)]
pub(super) struct Listing {
    /// Oldest first, with their sizes.
    pub segments: Vec<(Name, u64)>,
    pub owners: Vec<u64>,
    /// A file of another version of the format.
    pub unknown: Option<String>,
}

pub(super) struct Folder {
    pub path: PathBuf,
    pub owner: u64,
    lock: Option<Lock>,
}

fn hex(text: &str) -> Option<u64> {
    let number = u64::from_str_radix(text, 16).ok()?;
    (format!("{number:016x}") == text).then_some(number)
}

fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

impl Folder {
    pub fn new(path: &Path) -> Self {
        // The program may change its working directory later.
        let path = std::path::absolute(path).unwrap_or(path.to_owned());
        Self { path, owner: random(), lock: None }
    }

    pub fn is_open(&self) -> bool {
        self.lock.is_some()
    }

    pub fn segment(&self, name: Name) -> PathBuf {
        let Name { time, id, owner } = name;
        self.path.join(format!("{time:016x}-{id:016x}.{owner:016x}.{VERSION}.{SEGMENT}"))
    }

    fn lock_path(&self, owner: u64) -> PathBuf {
        self.path.join(format!("{owner:016x}.{LOCK}"))
    }

    /// Creates the folder and takes the lock, also again if someone has deleted them.
    pub fn open(&mut self) -> io::Result<()> {
        let path = self.lock_path(self.owner);
        // Another client may clear the new file away before it is locked.
        for _ in 0..8 {
            if self.is_open() && path.exists() {
                return Ok(());
            }
            let mut folder = DirBuilder::new();
            #[cfg(unix)]
            std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
            folder.recursive(true).create(&self.path)?;
            let file = private_file().create_new(false).create(true).open(&path)?;
            self.lock = match file.try_lock() {
                Ok(()) => Some(Lock::keep(file)),
                Err(TryLockError::WouldBlock) => None,
                Err(TryLockError::Error(error)) => return Err(error),
            };
            std::thread::yield_now();
        }
        Err(io::Error::other("its lock file cannot be held"))
    }

    /// From now on, any client may adopt this one's segments.
    pub fn close(&mut self) {
        if let Some(_lock) = self.lock.take() {
            let _ = fs::remove_file(self.lock_path(self.owner));
        }
        self.owner = random();
    }

    /// Whether `owner` is gone. If so, its lock file is removed.
    pub fn clear_if_dead(&self, owner: u64) -> bool {
        let path = self.lock_path(owner);
        match OpenOptions::new().write(true).open(&path) {
            Ok(file) => file.try_lock().inspect(|()| _ = fs::remove_file(&path)).is_ok(),
            Err(error) => error.kind() == ErrorKind::NotFound,
        }
    }

    pub fn create(&self, name: Name) -> io::Result<File> {
        private_file().open(self.segment(name))
    }

    /// Makes the folder's entries durable, where the system has a way to.
    pub fn sync(&self) {
        let _ = File::open(&self.path).and_then(|folder| folder.sync_all());
    }

    pub fn list(&self) -> io::Result<Listing> {
        let mut listing = Listing::default();
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            let file_name = entry.file_name();
            let Some(text) = file_name.to_str() else { continue };
            // A file that is gone by now, a link or a pipe is none of ours.
            let size = || Some(entry.metadata().ok().filter(|about| about.is_file())?.len());
            match text.split('.').collect::<Vec<_>>()[..] {
                [owner, LOCK] => listing.owners.extend(size().and(hex(owner))),
                [start, owner, VERSION, SEGMENT] => listing.segments.extend((|| {
                    let (time, id) = start.split_once('-')?;
                    Some((Name { time: hex(time)?, id: hex(id)?, owner: hex(owner)? }, size()?))
                })()),
                [.., version, SEGMENT] if version != VERSION && version.starts_with('v') => {
                    listing.unknown = Some(text.to_owned());
                }
                _ => {}
            }
        }
        listing.segments.sort_unstable();
        listing.owners.extend(listing.segments.iter().map(|(name, _)| name.owner));
        listing.owners.sort_unstable();
        listing.owners.dedup();
        Ok(listing)
    }
}
