//! What the client block says about this process.

use std::hash::{BuildHasher, RandomState};
use std::path::Path;

/// The id of this process. WASI has none, and `std` panics there.
pub(crate) fn pid() -> u32 {
    if cfg!(target_os = "wasi") { 1 } else { std::process::id() }
}

/// A number that no other client, process or fork of this process is likely to have.
pub(crate) fn random() -> u64 {
    RandomState::new().hash_one((pid(), std::time::SystemTime::now()))
}

/// The members of the client block in JSON, each followed by a comma, with a fresh `run_id`.
pub(crate) fn client_block(has_host_details: bool) -> Vec<u8> {
    let argv0 = std::env::args_os().next().unwrap_or_default();
    let process_name = Path::new(&argv0).file_name().unwrap_or("rust".as_ref());
    let mut block = serde_json::json!({
        "pid": pid(),
        "process_name": process_name.to_string_lossy(),
        "run_id": format!("{:016x}{:016x}", random(), random()),
    });
    if has_host_details {
        let hostname = hostname().filter(|name| !name.is_empty());
        block["hostname"] = hostname.as_deref().unwrap_or("unknown").into();
        block["argv0"] = argv0.to_string_lossy().into();
        block["cwd"] = std::env::current_dir().unwrap_or_default().to_string_lossy().into();
    }
    let text = block.to_string();
    format!("{},", &text[1..text.len() - 1]).into_bytes()
}

#[cfg(any(unix, windows))]
fn hostname() -> Option<String> {
    Some(hostname::get().ok()?.to_string_lossy().trim().to_owned())
}

#[cfg(not(any(unix, windows)))]
fn hostname() -> Option<String> {
    std::env::var("HOSTNAME").ok()
}
