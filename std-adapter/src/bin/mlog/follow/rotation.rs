//! What rotation does with names, and finding where a file's lines have gone.

use super::content::{Content, Fingerprint};
use super::patterns::Folders;
use super::state::Checkpoint;
use crate::os::{self, About, FileId};
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// The names that the file at `path` may have had before it was rotated. `app.log.1`,
/// `app.log-20260105` and `app.log.2026-01-05.gz` were all `app.log`.
pub fn names_before(path: &Path) -> impl Iterator<Item = PathBuf> {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    let name = name.strip_suffix(b".gz").unwrap_or(name);
    let is_mark = |byte: u8| matches!(byte, b'.' | b'-' | b'_');
    let is_in_suffix = move |&at: &usize| is_mark(name[at]) || name[at].is_ascii_digit();
    let starts_suffix =
        move |&at: &usize| is_mark(name[at]) && name.get(at + 1).is_some_and(u8::is_ascii_digit);
    let starts = (1..name.len()).rev().take_while(is_in_suffix).filter(starts_suffix);
    starts.map(move |at| path.with_file_name(os::path_of(name[..at].to_vec())))
}

/// Whether the name of `copy` starts like that of `original`, as a copy's would.
pub fn is_named_after(copy: &Path, original: &Path) -> bool {
    let bytes = |path| Path::file_name(path).unwrap_or_default().as_encoded_bytes();
    let stem = bytes(original).split(|&byte| byte == b'.').next().unwrap_or_default();
    bytes(copy).starts_with(stem)
}

/// The files in the folder of `path`. With `is_thorough`, also those in the folders next below.
pub fn files_near(path: &Path, folders: &mut Folders, is_thorough: bool) -> Vec<(PathBuf, About)> {
    let folder = path.parent().unwrap_or(path);
    let mut paths = Vec::new();
    for (name, kind) in folders.list(folder).iter() {
        if kind.is_file() {
            paths.push(folder.join(name));
        } else if kind.is_dir() && is_thorough {
            let below = folder.join(name).read_dir().into_iter().flatten().flatten();
            paths.extend(below.map(|entry| entry.path()).filter(|near| is_named_after(near, path)));
        }
    }
    let described = |path: PathBuf| os::about(&path).ok().map(|about| (path, about));
    paths.into_iter().filter_map(described).filter(|(_, about)| about.is_file).collect()
}

pub struct Copy {
    pub path: PathBuf,
    pub about: About,
    pub holds: Fingerprint,
}

/// Looks for the lines of a file that was truncated or has vanished, among the files `near` it that
/// are not `taken`. Its name has been followed `since` then.
pub fn find_copy(
    lost: &Checkpoint,
    since: SystemTime,
    near: &[(PathBuf, About)],
    taken: &HashSet<FileId>,
) -> Option<Copy> {
    // What has taken its place is another file, however alike they are.
    let may_be_copy =
        |path: &Path| lost.seen.len > 0 && path != lost.path && is_named_after(path, &lost.path);
    let mut near = Vec::from_iter(near.iter().filter(|(path, about)| {
        !taken.contains(&about.id) && (about.id == lost.id || may_be_copy(path))
    }));
    // Later generations can start alike, and the first since we saw it is the one.
    near.sort_by_key(|(_, it)| (it.id != lost.id, it.modified < lost.modified, it.modified));

    let mut shorter = None;
    for (path, about) in near {
        let Ok(mut content) = Content::open(path, about.id) else { continue };
        if !content.head().is_ok_and(|head| lost.seen.starts_like(&head)) {
            continue;
        }
        let Ok(holds) = content.fingerprint(0) else { continue };
        let copy = Copy { path: path.clone(), about: *about, holds };
        if content.holds(lost.seen).unwrap_or(false) {
            return Some(copy);
        }
        // We may have seen lines that came between the copying and the truncating. Then the copy
        // is no younger than they are, unlike a later file with the same header.
        let was_made_before = (since..=lost.modified).contains(&about.modified);
        if holds.len < lost.seen.len && about.id != lost.id && was_made_before {
            shorter = Some(copy);
        }
    }
    shorter.filter(|copy| names_before(&copy.path).any(|name| name == lost.path))
}

/// Whether a rotated file `near` it has all that we had seen of `lost`, and is sent as a file of its
/// own. Nothing ties an empty file to its copy, and a copy can be found before its original is missed.
pub fn is_sent_anyway(lost: &Checkpoint, near: &[(PathBuf, About)]) -> bool {
    near.iter().any(|(path, about)| {
        let holds = || Content::open(path, about.id).and_then(|mut it| it.holds(lost.seen));
        let is_rotated = names_before(path).any(|name| name == lost.name || name == lost.path)
            || without_gz(path).is_some_and(|name| name == lost.path);
        is_rotated && about.modified >= lost.modified && holds().unwrap_or(false)
    })
}

/// The file that the one at `path` was made from, if its name says that it is gzip.
pub fn without_gz(path: &Path) -> Option<PathBuf> {
    (path.extension()? == "gz").then(|| path.with_extension(""))
}

#[cfg(test)]
mod tests {
    use std::path::{Path, PathBuf};

    #[test]
    fn only_a_number_or_a_date_at_the_end_makes_a_name_a_rotated_one() {
        let before = |name: &str| Vec::from_iter(super::names_before(Path::new(name)));
        for name in ["a.log.1", "a.log.12.gz", "a.log-20260105", "a.log.2026-01-05_10.gz"] {
            assert!(before(name).contains(&PathBuf::from("a.log")), "{name}");
        }
        for name in ["a.log", "a.log.bak", "a.log.gz", "a-1.log", "a.log1", "a.log.", "1"] {
            assert!(before(name).is_empty(), "{name}");
        }
    }
}
