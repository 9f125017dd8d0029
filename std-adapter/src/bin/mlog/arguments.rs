//! The command line.

use clap::{Args, Parser, Subcommand};
use master_log_client::{MasterLogConfig, Severity};
use serde_json::Value;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

const EXAMPLES: &str = "\
Examples:
  mlog listen &
  export MASTER_LOG_ENDPOINT=http://127.0.0.1:8000 MASTER_LOG_API_KEY=any
  mlog check
  mlog send --severity warn --tag backup --field files=12 Backup was slow
  ./nightly.sh 2>&1 | mlog pipe --tee --join --tag nightly

Settings come from the MASTER_LOG_ variables; `mlog check` lists them.
Exit status: 0 if everything was delivered or spooled, 1 if not, 2 for wrong usage.";

/// Sends log events to Master Log, or shows them locally.
#[derive(Parser)]
#[command(name = "mlog", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub connection: Connection,
}

#[derive(Args)]
#[command(next_help_heading = "Connection")]
pub struct Connection {
    /// The backend, in place of MASTER_LOG_ENDPOINT
    #[arg(long, global = true, value_name = "URL")]
    pub endpoint: Option<OsString>,
    /// A file with the key, in place of MASTER_LOG_API_KEY or MASTER_LOG_API_KEY_FILE
    #[arg(long, global = true, value_name = "FILE")]
    pub key_file: Option<PathBuf>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Send one event and print its id
    #[command(after_help = "Example:\n  mlog send -s error -t pump -f flow=1.25 Pump 2 is slow")]
    Send(Send),
    /// Ship a file, a serial device or standard input, an event per line
    #[command(after_help = "Examples:\n  journalctl -f -o cat | mlog pipe\n  \
        stty -F /dev/ttyUSB0 115200 raw -echo && mlog pipe /dev/ttyUSB0")]
    Pipe(Pipe),
    /// Receive events on 127.0.0.1 and print them
    #[command(after_help = "Example:\n  mlog listen --port 9000 --json | jq .body")]
    Listen(Listen),
    /// Show the settings, and try them with one short-lived event
    #[command(
        after_help = "Example:\n  mlog check --endpoint https://logs.example --key-file key.txt"
    )]
    Check,
}

/// What every event of a command gets.
#[derive(Args)]
pub struct Labels {
    /// trace, debug, info, warn, error or fatal; in a pipe, for lines that name none
    #[arg(short, long, default_value = "info")]
    pub severity: Severity,
    /// A tag; repeat it, or put commas between tags
    #[arg(short, long = "tag", visible_alias = "tags", value_name = "TAG")]
    tags: Vec<String>,
    /// A member of the metadata; a number, true, false or null keeps its type
    #[arg(short, long = "field", value_name = "KEY=VALUE", value_parser = field)]
    fields: Vec<(String, Value)>,
    /// How long the event matters
    #[arg(long, value_name = "SECONDS")]
    pub ttl: Option<u64>,
}

#[derive(Args)]
pub struct Send {
    /// The text of the event
    #[arg(required = true)]
    pub text: Vec<OsString>,
    /// The title, in place of the first line of the text
    #[arg(long)]
    pub title: Option<String>,
    #[command(flatten)]
    pub labels: Labels,
}

#[derive(Args)]
pub struct Pipe {
    /// What to read; standard input if it is missing or -
    pub file: Option<PathBuf>,
    /// Copy the input to standard output
    #[arg(long)]
    pub tee: bool,
    /// Join indented lines, such as a stack trace, to the line before
    #[arg(long)]
    pub join: bool,
    /// At the end, give up when nothing has been delivered for this long
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub wait: Duration,
    #[command(flatten)]
    pub labels: Labels,
}

#[derive(Args)]
pub struct Listen {
    /// The port; 0 picks a free one
    #[arg(short, long, default_value_t = 8000)]
    pub port: u16,
    /// Print each event as a line of JSON
    #[arg(long)]
    pub json: bool,
}

impl Labels {
    pub fn add_to(&self, config: MasterLogConfig) -> MasterLogConfig {
        config.tags(&self.tags).fields(self.fields.iter().cloned())
    }
}

fn field(text: &str) -> Result<(String, Value), &'static str> {
    let (key, text) =
        text.split_once('=').filter(|(key, _)| !key.is_empty()).ok_or("write it as key=value")?;
    // Only what reads back the same is typed, so that 007 and 1.10 stay as they are.
    let typed = text.parse::<Value>().ok().filter(|value| {
        let written = value.to_string();
        (value.is_number() || value.is_boolean() || value.is_null()) && written == text
    });
    Ok((key.to_owned(), typed.unwrap_or(text.into())))
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.replace(',', ".").parse().ok();
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("write a number of seconds")
}
