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
