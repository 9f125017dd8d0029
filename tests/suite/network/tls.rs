//! Real handshakes, with certificates made here.

use super::authority::Authority;
use crate::*;
use std::io::Write;

#[test]
fn a_private_ca_is_accepted() {
    let authority = Authority::new("ours");
    let client = client(authority.serve("127.0.0.1", false).1);
    assert!(client.log("a").ok && client.log("x".repeat(500_000)).ok);
}

#[test]
fn an_unknown_ca_and_a_wrong_host_name_are_refused_with_the_reason() {
    let (authority, stranger) = (Authority::new("ours"), Authority::new("stranger"));
    let (port, _) = stranger.serve("127.0.0.1", false);
    let (_, wrong_name) = authority.serve("logs.test", false);
    let unknown = wrong_name.clone().endpoint(format!("https://127.0.0.1:{port}"));
    for (config, reason, advice) in [
        (unknown, "UnknownIssuer", "MASTER_LOG_CA_FILE"),
        (wrong_name, "not valid for name", "subjectAltName"),
    ] {
        let (client, problems) = watched(config);
        let error = client.log("a").error.unwrap();
        assert!(error.contains(reason) && error.contains(advice), "{error}");
        assert_eq!(kinds(&problems), [ProblemKind::Tls]);
    }
}

#[test]
fn a_client_certificate_is_presented() {
    let authority = Authority::new("ours");
    let (_, config) = authority.serve("127.0.0.1", true);
    let error = client(config.clone()).log("a").error.unwrap();
    assert!(error.contains("check MASTER_LOG_CLIENT_CERT_FILE"), "{error}");
    let both = authority.file("both.pem", authority.identity("camera"));
    assert!(client(config.client_cert_file(both)).log("a").ok);
}

#[test]
fn a_bad_file_is_an_error_that_names_its_variable() {
    let authority = Authority::new("ours");
    let (_, config) = authority.serve("127.0.0.1", false);
    let chain = authority.file("chain.pem", authority.issue("a").0.pem());
    let other_key = authority.file("key.pem", authority.issue("b").1.serialize_pem());
    for (config, variable) in [
        (config.clone().ca_file(authority.folder.path().join("missing")), "MASTER_LOG_CA_FILE"),
        (config.clone().ca_file(&other_key), "MASTER_LOG_CA_FILE"),
        (config.client_cert_file(chain).client_key_file(other_key), "MASTER_LOG_CLIENT_KEY_FILE"),
    ] {
        assert!(client(config).log("a").error.unwrap().starts_with(variable));
    }
}

#[test]
fn a_client_certificate_that_is_renewed_on_disk_is_read_after_a_failure() {
    let authority = Authority::new("ours");
    let path = authority.file("both.pem", Authority::new("retired").identity("camera"));
    let (client, problems) = watched(authority.serve("127.0.0.1", true).1.client_cert_file(path));
    assert!(!client.log("refused").ok);
    let renewed = authority.identity("camera");
    authority.file("both.pem", &renewed[..100]);
    let error = client.log("half written").error.unwrap();
    assert!(error.contains("both.pem\" is not valid PEM"), "{error}");
    authority.file("both.pem", renewed);
    assert!(client.log("renewed").ok);
    assert_eq!(kinds(&problems), [ProblemKind::Tls; 2]);
}

