//! Runs each recipe as the page has it: its shell lines, and then its program.

#![cfg(unix)]

use master_log_client::testing::{Action, Receiver};
use serde_json::Value;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};

struct Machine {
    backend: Receiver,
    home: tempfile::TempDir,
}

impl Machine {
    fn new() -> Self {
        Self { backend: Receiver::start().unwrap(), home: tempfile::tempdir().unwrap() }
    }

    /// A shell that runs `script`, with the recipes' programs on its path.
    fn shell(&self, script: &str) -> Command {
        // The workspace's tests build `mlog` in the same folder.
        let programs = Path::new(env!("CARGO_BIN_EXE_recipe")).parent().unwrap();
        let mut command = Command::new("/bin/sh");
        command.args(["-ec", script]).env_clear().env("HOME", self.home.path());
        command.env("PATH", format!("{}:/usr/bin:/bin", programs.display()));
        command.env("MASTER_LOG_ENDPOINT", self.backend.endpoint());
        command.env("MASTER_LOG_API_KEY", self.backend.key());
        command
    }

    /// Gives what it printed on standard output and error.
    fn run(&self, heading: &str) -> String {
        let recipe = recipe(heading);
        let shell =
            recipe.split("```sh\n").nth(1).map_or("", |rest| rest.split("```").next().unwrap());
        let program =
            if recipe.contains("```rust") { format!("recipe '{heading}'") } else { String::new() };
        let output = self.shell(&format!("{shell}{program}")).output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(output.status.success(), "{printed}");
        printed
    }

    /// Runs the web service with the variables of the lines that start with `keyword`, but on
    /// loopback. It gets one request, and then SIGTERM.
    fn serve_once(&self, heading: &str, keyword: &str, request_id: &str) {
        let variables = recipe(heading).lines().filter_map(|line| line.strip_prefix(keyword));
        let variables = Vec::from_iter(variables).join(" ").replace("%S", "$HOME");
        let script = format!("exec env {variables} ADDRESS=127.0.0.1:0 recipe 'A first event'");
        let mut shell = self.shell(&script);
        shell.env("MASTER_LOG_FLUSH_INTERVAL_SECONDS", "600");
        let mut service = shell.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let address = BufReader::new(service.stdout.take().unwrap()).lines().next();
        let mut socket = TcpStream::connect(address.unwrap().unwrap()).unwrap();
        write!(socket, "GET /orders HTTP/1.0\r\nx-request-id: {request_id}\r\n\r\n").unwrap();
        socket.read_to_end(&mut Vec::new()).unwrap();
        // SAFETY: `kill` takes no pointer, and the child has not been waited for.
        unsafe { libc::kill(service.id() as i32, libc::SIGTERM) };
        assert_eq!(service.wait().unwrap().signal(), Some(libc::SIGTERM));
    }

    fn request_ids(&self) -> Vec<Value> {
        self.backend.events().iter().map(|event| event["metadata"]["request_id"].clone()).collect()
    }

    /// Runs it in an outage, and then until the backend has the events of that run too.
    fn run_through_an_outage(&self, heading: &str, body: &str) -> String {
        self.backend.set_rule(|_| Action::status(401));
        let printed = self.run(heading);
        self.backend.set_rule(|_| Action::Accept);
        let arrivals = || self.backend.events().into_iter().filter(|event| event["body"] == body);
        let runs = || {
            std::collections::HashSet::<_>::from_iter(
                arrivals().map(|event| block(&event)["run_id"].to_string()),
            )
            .len()
        };
        assert!((2..20).any(|started| {
            self.run(heading);
            runs() == started
        }));
        printed
    }
}

fn recipe(heading: &str) -> &'static str {
    let mut recipes = include_str!("../../docs/recipes.md").split("\n## ");
    recipes.find(|recipe| recipe.starts_with(heading)).unwrap()
}

fn block(event: &Value) -> &Value {
    &event["metadata"]["rust_client"]
}

fn only_event(heading: &str) -> Value {
    let machine = Machine::new();
    assert_eq!(machine.run(heading), "");
    let [event] = machine.backend.events().try_into().unwrap();
    event
}

#[test]
fn with_the_containers_settings_the_last_request_is_sent_on_sigterm() {
    let machine = Machine::new();
    machine.serve_once("In a container", "ENV ", "7f3a");
    assert_eq!(machine.backend.bodies(), ["Orders listed", "GET /orders 200"]);
    assert_eq!(machine.request_ids(), ["7f3a"; 2]);
}

#[test]
fn with_the_units_settings_a_restart_in_an_outage_loses_nothing() {
    let machine = Machine::new();
    machine.backend.set_rule(|_| Action::status(401));
    machine.serve_once("Under systemd", "Environment=", "first");
    machine.backend.set_rule(|_| Action::Accept);
    assert!((0..20).any(|_| {
        machine.serve_once("Under systemd", "Environment=", "later");
        machine.request_ids().iter().filter(|id| *id == "first").count() >= 2
    }));
}

#[test]
fn the_batch_job_sends_three_queues_worth_of_events_with_its_spans_field() {
    let machine = Machine::new();
    assert_eq!(machine.run("A batch job on Rayon"), "");
    let events = machine.backend.events();
    let frames = events.iter().map(|event| event["metadata"]["frame"].as_u64());
    assert_eq!(std::collections::HashSet::<_>::from_iter(frames).len(), 30_000);
    assert!(events.iter().all(|event| event["metadata"]["night"] == "2027-01-15"));
}

#[test]
fn the_tool_is_quiet_in_an_outage_and_its_next_run_sends_the_event() {
    assert_eq!(
        Machine::new()
            .run_through_an_outage("A command-line tool that must exit fast", "Build finished"),
        ""
    );
}

#[test]
fn the_daemons_parent_and_child_both_send() {
    let machine = Machine::new();
    machine.run("A daemon that forks");
    assert_eq!(machine.backend.bodies(), ["Starting", "Running"]);
}

#[test]
fn the_function_sends_its_requests_id() {
    assert_eq!(only_event("A serverless function")["metadata"]["request_id"], "7f3a");
}

#[test]
fn the_cron_jobs_output_passes_through_and_outlives_an_outage() {
    assert!(
        Machine::new()
            .run_through_an_outage("A cron job", "Backup done")
            .starts_with("Backup done\n")
    );
}

#[test]
fn the_machine_on_a_poor_link_compresses_and_keeps_its_events() {
    let machine = Machine::new();
    assert!(
        machine
            .run_through_an_outage("A machine on a poor link", "Wind is 12 m/s")
            .contains("safe in the spool")
    );
    assert_eq!(machine.backend.requests()[0].header("content-encoding"), Some("gzip"));
}
