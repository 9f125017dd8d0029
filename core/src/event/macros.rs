//! Formatting macros. They allocate nothing: the text is built on the stack and cut to fit.

/// Logs formatted text with a [`Severity`](crate::Severity).
///
/// It returns what [`Logger::log`](crate::Logger::log) does, and below the logger's level it
/// evaluates no argument. There is a shorter macro for each severity. Tags and then fields may stand
/// before the text.
///
/// ```
/// use master_log_core::{Logger, MockClock, Severity, logf, warnf};
///
/// let log: Logger<_, 1024> = Logger::new(MockClock::new());
/// logf!(log, Severity::Debug, "step {} of {}", 1, 3)?;
/// warnf!(log, tags: ["power"], fields: { "percent": 12, "charging": false }, "battery is low")?;
/// assert_eq!(log.stats().taken, 2);
/// # Ok::<(), master_log_core::Rejected>(())
/// ```
#[macro_export]
macro_rules! logf {
    ($logger:expr, $severity:expr, tags: [$($tag:expr),* $(,)?],
     fields: { $($key:literal: $value:expr),* $(,)? }, $($format:tt)+) => {
        match (&$logger, $severity) {
            (logger, severity) if logger.is_enabled(severity) => logger.log(
                &$crate::Event::formatted(::core::format_args!($($format)+))
                    .severity(severity)
                    .tags(&[$($tag),*])
                    .fields(&[$(($key, &$value as &dyn $crate::Value)),*]),
            ),
            _ => ::core::result::Result::Ok(()),
        }
    };
    ($logger:expr, $severity:expr, tags: $tags:tt, $($format:tt)+) => {
        $crate::logf!($logger, $severity, tags: $tags, fields: {}, $($format)+)
    };
    ($logger:expr, $severity:expr, fields: $fields:tt, $($format:tt)+) => {
        $crate::logf!($logger, $severity, tags: [], fields: $fields, $($format)+)
    };
    ($logger:expr, $severity:expr, $($format:tt)+) => {
        $crate::logf!($logger, $severity, tags: [], fields: {}, $($format)+)
    };
}

/// [`logf!`] at the severity `trace`.
#[macro_export]
macro_rules! tracef {
    ($logger:expr, $($format:tt)+) => { $crate::logf!($logger, $crate::Severity::Trace, $($format)+) };
}

/// [`logf!`] at the severity `debug`.
#[macro_export]
macro_rules! debugf {
    ($logger:expr, $($format:tt)+) => { $crate::logf!($logger, $crate::Severity::Debug, $($format)+) };
}

/// [`logf!`] at the severity `info`.
#[macro_export]
macro_rules! infof {
    ($logger:expr, $($format:tt)+) => { $crate::logf!($logger, $crate::Severity::Info, $($format)+) };
}

/// [`logf!`] at the severity `warn`.
#[macro_export]
macro_rules! warnf {
    ($logger:expr, $($format:tt)+) => { $crate::logf!($logger, $crate::Severity::Warn, $($format)+) };
}

/// [`logf!`] at the severity `error`.
#[macro_export]
macro_rules! errorf {
    ($logger:expr, $($format:tt)+) => { $crate::logf!($logger, $crate::Severity::Error, $($format)+) };
}

/// [`logf!`] at the severity `fatal`.
#[macro_export]
macro_rules! fatalf {
    ($logger:expr, $($format:tt)+) => { $crate::logf!($logger, $crate::Severity::Fatal, $($format)+) };
}
