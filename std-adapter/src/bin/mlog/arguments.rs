//! The command line.

use crate::read::decode;
use clap::{Args, Parser, Subcommand, ValueEnum};
use encoding_rs::Encoding;
use jiff::tz::TimeZone;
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
  mlog run --tag nightly -- ./nightly.sh
  mlog pipe --join app.log app.log.1.gz
  mlog follow --state /var/lib/mlog '/var/log/app/*.log'

Settings come from the MASTER_LOG_ variables; `mlog check --all` lists them.

Exit status: 0 if everything was delivered or spooled, 1 if not, 2 for wrong usage. \
`mlog run` exits as its job does.";

/// Sends log events to Master Log, or shows them locally.
#[derive(Parser)]
#[command(name = "mlog", version, after_help = EXAMPLES, max_term_width = 100)]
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
    /// Run a job, pass its output on, and ship that and its exit status
    #[command(after_help = "Example:\n  mlog run --tag backup -- rsync -a /data /mnt/backup")]
    Run(Run),
    /// Ship files, a serial device or standard input, an event per line
    #[command(after_help = "Examples:\n  journalctl -f -o json | mlog pipe\n  \
        mlog pipe --dry-run --join app.log\n  \
        stty -F /dev/ttyUSB0 115200 raw -echo && mlog pipe /dev/ttyUSB0")]
    Pipe(Pipe),
    /// Ship the lines of files as they are written, through rotation and restarts
    #[command(
        after_help = "Example:\n  mlog follow --state /var/lib/mlog --join '/var/log/app/*.log'"
    )]
    Follow(Follow),
    /// Show, print or send the events that wait in a spool
    #[command(subcommand, after_help = "Example:\n  mlog spool status /var/spool/dome-logs")]
    Spool(Spool),
    /// Receive events on 127.0.0.1 and print them
    #[command(after_help = "Example:\n  mlog listen --port 9000 --json | jq .body")]
    Listen(Listen),
    /// Try the settings with one short-lived event, and say what is wrong
    #[command(
        after_help = "Example:\n  mlog check --endpoint https://logs.example --key-file key.txt"
    )]
    Check {
        /// Also show the settings that have their default
        #[arg(long)]
        all: bool,
    },
    /// Print a script that completes mlog's commands and options in a shell
    #[command(after_help = "Example:\n  source <(mlog completions bash)")]
    Completions { shell: clap_complete::Shell },
}

/// What every event of a command gets.
#[derive(Args, Clone)]
pub struct Labels {
    /// trace, debug, info, warn, error or fatal; in a pipe, for lines that name none
    #[arg(short, long, default_value = "info")]
    pub severity: Severity,
    /// A tag; repeat it, or put commas between tags
    #[arg(short, long = "tag", visible_alias = "tags", value_name = "TAG")]
    pub tags: Vec<String>,
    /// A member of the metadata; a number, true, false or null keeps its type
    #[arg(short, long = "field", value_name = "KEY=VALUE", value_parser = field)]
    pub fields: Vec<(String, Value)>,
    /// How long the event matters
    #[arg(long, value_name = "SECONDS")]
    pub ttl: Option<u64>,
}

/// What every command that makes events takes.
#[derive(Args)]
pub struct Common {
    #[command(flatten)]
    pub labels: Labels,
    /// The input's encoding, such as gbk, cp932 or cp1251. UTF-8 and UTF-16 need none
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// Print the events as JSON and send nothing. It needs no key or backend
    #[arg(long)]
    pub dry_run: bool,
}

