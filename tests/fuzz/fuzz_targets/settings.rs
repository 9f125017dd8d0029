//! Any text in any variable. No event is logged, so nothing is sent.

#![no_main]

use master_log_client::internal::read_variables;
use master_log_client::{MasterLogClient, batch_logs_url};

libfuzzer_sys::fuzz_target!(|input: (&str, &str)| {
    let (text, endpoint) = input;
    let (config, complaints) = read_variables(|name| match name {
        "MASTER_LOG_ENDPOINT" => Some(endpoint.into()),
        _ if name.ends_with("_FILE") || name.ends_with("_DIR") => None,
        _ => Some(text.into()),
    });
    assert!(complaints.iter().all(|complaint| complaint.starts_with("MASTER_LOG_")));
    assert!(config.batch_size > 0 && !config.flush_interval.is_zero());
    assert!(!format!("{config:?}").contains('\n'));
    drop(MasterLogClient::new(config.gzip(false)));

    assert!(batch_logs_url(endpoint).ok().is_none_or(|url| url.ends_with("/api/v1/logs/batch")));
    if let Ok(parsed) = master_log_core::Endpoint::new(endpoint, text) {
        assert!(parsed.host().bytes().all(|byte| byte.is_ascii_graphic()));
    }
});