#[test]
fn a_renewed_ca_file_is_read_and_one_that_vanishes_stays_in_use() {
    let authority = Authority::new("ours");
    let (_, config) = authority.serve_with(authority.issue("127.0.0.1"), false, |tls| {
        raw_server::request(tls)?;
        tls.write_all(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
    });
    authority.file("ca.pem", Authority::new("retired").issuer.pem());
    let client = client(config);
    assert!(!client.log("a").ok);
    let path = authority.file("ca.pem", authority.issuer.pem());
    assert!(client.log("b").ok);
    std::fs::remove_file(path).unwrap();
    assert!(client.log("c").ok);
}

#[test]
fn a_kept_connection_that_ends_in_close_notify_is_retried() {
    let authority = Authority::new("ours");
    // It closes as the second request arrives, which no check beforehand can see.
    let (_, config) = authority.serve_with(authority.issue("127.0.0.1"), false, |tls| {
        raw_server::request(tls).and_then(|()| raw_server::ok(tls))?;
        raw_server::request(tls)?;
        tls.conn.send_close_notify();
        tls.flush()
    });
    let (client, problems) = watched(config);
    assert!((0..20).all(|_| client.log("a").ok) && kinds(&problems).is_empty());
}

#[test]
fn a_server_certificate_that_is_a_ca_or_out_of_date_is_refused_with_the_mend() {
    let authority = Authority::new("ours");
    let mut is_ca = rcgen::CertificateParams::new(["127.0.0.1".into()]).unwrap();
    let mut expired = is_ca.clone();
    is_ca.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    expired.not_after = rcgen::date_time_ymd(2001, 1, 1);
    for (params, mend) in [(is_ca, "basicConstraints=CA:FALSE"), (expired, "clock")] {
        let key = rcgen::KeyPair::generate().unwrap();
        let certificate = params.self_signed(&key).unwrap();
        let own = authority.file("own.pem", certificate.pem());
        let (_, config) = authority.serve_with((certificate, key), false, raw_server::request);
        let error = client(config.ca_file(own)).log("a").error.unwrap();
        assert!(error.contains(mend) && !error.contains("MASTER_LOG_CA_FILE"), "{error}");
    }
}

#[test]
fn a_version_1_client_certificate_is_named_and_its_key_is_not_blamed() {
    let authority = Authority::new("ours");
    let (certificate, key) = authority.issue("camera");
    // Version 1 is the absence of the version, which follows two headers with a length each.
    let mut der = certificate.der().to_vec();
    let at = der.windows(5).position(|bytes| bytes == [0xa0, 3, 2, 1, 2]).unwrap();
    der.drain(at..at + 5);
    for length in [2..4, 6..at] {
        let shorter = der[length.clone()].iter().fold(0, |n, &byte| n << 8 | u32::from(byte)) - 5;
        der[length.clone()].copy_from_slice(&shorter.to_be_bytes()[4 - length.len()..]);
    }
    let pem = pem::encode(&pem::Pem::new("CERTIFICATE", der)) + &key.serialize_pem();
    let config = authority.serve("127.0.0.1", true).1;
    let error = client(config.client_cert_file(authority.file("1.pem", pem))).log("a").error;
    let error = error.unwrap();
    assert!(error.starts_with("MASTER_LOG_CLIENT_CERT_FILE"), "{error}");
    assert!(error.contains("version 1") && error.contains("as version 3"), "{error}");
}

#[test]
fn https_on_a_plain_port_says_so() {
    let receiver = receiver();
    let config = receiver.config().endpoint(receiver.endpoint().replace("http", "https"));
    let authority = Authority::new("ours");
    let config = config.ca_file(authority.file("ca.pem", authority.issuer.pem()));
    let error = client(config.async_mode(false)).log("a").error.unwrap();
    assert!(error.contains("speaks https on this port"), "{error}");
}

/// `SSL_CERT_FILE` stands for the store only where that is a folder of files.
#[cfg(target_os = "linux")]
#[test]
fn system_roots_trusts_what_the_systems_store_holds_and_nothing_else() {
    let authority = Authority::new("ours");
    let endpoint = authority.serve("127.0.0.1", false).1.endpoint.unwrap();
    let printed = |store: &Authority| {
        let mut command = scenario("return", &receiver());
        command.env("MASTER_LOG_ENDPOINT", &endpoint).env("MASTER_LOG_ASYNC", "false");
        run(command.env("SSL_CERT_FILE", store.file("store.pem", store.issuer.pem()))).1
    };
    assert_eq!(printed(&authority), "");
    assert!(printed(&Authority::new("stranger")).contains("UnknownIssuer"));
}

#[cfg(unix)]
#[test]
fn a_forked_child_that_changes_folder_still_finds_a_relative_ca_file() {
    let authority = Authority::new("ours");
    let endpoint = authority.serve("127.0.0.1", false).1.endpoint.unwrap();
    let mut command = scenario("fork-and-change-folder", &receiver());
    command.env("MASTER_LOG_ENDPOINT", endpoint).env("MASTER_LOG_CA_FILE", "ca.pem");
    assert_eq!(run(command.current_dir(&authority.folder)), ("1\n".into(), String::new()));
}

#[test]
fn a_connection_ends_with_close_notify_when_the_client_or_the_process_does() {
    let authority = Authority::new("ours");
    let (ended, ending) = std::sync::mpsc::channel();
    let (_, config) = authority.serve_with(authority.issue("127.0.0.1"), false, move |tls| {
        raw_server::request(tls)?;
        raw_server::ok(tls)?;
        // rustls gives an error for an end without it.
        ended.send(std::io::Read::read(tls, &mut [0]).ok()).map_err(std::io::Error::other)
    });
    assert!(client(config.clone()).log("a").ok);
    assert_eq!(ending.recv_timeout(LONG), Ok(Some(0)));

    let mut command = scenario("return", &receiver());
    command.env(MASTER_LOG_ENDPOINT_ENV, config.endpoint.unwrap());
    run(command.env(MASTER_LOG_CA_FILE_ENV, authority.folder.path().join("ca.pem")));
    assert_eq!(ending.recv_timeout(LONG), Ok(Some(0)));
}