#[derive(Args)]
pub struct Send {
    /// The text of the event, or - to read it from standard input
    #[arg(required = true)]
    pub text: Vec<OsString>,
    /// The title, in place of the first line of the text
    #[arg(long)]
    pub title: Option<String>,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Pipe {
    /// What to read, as it is or in gzip; standard input if there is none, and for -
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Decode defmt with this firmware image, or with those in this folder
    #[arg(long, value_name = "PATH", conflicts_with_all = ["format", "encoding"])]
    pub elf: Option<PathBuf>,
    #[command(flatten)]
    pub shipping: Shipping,
}

#[derive(Args)]
pub struct Follow {
    /// A path, or a glob in quotes with *, ?, [a-z] or **. Files that appear later count too
    #[arg(required = true, value_name = "PATTERN")]
    pub patterns: Vec<PathBuf>,
    /// A folder of its own, where it keeps how far each file was delivered
    #[arg(long, value_name = "DIR", required_unless_present = "dry_run")]
    pub state: Option<PathBuf>,
    /// Skip what the files hold when a pattern is first followed
    #[arg(long)]
    pub from_end: bool,
    /// Decode the defmt in devices' messages with this firmware image, or those in this folder
    #[arg(long, value_name = "PATH")]
    pub elf: Option<PathBuf>,
    #[command(flatten)]
    pub shipping: Shipping,
}

#[derive(Args)]
pub struct Run {
    /// The program and its arguments. Only the program's name is sent
    #[arg(required = true, trailing_var_arg = true)]
    pub command: Vec<OsString>,
    /// Give the job one pipe for both streams, so that their order is exact, as with 2>&1
    #[arg(long)]
    pub merge: bool,
    #[command(flatten)]
    pub shipping: Shipping,
}

/// How `pipe`, `follow` and `run` turn lines into events.
#[derive(Args)]
pub struct Shipping {
    /// Copy the input to standard output. `run` always passes its job's output on
    #[arg(long)]
    pub tee: bool,
    /// Join stack traces and indented lines to the line before. `run` always does
    #[arg(long)]
    pub join: bool,
    /// How to read a line
    #[arg(long, value_enum, default_value_t = Format::Auto)]
    pub format: Format,
    /// The zone of times that name none, such as UTC, Europe/Rome or +02:00 [default: local]
    #[arg(long, value_name = "ZONE", value_parser = zone, allow_hyphen_values = true)]
    pub timezone: Option<TimeZone>,
    /// At the end, give up when nothing has been delivered for this long
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub wait: Duration,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    /// Take the level, the time and the fields from a line that has them
    Auto,
    /// Leave the line as it is, dated when it was read
    Text,
}

#[derive(Subcommand)]
pub enum Spool {
    /// Say how many events wait, and how old they are. It changes nothing
    Status {
        #[command(flatten)]
        folder: SpoolFolder,
        /// Print it as a line of JSON
        #[arg(long)]
        json: bool,
    },
    /// Print the events that wait as lines of JSON, oldest first. It changes nothing
    Export(SpoolFolder),
    /// Send the events that wait, and exit
    Drain {
        #[command(flatten)]
        folder: SpoolFolder,
        /// Give up when nothing has been delivered for this long
        #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
        wait: Duration,
    },
}

#[derive(Args)]
pub struct SpoolFolder {
    /// The spool's folder, in place of MASTER_LOG_SPOOL_DIR
    pub dir: Option<PathBuf>,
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
    // serde_json's own reading of a number depends on its features, and can be off in the last digit.
    let readings = [
        text.parse::<u64>().ok().map(Value::from),
        text.parse::<i64>().ok().map(Value::from),
        text.parse::<f64>().ok().map(Value::from),
        text.parse::<bool>().ok().map(Value::from),
        Some(Value::Null),
    ];
    let typed = readings.into_iter().flatten().find(|value| {
        let written = value.to_string();
        written == text
    });
    Ok((key.to_owned(), typed.unwrap_or(text.into())))
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.replace(',', ".").parse().ok();
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("write a number of seconds")
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    decode::named(name).ok_or(
        "name an encoding such as utf-8, utf-16, latin1, cp1251, gbk, big5, cp932 or euc-kr; \
         iconv converts others",
    )
}

fn zone(text: &str) -> Result<TimeZone, &'static str> {
    if text.eq_ignore_ascii_case("local") {
        return Ok(TimeZone::system());
    }
    let parser = jiff::fmt::temporal::DateTimeParser::new();
    // POSIX reads `UTC+2` as two hours west, which is not what people mean by it.
    let name = ["UTC", "GMT"].iter().find_map(|prefix| text.strip_prefix(prefix)).unwrap_or(text);
    match name.as_bytes() {
        [] if !text.is_empty() => Ok(TimeZone::UTC),
        [b'+' | b'-', _] | [b'+' | b'-', _, b':', ..] => {
            parser.parse_time_zone(format!("{}0{}", &name[..1], &name[1..]))
        }
        [b'+' | b'-', ..] => parser.parse_time_zone(name),
        _ => TimeZone::get(text),
    }
    .map_err(|_| "name a zone that this system knows, such as Europe/Rome, or UTC or +02:00")
}
