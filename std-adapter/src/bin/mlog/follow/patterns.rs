//! Which files the user means, and the folders that they are in.

use crate::failure::Failure;
use crate::os::{self, About};
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::fs::FileType;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::SystemTime;

/// As in a shell, only a dot matches the dot of a hidden file.
const OPTIONS: glob::MatchOptions = glob::MatchOptions {
    case_sensitive: !cfg!(windows),
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

pub struct Pattern {
    /// Absolute, so that the state means the same from any working folder.
    pub text: PathBuf,
    parts: Vec<Part>,
    /// When it was first followed. What was rotated away before is history.
    pub since: SystemTime,
    /// What its files hold now is skipped.
    pub starts_at_end: bool,
}

enum Part {
    Name(OsString),
    Glob(glob::Pattern),
    /// `**`
    AnyFolders,
}

/// A file that matches a pattern.
pub struct Found {
    pub name: PathBuf,
    /// The same, or where it leads if it is a link.
    pub path: PathBuf,
    pub about: About,
}

impl Pattern {
    pub fn new(given: &Path) -> Result<Self, Failure> {
        let invalid = |why: String| Failure::Pattern { pattern: given.to_owned(), why };
        let text = std::path::absolute(given).map_err(|error| invalid(error.to_string()))?;
        if text.is_dir() {
            let example = given.join("*.log");
            return Err(invalid(format!("it is a folder; name its files, as in {example:?}")));
        }
        // The working folder's own name is no pattern.
        let working_folder = std::env::current_dir().ok().filter(|_| given.is_relative());
        let mut names = working_folder.map_or(0, |folder| folder.components().count());
        let mut parts = Vec::new();
        for (index, component) in text.components().enumerate() {
            if !matches!(component, std::path::Component::Normal(_)) {
                names = names.max(index + 1);
            }
            let name = component.as_os_str();
            parts.push(match name.to_str().filter(|_| index >= names) {
                Some("**") => Part::AnyFolders,
                Some(glob) if glob.contains(['*', '?', '[']) => match glob::Pattern::new(glob) {
                    Ok(glob) => Part::Glob(glob),
                    Err(_) if text.exists() => Part::Name(name.to_owned()),
                    Err(error) => return Err(invalid(error.msg.to_owned())),
                },
                _ => Part::Name(name.to_owned()),
            });
        }
        if matches!(parts.last(), Some(Part::AnyFolders)) {
            parts.extend(glob::Pattern::new("*").map(Part::Glob));
        }
        Ok(Self { text, parts, since: SystemTime::now(), starts_at_end: false })
    }

    pub fn matches(&self, path: &Path) -> bool {
        matches(&self.parts, &Vec::from_iter(path.iter()))
    }

    pub fn find(&self, folders: &mut Folders, found: &mut Vec<Found>) {
        walk(PathBuf::new(), &self.parts, folders, found);
    }
}

impl Part {
    fn matches(&self, name: &OsStr) -> bool {
        match self {
            Self::Name(own) => own == name,
            // A file may really be called `app[1].log`.
            Self::Glob(glob) => {
                glob.matches_with(&name.to_string_lossy(), OPTIONS) || name == glob.as_str()
            }
            Self::AnyFolders => !name.as_encoded_bytes().starts_with(b"."),
        }
    }
}

fn matches(parts: &[Part], names: &[&OsStr]) -> bool {
    match (parts, names) {
        ([any @ Part::AnyFolders, more @ ..], [name, rest @ ..]) => {
            matches(more, names) || any.matches(name) && matches(parts, rest)
        }
        ([part, more @ ..], [name, rest @ ..]) => part.matches(name) && matches(more, rest),
        _ => parts.is_empty() && names.is_empty(),
    }
}

fn walk(path: PathBuf, parts: &[Part], folders: &mut Folders, found: &mut Vec<Found>) {
    let [part, more @ ..] = parts else { return };
    if let (Part::Name(name), [_, ..]) = (part, more) {
        return walk(path.join(name), more, folders, found);
    }
    if let Part::AnyFolders = part {
        walk(path.clone(), more, folders, found);
    }
    let listing = folders.list(&path);
    let mut entries = Vec::from_iter(listing.iter().filter(|(name, _)| part.matches(name)));
    // A folder can be closed to listing, or blind to case.
    let unlisted = match part {
        Part::Name(name) if entries.is_empty() => {
            path.join(name).symlink_metadata().ok().map(|about| (name.clone(), about.file_type()))
        }
        _ => None,
    };
    entries.extend(&unlisted);
    for (name, kind) in entries {
        match (part, more) {
            // Links are left alone here, since they can lead in a circle.
            (Part::AnyFolders, _) if kind.is_dir() => walk(path.join(name), parts, folders, found),
            (Part::AnyFolders, _) => {}
            (_, []) => found.extend(Found::at(path.join(name), kind.is_symlink())),
            _ if kind.is_file() => {}
            _ => walk(path.join(name), more, folders, found),
        }
    }
}

impl Found {
    fn at(name: PathBuf, is_link: bool) -> Option<Self> {
        let path = if is_link { name.canonicalize().ok()? } else { name.clone() };
        let about = os::about(&path).ok().filter(|about| about.is_file)?;
        Some(Self { name, path, about })
    }
}

pub type Listing = Rc<[(OsString, FileType)]>;

/// The folders that one look has listed. None is listed twice.
#[derive(Default)]
pub struct Folders {
    listings: BTreeMap<PathBuf, Listing>,
    /// Those that are there and cannot be listed.
    pub failures: Vec<(PathBuf, io::Error)>,
}

impl Folders {
    pub fn list(&mut self, folder: &Path) -> Listing {
        if let Some(listing) = self.listings.get(folder) {
            return listing.clone();
        }
        let listing: Listing = match folder.read_dir() {
            Ok(entries) => entries
                .flatten()
                .filter_map(|e| Some((e.file_name(), e.file_type().ok()?)))
                .collect(),
            Err(error) => {
                if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) {
                    self.failures.push((folder.to_owned(), error));
                }
                Rc::default()
            }
        };
        self.listings.insert(folder.to_owned(), listing.clone());
        listing
    }

    pub fn listings(&self) -> impl Iterator<Item = (&PathBuf, &Listing)> {
        self.listings.iter()
    }

    /// Where a change could matter: each of them, or the folder in which it would appear.
    pub fn to_watch(&self) -> BTreeSet<PathBuf> {
        let nearest =
            |path: &PathBuf| path.ancestors().find(|path| path.is_dir()).map(Path::to_owned);
        self.listings.keys().filter_map(nearest).collect()
    }
}
