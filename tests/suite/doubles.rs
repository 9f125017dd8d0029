//! The backends that programs test their own logging with.

use crate::*;

#[test]
fn a_notice_is_kept_apart_from_the_events_and_a_loss_report_is_not() {
    let backend = MemoryTransport::new();
    let client = client(backend.config());
    let own = |body| LogEntry::new(body).tag("master-log-client");
    client.log_entry(own("notice").severity(Severity::Debug));
    client.log_entry(own("report").severity(Severity::Warn));
    client.debug("plain");
    assert_eq!(flush_ok(&client).accepted, Some(3));
    assert_eq!(backend.bodies(), ["report", "plain"]);
    assert!(!backend.wait_for_events(3, Duration::ZERO));
    let [notice] = backend.notices().try_into().unwrap();
    assert_eq!(notice["body"], "notice");
}

#[test]
fn events_after_a_flush_include_what_was_queued_and_a_failed_flush_fails_the_test() {
    let backend = MemoryTransport::new();
    let client = client(backend.config());
    client.warn("queued");
    assert!(backend.events().is_empty());
    assert_eq!(backend.events_after_flush(&client).len(), 1);
    backend.set_rule(|_| Action::status(401));
    client.warn("stuck");
    assert!(std::panic::catch_unwind(|| backend.events_after_flush(&client)).is_err());
}
