use super::server::Authority;
use super::*;

#[test]
fn events_arrive_once_though_each_reply_ends_with_the_connection() {
    let (log, authority) = (log_readings(), Authority::new());
    log.configure(master_log_core::Settings::new().batch_size(4));
    let server = authority.serve("logs.example", 4000);
    deliver(&log, server.address, authority.certificate()).unwrap();
    let sensors = server.events.try_iter().map(|event| event["metadata"]["sensor"].as_u64());
    assert!(sensors.eq((0..10).map(Some)));
    assert_eq!((log.stats().delivered, log.stats().retries), (10, 0));
}

#[test]
fn a_certificate_of_another_authority_for_another_name_or_expired_is_refused() {
    let (ours, other) = (Authority::new(), Authority::new());
    for server in [
        other.serve("logs.example", 4000),
        ours.serve("other.example", 4000),
        ours.serve("logs.example", 2001),
    ] {
        let log = log_readings();
        let result = deliver(&log, server.address, ours.certificate());
        assert!(matches!(result, Err(TlsError::InvalidCertificate)), "{result:?}");
        assert_eq!((server.events.try_iter().count(), log.stats().pending), (0, 10));
    }
}
