//! How serious an event is.

use core::fmt;
use core::str::FromStr;
use serde::{Deserialize, Serialize};

/// How serious an event is, from least to most.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Step-by-step detail.
    Trace,
    /// Detail for finding a fault.
    Debug,
    /// Normal operation.
    #[default]
    Info,
    /// Something unexpected that the program got past.
    Warn,
    /// An operation failed.
    Error,
    /// The program cannot go on.
    Fatal,
}

impl Severity {
    /// Every severity, in rising order.
    pub const fn all() -> [Severity; 6] {
        [Self::Trace, Self::Debug, Self::Info, Self::Warn, Self::Error, Self::Fatal]
    }

    /// The name on the wire, in lower case.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Trace => "trace",
            Self::Debug => "debug",
            Self::Info => "info",
            Self::Warn => "warn",
            Self::Error => "error",
            Self::Fatal => "fatal",
        }
    }
}

/// The least severity that this build of the crate logs.
pub(crate) const BUILD_LEVEL: Severity = match option_env!("MASTER_LOG_BUILD_LEVEL") {
    None => Severity::Trace,
    Some(name) => match name.as_bytes() {
        b"" | b"trace" => Severity::Trace,
        b"debug" => Severity::Debug,
        b"info" => Severity::Info,
        b"warn" => Severity::Warn,
        b"error" => Severity::Error,
        b"fatal" => Severity::Fatal,
        _ => panic!("MASTER_LOG_BUILD_LEVEL has to be trace, debug, info, warn, error or fatal"),
    },
};

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// Reads a name in any case, with space around it. `warning` is [`Severity::Warn`].
impl FromStr for Severity {
    type Err = ParseSeverityError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = text.trim();
        let known = Self::all().into_iter().find(|s| name.eq_ignore_ascii_case(s.as_str()));
        known.or(name.eq_ignore_ascii_case("warning").then_some(Self::Warn)).ok_or_else(|| {
            let mut input = heapless::String::new();
            let _ = text.chars().try_for_each(|c| input.push(c));
            ParseSeverityError { input }
        })
    }
}

/// The text names no severity.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseSeverityError {
    input: heapless::String<64>,
}

impl ParseSeverityError {
    /// The text that was given, up to 64 bytes of it.
    pub fn input(&self) -> &str {
        &self.input
    }
}

impl fmt::Display for ParseSeverityError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let input = self.input();
        write!(f, "invalid severity {input:?}: use trace, debug, info, warn, error or fatal")
    }
}

impl core::error::Error for ParseSeverityError {}

#[cfg(feature = "defmt")]
impl defmt::Format for ParseSeverityError {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "invalid severity {=str}", self.input());
    }
}
