//! The std client, end to end.

mod bridges;
mod call_sites;
mod context;
mod contract;
mod delivery;
mod differences;
mod doubles;
mod ending;
mod filters;
mod floods;
mod health;
mod hostile_code;
mod network;
mod processes;
mod raw_server;
mod requests;
mod secrets;
mod spans;
mod transport;
mod vectors;

use master_log_client::testing::{Action, MemoryTransport, Received, Receiver};
use master_log_client::transport::Response;
use master_log_client::*;
use serde_json::{Value, json};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// Longer than anything should take, even on a busy machine.
const LONG: Duration = Duration::from_secs(60);

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn receiver() -> Receiver {
    Receiver::start().unwrap()
}

/// Settings under which only a full batch or a flush sends, and no request times out.
fn patient(config: MasterLogConfig) -> MasterLogConfig {
    config.flush_interval(LONG * 10).timeout(LONG).on_error(|_| {})
}

fn client(config: MasterLogConfig) -> MasterLogClient {
    MasterLogClient::new(patient(config))
}

type Problems = Arc<Mutex<Vec<Problem>>>;

fn watched(config: MasterLogConfig) -> (MasterLogClient, Problems) {
    let problems = Problems::default();
    let seen = problems.clone();
    let config =
        patient(config).on_error(move |problem| seen.lock().unwrap().push(problem.clone()));
    (MasterLogClient::new(config), problems)
}

fn kinds(problems: &Problems) -> Vec<ProblemKind> {
    problems.lock().unwrap().iter().map(Problem::kind).collect()
}

fn log_all<T: ToString>(client: &MasterLogClient, bodies: impl IntoIterator<Item = T>) {
    bodies.into_iter().for_each(|body| assert!(client.log(body.to_string()).queued));
}

fn numbers(range: std::ops::Range<usize>) -> Vec<String> {
    range.map(|n| n.to_string()).collect()
}

#[track_caller]
fn flush_ok(client: &MasterLogClient) -> MasterLogResult {
    let flushed = client.flush(LONG);
    assert!(flushed.ok, "{flushed:?}");
    flushed
}

#[track_caller]
fn counts(client: &MasterLogClient) -> (u64, u64, u64) {
    let stats = client.stats();
    assert_eq!(stats.taken, stats.delivered + stats.pending + stats.lost(), "{stats:?}");
    (stats.delivered, stats.pending, stats.lost())
}

#[track_caller]
fn eventually(mut is_true: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_true() {
        assert!(start.elapsed() < LONG, "it never happened");
        std::thread::sleep(ms(2));
    }
}

fn holds(request: &Received, body: &str) -> bool {
    request.events.iter().any(|event| event["body"] == body)
}

fn block(event: &Value) -> &Value {
    &event["metadata"]["rust_client"]
}

/// A process that sends to `receiver`, with nothing else in its environment.
fn scenario(name: &str, receiver: &Receiver) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_scenario"));
    command.arg(name).env_clear().envs([
        (MASTER_LOG_ENDPOINT_ENV, receiver.endpoint().as_str()),
        (MASTER_LOG_API_KEY_ENV, &receiver.key()),
        (MASTER_LOG_FLUSH_INTERVAL_ENV, "600"),
        (MASTER_LOG_TIMEOUT_ENV, "60"),
        (MASTER_LOG_BACKPRESSURE_ENV, "off"),
    ]);
    // Without it, Windows cannot open a socket.
    command.envs(std::env::var_os("SystemRoot").map(|folder| ("SystemRoot", folder)));
    command
}

/// Runs it to a successful end, and returns its standard output and standard error.
#[track_caller]
fn run(command: &mut Command) -> (String, String) {
    let output = command.output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    assert!(output.status.success(), "{}", text(&output.stderr));
    (text(&output.stdout), text(&output.stderr))
}

/// Call it only on a child that has not been waited for, whose id is still its own.
#[cfg(unix)]
fn signal(child: &std::process::Child, signal: i32) {
    // SAFETY: `kill` takes no pointer.
    assert_eq!(unsafe { libc::kill(child.id() as i32, signal) }, 0);
}
