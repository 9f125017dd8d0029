use crate::*;
use master_log_client::{LogEntry, MasterLogClient, MasterLogConfig};
use std::io::{BufRead, BufReader, Read};

/// A listener on a free port, and a sync client that sends to it.
pub fn listen(options: &[&str]) -> (Child, String, MasterLogClient) {
    let mut child = bare(&["listen", "--port", "0"]).args(options).spawn().unwrap();
    let mut first = String::new();
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut first).unwrap();
    let url =
        first.split(' ').find(|word| word.starts_with("http://127.0.0.1:")).unwrap().to_owned();
    let config = MasterLogConfig::default().endpoint(&url).api_key("any").async_mode(false);
    (child, url, MasterLogClient::new(config.timeout(LONG).on_error(|_| {})))
}

#[test]
fn events_are_printed_as_they_come_and_no_control_character_is_raw() {
    let hostile = "a\x1b[2J\x07\u{9b}\x7f\u{202e}\rb";
    for options in [&[][..], &["--json"]] {
        let (mut child, _, client) = listen(options);
        assert!(
            client
                .log_entry(
                    LogEntry::with_title(format!("t{hostile}"), hostile)
                        .tag(hostile)
                        .metadata_field(hostile, hostile)
                )
                .ok
        );
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert!(line.trim_end().bytes().all(|byte| (b' '..=b'~').contains(&byte)), "{line:?}");
        match options {
            [] => assert!(
                line.contains(" INFO  ta\\u{1b}[2J") && !line.contains("rust_client"),
                "{line}"
            ),
            _ => assert_eq!(line.parse::<Value>().unwrap()["body"], hostile),
        }
        // A closed output fails the request and ends the program. A child that another test is
        // starting may hold the pipe open for a moment.
        assert!((0..10_000).any(|_| !client.log("nobody reads").ok));
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn an_oversized_body_is_refused_unread_and_a_taken_port_is_an_error() {
    let (mut child, url, client) = listen(&[]);
    let mut stream = std::net::TcpStream::connect(&url["http://".len()..]).unwrap();
    stream.write_all(b"POST /api/v1/logs HTTP/1.1\r\nContent-Length: 9999999999\r\n\r\n").unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("HTTP/1.1 413") && client.log("a").ok);

    let second = run(&mut bare(&["listen", "--port", url.rsplit(':').next().unwrap()]), "");
    assert!(second.status == 1 && second.err.contains("--port"));
    child.kill().and_then(|()| child.wait()).unwrap();
}

#[test]
fn check_tells_a_wrong_path_or_scheme_from_the_listener() {
    let (mut child, url, _) = listen(&[]);
    let check =
        |url: &str| run(bare(&["check", "--endpoint", url]).env("MASTER_LOG_API_KEY", "any"), "");
    let wrong_path = check(&format!("{url}/elsewhere"));
    assert!(wrong_path.status == 1 && wrong_path.err.contains("--endpoint"), "{}", wrong_path.err);
    #[cfg(feature = "rustls")]
    assert!(check(&url.replace("http", "https")).out.contains("TLS handshake"));
    child.kill().and_then(|()| child.wait()).unwrap();
}

#[test]
fn a_title_is_shown_unless_it_was_made_from_the_body() {
    let (mut child, _, client) = listen(&[]);
    assert!(client.log_entry(LogEntry::with_title("Backup", "Backup was slow")).ok);
    assert!(client.log("Backup was slow").ok);
    let lines = BufReader::new(child.stdout.take().unwrap()).lines().take(2);
    let texts: Vec<_> =
        lines.map(|line| line.unwrap().split_once(" INFO  ").unwrap().1.to_owned()).collect();
    assert_eq!(texts, ["Backup: Backup was slow", "Backup was slow"]);
    child.kill().and_then(|()| child.wait()).unwrap();
}

#[test]
fn an_event_of_today_shows_no_date_and_each_shows_its_host() {
    let (mut child, _, client) = listen(&[]);
    let today = || jiff::Timestamp::now().strftime("%F").to_string();
    let day = today();
    assert!(client.log("now").ok);
    let mut line = String::new();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
    let host = hostname::get().unwrap().into_string().unwrap();
    assert!(line[8..] == format!(" {host} INFO  now\n") || today() != day, "{line}");
    child.kill().and_then(|()| child.wait()).unwrap();
}

#[test]
fn a_time_with_an_offset_is_taken_and_numbers_are_printed_as_they_came() {
    let event = r#"{"severity": "info", "title": "t", "body": "t", "tags": [],
        "created_at": "2026-03-09T23:14:07.250000+02:00", "metadata": {"id": 184467440737095516161}}"#;
    for (options, expected) in [
        (&[][..], "2026-03-09 21:14:07 INFO  t id=184467440737095516161\n"),
        (&["--json"], "+02:00\",\"metadata\":{\"id\":184467440737095516161}}\n"),
    ] {
        let (mut child, url, _) = listen(options);
        let mut stream = std::net::TcpStream::connect(&url["http://".len()..]).unwrap();
        let head = "POST /api/v1/logs HTTP/1.1\r\nAuthorization: Bearer any\r\n\
            Content-Type: application/json\r\nConnection: close";
        write!(stream, "{head}\r\nContent-Length: {}\r\n\r\n{event}", event.len()).unwrap();
        assert!(std::io::read_to_string(stream).unwrap().starts_with("HTTP/1.1 200"));
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert!(line.ends_with(expected), "{line}");
        child.kill().and_then(|()| child.wait()).unwrap();
    }
}
