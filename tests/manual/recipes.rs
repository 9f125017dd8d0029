//! Runs each recipe as the page has it: its shell lines, and then its program.

#![cfg(unix)]

use master_log_client::testing::{Action, Receiver};
use serde_json::Value;
use std::path::Path;
use std::process::Command;

struct Machine {
    backend: Receiver,
    home: tempfile::TempDir,
}

impl Machine {
    fn new() -> Self {
        Self { backend: Receiver::start().unwrap(), home: tempfile::tempdir().unwrap() }
    }

    /// Gives what it printed on standard output and error.
    fn run(&self, heading: &str) -> String {
        let recipe = include_str!("../../docs/recipes.md")
            .split("\n## ")
            .find(|recipe| recipe.starts_with(heading))
            .unwrap();
        let shell =
            recipe.split("```sh\n").nth(1).map_or("", |rest| rest.split("```").next().unwrap());
        let program =
            if recipe.contains("```rust") { format!("recipe '{heading}'") } else { String::new() };
        // The workspace's tests build `mlog` in the same folder.
        let programs = Path::new(env!("CARGO_BIN_EXE_recipe")).parent().unwrap();
        let mut command = Command::new("/bin/sh");
        command
            .args(["-ec", &format!("{shell}{program}")])
            .env_clear()
            .env("HOME", self.home.path());
        command.env("PATH", format!("{}:/usr/bin:/bin", programs.display()));
        let output = command
            .env("MASTER_LOG_ENDPOINT", self.backend.endpoint())
            .env("MASTER_LOG_API_KEY", self.backend.key())
            .output()
            .unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(output.status.success(), "{printed}");
        printed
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
fn the_web_service_sends_its_requests_id_and_its_name() {
    let metadata = &only_event("A web service in a container")["metadata"];
    assert!(metadata["request_id"] == "7f3a" && metadata["service"] == "orders");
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

#[test]
fn neither_the_password_nor_the_hosts_name_is_sent() {
    let event = only_event("Keeping secrets out");
    assert!(event["metadata"]["password"] == "<hidden>" && block(&event)["hostname"].is_null());
}

#[test]
fn the_gateway_dates_the_nodes_reading_and_keeps_its_name() {
    let batch: Value = Machine::new().run("A sensor node and its gateway").parse().unwrap();
    let event = &batch["logs"][0];
    assert!(
        event["created_at"] == "2027-01-15T08:00:00Z"
            && event["metadata"]["metres"] == 4.12
            && block(event)["hostname"] == "tank-3"
    );
}
