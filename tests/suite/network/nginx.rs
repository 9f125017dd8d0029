//! A real nginx that ends TLS in front of the receiver.

use super::authority::Authority;
use super::installed::Server;
use crate::*;
use std::path::Path;

/// nginx with these `directives` and the certificate and key in the file `identity`. It tells the
/// receiver which of its connections brought each request.
pub fn start(receiver: &Receiver, identity: &Path, directives: &str) -> Server {
    let prepare = |folder: &Path, port| {
        let (at, identity, backend) = (folder.display(), identity.display(), receiver.endpoint());
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {at}/{kind};"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid {at}/pid; events {{}}
            http {{
                access_log off; {temporary}
                server {{
                    listen 127.0.0.1:{port} ssl;
                    ssl_certificate {identity}; ssl_certificate_key {identity};
                    {directives}
                    location / {{ proxy_pass {backend}; proxy_set_header X-Link $connection; }}
                }}
            }}"
        );
        std::fs::write(folder.join("nginx.conf"), config).unwrap();
        ["-e", "stderr", "-c", &format!("{at}/nginx.conf")].map(String::from).into()
    };
    Server::start("nginx", prepare, |_, folder| folder.join("pid").exists())
}

fn through(nginx: &Server, receiver: &Receiver, ca_file: &Path) -> Config {
    receiver.config().endpoint(format!("https://127.0.0.1:{}", nginx.port)).ca_file(ca_file)
}

fn behind_nginx(authority: &Authority, directives: &str) -> (Receiver, Server, Config) {
    let (receiver, ca_file) = (receiver(), authority.file("ca.pem", authority.issuer.pem()));
    let identity = authority.file("server.pem", authority.identity("127.0.0.1"));
    let nginx = start(&receiver, &identity, directives);
    let config = through(&nginx, &receiver, &ca_file);
    (receiver, nginx, config)
}

fn connections(receiver: &Receiver) -> usize {
    let requests = receiver.requests();
    std::collections::HashSet::<_>::from_iter(requests.iter().map(|r| r.header("x-link"))).len()
}

#[test]
#[ignore = "needs nginx"]
fn each_version_of_tls_delivers_in_order_and_a_connection_is_kept_as_long_as_nginx_allows() {
    for version in ["TLSv1.2", "TLSv1.3"] {
        let authority = Authority::new("ours");
        let directives = format!("ssl_protocols {version}; keepalive_requests 10;");
        let (receiver, _nginx, config) = behind_nginx(&authority, &directives);
        let (client, problems) = watched(config.batch_size(10));
        log_all(&client, 0..300);
        flush_ok(&client);
        assert_eq!(receiver.bodies(), numbers(0..300));
        assert_eq!(connections(&receiver), receiver.requests().len().div_ceil(10));
        assert_eq!(kinds(&problems), []);
    }
}

#[test]
#[ignore = "needs nginx"]
fn sync_mode_loses_nothing_when_nginx_closes_idle_connections() {
    let authority = Authority::new("ours");
    let (receiver, _nginx, config) = behind_nginx(&authority, "keepalive_timeout 5ms;");
    let client = client(config.async_mode(false));
    for n in 0..40 {
        let sent = client.log(n.to_string());
        assert!(sent.ok, "{sent:?}");
        std::thread::sleep(ms(n));
    }
    assert!(receiver.bodies() == numbers(0..40) && connections(&receiver) > 1);
}

#[test]
#[ignore = "needs nginx"]
fn batches_shrink_to_the_body_limit_and_only_an_event_over_it_is_lost() {
    // Without lingering, nginx closes while the body is still being written.
    for lingering in ["on", "off"] {
        let authority = Authority::new("ours");
        let directives = format!("client_max_body_size 64k; lingering_close {lingering};");
        let (receiver, _nginx, config) = behind_nginx(&authority, &directives);
        let too_large = "x".repeat(3_000_000);
        let refused = client(config.clone().async_mode(false)).log(&too_large);
        assert_eq!(refused.status_code, Some(413), "{refused:?}");

        let client = client(config);
        let bodies = Vec::from_iter((0..60).map(|n| format!("{n:02} {}", "x".repeat(5000))));
        log_all(&client, bodies[..30].iter().chain([&too_large]).chain(&bodies[30..]));
        eventually(|| client.flush(LONG).ok);
        let mut arrived = receiver.bodies();
        arrived.retain(|body| !body.starts_with("Master Log client lost"));
        arrived.sort();
        assert!(arrived == bodies && counts(&client) == (60, 0, 1), "{:?}", client.stats());
    }
}

#[test]
#[ignore = "needs nginx"]
fn a_client_certificate_that_nginx_refuses_is_read_again_and_the_event_is_kept() {
    let authority = Authority::new("ours");
    let ca_file = authority.folder.path().join("ca.pem");
    let directives = format!("ssl_verify_client on; ssl_client_certificate {};", ca_file.display());
    let (receiver, _nginx, config) = behind_nginx(&authority, &directives);
    let path = authority.file("client.pem", Authority::new("retired").identity("camera"));
    let (client, problems) = watched(config.client_cert_file(path).batch_size(1));
    log_all(&client, ["a"]);
    eventually(|| !kinds(&problems).is_empty());
    let problem = problems.lock().unwrap()[0].to_string();
    assert!(problem.contains("MASTER_LOG_CLIENT_CERT_FILE"), "{problem}");
    authority.file("client.pem", authority.identity("camera"));
    eventually(|| client.flush(LONG).ok);
    assert_eq!(receiver.bodies(), ["a"]);
}

#[test]
#[ignore = "needs nginx and openssl"]
fn the_mend_that_is_advised_for_the_default_certificate_of_openssl_works() {
    let (receiver, folder) = (receiver(), tempfile::tempdir().unwrap());
    let log_with = |more: &str| {
        let request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout - -out -";
        let words = request.split(' ').chain(more.split_whitespace());
        let path = folder.path().join("own.pem");
        std::fs::write(&path, run(Command::new("openssl").args(words)).0).unwrap();
        let nginx = start(&receiver, &path, "");
        let config = through(&nginx, &receiver, &path).async_mode(false);
        client(config.endpoint(format!("https://localhost:{}", nginx.port))).log("a")
    };
    let error = log_with("").error.unwrap();
    let advised = error.split('`').find(|part| part.starts_with("-addext")).expect(&error);
    let mended = log_with(&advised.replace("<host>", "localhost"));
    assert!(mended.ok, "{mended:?}");
}
