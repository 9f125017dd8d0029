//! On Unix.

use super::{About, Direction, FileId, Output, nanos_since_1970};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::termios::{
    InputFlags, LocalFlags, SetArg, SpecialCharacterIndices, tcgetattr, tcsetattr,
};
use nix::unistd::{Pid, getsid, tcgetpgrp};
use signal_hook::consts::signal::*;
use signal_hook::iterator::exfiltrator::WithOrigin;
use signal_hook::iterator::{Signals, SignalsInfo};
use signal_hook::low_level::siginfo::{Cause, Origin};
use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io::{self, PipeReader};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, ExitStatus, Stdio};
use std::time::{Duration, Instant, SystemTime};

pub use std::os::fd::AsFd as Handle;

const STOPS: [i32; 3] = [SIGHUP, SIGINT, SIGTERM];
const PASSED_ON: [i32; 8] = [SIGHUP, SIGINT, SIGTERM, SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH];

/// How long output is still shipped after a job's end, for a child such as `tee` that ends after it.
const LINGER: Duration = Duration::from_secs(1);
/// The most that a pipe holds, which is the most that a job can have left in it.
const MAX_PIPE_BYTES: usize = 1 << 20;

/// Another handle to the same stream.
pub fn file_of(stream: &impl Handle) -> io::Result<File> {
    Ok(stream.as_fd().try_clone_to_owned()?.into())
}

/// Opens a file or a device. Whatever comes on a serial port is data: no byte sends a signal, ends
/// the input, edits the line or is echoed to the device. The port's speed and framing stay.
pub fn open_input(path: &Path) -> io::Result<File> {
    let file = File::options().read(true).custom_flags(nix::libc::O_NOCTTY).open(path)?;
    let is_our_terminal = tcgetpgrp(&file).is_ok();
    if !is_our_terminal && let Ok(mut port) = tcgetattr(&file) {
        port.local_flags -=
            LocalFlags::ISIG | LocalFlags::ICANON | LocalFlags::IEXTEN | LocalFlags::ECHO;
        port.input_flags -= InputFlags::ICRNL | InputFlags::BRKINT;
        port.control_chars[SpecialCharacterIndices::VMIN as usize] = 1;
        port.control_chars[SpecialCharacterIndices::VTIME as usize] = 0;
        tcsetattr(&file, SetArg::TCSANOW, &port)?;
    }
    Ok(file)
}

pub fn about(path: &Path) -> io::Result<About> {
    describe(&path.metadata()?)
}

pub fn about_open(file: &File) -> io::Result<About> {
    describe(&file.metadata()?)
}

fn describe(metadata: &Metadata) -> io::Result<About> {
    let origin = nanos_since_1970(metadata.created()).unwrap_or(metadata.dev());
    let changed = Duration::from_secs(metadata.ctime().try_into().unwrap_or(0));
    Ok(About {
        id: FileId { inode: metadata.ino(), origin },
        is_file: metadata.is_file(),
        len: metadata.len(),
        modified: metadata.modified()?,
        changed: SystemTime::UNIX_EPOCH + changed,
    })
}

pub fn read_at(file: &File, buffer: &mut [u8], position: u64) -> io::Result<usize> {
    file.read_at(buffer, position)
}

/// The path whose `as_encoded_bytes` these are.
pub fn path_of(bytes: Vec<u8>) -> PathBuf {
    OsString::from_vec(bytes).into()
}

pub fn max_open_files() -> usize {
    getrlimit(Resource::RLIMIT_NOFILE)
        .map_or(256, |(soft, _)| soft.try_into().unwrap_or(usize::MAX))
}

/// Ends the process without the library's flush at exit.
pub fn exit_now(code: u8) -> ! {
    signal_hook::low_level::exit(code.into())
}

