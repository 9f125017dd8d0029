//! What to do about an error of TLS. rustls names the rule that was broken, and not the mend.

use rustls::{AlertDescription as Alert, CertificateError as Certificate, Error};
use std::io;

/// The cause of a certificate's fault, where rustls has no variant of its own for it.
fn cause(error: &Error) -> Option<&webpki::Error> {
    let Error::InvalidCertificate(Certificate::Other(other)) = error else { return None };
    other.0.downcast_ref()
}

pub(super) fn is_version_1(error: &Error) -> bool {
    matches!(cause(error), Some(webpki::Error::UnsupportedCertVersion))
}

fn is_about_our_certificate(error: &Error) -> bool {
    matches!(
        error,
        Error::AlertReceived(
            Alert::CertificateRequired
                | Alert::BadCertificate
                | Alert::UnsupportedCertificate
                | Alert::CertificateRevoked
                | Alert::CertificateExpired
                | Alert::CertificateUnknown
                | Alert::UnknownCA
                | Alert::AccessDenied
                | Alert::DecryptError
        )
    )
}

/// Whether the server ended the handshake over the client certificate, and so read no request.
pub(in super::super) fn refuses_our_certificate(error: &io::Error) -> bool {
    error.get_ref().and_then(|inner| inner.downcast_ref()).is_some_and(is_about_our_certificate)
}

pub(super) fn for_handshake(error: &Error) -> &'static str {
    match error {
        _ if matches!(cause(error), Some(webpki::Error::CaUsedAsEndEntity)) => {
            "the server's certificate is marked as a CA, as `openssl req -x509` does by default; \
             make it again with `-addext basicConstraints=CA:FALSE -addext \
             subjectAltName=DNS:<host>`"
        }
        _ if is_version_1(error) => {
            "the server's certificate is X.509 version 1; issue it again as version 3, with a \
             subjectAltName"
        }
        _ if is_about_our_certificate(error) => {
            "the server wants a valid client certificate; check MASTER_LOG_CLIENT_CERT_FILE"
        }
        Error::InvalidCertificate(
            Certificate::NotValidForName | Certificate::NotValidForNameContext { .. },
        ) => "check that the host in MASTER_LOG_ENDPOINT is in the certificate's subjectAltName",
        Error::InvalidCertificate(
            Certificate::Expired
            | Certificate::ExpiredContext { .. }
            | Certificate::NotValidYet
            | Certificate::NotValidYetContext { .. },
        ) => "check the dates of the server's certificate, and this machine's clock",
        Error::InvalidCertificate(_) | Error::General(_) => {
            "check that the server sends its whole chain, and MASTER_LOG_CA_FILE for a private CA"
        }
        _ => "check that the server speaks https on this port, with TLS 1.2 or 1.3",
    }
}
