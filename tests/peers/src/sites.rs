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

/// The [`Sites`], each logging by `$log!([format, arguments] [key = value, ...] [key = shown])`. The last
/// is a field that `Display` writes.
#[macro_export]
macro_rules! sites {
    ($log:ident) => {{
        use $crate::sites::*;
        Sites {
            bare: [
                |_| $log!(["exposure started"] [] []),
                |n| $log!(["exposure {} saved", n] [] []),
                |_| $log!(["the exposure queue is empty, waiting for the scheduler"] [] []),
                |n| $log!(["exposure {} of {} read out", n, 4 * n] [] []),
                |n| $log!(["exposure requested through {}", pick(n, PATHS)] [] []),
                |_| $log!(["exposure aborted: the dome is closing"] [] []),
                |n| $log!(["retrying exposure upload, attempt {}", n % 5] [] []),
                |n| $log!(["exposure {} uses filter \"{}\"", n, pick(n, ["Hα", "OIII"])] [] []),
            ],
            three: [
                |n| $log!(["exposure {} saved", n]
                    ["frame" = n, "celsius" = -12.5, "target_name" = pick(n, ["M31", "NGC 7000"])] []),
                |n| $log!(["exposure request finished"]
                    ["method" = pick(n, ["GET", "POST"]), "path" = pick(n, PATHS), "status" = 200] []),
                |n| $log!(["exposure lookup"]
                    ["db.statement" = pick(n, QUERIES), "rows" = n % 50, "elapsed_ms" = reading(n)] []),
                |n| $log!(["exposure cache consulted"]
                    ["key" = pick(n, IDS), "hit" = n % 3 == 0, "size_bytes" = 8_388_608 + n] []),
                |n| $log!(["exposure stream opened"]
                    ["connection_id" = n, "tls" = true] ["peer" = peer(n)]),
                |n| $log!(["exposure event consumed"]
                    ["topic" = "frames.raw", "partition" = n % 12, "offset" = u64::from(n) << 20] []),
                |n| $log!(["exposure {} guided", n]
                    ["ra_error" = reading(n), "dec_error" = reading(n + 1), "snr" = reading(n + 2)] []),
                |n| $log!(["exposure shared"]
                    ["user_id" = n, "request_id" = pick(n, IDS), "role" = pick(n, ["owner", "guest"])] []),
            ],
            twelve: [
                |n| $log!(["exposure request finished"] [
                    "method" = "GET", "path" = pick(n, PATHS), "status" = 200, "latency_ms" = reading(n),
                    "bytes_in" = n % 900, "bytes_out" = 20_000 + n, "user_agent" = pick(n, AGENTS),
                    "request_id" = pick(n, IDS), "user_id" = n, "cached" = n % 3 == 0, "version" = "HTTP/1.1"
                ] ["peer" = peer(n)]),
                |n| $log!(["exposure request served"] [
                    "http.request.method" = "POST", "http.route" = pick(n, PATHS), "url.scheme" = "https",
                    "http.response.status_code" = 201, "http.request.body.size" = n % 4000,
                    "http.response.body.size" = n % 700, "network.protocol.version" = "2",
                    "server.address" = "frames.internal", "server.port" = 8443, "client.port" = n % 60_000,
                    "user_agent.original" = pick(n, AGENTS), "http.server.request.duration" = reading(n)
                ] []),
                |n| $log!(["exposure query ran"] [
                    "db.system" = "postgresql", "db.name" = "archive", "db.statement" = pick(n, QUERIES),
                    "rows_returned" = n % 50, "rows_affected" = 0, "elapsed_ms" = reading(n), "pool_size" = 16,
                    "pool_idle" = n % 16, "wait_us" = n % 3000, "in_transaction" = true, "replica" = false,
                    "trace_id" = pick(n, IDS)
                ] []),
                |n| $log!(["exposure {} saved", n] [
                    "frame" = n, "camera" = "north", "filter" = pick(n, ["Hα", "OIII"]), "seconds" = 120.0,
                    "gain" = 139, "offset" = 21, "celsius" = -12.5, "binning" = 1, "dark" = false,
                    "target_name" = pick(n, ["M31", "NGC 7000"]), "airmass" = reading(n), "stars" = n % 2500
                ] []),
                |n| $log!(["exposure job done"] [
                    "job_id" = pick(n, IDS), "queue" = "calibration", "attempt" = n % 3, "max_attempts" = 5,
                    "priority" = -1, "worker" = n % 8, "queued_ms" = n % 9000, "run_ms" = n % 400,
                    "tenant" = pick(n, ["palomar", "la-silla"]), "outcome" = "ok", "retryable" = false,
                    "enqueued_at" = 1_790_000_000_000 + u64::from(n)
                ] []),
                |n| $log!(["exposure weather"] [
                    "wind" = reading(n), "gust" = reading(n + 1), "humidity" = reading(n + 2), "rain" = false,
                    "pressure" = reading(n + 3), "dew_point" = reading(n + 4), "sky" = reading(n + 5),
                    "seeing" = reading(n + 6), "clouds" = reading(n + 7), "station" = "mast", "sample" = n,
                    "safe" = true
                ] []),
                |n| $log!(["exposure order paid"] [
                    "order_id" = n, "customer_id" = pick(n, IDS), "amount_cents" = 1999 + n % 9000,
                    "currency" = "EUR", "country" = pick(n, ["DE", "CL"]), "provider" = "card", "items" = n % 7,
                    "tax_rate" = 0.19, "coupon" = pick(n, ["", "WINTER"]), "is_first_order" = n % 9 == 0,
                    "idempotency_key" = pick(n + 1, IDS), "risk_score" = reading(n)
                ] []),
                |n| $log!(["exposure {} replicated", n] [
                    "term" = 41, "index" = 90_000_000 + n, "commit" = 89_999_990 + n, "leader" = "node-2",
                    "follower" = pick(n, ["node-1", "node-3"]), "entries" = n % 64, "bytes" = n % 65_536,
                    "lag" = n % 10, "shard" = n % 256, "snapshot" = false, "state" = "replicate", "rtt_us" = n % 800
                ] []),
            ],
        }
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
