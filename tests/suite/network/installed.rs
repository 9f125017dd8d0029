//! Running an installed server in the foreground, on loopback, with its files in a folder of ours.

use crate::*;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Stdio};

pub struct Server {
    pub port: u16,
    child: Child,
    _folder: tempfile::TempDir,
}

/// A port that nothing listens on just now.
fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

impl Server {
    /// `prepare` writes the files for a folder and a port, and returns the arguments. The server
    /// is up when `is_up` says so of its standard error and its folder.
    pub fn start(
        program: &str,
        prepare: impl Fn(&Path, u16) -> Vec<String>,
        is_up: fn(&str, &Path) -> bool,
    ) -> Self {
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
        let mut printed = String::new();
        // Another test can take the port before the server does.
        for _ in 0..5 {
            let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
            // Started by root, a server goes on as another user.
            std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
            let (place, errors) = (folder.path().to_owned(), folder.path().join("errors"));
            let mut command = Command::new(program);
            command.env_clear().env("PATH", &path).args(prepare(&place, port)).stdin(Stdio::null());
            let child = command.stderr(std::fs::File::create(&errors).unwrap()).spawn();
            let child = child.unwrap_or_else(|why| panic!("install {program} for this: {why}"));
            let mut server = Self { port, child, _folder: folder };
            eventually(|| {
                printed = std::fs::read_to_string(&errors).unwrap();
                is_up(&printed, &place) || server.has_ended()
            });
            if !server.has_ended() {
                return server;
            }
        }
        panic!("{program} did not start: {printed}");
    }

    fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if !self.has_ended() {
            // Killed outright, Squid would leave its shared memory behind.
            signal(&self.child, libc::SIGTERM);
            let _ = self.child.wait();
        }
    }
}