pub(super) fn wait_for(stream: &impl Handle, direction: Direction) {
    let wanted = match direction {
        Direction::Read => PollFlags::POLLIN,
        Direction::Write => PollFlags::POLLOUT,
    };
    let mut streams = [PollFd::new(stream.as_fd(), wanted)];
    // macOS cannot poll a device, and says so at once.
    if !is_ready(&mut streams, None) || streams[0].revents() == Some(PollFlags::POLLNVAL) {
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn is_ready(streams: &mut [PollFd<'_>], deadline: Option<Instant>) -> bool {
    loop {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let timeout = left.and_then(|left| left.try_into().ok()).unwrap_or(PollTimeout::NONE);
        match poll(streams, timeout) {
            Err(Errno::EINTR) => {}
            result => return result.is_ok_and(|count| count > 0),
        }
    }
}

/// Those of `signals` that we did not inherit as ignored, as from `nohup`. A handler would end that
/// for us and for a job.
fn heeded(signals: &[i32]) -> Vec<i32> {
    let ignored = ignored_by_proc().unwrap_or_else(ignored_by_trial);
    signals.iter().copied().filter(|signal| ignored >> (signal - 1) & 1 == 0).collect()
}

/// A bit for each signal. Asking `sigaction` would take `unsafe`.
fn ignored_by_proc() -> Option<u128> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    u128::from_str_radix(mask.trim(), 16).ok()
}

/// Without `/proc`: a shell inherits what is ignored, and then survives sending it to itself.
fn ignored_by_trial() -> u128 {
    let survives = |signal: &i32| {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &format!("kill -{signal} $$")]);
        shell.stdin(Stdio::null()).output().is_ok_and(|output| output.status.success())
    };
    // SIGQUIT would dump core, and shells ignore it together with SIGINT.
    let bits = |signal: i32| 1 << (signal - 1) | u128::from(signal == SIGINT) << (SIGQUIT - 1);
    STOPS.into_iter().filter(survives).map(bits).sum()
}

/// Calls `tell` in another thread each time that we are asked to stop.
pub fn on_stop(mut tell: impl FnMut() + Send + 'static) -> io::Result<()> {
    let mut signals = Signals::new(heeded(&STOPS))?;
    std::thread::Builder::new().spawn(move || signals.forever().for_each(|_| tell())).map(drop)
}

/// Stands between a job and those who send signals to it. The job stays in our process group, so
/// that it has the terminal as it would without us.
pub struct Supervisor(SignalsInfo<WithOrigin>);

impl Supervisor {
    /// Make it before the job starts, so that no signal finds us unprepared.
    pub fn new() -> io::Result<Self> {
        SignalsInfo::new(heeded(&PASSED_ON).into_iter().chain([SIGCHLD])).map(Self)
    }

    /// Passes signals on until the job ends. One thread does both, so none goes to a reused pid.
    pub fn wait(&mut self, job: &mut Child) -> io::Result<ExitStatus> {
        let pid = Pid::from_raw(job.id().cast_signed());
        SigSet::from(Signal::SIGCHLD).thread_unblock()?;
        loop {
            if let Some(status) = job.try_wait()? {
                self.0.pending().for_each(drop);
                return Ok(status);
            }
            reap_others(pid);
            for origin in self.0.wait().filter(|origin| is_only_ours(origin, pid)) {
                let _ = Signal::try_from(origin.signal).and_then(|signal| kill(pid, signal));
            }
        }
    }

    /// Whether we have been asked to stop since the job's end, or since the last call.
    pub fn is_asked_to_stop(&mut self) -> bool {
        self.0.pending().filter(|origin| STOPS.contains(&origin.signal)).count() > 0
    }
}

/// The first process of a container inherits every orphan, which stays a zombie until it is waited for.
#[cfg(target_os = "linux")]
fn reap_others(job: Pid) {
    use nix::sys::wait::{Id, WaitPidFlag, waitid, waitpid};
    // It only looks, since the job's own status is for its `Child` to take.
    let look = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    let is_over = || waitid(Id::Pid(job), look).map_or(true, |status| status.pid().is_some());
    loop {
        let ended = match waitid(Id::All, look).map(|status| status.pid()) {
            Ok(Some(pid)) if pid != job => Some(pid),
            // One died of a signal that has no name, and it is the first that any wait finds.
            Err(Errno::EINVAL) if !is_over() => None,
            _ => return,
        };
        let _ = waitpid(ended, Some(WaitPidFlag::WNOHANG));
    }
}

#[cfg(not(target_os = "linux"))]
fn reap_others(_job: Pid) {}

