//! Why a command failed.

use crate::arguments::Connection;
use crate::terminal::{counted, note};
use master_log_client::{MASTER_LOG_ENDPOINT_ENV, MasterLogError, MasterLogResult, Problem};
use std::path::PathBuf;
use std::{fmt, io};

#[derive(Debug)]
pub enum Failure {
    /// Its path is left out, since that could be the key itself, given by mistake.
    KeyFile(io::Error),
    KeyFileLines,
    /// The client could not work with its settings, or a call to it failed.
    Client(MasterLogError),
    Disabled,
    Spool(Problem),
    /// With the flush that says why.
    Undelivered(Box<MasterLogResult>),
    /// This many of a device's compact messages could not be read.
    BadMessages(u64),
    Input {
        name: String,
        fault: InputFault,
    },
    /// What `--elf` names is of no use.
    Image {
        path: std::path::PathBuf,
        why: String,
    },
    Output(io::Error),
    /// `--tee` did its part, and shipping could not start.
    OnlyCopied,
    /// A signal came while there was more to read.
    Interrupted,
    /// A signal came while lines waited for room in the queue.
    NoRoom,
    Pattern {
        pattern: PathBuf,
        why: String,
    },
    State {
        folder: PathBuf,
        fault: StateFault,
    },
    NoSpool,
    UnreadableSpool {
        folder: PathBuf,
        error: io::Error,
    },
    /// This many events are still in a spool that was drained.
    LeftInSpool(u64),
    /// With its name.
    UnknownSpoolFile(String),
    Listen {
        port: u16,
        error: io::Error,
    },
    /// The system gave no thread, pipe or signal handler.
    System(io::Error),
}

#[derive(Debug)]
pub enum InputFault {
    Open(io::Error),
    Read(io::Error),
    Gzip(io::Error),
    HungUp,
    /// It has the signature of this kind of file.
    Signature(&'static str),
    LooksBinary,
    Empty,
}

#[derive(Debug)]
pub enum StateFault {
    InUse,
    Version(u64),
    Unusable(io::Error),
}

impl Failure {
    pub fn undelivered(result: MasterLogResult) -> Self {
        Self::Undelivered(Box::new(result))
    }

    /// Writes it on standard error.
    pub fn tell(&self, connection: &Connection) {
        // The library's advice names the variable, and the user may have set none.
        match connection.endpoint.is_some() && self.may_be_the_endpoint() {
            true => note(format_args!(
                "{self} (--endpoint is used in place of {MASTER_LOG_ENDPOINT_ENV})"
            )),
            false => note(self),
        }
    }

    fn may_be_the_endpoint(&self) -> bool {
        use MasterLogError::{EmptyEndpoint, Http, InvalidConfig};
        matches!(
            self,
            Self::Client(EmptyEndpoint | InvalidConfig(_) | Http(_)) | Self::Undelivered(_)
        )
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::KeyFile(error) => write!(f, "cannot read the key file: {error}"),
            Self::KeyFileLines => f.write_str("the key file must have one line, with the key"),
            Self::Client(error) => error.fmt(f),
            Self::Disabled => f.write_str("nothing was sent, since MASTER_LOG_DISABLED is set"),
            Self::Spool(problem) => problem.fmt(f),
            Self::Undelivered(result) => {
                f.write_str(result.error.as_deref().unwrap_or("not every event was delivered"))
            }
            Self::BadMessages(count) => {
                write!(f, "{} from a device could not be read", counted(*count, "message"))
            }
            Self::Input { name, fault } => write!(f, "{name} {fault}"),
            Self::Image { path, why } => write!(f, "{path:?} {why}"),
            Self::Output(error) => write!(f, "cannot write to standard output: {error}"),
            Self::OnlyCopied => f.write_str("the input was copied, and none of it was sent"),
            Self::Interrupted => f.write_str("stopped by a signal before the end of the input"),
            Self::NoRoom => {
                f.write_str("stopped with lines that were read and found no room in the queue")
            }
            Self::Pattern { pattern, why } => write!(f, "{pattern:?} is no valid pattern: {why}"),
            Self::State { folder, fault } => write!(f, "the state folder {folder:?} {fault}"),
            Self::NoSpool => f.write_str("name the spool's folder, or set MASTER_LOG_SPOOL_DIR"),
            Self::UnreadableSpool { folder, error } => {
                write!(f, "the spool at {folder:?} cannot be read: {error}")
            }
            Self::LeftInSpool(count) => write!(
                f,
                "the spool still has {} of a client that is running, which sends its own",
                counted(*count, "event")
            ),
            Self::UnknownSpoolFile(name) => {
                write!(f, "the spool has files such as {name:?}, which only a newer mlog can read")
            }
            Self::Listen { port, error } => {
                write!(f, "cannot listen on port {port}: {error}; try --port")
            }
            Self::System(error) => write!(f, "the system refused a resource: {error}"),
        }
    }
}

/// What follows the folder's name.
impl fmt::Display for StateFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InUse => f.write_str("is in use by another mlog; give each its own --state"),
            Self::Version(version) => {
                write!(f, "has version {version} of the format, which needs a newer mlog")
            }
            Self::Unusable(error) => write!(f, "cannot be used: {error}"),
        }
    }
}

/// What follows the input's name.
impl fmt::Display for InputFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Open(error) => write!(f, "cannot be opened: {error}"),
            Self::Read(error) => write!(f, "cannot be read: {error}"),
            Self::Gzip(error) => write!(f, "is gzip that is damaged or cut short: {error}"),
            Self::HungUp => f.write_str("has hung up; check whether the device was unplugged"),
            Self::Signature(kind) => write!(f, "is {kind} and not text, so it is not sent"),
            Self::LooksBinary => {
                f.write_str("looks binary, so it is not sent; if it is text, name its --encoding")
            }
            Self::Empty => f.write_str("is empty, so there is nothing to send"),
        }
    }
}
