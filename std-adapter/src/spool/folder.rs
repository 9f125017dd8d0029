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
const NOTE: &str = "mllost";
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
    /// Oldest first.
    pub segments: Vec<Name>,
    /// Segments that another client's cap deleted, with how many events each had.
    pub notes: Vec<(Name, u64)>,
    /// The owners that have a lock file.
    pub locks: Vec<u64>,
    /// A file of another version of the format.
    pub unknown: Option<String>,
}

pub(super) struct Folder {
    pub path: PathBuf,
    pub owner: u64,
    lock: Option<Lock>,
}

fn hex(text: &str) -> Option<u64> {
    let is_exact =
        text.len() == 16 && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    u64::from_str_radix(text, 16).ok().filter(|_| is_exact)
}

fn name(start: &str, owner: &str) -> Option<Name> {
    let (time, id) = start.split_once('-')?;
    Some(Name { time: hex(time)?, id: hex(id)?, owner: hex(owner)? })
}

/// Makes a folder's entries durable, where the system has a way to.
fn sync_folder(path: &Path) {
    let _ = File::open(path).and_then(|folder| folder.sync_all());
}

/// Creates the folder and any above it, and passes the parent of each new one to `sync`.
fn create_folder(path: &Path, sync: impl FnMut(&Path)) -> io::Result<()> {
    let missing = Vec::from_iter(path.ancestors().take_while(|folder| !folder.exists()));
    let mut folder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
    folder.recursive(true).create(path)?;
    missing.into_iter().filter_map(Path::parent).for_each(sync);
    Ok(())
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
        Self { path: path.to_owned(), owner: random(), lock: None }
    }

    pub fn segment(&self, name: Name) -> PathBuf {
        let Name { time, id, owner } = name;
        self.path.join(format!("{time:016x}-{id:016x}.{owner:016x}.{VERSION}.{SEGMENT}"))
    }

    pub fn note(&self, name: Name, count: u64) -> PathBuf {
        let Name { time, id, owner } = name;
        self.path.join(format!("{time:016x}-{id:016x}.{owner:016x}.{count}.{NOTE}"))
    }

    fn lock_path(&self, owner: u64) -> PathBuf {
        self.path.join(format!("{owner:016x}.{LOCK}"))
    }

    /// Creates the folder and takes the lock, also again if someone has deleted them.
    pub fn open(&mut self) -> io::Result<()> {
        let path = self.lock_path(self.owner);
        // Another client may clear the new file away before it is locked.
        for _ in 0..8 {
            if self.lock.is_some() && path.exists() {
                return Ok(());
            }
            self.lock = None;
            create_folder(&self.path, sync_folder)?;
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

    /// Whether `owner` is known to be gone. If so, its lock file is removed.
    pub fn clear_if_dead(&self, owner: u64) -> bool {
        self.try_clear_if_dead(owner).unwrap_or(false)
    }

    /// The same, with the reason if it cannot be told.
    pub fn try_clear_if_dead(&self, owner: u64) -> io::Result<bool> {
        let path = self.lock_path(owner);
        // NFS locks only a file that is open for writing, and a read-only disk has none.
        let file = match OpenOptions::new().write(true).open(&path).or_else(|_| File::open(&path)) {
            Ok(file) => file,
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(true),
            // It is another user's client, which may well be running.
            Err(error) if error.kind() == ErrorKind::PermissionDenied => return Ok(false),
            Err(error) => return Err(error),
        };
        match file.try_lock() {
            Ok(()) => {
                let _ = fs::remove_file(&path);
                Ok(true)
            }
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    pub fn create(&self, name: Name) -> io::Result<File> {
        private_file().open(self.segment(name))
    }

    pub fn sync(&self) {
        sync_folder(&self.path);
    }

    pub fn list(&self) -> io::Result<Listing> {
        let mut listing = Listing::default();
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            let file_name = entry.file_name();
            // A link or a pipe is none of ours.
            let is_file = entry.file_type().is_ok_and(|kind| kind.is_file());
            let Some(text) = file_name.to_str().filter(|_| is_file) else { continue };
            match text.split('.').collect::<Vec<_>>()[..] {
                [owner, LOCK] => listing.locks.extend(hex(owner)),
                [start, owner, VERSION, SEGMENT] => listing.segments.extend(name(start, owner)),
                [start, owner, count, NOTE] => {
                    listing
                        .notes
                        .extend(name(start, owner).zip(count.parse::<u32>().ok().map(u64::from)));
                }
                [.., version, SEGMENT] if version != VERSION && version.starts_with('v') => {
                    listing.unknown = Some(text.to_owned());
                }
                _ => {}
            }
        }
        listing.segments.sort_unstable();
        Ok(listing)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_parent_of_each_new_folder_is_synced() {
        let root = tempfile::tempdir().unwrap();
        let mut synced = Vec::new();
        for _ in 0..2 {
            super::create_folder(&root.path().join("a/b"), |path| synced.push(path.to_owned()))
                .unwrap();
        }
        assert_eq!(synced, [root.path().join("a"), root.path().to_owned()]);
    }
}
