//! On Windows, where a console sends Ctrl-C to each of its processes and there are no signals.

use super::{About, Direction, FileId, Output};
use std::fs::File;
use std::io::{self, PipeReader};
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::{Child, ExitCode, ExitStatus};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

pub use std::os::windows::io::AsHandle as Handle;

/// Another handle to the same stream.
pub fn file_of(stream: &impl Handle) -> io::Result<File> {
    Ok(stream.as_handle().try_clone_to_owned()?.into())
}

pub fn open_input(path: &Path) -> io::Result<File> {
    File::open(path)
}

pub fn about(path: &Path) -> io::Result<About> {
    const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
    // These open a folder too, and a file that its writer shares with nobody.
    about_open(&File::options().access_mode(0).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)?)
}

pub fn about_open(file: &File) -> io::Result<About> {
    let metadata = file.metadata()?;
    let information = winapi_util::file::information(file)?;
    // NTFS does not reuse a file's number, and can give a new file the creation time of an old one.
    let origin = information.volume_serial_number();
    let modified = metadata.modified()?;
    Ok(About {
        id: FileId { inode: information.file_index(), origin },
        is_file: metadata.is_file(),
        len: metadata.len(),
        modified,
        changed: metadata.created().map_or(modified, |created| created.max(modified)),
    })
}

pub fn read_at(file: &File, buffer: &mut [u8], position: u64) -> io::Result<usize> {
    file.seek_read(buffer, position)
}

/// The path whose `as_encoded_bytes` these are, if it is Unicode.
pub fn path_of(bytes: Vec<u8>) -> PathBuf {
    String::from_utf8_lossy(&bytes).into_owned().into()
}

/// Windows has no limit to speak of.
pub fn max_open_files() -> usize {
    usize::MAX
}

/// Ends the process without the library's flush at exit.
pub fn exit_now(code: u8) -> ! {
    std::process::exit(code.into())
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
