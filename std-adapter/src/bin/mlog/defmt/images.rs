//! The images at a path, by their build ids.

use super::image::{Image, Unfit};
use crate::failure::Failure;
use crate::terminal::note;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use std::{fs, io};

/// A gateway runs for months, so an unknown build has the path looked at again, at most this often.
const LOOK_AGAIN: Duration = Duration::from_secs(1);

pub struct Images {
    path: PathBuf,
    /// `None` if images with different tables have this id, as may an image without one.
    by_build: HashMap<Option<u64>, Option<Arc<Image>>>,
    /// The length and the time of each file when it was read.
    read: HashMap<PathBuf, (u64, Option<SystemTime>)>,
    looked_at: Instant,
}

impl Images {
    /// A file has to be an image. A folder may hold other files too, or no image yet.
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let failure = |why: Unfit| Failure::Image { path: path.to_owned(), why: why.to_string() };
        let mut images = Self {
            path: path.to_owned(),
            by_build: HashMap::new(),
            read: HashMap::new(),
            looked_at: Instant::now(),
        };
        if path.is_dir() {
            images.look().map_err(|error| failure(error.into()))?;
            if images.by_build.is_empty() {
                note(format_args!("{path:?} holds no image with a defmt table yet"));
            }
        } else {
            images.read_if_changed(path).map_err(failure)?;
        }
        Ok(images)
    }

    pub fn only(&self) -> Option<Arc<Image>> {
        self.by_build.values().next().filter(|_| self.by_build.len() == 1)?.clone()
    }

    /// The image of `build`, or why there is none.
    pub fn find(&mut self, build: u64) -> Result<&Image, String> {
        if !self.by_build.contains_key(&Some(build)) && self.looked_at.elapsed() >= LOOK_AGAIN {
            // A folder that is gone for now has no new image.
            let _ = self.look();
        }
        match self.by_build.get(&Some(build)) {
            Some(Some(image)) => Ok(image),
            Some(None) => Err(format!("images at {:?} have this id and differ", self.path)),
            None => Err(format!("no image at {:?} has this id", self.path)),
        }
    }

    fn look(&mut self) -> io::Result<()> {
        self.looked_at = Instant::now();
        let files = match self.path.is_dir() {
            true => fs::read_dir(&self.path)?.flatten().map(|entry| entry.path()).collect(),
            false => vec![self.path.clone()],
        };
        for file in files.iter().filter(|file| file.is_file()) {
            match self.read_if_changed(file) {
                Ok(()) | Err(Unfit::NotElf | Unfit::NoTable) => {}
                Err(why) => note(format_args!("{file:?} {why}")),
            }
        }
        Ok(())
    }

    fn read_if_changed(&mut self, file: &Path) -> Result<(), Unfit> {
        let about = file.metadata()?;
        let version = (about.len(), about.modified().ok());
        if self.read.insert(file.to_owned(), version) == Some(version) {
            return Ok(());
        }
        let image = Image::read(file)?;
        if !image.has_places() {
            note(format_args!(
                "{file:?} has no debug information, so its events have no file and line; build \
                 it with `debug = 2`"
            ));
        }
        match self.by_build.entry(image.build) {
            Entry::Vacant(entry) => _ = entry.insert(Some(Arc::new(image))),
            Entry::Occupied(mut entry) => match entry.get() {
                Some(known) if known.table != image.table => _ = entry.insert(None),
                // Of two copies, the one that was not stripped is worth more.
                Some(_) if image.has_places() => _ = entry.insert(Some(Arc::new(image))),
                _ => {}
            },
        }
        Ok(())
    }
}
