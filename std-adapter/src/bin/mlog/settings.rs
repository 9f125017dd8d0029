//! The library's variables, with what the command line changes.

use crate::arguments::Connection;
use crate::failure::Failure;
use crate::read::lines::{Line, Lines};
use master_log_client::internal::read_variables;
use master_log_client::{
    MASTER_LOG_API_KEY_ENV, MASTER_LOG_ENDPOINT_ENV, MASTER_LOG_GZIP_ENV,
    MASTER_LOG_MIN_REQUEST_INTERVAL_ENV, MASTER_LOG_SPOOL_DIR_ENV, MasterLogConfig,
};
use std::ffi::OsString;
use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};

pub const KEY_FILE_ENV: &str = "MASTER_LOG_API_KEY_FILE";
const MAX_KEY_FILE_BYTES: u64 = 64 << 10;

pub struct Settings {
    /// As the user gave them.
    pub config: MasterLogConfig,
    /// About the variables that were not understood.
    pub complaints: Vec<String>,
    overrides: Vec<Override>,
}

/// What stands in for a variable. Without a value, the variable is as good as unset.
struct Override {
    variable: &'static str,
    value: Option<OsString>,
    source: Source,
}

/// Where a setting came from.
#[derive(Clone, PartialEq)]
pub enum Source {
    Default,
    Invalid,
    Environment,
    EndpointFlag,
    KeyFile(PathBuf),
}

fn variable(name: &str) -> Option<OsString> {
    std::env::var_os(name).filter(|value| !value.to_string_lossy().trim().is_empty())
}

impl Settings {
    pub fn load(connection: &Connection) -> Result<Self, Failure> {
        let mut overrides = Vec::new();
        if connection.endpoint.is_some() {
            let (variable, value) = (MASTER_LOG_ENDPOINT_ENV, connection.endpoint.clone());
            overrides.push(Override { variable, value, source: Source::EndpointFlag });
        }
        let named = variable(KEY_FILE_ENV).filter(|_| variable(MASTER_LOG_API_KEY_ENV).is_none());
        if let Some(path) = connection.key_file.clone().or(named.map(PathBuf::from)) {
            let (variable, value) = (MASTER_LOG_API_KEY_ENV, Some(read_key(&path)?.into()));
            overrides.push(Override { variable, value, source: Source::KeyFile(path) });
        }
        Ok(Self::with(overrides))
    }

    /// The settings that shape events, without those that deliver them. Above all a dry run must
    /// not take a spool's backlog for its own.
    pub fn for_dry_run() -> Self {
        let unset = [
            MASTER_LOG_API_KEY_ENV,
            MASTER_LOG_ENDPOINT_ENV,
            MASTER_LOG_SPOOL_DIR_ENV,
            MASTER_LOG_GZIP_ENV,
            MASTER_LOG_MIN_REQUEST_INTERVAL_ENV,
        ];
        let unset =
            unset.map(|variable| Override { variable, value: None, source: Source::Default });
        Self::with(unset.into())
    }

    fn with(overrides: Vec<Override>) -> Self {
        let (config, complaints) = read_variables(|name| {
            let given = overrides.iter().find(|given| given.variable == name);
            given.map_or_else(|| variable(name), |given| given.value.clone())
        });
        Self { config, complaints, overrides }
    }

    /// Writes the complaints on standard error.
    pub fn told(self) -> Self {
        self.complaints.iter().for_each(crate::terminal::note);
        self
    }

    /// The settings of a client of `mlog`, whose own lines and pace are of no interest.
    pub fn for_client(&self) -> MasterLogConfig {
        self.config.clone().backpressure(false).location(false)
    }

    pub fn source(&self, name: &str) -> Source {
        if let Some(given) = self.overrides.iter().find(|given| given.variable == name) {
            return given.source.clone();
        }
        let Some(value) = variable(name) else { return Source::Default };
        let (_, complaints) = read_variables(|asked| (asked == name).then(|| value.clone()));
        if complaints.is_empty() { Source::Environment } else { Source::Invalid }
    }

    pub fn is_set(&self, name: &str) -> bool {
        !matches!(self.source(name), Source::Default | Source::Invalid)
    }
}

fn read_key(path: &Path) -> Result<String, Failure> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_KEY_FILE_BYTES).read_to_end(&mut bytes))
        .map_err(Failure::KeyFile)?;
    let (mut lines, mut found) = (Lines::new(bytes.len() * 3, None, false), Vec::new());
    let keep = &mut |line: Line<'_>| found.push(line.text.to_owned());
    lines.push(&bytes, keep);
    lines.finish(keep);
    found.retain(|line| !line.trim().is_empty());
    let [key] = found.try_into().map_err(|_| Failure::KeyFileLines)?;
    Ok(key)
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Default => f.write_str("default"),
            Self::Invalid => f.write_str("default, since the variable is not valid"),
            Self::Environment => f.write_str("environment"),
            Self::EndpointFlag => f.write_str("--endpoint"),
            Self::KeyFile(path) => write!(f, "the file {path:?}"),
        }
    }
}
