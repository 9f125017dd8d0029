//! Which servers the device believes.

use embedded_tls::pki::CertVerifier;
use embedded_tls::{
    Aes128GcmSha256, Certificate, CertificateRef, CertificateVerifyRef, CryptoProvider,
    CryptoRngCore, Sha256, TlsClock, TlsError, TlsVerifier,
};

/// Without one, an expired certificate is accepted.
struct WallClock;

impl TlsClock for WallClock {
    fn now() -> Option<u64> {
        Some(std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs())
    }
}

/// Trusts one authority, for one handshake. Use an authority whose every certificate is your own:
/// the verifier does not check that one in the middle of a chain is allowed to sign others.
pub struct Trust<'a> {
    verifier: CertVerifier<'a, Aes128GcmSha256, WallClock, 4096>,
    is_proven: bool,
}

impl<'a> Trust<'a> {
    /// `authority` is a certificate in DER.
    pub fn new(authority: &'a [u8]) -> Self {
        Self { verifier: CertVerifier::new(Certificate::X509(authority)), is_proven: false }
    }

    /// Call it after the handshake, which checks a certificate only if the server presents one.
    pub fn confirm(self) -> Result<(), TlsError> {
        self.is_proven.then_some(()).ok_or(TlsError::InvalidCertificate)
    }
}

impl CryptoProvider for Trust<'_> {
    type CipherSuite = Aes128GcmSha256;
    type Signature = &'static [u8];

    fn rng(&mut self) -> impl CryptoRngCore {
        rand_core::OsRng
    }

    fn verifier(&mut self) -> Result<&mut impl TlsVerifier<Aes128GcmSha256>, TlsError> {
        Ok(self)
    }
}

impl TlsVerifier<Aes128GcmSha256> for Trust<'_> {
    fn set_hostname_verification(&mut self, name: &str) -> Result<(), TlsError> {
        self.verifier.set_hostname_verification(name)
    }

    fn verify_certificate(
        &mut self,
        so_far: &Sha256,
        chain: CertificateRef,
    ) -> Result<(), TlsError> {
        self.verifier.verify_certificate(so_far, chain)
    }

    fn verify_signature(&mut self, signature: CertificateVerifyRef) -> Result<(), TlsError> {
        self.verifier.verify_signature(signature).inspect(|()| self.is_proven = true)
    }
}
