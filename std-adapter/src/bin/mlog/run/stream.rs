//! A job's standard output and error. Each has a thread that passes it on and one that ships it.

use crate::failure::Failure;
use crate::input::{CHUNK_BYTES, Kind, check_text};
use crate::os::{self, Leftovers, Output, Patient};
use crate::ship::{self, Piece, Shipper};
use crate::terminal::note;
use std::fs::File;
use std::io::{self, PipeWriter, Read};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread::Builder;
use std::time::{Duration, Instant};

/// After a signal, how long the output of a job that has ended gets to pass.
const GRACE: Duration = Duration::from_secs(2);
const LOOK_FOR_SIGNAL: Duration = Duration::from_millis(100);

/// The name of the one stream that both become with `--merge`.
const MERGED: &str = "output";

pub struct Streams {
    /// Closing it tells the threads that the job has ended.
    running: PipeWriter,
    /// Each thread holds a sender until it is done.
    reports: Receiver<Passed>,
}

pub struct Passed {
    pub lines: u64,
    pub outcome: Result<(), Failure>,
}

impl Streams {
    /// Starts the threads, and returns the ends of the pipes for the job to write to.
    pub fn start(
        shipper: Option<&Arc<Shipper>>,
        has_encoding: bool,
        merges: bool,
    ) -> io::Result<(Self, [PipeWriter; 2])> {
        let ((job_runs, running), (report, reports)) = (io::pipe()?, mpsc::channel());
        let start = |name, output| -> io::Result<PipeWriter> {
            let (pipe, for_job) = io::pipe()?;
            let pump = Pump {
                name,
                pipe: Patient(os::file_of(&pipe)?),
                output,
                leftovers: Leftovers::new(job_runs.try_clone()?),
                pieces: shipper
                    .map(|shipper| start_shipping(shipper.clone(), report.clone()))
                    .transpose()?,
                has_encoding,
            };
            let report = report.clone();
            Builder::new().spawn(move || report.send(pump.run()))?;
            Ok(for_job)
        };
        let stdout = start(if merges { MERGED } else { "stdout" }, Output::stdout())?;
        let stderr = if merges { stdout.try_clone()? } else { start("stderr", Output::stderr())? };
        Ok((Self { running, reports }, [stdout, stderr]))
    }

    /// The job has ended. This waits until what it wrote has been passed on and logged.
    pub fn finish(self, is_asked_to_stop: &mut dyn FnMut() -> bool) -> Passed {
        drop(self.running);
        let (mut all, mut deadline) = (Passed { lines: 0, outcome: Ok(()) }, None);
        loop {
            match self.reports.recv_timeout(LOOK_FOR_SIGNAL) {
                Ok(Passed { lines, outcome }) => {
                    all = Passed { lines: all.lines + lines, outcome: all.outcome.and(outcome) };
                }
                Err(RecvTimeoutError::Disconnected) => return all,
                Err(RecvTimeoutError::Timeout) => {
                    deadline =
                        deadline.or_else(|| is_asked_to_stop().then(|| Instant::now() + GRACE));
                    if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                        return Passed { outcome: Err(Failure::Interrupted), ..all };
                    }
                }
            }
        }
    }
}

fn start_shipping(shipper: Arc<Shipper>, held: Sender<Passed>) -> io::Result<SyncSender<Piece>> {
    let (pieces, incoming) = ship::channel();
    Builder::new().spawn(move || {
        shipper.ship(&incoming);
        drop(held);
    })?;
    Ok(pieces)
}

struct Pump {
    name: &'static str,
    pipe: Patient<File>,
    output: Output,
    leftovers: Leftovers,
    /// `None` if nothing is shipped.
    pieces: Option<SyncSender<Piece>>,
    has_encoding: bool,
}

impl Pump {
    fn run(mut self) -> Passed {
        let (mut buffer, mut len, mut lines) = (vec![0; CHUNK_BYTES], 0, 0);
        let is_left_open = loop {
            if !self.leftovers.is_for_us(&self.pipe.0, len) {
                break true;
            }
            let is_first = len == 0;
            len = self.pipe.read(&mut buffer).unwrap_or(0);
            let bytes @ [_, ..] = &buffer[..len] else { break false };
            self.output.write(bytes);
            if is_first {
                self.begin(bytes);
            }
            lines += bytes.iter().filter(|&&byte| byte == b'\n').count() as u64;
            self.send(Piece::Bytes(bytes.to_vec()));
            // Our reader has gone. Closing the pipe tells the job, as it would be told without us.
            if self.output.is_unwanted() {
                break false;
            }
        };
        self.send(Piece::Last { broke_off: self.output.is_unwanted() });
        if is_left_open && let Err(error) = Leftovers::hand_over(self.pipe.0, &self.output) {
            note(format_args!("what the job left running loses its {}: {error}", self.name));
        }
        // Programs do not fail over their standard error.
        let failure = self.output.finish().err().filter(|_| self.name != "stderr");
        Passed { lines, outcome: failure.map(Failure::Output).map_or(Ok(()), Err) }
    }

    fn begin(&mut self, start: &[u8]) {
        let name = format!("the job's {}", self.name);
        match check_text(start, Kind::Stream, self.has_encoding) {
            Ok(()) => self.send(Piece::Start(name, Some(("stream", self.name.to_owned())))),
            Err(fault) => _ = self.pieces.take().inspect(|_| note(Failure::Input { name, fault })),
        }
    }

    fn send(&self, piece: Piece) {
        self.pieces.as_ref().inspect(|pieces| _ = pieces.send(piece));
    }
}
