//! The state folder: a lock, and one file that says how far each log was delivered.
//!
//! `docs/mlog-reference.md` describes the format, which every later version must read.

use super::content::Fingerprint;
use crate::failure::{Failure, StateFault};
use crate::os::{self, FileId};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};
use serde_json::{Value, json};
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

const VERSION: u64 = 1;
const STATE: &str = "follow.state";
const DRAFT: &str = "follow.state.new";
const LOCK: &str = "follow.lock";
/// Far more than the most files with the longest paths take.
const MAX_BYTES: u64 = 256 << 20;
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

#[derive(Debug, Default, PartialEq)]
pub struct State {
    /// Each with the time at which it was first followed.
    pub patterns: Vec<(PathBuf, SystemTime)>,
    /// In the order in which they were found.
    pub files: Vec<Checkpoint>,
}

/// What is kept of one file.
#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoint {
    /// The name under which it matched a pattern.
    pub name: PathBuf,
    /// Where it was last seen.
    pub path: PathBuf,
    pub id: FileId,
    /// Its size on the disk and its time of modification, when it held what was `seen`.
    pub size: u64,
    pub modified: SystemTime,
    pub seen: Fingerprint,
    /// Every line before this byte is delivered or spooled.
    pub safe: u64,
    /// Its name no longer leads to it.
    pub is_rotated: bool,
}

pub enum Loaded {
    Whole(State),
    /// With the file's path.
    Damaged(PathBuf),
}

pub struct StateFolder {
    pub path: PathBuf,
    lock: Option<File>,
}

impl StateFolder {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), lock: None }
    }

    fn failure(&self, fault: StateFault) -> Failure {
        Failure::State { folder: self.path.clone(), fault }
    }

    /// Creates the folder and takes its lock, also again if someone has deleted them.
    pub fn lock(&mut self) -> Result<(), Failure> {
        if self.lock.is_some() && self.path.join(LOCK).exists() {
            return Ok(());
        }
        let mut folder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
        let file = folder
            .recursive(true)
            .create(&self.path)
            .and_then(|()| File::create(self.path.join(LOCK)))
            .map_err(|error| self.failure(StateFault::Unusable(error)))?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => self.failure(StateFault::InUse),
            TryLockError::Error(error) => self.failure(StateFault::Unusable(error)),
        })?;
        self.lock = Some(file);
        Ok(())
    }

    pub fn load(&self) -> Result<Loaded, Failure> {
        let (path, mut bytes) = (self.path.join(STATE), Vec::new());
        match File::open(&path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes)) {
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Ok(Loaded::Whole(State::default()));
            }
            Err(error) => return Err(self.failure(StateFault::Unusable(error))),
        }
        let json = checked(&bytes).unwrap_or_default();
        match json["version"].as_u64() {
            Some(version) if version != VERSION => Err(self.failure(StateFault::Version(version))),
            _ => Ok(State::from_json(&json).map_or(Loaded::Damaged(path), Loaded::Whole)),
        }
    }

    /// A crash leaves the old state or the new one, and the old one only costs repeats.
    pub fn save(&mut self, state: &State) -> Result<(), Failure> {
        self.lock()?;
        let write = || -> io::Result<()> {
            let json = state.to_json().to_string();
            let mut draft = File::create(self.path.join(DRAFT))?;
            draft.write_all(
                format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes())).as_bytes(),
            )?;
            draft.sync_data()?;
            fs::rename(self.path.join(DRAFT), self.path.join(STATE))
        };
        write().map_err(|error| self.failure(StateFault::Unusable(error)))
    }
}

/// Whether this is the name of a file in a state folder, which a wide pattern may match.
pub fn is_own(path: &Path) -> bool {
    path.file_name().is_some_and(|name| [STATE, DRAFT, LOCK].iter().any(|own| name == *own))
}

fn checked(bytes: &[u8]) -> Option<Value> {
    let (checksum, json) = str::from_utf8(bytes).ok()?.trim_end().split_once(' ')?;
    let is_intact = u32::from_str_radix(checksum, 16) == Ok(crc32fast::hash(json.as_bytes()));
    is_intact.then(|| json.parse().ok())?
}

fn path_to_json(path: &Path) -> String {
    percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED).to_string()
}

fn path_from_json(json: &Value) -> Option<PathBuf> {
    Some(os::path_of(percent_decode_str(json.as_str()?).collect()))
}

fn time_to_json(time: SystemTime) -> u64 {
    os::nanos_since_1970(Ok(time)).unwrap_or(0)
}

fn time_from_json(json: &Value) -> Option<SystemTime> {
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_nanos(json.as_u64()?))
}

impl State {
    fn to_json(&self) -> Value {
        let pattern = |(text, since): &(PathBuf, SystemTime)| json!({ "pattern": path_to_json(text), "since": time_to_json(*since) });
        json!({
            "version": VERSION,
            "patterns": Vec::from_iter(self.patterns.iter().map(pattern)),
            "files": Vec::from_iter(self.files.iter().map(Checkpoint::to_json)),
        })
    }

    fn from_json(json: &Value) -> Option<Self> {
        let pattern = |json: &Value| {
            Some((path_from_json(&json["pattern"])?, time_from_json(&json["since"])?))
        };
        let patterns = json["patterns"].as_array()?.iter().map(pattern);
        let files = json["files"].as_array()?.iter().map(Checkpoint::from_json);
        Some(Self {
            patterns: patterns.collect::<Option<_>>()?,
            files: files.collect::<Option<_>>()?,
        })
    }
}

impl Checkpoint {
    fn to_json(&self) -> Value {
        json!({
            "name": path_to_json(&self.name),
            "path": path_to_json(&self.path),
            "inode": self.id.inode,
            "origin": self.id.origin,
            "size": self.size,
            "modified": time_to_json(self.modified),
            "seen": self.seen.len,
            "head": self.seen.head,
            "tail": self.seen.tail,
            "safe": self.safe,
            "rotated": self.is_rotated,
        })
    }

    fn from_json(json: &Value) -> Option<Self> {
        let number = |name: &str| json[name].as_u64();
        let checksum = |name: &str| number(name)?.try_into().ok();
        Some(Self {
            name: path_from_json(&json["name"])?,
            path: path_from_json(&json["path"])?,
            id: FileId { inode: number("inode")?, origin: number("origin")? },
            size: number("size")?,
            modified: time_from_json(&json["modified"])?,
            seen: Fingerprint {
                len: number("seen")?,
                head: checksum("head")?,
                tail: checksum("tail")?,
            },
            safe: number("safe")?,
            is_rotated: json["rotated"].as_bool()?,
        })
    }
}
