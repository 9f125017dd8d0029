//! Real handshakes, with certificates made here.

use crate::*;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use rustls::server::WebPkiClientVerifier;
use std::path::PathBuf;

struct Authority(CertifiedIssuer<'static, KeyPair>, tempfile::TempDir);

impl Authority {
    fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(rcgen::DnType::CommonName, name);
        Self(
            CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap(),
            tempfile::tempdir().unwrap(),
        )
    }

    fn issue(&self, name: &str) -> (rcgen::Certificate, KeyPair) {
        let key = KeyPair::generate().unwrap();
        (CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, &self.0).unwrap(), key)
    }

    fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.1.path().join(name);
        std::fs::write(&path, contents).unwrap();
        path
    }

    /// A server called `name` that answers 200, and settings that trust it.
    fn serve(&self, name: &str, wants_certificate: bool) -> (u16, Config) {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let builder = rustls::ServerConfig::builder_with_provider(provider.clone());
        let builder = builder.with_safe_default_protocol_versions().unwrap();
        let mut roots = rustls::RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        let builder = match wants_certificate {
            true => builder.with_client_cert_verifier(
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider)
                    .build()
                    .unwrap(),
            ),
            false => builder.with_no_client_auth(),
        };
        let (certificate, key) = self.issue(name);
        let key = PrivateKeyDer::try_from(key.serialize_der()).unwrap();
        let config =
            Arc::new(builder.with_single_cert(vec![certificate.der().clone()], key).unwrap());
        let port = raw_server::start(move |stream, _| {
            let mut tls = rustls::StreamOwned::new(
                rustls::ServerConnection::new(config.clone()).unwrap(),
                stream,
            );
            loop {
                raw_server::request(&mut tls).and_then(|()| raw_server::ok(&mut tls))?;
            }
        });
        // Ours is the second of a bundle, saved as Notepad would.
        let bundle =
            format!("\u{feff}{}{}", Self::new("other").0.pem(), self.0.pem()).replace('\n', "\r\n");
        let config = raw_server::config(port).endpoint(format!("https://127.0.0.1:{port}"));
        (port, config.async_mode(false).ca_file(self.file("ca.pem", bundle)))
    }
}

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
    for (config, reason) in [(unknown, "UnknownIssuer"), (wrong_name, "not valid for name")] {
        let (client, problems) = watched(config);
        let error = client.log("a").error.unwrap();
        assert!(error.contains(reason) && error.contains("MASTER_LOG_CA_FILE"), "{error}");
        assert_eq!(kinds(&problems), [ProblemKind::Tls]);
    }
}

#[test]
fn a_client_certificate_is_presented() {
    let authority = Authority::new("ours");
    let (_, config) = authority.serve("127.0.0.1", true);
    assert!(!client(config.clone()).log("a").ok);
    let (certificate, key) = authority.issue("camera");
    let both = authority.file("both.pem", certificate.pem() + &key.serialize_pem());
    assert!(client(config.client_cert_file(both)).log("a").ok);
}

#[test]
fn a_bad_file_is_an_error_that_names_its_variable() {
    let authority = Authority::new("ours");
    let (_, config) = authority.serve("127.0.0.1", false);
    let chain = authority.file("chain.pem", authority.issue("a").0.pem());
    let other_key = authority.file("key.pem", authority.issue("b").1.serialize_pem());
    for (config, variable) in [
        (config.clone().ca_file(authority.1.path().join("missing")), "MASTER_LOG_CA_FILE"),
        (config.clone().ca_file(&other_key), "MASTER_LOG_CA_FILE"),
        (config.client_cert_file(chain).client_key_file(other_key), "MASTER_LOG_CLIENT_KEY_FILE"),
    ] {
        assert!(client(config).log("a").error.unwrap().starts_with(variable));
    }
}

#[test]
fn https_goes_through_a_connect_proxy() {
    let authority = Authority::new("ours");
    let (port, config) = authority.serve("logs.test", false);
    let (proxy, heads) = crate::transport::proxy_to(port);
    assert!(
        client(config.endpoint("https://logs.test").proxy(format!("127.0.0.1:{proxy}")))
            .log("a")
            .ok
    );
    assert!(heads.lock().unwrap()[0].starts_with("CONNECT logs.test:443 "));
}
