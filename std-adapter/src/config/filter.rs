//! Which events are sent, by severity and by target.
//!
//! The parsers of `env_logger` and `tracing-subscriber` each need their own facade, and neither
//! knows `fatal`.

use crate::report::error::MasterLogError;
use master_log_core::Severity;
use std::fmt;
use std::str::FromStr;

/// The least severity that is sent, overall and for the targets of `log` and `tracing`.
///
/// It is written as `RUST_LOG` is, with commas between the parts:
///
/// | Part | Means |
/// |---|---|
/// | `warn` | That level, or `off`, for direct calls and for the targets that are not named |
/// | `app::db=debug` | That level, or `off`, for the targets that start so. The longest match wins |
/// | `app::db` | `app::db=trace` |
///
/// Without a bare level, direct calls send everything, and other targets `info` and above.
///
/// ```
/// use master_log_client::{Filter, MasterLogConfig};
///
/// let filter: Filter = "info,app=debug,noisy=off".parse()?;
/// let config = MasterLogConfig::default().filter(filter);
/// assert!("app=loud".parse::<Filter>().is_err());
/// # Ok::<(), master_log_client::MasterLogError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filter {
    level: Option<Threshold>,
    /// Unique, and the longest last.
    targets: Vec<(String, Threshold)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Threshold {
    From(Severity),
    Off,
}

impl Threshold {
    fn parse(name: &str) -> Option<Self> {
        let is_off = name.trim().eq_ignore_ascii_case("off");
        if is_off { Some(Self::Off) } else { name.parse().ok().map(Self::From) }
    }

    fn name(self) -> &'static str {
        if let Self::From(severity) = self { severity.as_str() } else { "off" }
    }
}

impl Filter {
    /// The same targets, with another bare level.
    pub(crate) fn with_level(&self, level: Option<Severity>) -> Self {
        Self { level: level.map(Threshold::From), targets: self.targets.clone() }
    }

    /// The bare level, unless there is none or it is `off`.
    pub(crate) fn level(&self) -> Option<Severity> {
        if let Threshold::From(severity) = self.level? { Some(severity) } else { None }
    }

    pub(crate) fn has_targets(&self) -> bool {
        !self.targets.is_empty()
    }

    pub(crate) fn for_direct_calls(&self) -> Threshold {
        self.level.unwrap_or(Threshold::From(Severity::Trace))
    }

    fn for_other_targets(&self) -> Threshold {
        self.level.unwrap_or(Threshold::From(Severity::Info))
    }

    pub(crate) fn for_target(&self, target: &str) -> Threshold {
        let found = self.targets.iter().rfind(|(prefix, _)| target.starts_with(prefix));
        found.map_or(self.for_other_targets(), |(_, threshold)| *threshold)
    }

    /// The lowest threshold that any target has.
    pub(crate) fn for_any_target(&self) -> Threshold {
        self.targets
            .iter()
            .map(|(_, threshold)| *threshold)
            .fold(self.for_other_targets(), Ord::min)
    }
}

/// A single word has to be a level, since it is more likely a mistyped one than a target. Span
/// filters in brackets, and a pattern after a slash, are errors.
impl FromStr for Filter {
    type Err = MasterLogError;

    fn from_str(text: &str) -> Result<Self, MasterLogError> {
        let mut filter = Self::default();
        let is_one_word = !text.contains([',', '=', ':']);
        for part in text.split(',').map(str::trim).filter(|part| !part.is_empty()) {
            if let Some(level) = Threshold::parse(part) {
                filter.level = Some(level);
                continue;
            }
            let (target, level) = part.split_once('=').unwrap_or((part, "trace"));
            let target = target.trim_end();
            let is_odd = |c: char| c.is_whitespace() || c.is_control() || "[]{}/;\"'".contains(c);
            let is_target = !(is_one_word || target.is_empty() || target.contains(is_odd));
            let Some(level) = Threshold::parse(level).filter(|_| is_target) else {
                return Err(MasterLogError::InvalidConfig(format!(
                    "{part:?} in a filter is neither a level nor target=level; the levels are \
                     trace, debug, info, warn, error, fatal and off"
                )));
            };
            filter.targets.retain(|(known, _)| known != target);
            filter.targets.push((target.to_owned(), level));
        }
        filter.targets.sort_by(|(a, _), (b, _)| (a.len(), a).cmp(&(b.len(), b)));
        Ok(filter)
    }
}

/// Text that parses to the same filter.
impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = self.level.map(|level| level.name().to_owned());
        let targets =
            self.targets.iter().map(|(target, level)| format!("{target}={}", level.name()));
        f.pad(&Vec::from_iter(level.into_iter().chain(targets)).join(","))
    }
}
