//! A real Squid, with the access rules that it is installed with.

use super::authority::Authority;
use super::installed::Server;
use crate::*;
use std::path::Path;

/// Squid with its stock rules after `more`. It knows one name, `logs.test`, which is loopback.
fn start(more: &str) -> Server {
    let stock = std::fs::read_to_string("/etc/squid/squid.conf").expect("install squid for this");
    let is_rule = |line: &&str| line.starts_with("acl ") || line.starts_with("http_access ");
    let rules = Vec::from_iter(stock.lines().filter(is_rule)).join("\n");
    assert!(rules.contains("http_access deny CONNECT !SSL_ports"), "{rules}");
    let prepare = |folder: &Path, port| {
        let at = folder.display();
        let config = [
            &format!("{more}\n{rules}\nhttp_port 127.0.0.1:{port}\nhosts_file {at}/hosts"),
            "dns_nameservers 127.0.0.1\nudp_incoming_address 127.0.0.1\npinger_enable off",
            "visible_hostname localhost\npid_filename none\nnetdb_filename none",
            "access_log none\ncache_log /dev/null\nshutdown_lifetime 0 seconds\n",
        ];
        std::fs::write(folder.join("hosts"), "127.0.0.1 logs.test localhost\n").unwrap();
        std::fs::write(folder.join("squid.conf"), config.join("\n")).unwrap();
        let (name, file) = (format!("test{port}"), format!("{at}/squid.conf"));
        ["-N", "-d1", "-n", &name, "-f", &file].map(String::from).into()
    };
    Server::start("squid", prepare, |printed, _| printed.contains("Accepting HTTP"))
}

fn through(squid: &Server, config: Config, endpoint: String) -> Config {
    config.endpoint(endpoint).proxy(format!("127.0.0.1:{}", squid.port))
}

#[test]
#[ignore = "needs squid"]
fn an_http_endpoint_works_through_a_stock_squid_which_is_named_when_the_backend_is_gone() {
    let (squid, receiver) = (start(""), receiver());
    let config =
        through(&squid, receiver.config(), format!("http://logs.test:{}", receiver.port()));
    let queued = client(config.clone().batch_size(10));
    let bodies = [numbers(0..100), vec!["x".repeat(1_000_000)]].concat();
    log_all(&queued, &bodies);
    flush_ok(&queued);
    assert!(receiver.bodies() == bodies);
    assert!(receiver.requests().iter().all(|r| r.header("via").unwrap().contains("squid")));

    drop(receiver);
    let error = client(config.async_mode(false)).log("a").error.unwrap();
    assert!(error.contains(&format!("the proxy http://127.0.0.1:{}", squid.port)), "{error}");
}

#[test]
#[ignore = "needs squid and nginx"]
fn https_is_tunnelled_to_a_port_that_squid_allows_and_its_refusal_of_another_is_explained() {
    let (authority, receiver) = (Authority::new("ours"), receiver());
    let identity = authority.file("server.pem", authority.identity("logs.test"));
    let nginx = super::nginx::start(&receiver, &identity, "");
    let config = receiver.config().ca_file(authority.file("ca.pem", authority.issuer.pem()));
    let log = |squid: Server| {
        let endpoint = format!("https://logs.test:{}", nginx.port);
        client(through(&squid, config.clone(), endpoint).async_mode(false)).log("a")
    };
    // The stock rules allow tunnels to port 443 alone, which a test cannot count on having.
    let error = log(start("")).error.unwrap();
    assert!(error.contains("HTTP 403 for a tunnel") && error.contains("proxy's rules"), "{error}");
    assert!(log(start(&format!("acl SSL_ports port {}", nginx.port))).ok);
    assert_eq!(receiver.bodies(), ["a"]);
}
