//! Signals, processes, files and standard streams. `unix.rs` and `windows.rs` offer the same items.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

pub use system::{Handle, Leftovers, Supervisor, exit_like, exit_now, file_of, on_stop, signal_of};
pub use system::{about, about_open, max_open_files, open_input, path_of, read_at};

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::time::SystemTime;

/// Tells a file from every other, whatever its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId {
    pub inode: u64,
    /// Nanoseconds from 1970 to its creation, which outlast a reboot and differ when an inode is
    /// reused. Where the system does not keep them, and on Windows, the number of its device.
    pub origin: u64,
}

/// What the system says of a file.
#[derive(Clone, Copy, Debug)]
pub struct About {
    pub id: FileId,
    pub is_file: bool,
    pub len: u64,
    pub modified: SystemTime,
    /// Like `modified`, but no program can set it back.
    pub changed: SystemTime,
}

pub fn nanos_since_1970(time: io::Result<SystemTime>) -> Option<u64> {
    let nanos = time.ok()?.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_nanos();
    nanos.try_into().ok().filter(|&nanos| nanos > 0)
}

#[derive(Clone, Copy)]
enum Direction {
    Read,
    Write,
}

/// Repeats `attempt` until it gets somewhere. A stream that another program has made non-blocking
/// is waited for, and not changed, since that program shares it.
fn patiently<T: Handle>(
    stream: &mut T,
    direction: Direction,
    mut attempt: impl FnMut(&mut T) -> io::Result<usize>,
) -> io::Result<usize> {
    loop {
        match attempt(stream) {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                system::wait_for(stream, direction)
            }
            result => return result,
        }
    }
}

/// An input that waits for data.
pub struct Patient<T>(pub T);

impl<T: Read + Handle> Read for Patient<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        patiently(&mut self.0, Direction::Read, |input| input.read(buffer))
    }
}

/// Standard output or error, unbuffered. It keeps its first failure, and writes nothing after it.
pub struct Output(io::Result<File>);

impl Output {
    pub fn stdout() -> Self {
        Self(file_of(&io::stdout()))
    }

    pub fn stderr() -> Self {
        Self(file_of(&io::stderr()))
    }

    pub fn write(&mut self, mut bytes: &[u8]) {
        while let (Ok(file), [_, ..]) = (&mut self.0, bytes) {
            match patiently(file, Direction::Write, |file| file.write(bytes)) {
                Ok(0) => self.0 = Err(ErrorKind::WriteZero.into()),
                Ok(len) => bytes = &bytes[len..],
                Err(error) => self.0 = Err(error),
            }
        }
    }

    pub fn has_failed(&self) -> bool {
        self.0.is_err()
    }

    /// Whether its reader has gone, as `head` does when it has seen enough.
    pub fn is_unwanted(&self) -> bool {
        self.0.as_ref().is_err_and(|error| error.kind() == ErrorKind::BrokenPipe)
    }

    /// Closes it, and says whether something that was wanted could not be written.
    pub fn finish(&mut self) -> io::Result<()> {
        match self.is_unwanted() {
            true => Ok(()),
            false => std::mem::replace(&mut self.0, Err(ErrorKind::BrokenPipe.into())).map(drop),
        }
    }
}
