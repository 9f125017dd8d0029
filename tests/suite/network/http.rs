//! URLs, and the ways in which a reply can be framed.

use crate::*;
use std::io::Write;

#[test]
fn dot_segments_in_an_endpoint_and_in_a_location_are_resolved() {
    let receiver = receiver();
    let moved = Response::new(308).header("Location", "../../../nëw/./api/v1/logs");
    receiver.script([Action::Respond(moved)]);
    let endpoint = format!("{}/a/../my team/./x/..", receiver.endpoint());
    assert!(client(receiver.config().endpoint(endpoint).async_mode(false)).log("a").ok);
    assert_eq!(
        Vec::from_iter(receiver.requests().into_iter().map(|request| request.path)),
        ["/my%20team/api/v1/logs", "/n%C3%ABw/api/v1/logs"]
    );
}

#[test]
fn a_host_name_that_is_not_ascii_is_an_error_that_says_to_use_punycode() {
    let config = receiver().config();
    for (config, variable) in [
        (config.clone().endpoint("https://bücher.test"), "MASTER_LOG_ENDPOINT"),
        (config.proxy("bücher.test:3128"), "MASTER_LOG_PROXY"),
    ] {
        let error = client(config).log("a").error.unwrap();
        assert!(error.starts_with(variable) && error.contains("punycode"), "{error}");
    }
}

#[test]
fn a_password_in_the_endpoint_does_not_replace_the_key() {
    let receiver = receiver();
    let endpoint = receiver.endpoint().replace("//", "//me:secret@");
    assert!(client(receiver.config().endpoint(endpoint).async_mode(false)).log("a").ok);
    let host = format!("127.0.0.1:{}", receiver.port());
    assert_eq!(receiver.requests()[0].header("host"), Some(&*host));
}

/// What a call makes of `reply`, which arrives in pieces of `step` bytes and ends in a close.
fn result_of(reply: String, step: usize) -> MasterLogResult {
    let port = raw_server::start(move |mut stream, _| {
        raw_server::request(&mut stream)?;
        stream.set_nodelay(true)?;
        reply.as_bytes().chunks(step).try_for_each(|piece| stream.write_all(piece))
    });
    client(raw_server::config(port).async_mode(false)).log("a")
}

#[test]
fn a_reply_is_read_however_it_is_framed() {
    let (ok, body) = ("HTTP/1.1 200 OK\r\n", r#"{"accepted":1}"#);
    let chunks = "4;x=y\r\n{\"ac\r\na\r\ncepted\":1}\r\n0\r\n";
    for reply in [
        format!("{ok}Content-Length: 14\r\n\r\n{body}"),
        format!(
            "{ok}X-A: b\r\n c\r\nX-B : b\r\nX C: \0\r\nodd\r\nContent-Length :\r\n\t14\r\n\r\n{body}?"
        ),
        format!("\r\nHTTP/1.1  200\n{}\n{body}", "Set-Cookie: a\n".repeat(500)),
        format!(
            "{ok}Transfer-Encoding: chunked\r\n\r\n{}",
            chunks.replace("x=y", &"x".repeat(900))
        ),
        format!(
            "{ok}Transfer-Encoding: chunked\r\n\r\n{:030x} ; a\r\n{body}\r\n0;{:30}\r\n\r\n",
            14, "b"
        ),
        format!("HTTP/1.0 200 OK\r\n\r\n{body}"),
        format!("{ok}Transfer-Encoding: chunked\r\n\r\n{chunks}Trailer: 1\r\n\r\n"),
        format!("{ok}Transfer-Encoding: chunked\r\n\r\n{chunks}"),
        format!("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: a\r\n\r\n{ok}\r\n{body}"),
    ] {
        for step in [1, 1000] {
            assert_eq!(result_of(reply.clone(), step).accepted, Some(1), "{reply}");
        }
    }
}

#[test]
fn a_reply_that_is_no_http_or_breaks_off_or_has_an_endless_head_fails() {
    for (reply, reason) in [
        ("SSH-2.0-OpenSSH\r\n".to_owned(), "the connection failed"),
        ("HTTP/1.1 200 OK\r\nContent-Le".to_owned(), "closed the connection"),
        ("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n".to_owned(), "broke off"),
        (format!("HTTP/1.1 200 OK\r\nX: {}", "x".repeat(100_000)), "too long"),
    ] {
        let error = result_of(reply, 1000).error.unwrap();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn another_logger_at_trace_level_is_not_told_the_key_or_the_events() {
    let receiver = receiver();
    let (printed, _) = run(scenario("print-log-records", &receiver).arg("alone"));
    // The bytes come in rows of 16, each with its text at the end.
    let rows = printed.lines().map(|row| &row[row.len().saturating_sub(16)..]);
    let text = String::from_iter(rows).to_lowercase();
    assert!(text.contains("/api/v1/logs"), "{printed}");
    assert!(!text.contains(&receiver.key()) && !text.contains("severity"), "{printed}");
}

#[test]
fn a_logger_beside_ours_hears_nothing_of_our_requests() {
    let receiver = receiver();
    let (printed, _) = run(scenario("print-log-records", &receiver).arg("beside"));
    assert_eq!(printed, "the program's own\n");
}

#[test]
fn a_compressed_login_page_is_no_delivery_and_a_compressed_ok_is_one() {
    let gzip = |text: &str| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    for (encoding, body, is_delivered) in [
        ("gzip", gzip("<!doctype html><title>Log in</title>"), false),
        ("br", vec![0x1b, 0x23, 0], false),
        ("gzip", gzip("OK"), true),
        ("gzip", gzip(&" ".repeat(5 << 20)), true),
    ] {
        let receiver = receiver();
        let reply = Response::new(200).header("Content-Type", "text/html").body(body);
        receiver.script([Action::Respond(reply.header("Content-Encoding", encoding))]);
        let result = client(receiver.config().async_mode(false)).log("a");
        assert_eq!(result.ok, is_delivered, "{encoding}");
        assert!(result.error.is_none_or(|error| error.contains("HTML")));
    }
}
