//! The roots to trust and the certificate to present, from PEM files.

use super::advice::is_version_1;
use crate::config::Options;
use crate::config::constants::*;
use rustls::RootCertStore;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use std::fmt::Display;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Far more than any system's whole bundle.
const MAX_FILE_BYTES: u64 = 16 << 20;

pub(super) struct Files {
    roots: Option<PathBuf>,
    /// The chain and its key.
    identity: Option<[PathBuf; 2]>,
}

/// What [`Files`] held at one time.
#[derive(Hash)]
pub(super) struct Contents<'a> {
    roots: Option<Pem<'a>>,
    identity: Option<[Pem<'a>; 2]>,
}

#[derive(Clone)]
pub(super) struct Credentials {
    pub roots: Option<Arc<RootCertStore>>,
    pub identity: Option<Arc<CertifiedKey>>,
    /// Of the contents that they were made from.
    digest: u64,
}

impl Files {
    pub fn new(options: &Options) -> Result<Self, String> {
        let identity = match (&options.client_cert_file, &options.client_key_file) {
            (Some(chain), key) => Some([chain, key.as_ref().unwrap_or(chain)].map(PathBuf::clone)),
            (None, Some(_)) => {
                return Err(format!(
                    "{MASTER_LOG_CLIENT_KEY_FILE_ENV} needs {MASTER_LOG_CLIENT_CERT_FILE_ENV}"
                ));
            }
            (None, None) => None,
        };
        Ok(Self { roots: options.ca_file.clone(), identity })
    }

    pub fn read(&self) -> Result<Contents<'_>, String> {
        let roots = self.roots.as_ref().map(|path| Pem::read(MASTER_LOG_CA_FILE_ENV, path));
        let identity = match &self.identity {
            Some([chain, key]) => Some([
                Pem::read(MASTER_LOG_CLIENT_CERT_FILE_ENV, chain)?,
                Pem::read(MASTER_LOG_CLIENT_KEY_FILE_ENV, key)?,
            ]),
            None => None,
        };
        Ok(Contents { roots: roots.transpose()?, identity })
    }

    /// New credentials, if the files have changed since `old` was made.
    pub fn renewed(
        &self,
        old: &Credentials,
        provider: &CryptoProvider,
    ) -> Result<Option<Credentials>, String> {
        // A pipe gives its contents once, and opening it again can wait for ever.
        let mut paths = self.roots.iter().chain(self.identity.iter().flatten());
        if paths.any(|path| path.metadata().is_ok_and(|found| !found.is_file())) {
            return Ok(None);
        }
        let contents = self.read()?;
        (contents.digest() != old.digest).then(|| contents.parse(provider)).transpose()
    }
}

impl Contents<'_> {
    fn digest(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::new().hash_one(self)
    }

    pub fn parse(&self, provider: &CryptoProvider) -> Result<Credentials, String> {
        let roots = self.roots.as_ref().map(Pem::roots).transpose()?;
        let identity = self.identity.as_ref().map(|[chain, key]| chain.with_key(key, provider));
        let identity = identity.transpose()?.map(Arc::new);
        Ok(Credentials { roots: roots.map(Arc::new), identity, digest: self.digest() })
    }
}

#[derive(Hash)]
struct Pem<'a> {
    variable: &'static str,
    path: &'a Path,
    text: Vec<u8>,
}

impl<'a> Pem<'a> {
    /// PEM is ASCII, so dropping other bytes and NULs also reads what Windows saved with a
    /// byte-order mark or as UTF-16.
    fn read(variable: &'static str, path: &'a Path) -> Result<Self, String> {
        let mut text = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut text))
            .map_err(|why| format!("{variable}: cannot read {path:?} ({why})"))?;
        text.retain(|byte| matches!(byte, 1..0x80));
        Ok(Self { variable, path, text })
    }

    fn complaint(&self, what: impl Display) -> String {
        format!("{}: {:?} {what}", self.variable, self.path)
    }

    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, String> {
        match CertificateDer::pem_slice_iter(&self.text).collect::<Result<Vec<_>, _>>() {
            Ok(found) if found.is_empty() => Err(self.complaint("has no PEM certificate")),
            found => found.map_err(|why| self.complaint(format!("is not valid PEM ({why})"))),
        }
    }

    fn roots(&self) -> Result<RootCertStore, String> {
        let mut roots = RootCertStore::empty();
        match roots.add_parsable_certificates(self.certificates()?) {
            (0, _) => Err(self.complaint("has no usable certificate")),
            _ => Ok(roots),
        }
    }

    fn with_key(&self, key: &Self, provider: &CryptoProvider) -> Result<CertifiedKey, String> {
        let chain = self.certificates()?;
        let unusable = |why: &dyn Display| {
            key.complaint(format!("has no unencrypted key for the certificate ({why})"))
        };
        let der = PrivateKeyDer::from_pem_slice(&key.text).map_err(|why| unusable(&why))?;
        CertifiedKey::from_der(chain, der, provider).map_err(|why| match why {
            _ if is_version_1(&why) => self.complaint(
                "is an X.509 version 1 certificate; issue it again as version 3, for which \
                 `openssl x509 -req` needs an `-extfile` with `extendedKeyUsage=clientAuth`",
            ),
            rustls::Error::InvalidCertificate(why) => {
                self.complaint(format!("has a certificate that cannot be used ({why})"))
            }
            _ => unusable(&why),
        })
    }
}
