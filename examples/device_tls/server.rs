//! An authority, and a backend on loopback that has one of its certificates.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::Value;
use std::error::Error;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, mpsc};

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

pub struct Server {
    pub address: SocketAddr,
    pub events: mpsc::Receiver<Value>,
}

/// Other curves, and RSA, are features of embedded-tls.
fn new_key() -> KeyPair {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap()
}

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, new_key()).unwrap())
    }

    pub fn certificate(&self) -> &[u8] {
        self.0.der()
    }

    /// Starts a server whose certificate is for `name`, and expires in `year`.
    pub fn serve(&self, name: &str, year: i32) -> Server {
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        params.not_after = rcgen::date_time_ymd(year, 1, 1);
        let key = new_key();
        let chain = vec![params.signed_by(&key, &self.0).unwrap().into()];
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|config| config.with_no_client_auth().with_single_cert(chain, key.into()));
        let config = Arc::new(config.unwrap());

        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, (store, events)) = (listener.local_addr().unwrap(), mpsc::channel());
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let tls = ServerConnection::new(config.clone()).unwrap();
                // A client that refuses the certificate hangs up.
                let _ = answer(StreamOwned::new(tls, socket), &store);
            }
        });
        Server { address, events }
    }
}

/// Takes one request. The reply has no length, so only the close says where it ends.
fn answer(
    mut tls: StreamOwned<ServerConnection, TcpStream>,
    store: &mpsc::Sender<Value>,
) -> Result<(), Box<dyn Error>> {
    let mut reader = BufReader::new(&mut tls);
    let head = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let len = head.filter_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok()).last();
    let batch: Value = serde_json::from_reader(reader.take(len.ok_or("no length")?))?;
    batch["logs"].as_array().ok_or("no events")?.iter().try_for_each(|e| store.send(e.clone()))?;
    tls.write_all(b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n{}")?;
    tls.conn.send_close_notify();
    Ok(tls.flush()?)
}
