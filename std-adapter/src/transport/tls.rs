//! The roots to trust and the certificate to present, checked before ureq can panic over them.

use crate::config::Options;
use crate::config::constants::*;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use std::io::Read;
use std::path::Path;
use ureq::tls::{Certificate, ClientCert, PrivateKey, RootCerts, TlsConfig};

/// Far more than any system's whole bundle.
const MAX_FILE_BYTES: u64 = 16 << 20;

pub(super) fn config(options: &Options) -> Result<TlsConfig, String> {
    let roots = match &options.ca_file {
        Some(path) => {
            let roots = certificates(MASTER_LOG_CA_FILE_ENV, path)?;
            if rustls::RootCertStore::empty().add_parsable_certificates(roots.clone()).0 == 0 {
                return Err(format!(
                    "{MASTER_LOG_CA_FILE_ENV}: {path:?} has no usable certificate"
                ));
            }
            RootCerts::new_with_certs(&for_ureq(&roots))
        }
        None if cfg!(feature = "system-roots") => RootCerts::PlatformVerifier,
        None => RootCerts::WebPki,
    };
    let client = match (&options.client_cert_file, &options.client_key_file) {
        (Some(chain), key) => Some(client_certificate(chain, key.as_ref().unwrap_or(chain))?),
        (None, Some(_)) => {
            return Err(format!(
                "{MASTER_LOG_CLIENT_KEY_FILE_ENV} needs {MASTER_LOG_CLIENT_CERT_FILE_ENV}"
            ));
        }
        (None, None) => None,
    };
    Ok(TlsConfig::builder().root_certs(roots).client_cert(client).build())
}

fn client_certificate(chain: &Path, key: &Path) -> Result<ClientCert, String> {
    let chain = certificates(MASTER_LOG_CLIENT_CERT_FILE_ENV, chain)?;
    let pem = read(MASTER_LOG_CLIENT_KEY_FILE_ENV, key)?;
    let unusable = |why: &dyn std::fmt::Display| {
        format!(
            "{MASTER_LOG_CLIENT_KEY_FILE_ENV}: {key:?} has no unencrypted key for the certificate ({why})"
        )
    };
    let der = PrivateKeyDer::from_pem_slice(&pem).map_err(|why| unusable(&why))?;
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    rustls::sign::CertifiedKey::from_der(chain.clone(), der, &provider)
        .map_err(|why| unusable(&why))?;
    let key = PrivateKey::from_pem(&pem).map_err(|why| unusable(&why))?;
    Ok(ClientCert::new_with_certs(&for_ureq(&chain), key))
}

fn for_ureq(certificates: &[CertificateDer<'_>]) -> Vec<Certificate<'static>> {
    certificates.iter().map(|der| Certificate::from_der(der).to_owned()).collect()
}

fn certificates(variable: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_slice_iter(&read(variable, path)?).collect::<Result<Vec<_>, _>>() {
        Ok(found) if found.is_empty() => {
            Err(format!("{variable}: {path:?} has no PEM certificate"))
        }
        found => found.map_err(|why| format!("{variable}: {path:?} is not valid PEM ({why})")),
    }
}

/// PEM is ASCII, so dropping other bytes and NULs also reads what Windows saved with a byte-order
/// mark or as UTF-16.
fn read(variable: &str, path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        .map_err(|why| format!("{variable}: cannot read {path:?} ({why})"))?;
    bytes.retain(|byte| matches!(byte, 1..0x80));
    Ok(bytes)
}
