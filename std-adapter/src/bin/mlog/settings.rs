//! The library's variables, with what the command line changes.

use crate::arguments::Connection;
use crate::lines::Lines;
use master_log_client::internal::read_variables;
use master_log_client::{
    MASTER_LOG_API_KEY_ENV, MASTER_LOG_ENDPOINT_ENV, MASTER_LOG_SPOOL_DIR_ENV, MasterLogConfig,
};
use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};

const KEY_FILE_ENV: &str = "MASTER_LOG_API_KEY_FILE";
const MAX_KEY_FILE_BYTES: u64 = 64 << 10;

pub struct Settings {
    /// As the variables have it, and as the commands use it.
    pub given: MasterLogConfig,
    pub config: MasterLogConfig,
    /// The variables that something else stands in for, with its value and its name.
    overrides: Vec<(&'static str, OsString, String)>,
    complaints: Vec<String>,
}

fn variable(name: &str) -> Option<OsString> {
    std::env::var_os(name).filter(|value| !value.to_string_lossy().trim().is_empty())
}

pub fn load(connection: &Connection) -> Result<Settings, String> {
    let mut overrides = Vec::new();
    if let Some(endpoint) = &connection.endpoint {
        overrides.push((MASTER_LOG_ENDPOINT_ENV, endpoint.clone(), "--endpoint".to_owned()));
    }
    let named = variable(KEY_FILE_ENV).filter(|_| variable(MASTER_LOG_API_KEY_ENV).is_none());
    if let Some(path) = connection.key_file.clone().or(named.map(PathBuf::from)) {
        overrides.push((
            MASTER_LOG_API_KEY_ENV,
            read_key(&path)?.into(),
            format!("the file {path:?}"),
        ));
    }
    let (config, complaints) = read_variables(|name| {
        let given = overrides.iter().find(|(variable, ..)| *variable == name);
        given.map(|(_, value, _)| value.clone()).or_else(|| variable(name))
    });
    complaints.iter().for_each(crate::note);
    Ok(Settings {
        given: config.clone(),
        config: config.backpressure(false).location(false),
        overrides,
        complaints,
    })
}

fn read_key(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    // The path is left out, since it could be the key itself, given by mistake.
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_KEY_FILE_BYTES).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read the key file: {error}"))?;
    let (mut lines, mut found) = (Lines::new(bytes.len() * 3), Vec::new());
    lines.push(&bytes, &mut |line, _| found.push(line.to_owned()));
    lines.finish(&mut |line, _| found.push(line.to_owned()));
    let [key] = found.try_into().map_err(|_| "the key file must have one line, with the key")?;
    Ok(key)
}

impl Settings {
    /// Where the setting of this variable came from.
    pub fn source(&self, name: &str) -> &str {
        let is_bad = self.complaints.iter().any(|text| text.split(' ').next() == Some(name));
        match self.overrides.iter().find(|(variable, ..)| *variable == name) {
            Some((.., source)) => source,
            None if is_bad => "default, since the variable is not valid",
            None if variable(name).is_some() => "environment",
            None => "default",
        }
    }

    pub fn has_spool(&self) -> bool {
        variable(MASTER_LOG_SPOOL_DIR_ENV).is_some()
    }
}
