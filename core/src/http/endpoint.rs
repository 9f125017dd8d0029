//! Where batches go, checked once so that no request can be malformed.

use crate::bytes::json::{Sink, integer};
use core::fmt;

/// What follows the root of the endpoint in the URL of a single event. A batch adds `/batch`.
pub const API_PATH: &str = "/api/v1/logs";

/// The URL of the backend and the API key.
///
/// ```
/// use master_log_core::Endpoint;
///
/// // In a constant, a bad URL or key fails the build.
/// const ENDPOINT: Endpoint = match Endpoint::new("http://logs.example:8000", "key") {
///     Ok(endpoint) => endpoint,
///     Err(_) => panic!("check the endpoint and the key"),
/// };
/// assert_eq!((ENDPOINT.host(), ENDPOINT.port()), ("logs.example", 8000));
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Endpoint<'a> {
    authority: &'a str,
    host: &'a str,
    path: &'a str,
    key: &'a str,
    port: u16,
    is_https: bool,
}

/// Why an [`Endpoint`] cannot be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum EndpointError {
    /// The URL does not start with `http://` or `https://`.
    Scheme,
    /// The URL has no host, a bad port, a user, a query, or a character that needs escaping.
    Url,
    /// The key is empty, or has a character that a header cannot carry.
    Key,
}

impl fmt::Display for EndpointError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Scheme => "the endpoint has no scheme: start it with http:// or https://",
            Self::Url => "the endpoint must be a host with an optional port and path, in ASCII",
            Self::Key => "the API key is empty, or has a line break or other unprintable character",
        })
    }
}

impl core::error::Error for EndpointError {}

const fn split(text: &str, at: usize) -> (&str, &str) {
    match text.split_at_checked(at) {
        Some(parts) => parts,
        None => (text, ""),
    }
}

const fn equal(a: &str, b: &str, any_case: bool) -> bool {
    let (mut a, mut b) = (a.as_bytes(), b.as_bytes());
    while let ([x, more_a @ ..], [y, more_b @ ..]) = (a, b) {
        if *x != *y && !(any_case && x.eq_ignore_ascii_case(y)) {
            return false;
        }
        (a, b) = (more_a, more_b);
    }
    a.is_empty() && b.is_empty()
}

const fn without_suffix<'a>(text: &'a str, suffix: &str) -> Option<&'a str> {
    let (start, end) = split(text, text.len().saturating_sub(suffix.len()));
    if equal(end, suffix, false) { Some(start) } else { None }
}

/// The offset of the first of `wanted`, or the length.
const fn find(text: &str, wanted: u8) -> usize {
    let mut rest = text.as_bytes();
    while let [byte, more @ ..] = rest
        && *byte != wanted
    {
        rest = more;
    }
    text.len() - rest.len()
}

const fn is_printable(text: &str, lowest: u8) -> bool {
    let mut rest = text.as_bytes();
    while let [byte @ ..=b'~', more @ ..] = rest
        && *byte >= lowest
    {
        rest = more;
    }
    rest.is_empty()
}

/// `endpoint` without space, trailing slashes, and whatever it has of the API's own path.
pub const fn endpoint_root(endpoint: &str) -> &str {
    let mut root = endpoint.trim_ascii();
    while let Some(shorter) = without_suffix(root, "/") {
        root = shorter;
    }
    let mut endings: &[&str] = &["/api/v1/logs/batch", API_PATH, "/api/v1"];
    while let [ending, others @ ..] = endings {
        if let Some(root) = without_suffix(root, ending) {
            return root;
        }
        endings = others;
    }
    root
}

impl<'a> Endpoint<'a> {
    /// `url` may end in nothing, `/api/v1`, `/api/v1/logs` or `/api/v1/logs/batch`.
    ///
    /// # Errors
    ///
    /// The URL or the key could not be put in a request as it is.
    pub const fn new(url: &'a str, key: &'a str) -> Result<Self, EndpointError> {
        let (url, key) = (endpoint_root(url), key.trim_ascii());
        let (scheme, rest) = split(url, find(url, b':') + 3);
        let is_https = equal(scheme, "https://", true);
        if !is_https && !equal(scheme, "http://", true) {
            return Err(EndpointError::Scheme);
        }
        let (authority, path) = split(rest, find(rest, b'/'));
        let (host, after_host) = match authority.as_bytes() {
            [b'[', ..] => {
                let (bracketed, after) = split(authority, find(authority, b']'));
                (split(bracketed, 1).1, split(after, 1).1)
            }
            _ => split(authority, find(authority, b':')),
        };
        let port = match (after_host.as_bytes(), u16::from_str_radix(split(after_host, 1).1, 10)) {
            ([], _) if is_https => 443,
            ([], _) => 80,
            ([b':', ..], Ok(port)) => port,
            _ => return Err(EndpointError::Url),
        };
        let has_extras = find(authority, b'@') < authority.len()
            || find(rest, b'?') < rest.len()
            || find(rest, b'#') < rest.len();
        if host.is_empty() || has_extras || !is_printable(rest, b'!') {
            return Err(EndpointError::Url);
        }
        if key.is_empty() || !is_printable(key, b' ') {
            return Err(EndpointError::Key);
        }
        Ok(Self { authority, host, path, key, port, is_https })
    }

    /// The name or address to connect to, without the brackets of an IPv6 address.
    pub const fn host(&self) -> &'a str {
        self.host
    }

    /// The port to connect to.
    pub const fn port(&self) -> u16 {
        self.port
    }

    /// Whether the URL asks for TLS. The connection that you give the driver has to provide it.
    pub const fn is_https(&self) -> bool {
        self.is_https
    }

    pub(super) fn write_request_head(&self, content_length: usize, out: &mut dyn Sink) {
        out.put(b"POST ");
        out.put(self.path.as_bytes());
        out.put(b"/api/v1/logs/batch HTTP/1.1\r\nHost: ");
        out.put(self.authority.as_bytes());
        out.put(b"\r\nAuthorization: Bearer ");
        out.put(self.key.as_bytes());
        const HEADERS: &str = concat!(
            "\r\nContent-Type: application/json\r\nAccept: application/json",
            "\r\nUser-Agent: master-log-client-rust/",
            env!("CARGO_PKG_VERSION"),
            "\r\nContent-Length: "
        );
        out.put(HEADERS.as_bytes());
        integer(content_length as u64, out);
        out.put(b"\r\n\r\n");
    }
}

/// Leaves out the key.
impl fmt::Debug for Endpoint<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_https { "https" } else { "http" };
        write!(f, "Endpoint({scheme}://{}{})", self.authority, self.path)
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Endpoint<'_> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Endpoint({=str}{=str})", self.authority, self.path);
    }
}
