//! Certificates made here, and a TLS server that presents one.

use crate::*;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use rustls::server::WebPkiClientVerifier;
use std::io;
use std::net::TcpStream;
use std::path::PathBuf;

pub type TlsStream = rustls::StreamOwned<rustls::ServerConnection, TcpStream>;

pub struct Authority {
    pub issuer: CertifiedIssuer<'static, KeyPair>,
    pub folder: tempfile::TempDir,
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(rcgen::DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        Self { issuer, folder: tempfile::tempdir().unwrap() }
    }

    pub fn issue(&self, name: &str) -> (rcgen::Certificate, KeyPair) {
        let (params, key) = (CertificateParams::new([name.into()]), KeyPair::generate().unwrap());
        (params.unwrap().signed_by(&key, &self.issuer).unwrap(), key)
    }

    /// A certificate for `name` and its key, in one text.
    pub fn identity(&self, name: &str) -> String {
        let (certificate, key) = self.issue(name);
        certificate.pem() + &key.serialize_pem()
    }

    pub fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.folder.path().join(name);
        std::fs::write(&path, contents).unwrap();
        path
    }

    /// A server called `name` that answers 200, and settings that trust it.
    pub fn serve(&self, name: &str, wants_certificate: bool) -> (u16, Config) {
        self.serve_with(self.issue(name), wants_certificate, |tls| {
            loop {
                raw_server::request(tls).and_then(|()| raw_server::ok(tls))?;
            }
        })
    }

    pub fn serve_with(
        &self,
        (certificate, key): (rcgen::Certificate, KeyPair),
        wants_certificate: bool,
        serve: impl Fn(&mut TlsStream) -> io::Result<()> + Send + Sync + 'static,
    ) -> (u16, Config) {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let builder = rustls::ServerConfig::builder_with_provider(provider.clone());
        let builder = builder.with_safe_default_protocol_versions().unwrap();
        let mut roots = rustls::RootCertStore::empty();
        roots.add(self.issuer.der().clone()).unwrap();
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider);
        let builder = match wants_certificate {
            true => builder.with_client_cert_verifier(verifier.build().unwrap()),
            false => builder.with_no_client_auth(),
        };
        let key = PrivateKeyDer::try_from(key.serialize_der()).unwrap();
        let config = Arc::new(builder.with_single_cert(vec![certificate.into()], key).unwrap());
        let port = raw_server::start(move |stream, _| {
            let mut tls =
                TlsStream::new(rustls::ServerConnection::new(config.clone()).unwrap(), stream);
            let _ = serve(&mut tls);
            // Closing with input unread could destroy an alert before it is read.
            tls.sock.shutdown(std::net::Shutdown::Write)?;
            io::copy(&mut tls.sock, &mut io::sink()).map(drop)
        });
        // Ours is the second of a bundle, saved as Notepad would.
        let bundle = format!("\u{feff}{}{}", Self::new("other").issuer.pem(), self.issuer.pem());
        let bundle = self.file("ca.pem", bundle.replace('\n', "\r\n"));
        let config = raw_server::config(port).endpoint(format!("https://127.0.0.1:{port}"));
        (port, config.async_mode(false).ca_file(bundle))
    }
}
