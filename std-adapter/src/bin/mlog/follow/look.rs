//! One look at the disk: where the followed files are now, and which are new.
//!
//! A file is known by its [`FileId`] and by a fingerprint of what it held. Where those leave a
//! doubt it counts as new, which repeats lines and loses none.

use super::content::{Content, Fingerprint};
use super::file::{Followed, LINGER, Stage};
use super::files::Files;
use super::patterns::{Folders, Found, Pattern};
use super::rotation::{self, find_copy};
use super::state::{self, Checkpoint};
use crate::failure::InputFault;
use crate::os::{self, About, FileId};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// A rotation has several steps, so a file is looked for this long before it counts as gone.
const SEARCH: Duration = Duration::from_secs(1);
/// Each takes a few kilobytes, and a call to the system at each look.
const MAX_FILES: usize = 50_000;

pub struct Look<'a> {
    files: &'a mut Files,
    folders: Folders,
    /// By the name under which they match.
    found: HashMap<PathBuf, Found>,
    /// The files that are followed.
    taken: HashSet<FileId>,
    /// The folders that have been searched for files that moved.
    near: HashMap<PathBuf, Vec<(PathBuf, About)>>,
    /// The files from this key on were found in this look.
    first_new: u64,
}

impl<'a> Look<'a> {
    /// Brings `files` up to date, and returns the folders in which a change could matter.
    pub fn take(files: &'a mut Files) -> BTreeSet<PathBuf> {
        let (mut folders, mut found) = (Folders::default(), Vec::new());
        files.patterns.iter().for_each(|pattern| pattern.find(&mut folders, &mut found));
        files.reports.start_look();
        let found = found.into_iter().filter(|found| !state::is_own(&found.path));
        let mut look = Self {
            first_new: files.next_key,
            files,
            folders,
            found: found.map(|found| (found.name.clone(), found)).collect(),
            taken: HashSet::new(),
            near: HashMap::new(),
        };
        let mut followed = std::mem::take(&mut look.files.followed);
        // If two claim one file, it is the newer's.
        followed.values_mut().rev().for_each(|file| look.check(file));
        followed.values_mut().for_each(|file| look.search(file));
        look.files.followed = followed;

        let rotated = look.rotated_unseen();
        let matching = std::mem::take(&mut look.found).into_values();
        let mut new = Vec::from_iter(matching.filter(|new| !look.taken.contains(&new.about.id)));
        new.extend(rotated);
        new.sort_by(|a, b| (a.about.modified, &a.path).cmp(&(b.about.modified, &b.path)));
        for found in new {
            if let Err(error) = look.admit(&found) {
                look.files.reports.unreadable(&found.path, &error);
            }
        }
        for (folder, error) in &look.folders.failures {
            look.files.reports.unreadable(folder, error);
        }
        look.files.patterns.iter_mut().for_each(|pattern| pattern.starts_at_end = false);
        look.folders.to_watch()
    }

    fn pattern_of(&self, name: &Path) -> Option<&Pattern> {
        self.files.patterns.iter().find(|pattern| pattern.matches(name))
    }

    /// Finds a file that was there at the last look, and sees what has been done to it.
    fn check(&mut self, file: &mut Followed) {
        if !file.is_present() {
            return;
        }
        let id = file.checkpoint.id;
        let at_name = self.found.get(&file.checkpoint.name).filter(|found| found.about.id == id);
        let is_rotated = at_name.is_none();
        let about = match at_name {
            Some(found) => {
                file.move_to(found.path.clone());
                Ok(Some(found.about))
            }
            None => self.locate(file),
        };
        let updated = about.and_then(|about| match about {
            Some(about) if !self.taken.contains(&id) => {
                file.set_rotated(is_rotated);
                file.update(&about, &self.files.budget)
            }
            _ => {
                file.go_missing(false);
                Ok(())
            }
        });
        if let Err(error) = updated {
            self.files.reports.unreadable(file.path(), &error);
        }
        if file.is_present() {
            self.taken.insert(id);
        }
        if file.stage == Stage::Named && file.is_quiet() && self.files.budget.is_spent() {
            file.close();
        }
    }

