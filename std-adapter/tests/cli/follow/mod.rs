//! `mlog follow`.

mod logrotate;
mod reading;
mod rotation;
mod state;

use crate::signals::signal;
use crate::*;
use std::fs::{self, File};
use std::ops::Range;
use std::path::PathBuf;

/// A folder with logs, and a backend.
struct Host {
    root: tempfile::TempDir,
    backend: Receiver,
}

/// It is killed if a test fails.
struct Following(Option<Child>);

impl Host {
    fn new() -> Self {
        let host = Self { root: tempfile::tempdir().unwrap(), backend: receiver() };
        fs::create_dir(host.path("")).unwrap();
        host
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.path().join("logs").join(name)
    }

    fn state(&self) -> PathBuf {
        self.root.path().join("state/follow.state")
    }

    fn open(&self, name: &str) -> File {
        File::options().create(true).append(true).open(self.path(name)).unwrap()
    }

    fn append(&self, name: &str, text: impl AsRef<[u8]>) {
        self.open(name).write_all(text.as_ref()).unwrap();
    }

    fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    fn copy_and_truncate(&self, name: &str, copy: &str) {
        fs::copy(self.path(name), self.path(copy)).unwrap();
        self.open(name).set_len(0).unwrap();
    }

    fn gzip(&self, name: &str) {
        assert!(Command::new("gzip").arg(self.path(name)).status().unwrap().success());
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = mlog(&self.backend, &["follow", "--state", "../state", "--wait", "1"]);
        command.args(arguments).current_dir(self.path(""));
        command.env("MASTER_LOG_FLUSH_INTERVAL_SECONDS", "0.05");
        command
    }

    fn follow(&self, arguments: &[&str]) -> Following {
        Following::start(&mut self.command(arguments))
    }

    /// Runs it until `count` events have arrived in all, and stops it.
    #[track_caller]
    fn follow_until(&self, arguments: &[&str], count: usize) -> Ran {
        let following = self.follow(arguments);
        self.wait_for(count);
        following.stop()
    }

    #[track_caller]
    fn wait_for(&self, count: usize) {
        assert!(self.backend.wait_for_events(count, LONG), "{:?}", self.backend.bodies());
    }

    /// Waits until the saved state has a file that is `wanted`.
    #[track_caller]
    fn wait_for_state(&self, wanted: impl Fn(&Value) -> bool) {
        eventually(|| {
            let text = fs::read_to_string(self.state()).unwrap_or_default();
            let state = text.get(9..).and_then(|json| json.parse::<Value>().ok());
            state.is_some_and(|state| state["files"].as_array().unwrap().iter().any(&wanted))
        });
    }

    /// Waits until it has seen all that is in the file.
    #[track_caller]
    fn wait_until_seen(&self, name: &str) {
        let len = self.path(name).metadata().unwrap().len();
        self.wait_for_state(|file| {
            file["path"].as_str().unwrap().ends_with(name) && file["size"] == len
        });
    }

    fn go_away(&self) {
        self.backend.set_rule(|_| Action::status(503));
    }

    fn come_back(&self) {
        self.backend.set_rule(|_| Action::Accept);
    }

    /// The bodies that have arrived, as lines.
    fn text(&self) -> String {
        self.backend.bodies().iter().map(|body| format!("{body}\n")).collect()
    }

    fn reports(&self) -> Vec<Value> {
        let mut events = self.backend.events();
        events.retain(|event| event["tags"] == json!(["mlog-follow"]));
        events
    }
}

impl Following {
    fn start(command: &mut Command) -> Self {
        Self(Some(command.spawn().unwrap()))
    }

    #[track_caller]
    fn stop(mut self) -> Ran {
        let child = self.0.take().unwrap();
        signal(&child, "TERM");
        let ran = wait(child);
        assert_eq!(ran.status, 0, "{ran:?}");
        ran
    }

    fn kill(self) {}
}

impl Drop for Following {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            child.kill().and_then(|()| child.wait()).unwrap();
        }
    }
}

/// Lines so long that twenty are more than the start by which a file is known.
fn numbered(numbers: Range<usize>) -> String {
    numbers.map(|n| format!("{n:08} {}\n", "x".repeat(60))).collect()
}
