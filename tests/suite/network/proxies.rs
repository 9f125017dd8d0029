//! Proxies that are scripted here.

use super::authority::Authority;
use crate::*;
use std::io::{Read, Write};
use std::net::TcpStream;

type Heads = Arc<Mutex<Vec<String>>>;

/// A proxy that leads every name to `port`, and the first head of each of its connections.
/// `refusal` gives the status for a head that it does not serve.
fn proxy_to(port: u16, refusal: fn(&str) -> Option<u16>) -> (String, Heads) {
    let heads = Heads::default();
    let seen = heads.clone();
    let proxy = raw_server::start(move |mut stream, _| {
        let (head, len) = raw_server::head(&mut stream)?;
        seen.lock().unwrap().push(head.clone());
        let mut body = vec![0; len as usize];
        stream.read_exact(&mut body)?;
        if let Some(status) = refusal(&head) {
            return write!(stream, "HTTP/1.1 {status} No\r\nContent-Length: 0\r\n\r\n");
        }
        let mut upstream = TcpStream::connect(("127.0.0.1", port))?;
        match head.starts_with("CONNECT") {
            true => stream.write_all(b"HTTP/1.1 200 Connected\r\n\r\n")?,
            false => upstream.write_all(&[head.as_bytes(), &body].concat())?,
        }
        raw_server::tunnel(&stream, &upstream)
    });
    (format!("http://user:pass@127.0.0.1:{proxy}"), heads)
}

#[test]
fn http_goes_to_the_proxy_of_the_variables_in_absolute_form_but_never_for_loopback() {
    let receiver = receiver();
    let (proxy, heads) = proxy_to(receiver.port(), |_| None);
    let mut command = scenario("return", &receiver);
    run(command.env("http_proxy", &proxy));
    assert!(heads.lock().unwrap().is_empty());
    run(command.env("MASTER_LOG_ENDPOINT", "http://logs.test"));
    let head = &heads.lock().unwrap()[0];
    assert!(head.starts_with("POST http://logs.test/api/v1/logs/batch HTTP/1.1\r\n"), "{head}");
    assert!(head.contains("proxy-authorization: Basic dXNlcjpwYXNz\r\n"), "{head}");
    assert_eq!(receiver.bodies().len(), 6);
}

#[test]
fn https_goes_through_a_tunnel_whose_head_has_no_key() {
    let authority = Authority::new("ours");
    let (port, config) = authority.serve("logs.test", false);
    let (proxy, heads) = proxy_to(port, |_| None);
    assert!(client(config.clone().endpoint("https://logs.test").proxy(proxy)).log("a").ok);
    let head = &heads.lock().unwrap()[0];
    assert!(head.starts_with("CONNECT logs.test:443 ") && head.contains("dXNlcjpwYXNz"), "{head}");
    assert!(!head.contains(&config.api_key.unwrap()));
}

#[test]
fn a_proxy_may_itself_be_behind_tls() {
    let authority = Authority::new("ours");
    let (port, config) = authority.serve("127.0.0.1", false);
    let config = config.endpoint("http://logs.test").proxy(format!("https://127.0.0.1:{port}"));
    assert!(client(config).log("a").ok);
}

#[test]
fn http_is_tunnelled_through_a_proxy_that_does_nothing_else() {
    let receiver = receiver();
    let (proxy, heads) = proxy_to(receiver.port(), |head| head.starts_with("POST").then_some(405));
    let client = client(receiver.config().endpoint("http://logs.test").proxy(proxy));
    for body in ["a", "b"] {
        log_all(&client, [body]);
        flush_ok(&client);
        receiver.disconnect();
    }
    let methods = Vec::from_iter(heads.lock().unwrap().iter().map(|head| head[..4].to_owned()));
    assert_eq!(methods, ["POST", "CONN", "CONN"]);
    assert!(receiver.requests().iter().all(|r| r.header("proxy-authorization").is_none()));
}

#[test]
fn a_proxy_that_is_dead_or_refuses_is_named_without_its_password() {
    let dead = "http://user:pass@127.0.0.1:0".to_owned();
    for (proxy, advice) in [
        (dead, "check MASTER_LOG_PROXY and the proxy"),
        (proxy_to(0, |_| Some(407)).0, "check the user and password in MASTER_LOG_PROXY"),
        (proxy_to(0, |_| Some(403)).0, "check that the proxy's rules allow"),
        (proxy_to(0, |_| Some(502)).0, "check that the proxy can reach the backend"),
    ] {
        for endpoint in ["http://logs.test", "https://logs.test"] {
            let config = raw_server::config(0).endpoint(endpoint).proxy(&proxy).async_mode(false);
            let error = client(config).log("a").error.unwrap();
            let name = format!("the proxy {}", proxy.replace("user:pass", "<hidden>"));
            assert!(error.contains(&name) && error.contains(advice), "{error}");
            assert!(!error.contains("user:pass") && !error.contains("MASTER_LOG_ENDPOINT"));
        }
    }
}