    /// For a file that its name no longer leads to.
    fn locate(&mut self, file: &mut Followed) -> io::Result<Option<About>> {
        let id = file.checkpoint.id;
        let folder = file.path().parent().unwrap_or(file.path()).to_owned();
        self.folders.list(&folder);
        match os::about(file.path()) {
            Ok(about) if about.id == id => return Ok(Some(about)),
            Err(error)
                if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return Err(error);
            }
            _ => {}
        }
        let near = self.near.entry(folder);
        let near =
            near.or_insert_with(|| rotation::files_near(file.path(), &mut self.folders, false));
        let near = near.iter().map(|(path, about)| (path, about));
        let matching = self.found.values().map(|found| (&found.path, &found.about));
        if let Some((path, about)) = near.chain(matching).find(|(_, about)| about.id == id) {
            file.move_to(path.clone());
            return Ok(Some(*about));
        }
        file.stage = Stage::Nameless;
        // Its writer may have added something since the last look.
        let is_done = |about: &About| file.is_quiet() && about.len == file.checkpoint.size;
        Ok(file.about_open().filter(|about| !is_done(about)))
    }

    /// Looks for a missing file or a copy of it, and in the end says what is lost.
    fn search(&mut self, file: &mut Followed) {
        let Stage::Missing { since, was_truncated } = file.stage else { return };
        let Checkpoint { name, path, seen, .. } = file.checkpoint.clone();
        let is_last_try = since.elapsed() >= SEARCH;
        let since = self.pattern_of(&name).map_or(SystemTime::UNIX_EPOCH, |pattern| pattern.since);
        let near = self.near.entry(path.parent().unwrap_or(&path).to_owned());
        let near = near.or_insert_with(|| rotation::files_near(&path, &mut self.folders, false));
        let mut copy = find_copy(&file.checkpoint, since, near, &self.taken);
        let is_harmless =
            copy.is_none() && is_last_try && rotation::is_sent_anyway(&file.checkpoint, near);
        if copy.is_none() && is_last_try {
            let near = rotation::files_near(&path, &mut self.folders, true);
            copy = find_copy(&file.checkpoint, since, &near, &self.taken);
        }

        let reports = &mut self.files.reports;
        let what = if was_truncated {
            "was truncated or overwritten"
        } else {
            "was deleted or moved away"
        };
        if let Some(copy) = copy {
            let lost = file.continue_in(copy);
            if lost > 0 {
                reports.lost(&name, "was truncated after more was written than its copy has", lost);
            }
            self.check(file);
        } else if is_harmless {
            file.stage = Stage::Ended;
        } else if is_last_try {
            file.stage = Stage::Ended;
            if file.unread() > 0 {
                reports.lost(&name, what, file.unread());
            } else if was_truncated || file.may_have_grown {
                let len = seen.len;
                reports.warn(
                    &name,
                    format_args!("{what}; if it had more than {len} bytes, the rest is lost"),
                );
            }
        }
    }

    /// The files that were written and rotated away while we were not looking.
    fn rotated_unseen(&mut self) -> Vec<Found> {
        let links = self.found.values().filter(|found| found.path != found.name);
        let links: HashMap<_, _> = links.map(|found| (&found.path, &found.name)).collect();
        links
            .keys()
            .filter_map(|path| path.parent())
            .for_each(|folder| _ = self.folders.list(folder));

        let unseen = |path: PathBuf| {
            let (name, pattern) = rotation::names_before(&path).find_map(|name| {
                let name = links.get(&name).map_or(name.clone(), |&link| link.clone());
                self.pattern_of(&name).map(|pattern| (name, pattern))
            })?;
            let about = os::about(&path).ok()?;
            let is_new =
                about.modified > pattern.since && about.len > 0 && !self.taken.contains(&about.id);
            (is_new && !self.found.contains_key(&path)).then_some(Found { name, path, about })
        };
        let mut rotated = Vec::new();
        for (folder, listing) in self.folders.listings() {
            let names = listing.iter().filter(|(name, kind)| {
                kind.is_file() && rotation::names_before(name.as_ref()).next().is_some()
            });
            rotated.extend(names.filter_map(|(name, _)| unseen(folder.join(name))));
        }
        rotated
    }

    fn admit(&mut self, found: &Found) -> io::Result<()> {
        let Found { name, path, about } = found;
        if self.taken.contains(&about.id) {
            return Ok(());
        } else if self.files.followed.len() >= MAX_FILES {
            let what = format_args!("has files that wait, since {MAX_FILES} are followed already");
            self.files.reports.trouble(path.parent().unwrap_or(path), what);
            return Ok(());
        }
        let mut content = Content::open(path, about.id)?;
        let is_rotated = !os::about(name).is_ok_and(|at_name| at_name.id == about.id);
        let mut known = self.files.followed.range(..self.first_new);
        let is_successor = !is_rotated && known.any(|(_, file)| file.checkpoint.name == *name);
        let seen = match !is_successor && self.is_being_copied(found, &mut content) {
            true => return Ok(()),
            false => content.fingerprint(0),
        };
        let seen = match seen {
            // Gzip that is still being written looks damaged.
            Err(_) if content.is_gzip && is_fresh(about) => return Ok(()),
            Err(error) if content.is_gzip => {
                self.files.reports.trouble(path, InputFault::Gzip(error));
                Fingerprint::default()
            }
            seen => seen?,
        };
        let mut patterns = self.files.patterns.iter().filter(|pattern| pattern.matches(name));
        let skips = patterns.all(|pattern| pattern.starts_at_end);
        let mut file = Followed::new(Checkpoint {
            name: name.clone(),
            path: path.clone(),
            id: about.id,
            size: about.len,
            modified: about.modified,
            seen,
            safe: if skips { content.line_start(seen.len)? } else { 0 },
            is_rotated,
        });
        let updated = file.update(about, &self.files.budget);
        self.taken.insert(about.id);
        self.files.add(file);
        updated
    }

    /// Whether a new file looks like the copy of a followed one whose rotation is under way. That
    /// one goes on in it if it is truncated or deleted. Otherwise the new file is admitted later.
    fn is_being_copied(&mut self, new: &Found, content: &mut Content) -> bool {
        if is_fresh(&new.about) && rotation::without_gz(&new.path).is_some_and(|from| from.exists())
        {
            return true;
        }
        let Ok(head) = content.head() else { return is_fresh(&new.about) };
        let Files { followed, budget, .. } = &mut *self.files;
        let mut alike = followed.range_mut(..self.first_new).map(|(_, file)| file).filter(|file| {
            let seen = file.checkpoint.seen;
            let starts_alike = head.is_empty() || seen.starts_like(&head);
            seen.len > 0 && rotation::is_named_after(&new.path, file.path()) && starts_alike
        });
        alike.any(|file| match file.stage {
            Stage::Ended | Stage::Closed => false,
            Stage::Missing { .. } => true,
            Stage::Nameless if content.is_gzip => true,
            _ if !is_fresh(&new.about) => false,
            _ if content.is_gzip || file.is_gzip => true,
            _ => {
                let is_part = content.fingerprint(0).is_ok_and(|copy| file.holds(copy, budget));
                // It may have been truncated this very moment.
                is_part || !file.holds(file.checkpoint.seen, budget)
            }
        })
    }
}

/// Whether a rotation may still be at work on it.
fn is_fresh(about: &About) -> bool {
    about.changed.elapsed().is_ok_and(|age| age < 2 * LINGER)
}
