//! The built `mlog`, run as a user runs it.

mod cases;
mod check;
mod compact;
#[cfg(feature = "elf")]
mod defmt;
mod firmware;
#[cfg(unix)]
mod follow;
mod formats;
mod inputs;
#[cfg(unix)]
mod job;
mod listen;
mod outsiders;
mod pipe;
#[cfg(target_os = "linux")]
mod port;
mod secrets;
mod send;
#[cfg(unix)]
mod signals;
mod spool;
mod usage;

use master_log_client::testing::{Action, Receiver};
use serde_json::{Value, json};
use std::io::Write;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

const LONG: Duration = Duration::from_secs(60);

fn receiver() -> Receiver {
    Receiver::start().unwrap()
}

fn isolated(program: &str) -> Command {
    #[cfg(unix)]
    signals::stop_ignoring();
    let mut command = Command::new(program);
    command.env_clear().env("MASTER_LOG_TIMEOUT_SECONDS", "60");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn bare(arguments: &[&str]) -> Command {
    let mut command = isolated(env!("CARGO_BIN_EXE_mlog"));
    command.args(arguments);
    command
}

fn mlog(receiver: &Receiver, arguments: &[&str]) -> Command {
    let mut command = bare(arguments);
    sending_to(receiver, &mut command);
    command
}

fn sending_to<'a>(receiver: &Receiver, command: &'a mut Command) -> &'a mut Command {
    command
        .env("MASTER_LOG_ENDPOINT", receiver.endpoint())
        .env("MASTER_LOG_API_KEY", receiver.key())
}

/// `script` in a shell, where `mlog` is the built program and sends to `receiver`.
#[cfg(unix)]
fn shell(receiver: &Receiver, script: &str) -> Command {
    let folder = std::path::Path::new(env!("CARGO_BIN_EXE_mlog")).parent().unwrap();
    let mut command = isolated("/bin/sh");
    let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
    sending_to(receiver, &mut command).args(["-c", script]).env("PATH", path);
    command
}

/// The same, on a terminal that `script` gives it.
#[cfg(target_os = "linux")]
fn on_a_terminal(receiver: &Receiver, script: &str) -> Command {
    let mut command = shell(receiver, r#"exec /usr/bin/script -qec "$SCRIPT" /dev/null"#);
    command.env("SCRIPT", script);
    command
}

#[cfg(unix)]
#[track_caller]
fn eventually(mut has_happened: impl FnMut() -> bool) {
    let deadline = std::time::Instant::now() + LONG;
    while !has_happened() {
        assert!(std::time::Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn lines(count: usize) -> String {
    (0..count).map(|n| format!("{n}\n")).collect()
}

#[derive(Debug)]
struct Ran {
    status: i32,
    out: String,
    err: String,
}

fn wait(child: Child) -> Ran {
    let output = child.wait_with_output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Ran {
        status: output.status.code().unwrap(),
        out: text(&output.stdout),
        err: text(&output.stderr),
    }
}

fn run(command: &mut Command, input: impl AsRef<[u8]>) -> Ran {
    let mut child = command.spawn().unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
    std::thread::spawn(move || stdin.write_all(&input));
    wait(child)
}

/// The events of a successful `mlog pipe`, without their client block.
#[track_caller]
fn piped(options: &[&str], input: impl AsRef<[u8]>) -> Vec<Value> {
    let receiver = receiver();
    let ran =
        run(mlog(&receiver, &["pipe"]).args(options).env("MASTER_LOG_TIMESTAMPS", "0"), input);
    assert_eq!(ran.status, 0, "{ran:?}");
    let mut events = receiver.events();
    events
        .iter_mut()
        .for_each(|e| _ = e["metadata"].as_object_mut().unwrap().remove("rust_client"));
    events
}

fn each<'a>(events: &'a [Value], member: &str) -> Vec<&'a Value> {
    events.iter().map(|event| &event[member]).collect()
}
