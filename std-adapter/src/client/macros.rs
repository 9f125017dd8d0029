//! Formatting macros for the default client.

#[doc(hidden)]
#[macro_export]
macro_rules! __logf {
    ($severity:ident, $($format:tt)*) => {
        if $crate::for_macros::is_enabled($crate::Severity::$severity) {
            $crate::for_macros::log_arguments($crate::Severity::$severity, ::core::format_args!($($format)*))
        } else {
            $crate::MasterLogResult::ok()
        }
    };
}

/// Logs formatted text as `info`, and returns a [`MasterLogResult`](crate::MasterLogResult).
///
/// It allocates nothing. If the level filters the event out, the arguments are not evaluated.
///
/// ```no_run
/// let frames = 12;
/// master_log_client::mlogf!("Saved {frames} frames in {:.1} s", 3.25);
/// ```
#[macro_export]
macro_rules! mlogf {
    ($($format:tt)*) => { $crate::__logf!(Info, $($format)*) };
}

/// [`mlogf!`] at the severity `trace`.
#[macro_export]
macro_rules! tracef {
    ($($format:tt)*) => { $crate::__logf!(Trace, $($format)*) };
}

/// [`mlogf!`] at the severity `debug`.
#[macro_export]
macro_rules! debugf {
    ($($format:tt)*) => { $crate::__logf!(Debug, $($format)*) };
}

/// [`mlogf!`] at the severity `info`.
#[macro_export]
macro_rules! infof {
    ($($format:tt)*) => { $crate::__logf!(Info, $($format)*) };
}

/// [`mlogf!`] at the severity `warn`.
#[macro_export]
macro_rules! warnf {
    ($($format:tt)*) => { $crate::__logf!(Warn, $($format)*) };
}

/// [`mlogf!`] at the severity `error`.
#[macro_export]
macro_rules! errorf {
    ($($format:tt)*) => { $crate::__logf!(Error, $($format)*) };
}

/// [`mlogf!`] at the severity `fatal`.
#[macro_export]
macro_rules! fatalf {
    ($($format:tt)*) => { $crate::__logf!(Fatal, $($format)*) };
}
