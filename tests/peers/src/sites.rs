//! Call sites as a service has them, eight of each shape. Every message has the word that the sink counts.

use std::hint::black_box;
use std::net::SocketAddr;

/// The functions that each log from one call site. They take the number of the event.
pub struct Sites {
    pub bare: [fn(u32); 8],
    pub three: [fn(u32); 8],
    pub twelve: [fn(u32); 8],
}

/// One of these texts, by turns.
#[inline]
pub fn pick(n: u32, texts: [&'static str; 2]) -> &'static str {
    black_box(texts[n as usize % 2])
}

/// A measured number, with all of its 17 digits.
#[inline]
pub fn reading(n: u32) -> f64 {
    f64::from(n % 977 + 1) / 7.3
}

pub fn peer(n: u32) -> SocketAddr {
    ([192, 0, 2, n as u8], 40_000 + n as u16 % 20_000).into()
}

pub const IDS: [&str; 2] =
    ["3f2b8c1e-9d4a-4e6b-a1c7-5e0f2d9b7a64", "b71d04aa-2c5f-47e3-8f19-c6a3e8d15b02"];
pub const PATHS: [&str; 2] = ["/api/v2/exposures/latest", "/api/v2/targets/m31/frames"];
pub const AGENTS: [&str; 2] =
    ["Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0", "curl/8.11.1"];
pub const QUERIES: [&str; 2] = [
    "SELECT \"id\", \"path\" FROM \"frames\" WHERE \"night\" = $1",
    "UPDATE \"frames\" SET \"state\" = $1 WHERE \"id\" = $2",
];

/// The [`Sites`], each logging through the macro of this name.
#[macro_export]
macro_rules! sites {
    ($log:ident) => {{
        use $crate::sites::*;
        use $log as site;
        include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/sites.in"))
    }};
}

/// Logs one of the [`sites!`] through `tracing`.
#[macro_export]
macro_rules! by_tracing {
    ([$($text:tt)*] [$($key:literal = $value:expr),*] [$($name:literal = $shown:expr)?]) => {
        tracing::event!(
            target: "service::exposures",
            tracing::Level::INFO,
            { $($key = $value,)* $($name = %$shown,)? },
            $($text)*
        )
    };
}

/// The same through `log`, with key-values.
#[macro_export]
macro_rules! by_log {
    ([$($text:tt)*] [] []) => { log::info!(target: "service::exposures", $($text)*) };
    ([$($text:tt)*] [$($key:literal = $value:expr),*] [$($name:literal = $shown:expr)?]) => {
        log::info!(target: "service::exposures", $($key = $value),* $(, $name:% = $shown)?; $($text)*)
    };
}

/// The same through `log` with the fields in the text, for a logger that reads no key-values.
#[macro_export]
macro_rules! by_log_text {
    ([$format:literal $(, $argument:expr)*] [$($key:literal = $value:expr),*] [$($name:literal = $shown:expr)?]) => {
        log::info!(
            target: "service::exposures",
            concat!($format $(, " ", $key, "={}")* $(, " ", $name, "={}")?)
            $(, $argument)* $(, $value)* $(, $shown)?
        )
    };
}
