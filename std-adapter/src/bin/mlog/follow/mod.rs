//! `mlog follow`.
//!
//! The main thread takes a [`look`] at the disk at its [`pace`], and saves the [`state`]. It never
//! waits for the backend, so that it sees every rotation. Another thread does the [`reading`], and
//! leaves [`marks`] by which a checkpoint moves once the client is done with the events before it.

mod content;
mod file;
mod files;
mod look;
mod marks;
mod pace;
mod patterns;
mod reading;
mod reports;
mod rotation;
mod state;

use crate::arguments::{Connection, Follow};
use crate::defmt::Decoder;
use crate::failure::Failure;
use crate::os;
use crate::ship::destination::Destination;
use crate::ship::{self, Shipper};
use crate::terminal::note;
use files::Files;
use look::Look;
use master_log_client::{MASTER_LOG_SPOOL_DIR_ENV, MasterLogError, internal};
use pace::Pace;
use patterns::Pattern;
use reading::Reading;
use state::{Loaded, State, StateFolder};
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

/// A state in which no checkpoint has moved is saved at most this often.
const SAVE_INTERVAL: Duration = Duration::from_secs(1);
/// When the backend has taken nothing for this long, a spool is asked whether it has the events.
const SPOOL_INTERVAL: Duration = Duration::from_secs(3);
/// After a signal, how long the reading gets to reach the ends of the files.
const LAST_WORDS: Duration = Duration::from_secs(1);
const STEP: Duration = Duration::from_millis(20);

struct Shared {
    files: Mutex<Files>,
    /// Wakes the reader.
    looked: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Files> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(PartialEq)]
enum News {
    Change,
    Signal,
    ReadingEnded,
}

/// The main thread's part.
struct Follower {
    shared: Arc<Shared>,
    shipper: Arc<Shipper>,
    has_spool: bool,
    /// `None` if nothing is sent, and so no checkpoint may be kept.
    folder: Option<StateFolder>,
    saved: State,
    saved_at: Instant,
    is_failing_to_save: bool,
    progress_at: Instant,
}

pub fn run(connection: &Connection, follow: &Follow) -> Result<(), Failure> {
    let Follow { shipping, .. } = follow;
    let patterns = follow.patterns.iter().map(|text| Pattern::new(text));
    let patterns = patterns.collect::<Result<_, _>>()?;
    let mut folder = follow.state.as_deref().map(StateFolder::new);
    if !shipping.common.dry_run {
        folder.as_mut().map(StateFolder::lock).transpose()?;
    }
    let loaded = folder.as_ref().map_or(Ok(Loaded::Whole(State::default())), StateFolder::load)?;

    let decoder = follow.elf.as_deref().map(Decoder::open).transpose()?;
    let mut has_spool = false;
    let destination = Destination::open(connection, &shipping.common, |config, settings| {
        has_spool = settings.is_set(MASTER_LOG_SPOOL_DIR_ENV);
        ship::waiting(config)
    })?;
    let sends = !destination.is_dry_run() && !internal::is_disabled(&destination.client);
    let shipper =
        Arc::new(Shipper::new(destination, shipping, false)?.decoding_with(decoder).keeping_pace());
    let files = Mutex::new(restore(patterns, loaded, follow.from_end));
    let mut follower = Follower {
        shared: Arc::new(Shared { files, looked: Condvar::new() }),
        shipper,
        has_spool,
        folder: folder.filter(|_| sends),
        saved: State::default(),
        saved_at: Instant::now(),
        is_failing_to_save: false,
        progress_at: Instant::now(),
    };

    let (tell, news) = mpsc::channel();
    let signal = tell.clone();
    os::on_stop(move || _ = signal.send(News::Signal)).map_err(Failure::System)?;
    follower.look();
    // Where `--from-end` started has to outlive a kill.
    follower.save()?;
    follower.tell_of_idle_patterns();
    let reader = follower.start_reading(follow, tell.clone()).map_err(Failure::System)?;
    follower.watch(tell, &news);
    let outcome = follower.stop(reader, &news);
    // A shutdown, or the flush at exit, would start a request whose lines the next run repeats.
    os::exit_now(outcome.inspect_err(|failure| failure.tell(connection)).map_or(1, |()| 0))
}

fn restore(mut patterns: Vec<Pattern>, loaded: Loaded, from_end: bool) -> Files {
    match loaded {
        Loaded::Whole(state) => {
            for pattern in &mut patterns {
                match state.patterns.iter().find(|(text, _)| *text == pattern.text) {
                    Some(&(_, since)) => pattern.since = since,
                    None => pattern.starts_at_end = from_end,
                }
            }
            Files::new(patterns, state.files)
        }
        Loaded::Damaged(path) => {
            // A rotated file may have lines that were never sent, too.
            patterns.iter_mut().for_each(|pattern| pattern.since = SystemTime::UNIX_EPOCH);
            let mut files = Files::new(patterns, Vec::new());
            files.reports.warn(&path, "is damaged, so all files are sent from their beginning");
            files
        }
    }
}

