use crate::writers::Wire;
use crate::*;
use embedded_io::ErrorKind;
use master_log_core::{Endpoint, EndpointError, Http, Loss, Timestamp};

pub const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}";

pub fn driver() -> Http<'static> {
    Http::new(Endpoint::new("http://logs.test:8000/team/api/v1/", "secret").unwrap())
}

#[test]
fn the_request_is_exactly_the_head_and_the_body() {
    let clock = MockClock::new();
    let log = Log::<256>::new(&clock);
    log_all(&log, &["a"]);
    let batch = next(&log, &clock);
    let expected = String::from_utf8(body(&batch)).unwrap();
    let mut wire = Wire::default();
    wire.replies.extend(OK.bytes());
    let exchange = driver().send(batch, &mut wire);
    let expected = format!(
        "POST /team/api/v1/logs/batch HTTP/1.1\r\nHost: logs.test:8000\r\nAuthorization: Bearer secret\r\n\
         Content-Type: application/json\r\nAccept: application/json\r\n\
         User-Agent: master-log-client-rust/{}\r\nContent-Length: {}\r\n\r\n{expected}",
        env!("CARGO_PKG_VERSION"),
        expected.len()
    );
    assert_eq!(String::from_utf8(wire.emitted).unwrap(), expected);
    assert_eq!((exchange.reconnect, exchange.next, exchange.error), (false, None, None));
    assert!(!format!("{:?}", driver()).contains("secret"));
}

#[test]
fn every_kind_of_reply_is_understood_and_the_next_request_works() {
    let long = "x".repeat(20_000);
    let chunks = "4;ext=1\r\n{\"ac\r\nA\r\ncepted\":1}\r\n0\r\nTrailer: x\r\n\r\n";
    for (reply, refused) in [
        (format!("HTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked\r\n\r\n{chunks}"), 1),
        (format!("HTTP/1.1 100 Continue\r\n\r\n{OK}"), 0),
        (format!("HTTP/1.1 201\r\nSet-Cookie: {long}\r\n{long}: y\r\ncontent-length:0\r\n\r\n"), 0),
        ("HTTP/1.1 204 No Content\n\n".to_owned(), 0),
        (
            format!(
                "HTTP/1.1 200 OK\r\nContent-Length: 100000\r\n\r\n{{\"a\":{}",
                "[".repeat(99_995)
            ),
            0,
        ),
    ] {
        let clock = MockClock::new();
        let log = Log::<256>::new(&clock);
        let (mut http, mut wire) = (driver(), Wire::default());
        for reply in [&reply, OK] {
            log_all(&log, &["a", "b"]);
            log.flush();
            wire.replies.extend(reply.bytes());
            assert!(!http.send(next(&log, &clock), &mut wire).reconnect && wire.replies.is_empty());
        }
        assert_eq!(log.stats().count(Loss::Refused), refused);
        assert!(log.stats().delivered >= 1 && log.stats().retries == 0);
    }
}

#[test]
fn a_reply_that_ends_the_connection_says_to_reconnect() {
    let endless =
        format!("HTTP/1.1 200 OK\r\nContent-Length: 1000000000\r\n\r\n{}", "x".repeat(1 << 20));
    for (reply, delivered) in [
        ("HTTP/1.1 200 OK\r\n\r\n{}", 1),
        ("HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n", 1),
        ("HTTP/1.1 200 OK\r\nConnection: Close\r\nContent-Length: 0\r\n\r\n", 1),
        (&endless, 1),
        ("HTTP/1.1 200 OK\r\n\r\n<html>", 0),
        ("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n", 0),
        ("SSH-2.0-server\r\n", 0),
        ("", 0),
    ] {
        let clock = MockClock::new();
        let log = Log::<256>::new(&clock);
        log_all(&log, &["a"]);
        let mut wire = Wire::default();
        (wire.replies, wire.closes) = (reply.bytes().collect(), true);
        assert!(driver().send(next(&log, &clock), &mut wire).reconnect);
        assert_eq!((log.stats().delivered, log.stats().lost()), (delivered, 0), "{reply:.60}");
    }
}

#[test]
fn retry_after_is_read_as_seconds_or_as_a_date() {
    for headers in [
        "Retry-After: 80",
        "Retry-After: Mon, 21 Dec 2026 11:03:20 GMT",
        "Retry-After: Wednesday, 09-Nov-94 08:01:20 GMT\r\nDate: Wed Nov  9 08:00:00 1994",
    ] {
        let clock = MockClock::new();
        let log = Log::<256>::new(&clock);
        log_all(&log, &["a"]);
        let batch = next(&log, &clock);
        log.set_wall_time(Timestamp::from_unix(1_797_850_920, 0));
        let mut wire = Wire::default();
        wire.replies
            .extend(format!("HTTP/1.1 503 Busy\r\n{headers}\r\nContent-Length: 0\r\n\r\n").bytes());
        let wait = driver().send(batch, &mut wire).next.unwrap().duration_since(clock.now());
        assert!((ms(80_000)..=ms(90_000)).contains(&wait), "{headers}: {wait:?}");
    }
}

#[test]
fn a_kept_connection_that_breaks_is_retried_at_once_and_only_once() {
    let clock = MockClock::new();
    let log = Log::<256>::new(&clock);
    let (mut http, mut wire) = (driver(), Wire::default());
    wire.replies.extend(OK.bytes());
    for outcome in [None, Some(Outcome::Stale), Some(Outcome::Broken)] {
        log_all(&log, &["a"]);
        let exchange = http.send(next(&log, &clock), &mut wire);
        assert!(outcome.is_none_or(|outcome| outcome == exchange.outcome));
        assert_eq!(
            matches!(exchange.next, Some(at) if at <= clock.now()),
            outcome == Some(Outcome::Stale)
        );
    }
}

#[test]
fn a_413_that_comes_while_the_body_is_written_still_splits() {
    let clock = MockClock::new();
    let log = Log::<256>::new(&clock);
    log_all(&log, &["a", "b"]);
    let mut wire = Wire::default();
    wire.limit = Some((300, Err(ErrorKind::ConnectionReset)));
    wire.replies.extend(*b"HTTP/1.1 413 Large\r\nContent-Length: 0\r\n\r\n");
    let exchange = driver().send(next(&log, &clock), &mut wire);
    assert!(exchange.reconnect && exchange.error == Some(ErrorKind::ConnectionReset));
    assert_eq!(due(log.poll()).events(), 1);
}

#[test]
fn an_endpoint_or_key_that_could_break_a_request_is_refused() {
    let v6 = Endpoint::new(" HTTPS://[fd00::1]/api/v1/logs/batch ", "k").unwrap();
    assert_eq!((v6.host(), v6.port(), v6.is_https()), ("fd00::1", 443, true));
    assert_eq!(Endpoint::new("logs.test:80", "k"), Err(EndpointError::Scheme));
    assert_eq!(Endpoint::new("http://h", "a\r\nX: y"), Err(EndpointError::Key));
    for url in
        ["http://h\nx", "http://h:99999", "http://:80", "http://u@h", "http://h/?q", "http://é"]
    {
        assert_eq!(Endpoint::new(url, "k"), Err(EndpointError::Url), "{url}");
    }
}
