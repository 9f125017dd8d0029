//! Redaction, on each way in.

use crate::bridges::traced;
use crate::*;

#[test]
fn no_secret_of_any_kind_of_call_reaches_the_spool_the_echo_or_the_backend() {
    let receiver = receiver();
    receiver.set_rule(|_| Action::status(401));
    let folder = tempfile::tempdir().unwrap();
    let mut command = scenario("secrets", &receiver);
    command.env("MASTER_LOG_REDACT_NAMES", "iban, pin").env("MASTER_LOG_ECHO", "true");
    command.env("MASTER_LOG_FIELDS", "db=postgres://ada:planted@db");
    let (echoed, _) = run(command.env("MASTER_LOG_SPOOL_DIR", folder.path()));
    let files = std::fs::read_dir(folder.path()).unwrap().map(|file| file.unwrap().path());
    let spooled = Vec::from_iter(files.flat_map(|path| std::fs::read(path).unwrap()));
    let spooled = String::from_utf8_lossy(&spooled);
    assert!(spooled.contains("<hidden>") && !spooled.contains("planted"), "{spooled}");
    assert!(echoed.contains("<hidden>") && !echoed.contains("planted"), "{echoed}");

    for (redact, is_sent) in [("true", false), ("false", true)] {
        let receiver = crate::receiver();
        let mut command = scenario("secrets", &receiver);
        run(command.env("MASTER_LOG_REDACT_NAMES", "iban, pin").env("MASTER_LOG_REDACT", redact));
        let events = receiver.events();
        assert_eq!(events.len(), 7);
        for event in events {
            assert_eq!(event.to_string().contains("planted"), is_sent, "{event}");
        }
    }
}

#[test]
fn what_is_no_secret_is_sent_as_without_redaction_and_what_a_hook_adds_is_masked() {
    let log = |client: &MasterLogClient| {
        let _span = tracing::info_span!("refresh_token", tags = "a").entered();
        let _inner = tracing::info_span!("query", tokens_used = 12).entered();
        tracing::info!(id = u128::MAX, text = "a\"b\n", "see https://logs.example:8443/a?b=c");
        client.with_tag("b").log_entry(LogEntry::new("x").metadata_field("list", [1.5, 2.0]));
    };
    let plain = |config: Config| config.timestamps(false).backpressure(false);
    assert_eq!(traced(|config| plain(config).redact(true), log), traced(plain, log));

    let add =
        |entry: LogEntry| Some(entry.metadata_field("token", "abc").tag("token=abc").tag("z"));
    let event = &traced(|config| plain(config).redact(true).before_send(add), log)[0];
    assert_eq!(event["metadata"]["token"], "<hidden>");
    assert_eq!(event["tags"], json!(["a", "token=<hidden>", "z"]));
}