impl Follower {
    fn tell_of_idle_patterns(&self) {
        let files = self.shared.lock();
        for pattern in &files.patterns {
            if !files.followed.values().any(|file| pattern.matches(&file.checkpoint.name)) {
                note(format_args!("waiting for a file that matches {:?}", pattern.text));
            }
        }
    }

    fn start_reading(
        &self,
        follow: &Follow,
        tell: Sender<News>,
    ) -> std::io::Result<JoinHandle<std::io::Result<()>>> {
        let (shared, shipper) = (self.shared.clone(), self.shipper.clone());
        let (has_encoding, tee) = (follow.shipping.common.encoding.is_some(), follow.shipping.tee);
        Builder::new().spawn(move || {
            let copied = Reading::new(&shared, &shipper, has_encoding, tee).run();
            let _ = tell.send(News::ReadingEnded);
            copied
        })
    }

    /// Returns the folders in which a change could matter.
    fn look(&self) -> BTreeSet<PathBuf> {
        let mut files = self.shared.lock();
        let started = Instant::now();
        let folders = Look::take(&mut files);
        files.looked_at = started;
        files.is_read = false;
        self.shared.looked.notify_one();
        folders
    }

    /// Goes on until a signal comes, or the reading ends.
    fn watch(&mut self, tell: Sender<News>, news: &Receiver<News>) {
        let mut pace = Pace::new(move || _ = tell.send(News::Change));
        loop {
            let started = Instant::now();
            let folders = self.look();
            let cost = started.elapsed();
            if self.keep_up() {
                pace.saw_change();
            }
            match news.recv_timeout(pace.pause(folders, cost)) {
                Ok(News::Change) => pace.saw_change(),
                Ok(News::Signal | News::ReadingEnded) => return,
                Err(_) => {}
            }
        }
    }

    /// Moves the checkpoints, saves them if that is due, and says whether anything is under way.
    fn keep_up(&mut self) -> bool {
        let is_waiting = !self.shared.lock().marks.is_empty();
        if self.has_spool && is_waiting && self.progress_at.elapsed() >= SPOOL_INTERVAL {
            self.progress_at = Instant::now();
            let taken = self.shipper.taken();
            if internal::flush(&self.shipper.destination.client, Duration::ZERO).is_safe {
                self.shared.lock().secure(taken);
            }
        }
        let mut files = self.shared.lock();
        files.settle(&self.shipper);
        let has_progress = std::mem::take(&mut files.has_progress);
        let is_waiting = !files.marks.is_empty();
        let has_changed = files.state() != self.saved;
        drop(files);

        if has_progress || !is_waiting {
            self.progress_at = Instant::now();
        }
        if has_changed && (has_progress || self.saved_at.elapsed() >= SAVE_INTERVAL) {
            let saved = self.save();
            let was_failing = std::mem::replace(&mut self.is_failing_to_save, saved.is_err());
            if let (Err(failure), false) = (saved, was_failing) {
                note(format_args!("{failure}; until that is mended, a restart repeats lines"));
            }
        }
        has_changed || is_waiting
    }

    fn save(&mut self) -> Result<(), Failure> {
        let state = self.shared.lock().state();
        self.saved_at = Instant::now();
        self.folder.as_mut().map(|folder| folder.save(&state)).transpose()?;
        self.saved = state;
        Ok(())
    }

    fn stop(
        &mut self,
        reader: JoinHandle<std::io::Result<()>>,
        news: &Receiver<News>,
    ) -> Result<(), Failure> {
        let deadline = Instant::now() + LAST_WORDS;
        loop {
            self.look();
            std::thread::sleep(STEP);
            if self.shared.lock().is_read || reader.is_finished() || Instant::now() >= deadline {
                break;
            }
        }
        self.shared.lock().is_stopping = true;
        self.shared.looked.notify_one();
        // Whoever asked us to stop may lose patience, and kill.
        self.keep_up();

        let is_asked_to_stop = &mut || news.try_iter().any(|news| news == News::Signal);
        let mut taken = self.shipper.taken();
        let mut flushed = self.shipper.flush(is_asked_to_stop);
        // The reader may be in a call that has only now found room.
        let deadline = Instant::now() + LAST_WORDS;
        while flushed.result.ok && !reader.is_finished() && Instant::now() < deadline {
            std::thread::sleep(STEP);
        }
        if self.shipper.taken() > taken {
            taken = self.shipper.taken();
            flushed = self.shipper.flush(is_asked_to_stop);
        }
        self.shared.lock().settle(&self.shipper);
        if flushed.is_safe {
            self.shared.lock().secure(taken);
        }
        let saved = self.save();
        note(self.shipper.summary(flushed, true).text);
        if self.shipper.is_broken() {
            return Err(Failure::Client(MasterLogError::WorkerUnavailable));
        } else if reader.is_finished()
            && let Ok(Err(error)) = reader.join()
        {
            return Err(Failure::Output(error));
        }
        saved.and(self.shipper.destination.finish())
    }
}
