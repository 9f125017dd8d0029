//! What the std client makes of a response: its headers, its redirect and its body.

#![no_main]

use master_log_client::MasterLogClient;
use master_log_client::testing::{Action, MemoryTransport};
use master_log_client::transport::Response;
use master_log_core::Reply;
use std::sync::LazyLock;

static CLIENT: LazyLock<(MemoryTransport, MasterLogClient)> = LazyLock::new(|| {
    let backend = MemoryTransport::new();
    backend.keep_history(false);
    let client = MasterLogClient::new(backend.config().async_mode(false).on_error(|_| {}));
    (backend, client)
});

libfuzzer_sys::fuzz_target!(|input: (u8, &str, &str, &[u8])| {
    let (status, header, before_key, body) = input;
    let (backend, client) = &*CLIENT;
    let status = [200, 307, 302, 400, 401, 429, 503][usize::from(status % 7)];
    let leaking = [before_key.as_bytes(), backend.key().as_bytes(), body].concat();
    for body in [body, &leaking] {
        let response =
            Response::new(status).header("Location", header).header("Retry-After", header);
        backend.script([Action::Respond(response.header("Date", before_key).body(body))]);
        let result = client.log("a");
        assert!(!result.error.as_ref().is_some_and(|error| error.contains(char::is_control)));
        assert!(!format!("{result:?}").contains(&backend.key()));
    }
    // The scanner agrees with a real parser on the way that one writes the reply.
    if let Ok(value) = serde_json::from_slice::<serde_json::Value>(body) {
        let expected = value["accepted"].as_u64().map(|count| count.min(u32::MAX.into()) as usize);
        assert_eq!(Reply::new(200).body(value.to_string().as_bytes()).accepted(), expected);
    }
});