/// Whether the job has not had this signal already, and did not send it.
fn is_only_ours(origin: &Origin, job: Pid) -> bool {
    let sender = origin.process.map_or(0, |process| process.pid);
    let is_from_terminal = sender == 0 && !matches!(origin.cause, Cause::Sent(_));
    match origin.signal {
        SIGCHLD => false,
        // A terminal signals the whole group, but it tells only the session's leader of a hang-up.
        SIGINT | SIGQUIT | SIGWINCH if is_from_terminal => false,
        SIGHUP if is_from_terminal => getsid(None) == Ok(Pid::this()),
        _ => sender != job.as_raw(),
    }
}

/// The number and the name of the signal that ended a job.
pub fn signal_of(status: ExitStatus) -> Option<(i32, String)> {
    let number = status.signal()?;
    Some((number, Signal::try_from(number).map_or(format!("signal {number}"), |s| s.to_string())))
}

/// Ends as the job did. A shell stops its loop only if a command really died of Ctrl-C.
pub fn exit_like(status: ExitStatus) -> ExitCode {
    let Some(signal) = status.signal() else {
        return ExitCode::from(status.code().unwrap_or(1) as u8);
    };
    // Our core dump would replace the job's, and a container's first process cannot kill itself.
    let is_clean =
        matches!(signal, SIGHUP | SIGINT | SIGTERM | SIGKILL | SIGPIPE | SIGUSR1 | SIGUSR2);
    if (is_clean || signal == SIGALRM) && std::process::id() != 1 {
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    }
    ExitCode::from(128 + signal as u8)
}

/// Deals with the processes that a job leaves behind, which can hold its output open for ever.
pub struct Leftovers {
    /// Its other end is closed when the job ends.
    running: PipeReader,
    deadline: Option<Instant>,
    bytes_since_end: usize,
}

impl Leftovers {
    pub fn new(running: PipeReader) -> Self {
        Self { running, deadline: None, bytes_since_end: 0 }
    }

    /// Waits until `pipe` can be read, and says so, or until it is only theirs. `last_len` is what
    /// the read before gave.
    pub fn is_for_us(&mut self, pipe: &File, last_len: usize) -> bool {
        let readable = |stream| PollFd::new(stream, PollFlags::POLLIN);
        match self.deadline {
            Some(_) => self.bytes_since_end += last_len,
            None => {
                let mut both = [readable(pipe.as_fd()), readable(self.running.as_fd())];
                if !is_ready(&mut both, None) || both[1].any() == Some(false) {
                    return true;
                }
            }
        }
        let deadline = *self.deadline.get_or_insert(Instant::now() + LINGER);
        (self.bytes_since_end <= MAX_PIPE_BYTES || Instant::now() < deadline)
            && is_ready(&mut [readable(pipe.as_fd())], Some(deadline))
    }

    /// Leaves `pipe` to a `cat`, since closing it would kill them with SIGPIPE.
    pub fn hand_over(pipe: File, output: &Output) -> io::Result<()> {
        let output = output.0.as_ref().ok().and_then(|file| file.try_clone().ok());
        let mut cat = Command::new("cat");
        cat.stdin(pipe).stdout(output.map_or(Stdio::null(), Stdio::from)).stderr(Stdio::null());
        cat.current_dir("/").env_remove(master_log_client::MASTER_LOG_API_KEY_ENV);
        cat.process_group(0).spawn().map(drop)
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    /// It runs itself again with signals ignored, since they are the whole process's.
    #[test]
    fn a_trial_finds_the_ignored_signals_that_proc_shows() {
        if std::env::var_os("WITH_SIGNALS_IGNORED").is_some() {
            let asked = STOPS.iter().map(|signal| 1 << (signal - 1)).sum::<u128>();
            assert_eq!(ignored_by_trial() & asked, ignored_by_proc().unwrap() & asked);
            return assert_eq!(heeded(&[SIGHUP, SIGTERM]), [SIGTERM]);
        }
        let mut again = Command::new("sh");
        again.args(["-c", r#"trap "" HUP; exec "$0" a_trial_finds"#]);
        again.arg(std::env::current_exe().unwrap()).env("WITH_SIGNALS_IGNORED", "1");
        let output = again.output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains(" 1 passed"), "{output:?}");
    }
}
