//! The built-in HTTP client, against servers on loopback.
//!
//! The tests with a real nginx and Squid are ignored unless asked for, since those have to be
//! installed: `cargo test --workspace --all-features --test suite -- --ignored`.

mod authority;
mod http;
#[cfg(unix)]
mod installed;
#[cfg(unix)]
mod nginx;
mod proxies;
#[cfg(unix)]
mod squid;
mod tls;
