//! TLS with rustls, kept in step with the files on disk.

mod advice;
mod files;

pub(super) use advice::refuses_our_certificate;

use super::socket::{Secured, Stream};
use crate::config::Options;
use crate::os::sync::{Mutex, lock};
use crate::report::problem::ProblemKind;
use crate::transport::fault::Fault;
use files::{Credentials, Files};
use master_log_core::Outcome;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::ServerName;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, ClientConnection, ConfigBuilder, StreamOwned, WantsVerifier};
use std::io;
use std::sync::Arc;

pub(super) struct Tls {
    files: Files,
    provider: Arc<CryptoProvider>,
    loaded: Mutex<Loaded>,
}

#[derive(Clone)]
struct Loaded {
    credentials: Credentials,
    /// Built when a connection needs it, since the system's store takes long to load.
    config: Option<Arc<ClientConfig>>,
    /// Why the files, as they are now, are not used.
    complaint: Option<String>,
}

impl Tls {
    /// The error names the setting that is wrong.
    pub fn new(options: &Options) -> Result<Self, String> {
        let provider = CryptoProvider::get_default().cloned();
        #[cfg(feature = "rustls")]
        let provider =
            provider.or_else(|| Some(rustls::crypto::aws_lc_rs::default_provider().into()));
        #[cfg(feature = "rustls-ring")]
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, and was asked for")]
        let provider = provider.or_else(|| Some(rustls::crypto::ring::default_provider().into()));
        let provider = provider.ok_or("https needs the cargo feature `rustls` or `rustls-ring`")?;
        let files = Files::new(options)?;
        let credentials = files.read()?.parse(&provider)?;
        let loaded = Mutex::new(Loaded { credentials, config: None, complaint: None });
        Ok(Self { files, provider, loaded })
    }

    pub fn handshake(&self, mut stream: Stream, host: &str) -> io::Result<Stream> {
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        let connection = self.config().and_then(|config| ClientConnection::new(config, name));
        let mut connection = connection.map_err(io::Error::other)?;
        while connection.is_handshaking() {
            connection.complete_io(&mut stream)?;
        }
        Ok(Stream::Tls(Box::new(Secured(StreamOwned::new(connection, stream)))))
    }

    /// The fault, if `error` is one of TLS. The next handshake then loads the system's store anew.
    pub fn explain(&self, error: &io::Error) -> Option<Fault> {
        let error: &rustls::Error = error.get_ref()?.downcast_ref()?;
        let mut loaded = lock(&self.loaded);
        loaded.config = None;
        let advice = loaded.complaint.clone().unwrap_or(advice::for_handshake(error).to_owned());
        Some(Fault::new(Outcome::Unreachable, ProblemKind::Tls, error).advise(advice))
    }

    /// Files that are half replaced, or gone, leave the old ones in use.
    fn config(&self) -> Result<Arc<ClientConfig>, rustls::Error> {
        let mut loaded = lock(&self.loaded).clone();
        loaded.complaint = None;
        match self.files.renewed(&loaded.credentials, &self.provider) {
            Ok(Some(credentials)) => {
                loaded.credentials = credentials;
                loaded.config = None;
            }
            Ok(None) => {}
            Err(complaint) => loaded.complaint = Some(complaint),
        }
        let config = loaded.config.take().map_or_else(|| self.build(&loaded.credentials), Ok)?;
        *lock(&self.loaded) = Loaded { config: Some(config.clone()), ..loaded };
        Ok(config)
    }

    fn build(&self, credentials: &Credentials) -> Result<Arc<ClientConfig>, rustls::Error> {
        let builder = ClientConfig::builder_with_provider(self.provider.clone())
            .with_safe_default_protocol_versions()?;
        let builder = match &credentials.roots {
            Some(roots) => builder.with_root_certificates(roots.clone()),
            None => with_usual_roots(builder)?,
        };
        Ok(Arc::new(match credentials.identity.clone() {
            Some(key) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key))),
            None => builder.with_no_client_auth(),
        }))
    }
}

type Trusting = ConfigBuilder<ClientConfig, rustls::client::WantsClientCert>;

fn with_usual_roots(
    builder: ConfigBuilder<ClientConfig, WantsVerifier>,
) -> Result<Trusting, rustls::Error> {
    #[cfg(feature = "_system-roots")]
    return rustls_platform_verifier::BuilderVerifierExt::with_platform_verifier(builder);
    #[cfg(not(feature = "_system-roots"))]
    Ok(builder.with_root_certificates(rustls::RootCertStore {
        roots: webpki_roots::TLS_SERVER_ROOTS.to_vec(),
    }))
}
