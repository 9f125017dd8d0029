//! On Windows, where a console sends Ctrl-C to each of its processes and there are no signals.

use super::{Direction, Output};
use std::fs::File;
use std::io::{self, PipeReader};
use std::process::{Child, ExitCode, ExitStatus};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

pub use std::os::windows::io::AsHandle as Handle;

/// Another handle to the same stream.
pub fn file_of(stream: &impl Handle) -> io::Result<File> {
    Ok(stream.as_handle().try_clone_to_owned()?.into())
}

pub(super) fn wait_for(_: &impl Handle, _: Direction) {
    std::thread::sleep(Duration::from_millis(10));
}

/// Calls `tell` in another thread each time that we are asked to stop.
pub fn on_stop(tell: impl FnMut() + Send + 'static) -> io::Result<()> {
    ctrlc::set_handler(tell).map_err(io::Error::other)
}

/// Outlives the Ctrl-C that a job gets.
pub struct Supervisor(Receiver<()>);

impl Supervisor {
    pub fn new() -> io::Result<Self> {
        let (tell, stops) = mpsc::channel();
        on_stop(move || _ = tell.send(())).map(|()| Self(stops))
    }

    pub fn wait(&mut self, job: &mut Child) -> io::Result<ExitStatus> {
        job.wait().inspect(|_| _ = self.is_asked_to_stop())
    }

    /// Whether we have been asked to stop since the job's end, or since the last call.
    pub fn is_asked_to_stop(&mut self) -> bool {
        self.0.try_iter().count() > 0
    }
}

pub fn signal_of(_: ExitStatus) -> Option<(i32, String)> {
    None
}

/// Ends as the job did, whose status has 32 bits.
pub fn exit_like(status: ExitStatus) -> ExitCode {
    std::process::exit(status.code().unwrap_or(1))
}

/// The processes that a job leaves behind are waited for, since nothing could take their output over.
pub struct Leftovers;

impl Leftovers {
    pub fn new(_running: PipeReader) -> Self {
        Self
    }

    pub fn is_for_us(&mut self, _pipe: &File, _last_len: usize) -> bool {
        true
    }

    pub fn hand_over(_pipe: File, _: &Output) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
