//! The thread that reads the inputs in turn, and copies them for `--tee`.

use crate::arguments::Shipping;
use crate::defmt::Stream;
use crate::failure::{Failure, InputFault};
use crate::input::{self, CHUNK_BYTES, Input, Kind, Text};
use crate::os::Output;
use crate::ship::Piece;
use crate::terminal::note;
use std::cell::Cell;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A stream that has been silent this long is not just between two writes.
const SILENT: Duration = Duration::from_millis(100);

/// What the main thread can see of the reading.
#[derive(Default)]
pub struct Progress(Mutex<State>);

#[derive(Default)]
struct State {
    bytes: u64,
    phase: Phase,
    failure: Option<Failure>,
}

#[derive(Default, PartialEq)]
enum Phase {
    #[default]
    Busy,
    /// For the last input, which has given all that it had.
    WaitingSince(Instant),
    Done,
    Stopped,
}

impl Progress {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn bytes(&self) -> u64 {
        self.state().bytes
    }

    /// Stops the reading, and says whether all that there was to read has been read.
    pub fn stop(&self) -> bool {
        match std::mem::replace(&mut self.state().phase, Phase::Stopped) {
            Phase::WaitingSince(start) => start.elapsed() >= SILENT,
            phase => phase == Phase::Done,
        }
    }

    /// The last failure to read or to copy. Those before it have been told.
    pub fn outcome(&self) -> Result<(), Failure> {
        self.state().failure.take().map_or(Ok(()), Err)
    }

    fn fail(&self, failure: Failure) {
        let earlier = self.state().failure.replace(failure);
        earlier.inspect(|failure| note(failure));
    }

    /// Says whether the reading goes on.
    fn enter(&self, phase: Phase) -> bool {
        let mut state = self.state();
        let goes_on = state.phase != Phase::Stopped;
        if goes_on {
            state.phase = phase;
        }
        goes_on
    }
}

pub struct Feed {
    files: Vec<PathBuf>,
    copy: Option<Output>,
    has_encoding: bool,
    /// With `--elf`, what turns a plain defmt stream into lines.
    stream: Option<Stream>,
    progress: Arc<Progress>,
}

impl Feed {
    pub fn new(
        files: Vec<PathBuf>,
        shipping: &Shipping,
        stream: Option<Stream>,
        progress: Arc<Progress>,
    ) -> Self {
        let has_encoding = shipping.common.encoding.is_some();
        Self { files, copy: shipping.tee.then(Output::stdout), has_encoding, stream, progress }
    }

    /// Reads each input, whatever became of the one before. Without `pieces` it only copies.
    pub fn run(mut self, pieces: Option<&SyncSender<Piece>>) {
        let files = std::mem::take(&mut self.files);
        for (index, path) in files.iter().enumerate() {
            let result = self.read(path, index + 1 == files.len(), pieces);
            // The main thread has taken over, and it sends the last piece.
            if !self.progress.enter(Phase::Busy) {
                return;
            }
            if let Err(fault) = result {
                self.progress.fail(Failure::Input { name: input::name(path), fault });
            }
        }
        if let Some(Err(error)) = self.copy.as_mut().map(Output::finish) {
            self.progress.fail(Failure::Output(error));
        }
        self.progress.enter(Phase::Done);
        pieces.inspect(|pieces| _ = pieces.send(Piece::Last { broke_off: false }));
    }

    fn read(
        &mut self,
        path: &Path,
        is_last: bool,
        pieces: Option<&SyncSender<Piece>>,
    ) -> Result<(), InputFault> {
        let input = Input::open(path)?;
        let (kind, may_wait) = (input.kind, &Cell::new(is_last && input.kind != Kind::File));
        let mut tap = Tap { input, copy: &mut self.copy, progress: &self.progress, may_wait };
        let Some(pieces) = pieces else { return tap.copy_rest().map_err(InputFault::Read) };

        let may_look_binary = self.has_encoding || self.stream.is_some();
        let result = Text::new(&mut tap, kind, may_look_binary).and_then(|text| {
            // A pause in gzip data is not between two lines.
            may_wait.set(may_wait.get() && !text.is_gzip);
            pass_on(text, self.stream.clone(), path, pieces)
        });
        if result.is_err() {
            let _ = tap.copy_rest();
        }
        result
    }
}

fn pass_on(
    mut text: Text<'_>,
    mut stream: Option<Stream>,
    path: &Path,
    pieces: &SyncSender<Piece>,
) -> Result<(), InputFault> {
    let origin = (!input::is_stdin(path)).then(|| ("log_file", path.display().to_string()));
    let mut piece = Piece::Start(input::name(path), origin);
    while pieces.send(piece).is_ok() {
        piece = match text.next_chunk() {
            Ok(bytes @ [_, ..]) => match &mut stream {
                Some(stream) => Piece::Bytes(stream.push(bytes)),
                None => Piece::Bytes(bytes.to_vec()),
            },
            end => {
                if let Some(stream) = stream {
                    let _ = pieces.send(Piece::Bytes(stream.finish()));
                }
                // A device's last words are worth having, even without their end.
                let broke_off = !matches!(end, Ok(_) | Err(InputFault::HungUp));
                let _ = pieces.send(Piece::End { broke_off });
                return end.map(drop);
            }
        };
    }
    Ok(())
}

/// An input's own bytes, counted and copied as they are read.
struct Tap<'a> {
    input: Input,
    copy: &'a mut Option<Output>,
    progress: &'a Progress,
    may_wait: &'a Cell<bool>,
}

impl Tap<'_> {
    /// Reads on for as long as somebody wants the copy.
    fn copy_rest(&mut self) -> io::Result<()> {
        let mut buffer = vec![0; CHUNK_BYTES];
        self.may_wait.set(false);
        while self.copy.as_ref().is_some_and(|copy| !copy.has_failed())
            && self.read(&mut buffer)? > 0
        {}
        Ok(())
    }
}

impl Read for Tap<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.may_wait.get() {
            self.progress.enter(Phase::WaitingSince(Instant::now()));
        }
        let len = self.input.read(buffer)?;
        if !self.progress.enter(Phase::Busy) {
            return Err(io::Error::other("stopped"));
        }
        self.progress.state().bytes += len as u64;
        // Shipping goes on when the copy fails.
        self.copy.iter_mut().for_each(|copy| copy.write(&buffer[..len]));
        Ok(len)
    }
}
