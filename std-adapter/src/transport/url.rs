//! The two URLs of the API, checked and escaped, and where a redirect from one may lead.

use crate::config::MasterLogConfig;
use crate::config::constants::MASTER_LOG_ENDPOINT_ENV;
use crate::report::error::MasterLogError;
use base64::prelude::{BASE64_STANDARD, Engine};
use iri_string::format::ToDedicatedString;
use iri_string::types::{UriAbsoluteStr, UriReferenceStr};
use master_log_core::adapter::{API_PATH, endpoint_root};
use percent_encoding::{percent_decode_str, percent_encode_byte};
use ureq_proto::http::Uri;

/// The tables that turn such a name into ASCII would outweigh the rest of the client.
pub(super) const NOT_ASCII: &str =
    "has a host name that is not ASCII: write it in punycode, as in xn--bcher-kva.example";

/// The URL that takes one event. `endpoint` may end in nothing, `/api/v1`, `/api/v1/logs` or
/// `/api/v1/logs/batch`.
///
/// ```
/// let url = master_log_client::logs_url("https://logs.example/team/api/v1/").unwrap();
/// assert_eq!(url, "https://logs.example/team/api/v1/logs");
/// ```
///
/// # Errors
///
/// The endpoint is blank.
pub fn logs_url(endpoint: &str) -> Result<String, MasterLogError> {
    match endpoint.trim() {
        "" => Err(MasterLogError::EmptyEndpoint),
        endpoint => Ok(format!("{}{API_PATH}", endpoint_root(endpoint))),
    }
}

/// The URL that takes a batch: [`logs_url`] and `/batch`.
///
/// # Errors
///
/// The endpoint is blank.
pub fn batch_logs_url(endpoint: &str) -> Result<String, MasterLogError> {
    Ok(logs_url(endpoint)? + "/batch")
}

/// The scheme, the host and the port of a URL.
#[derive(Clone, PartialEq)]
pub(super) struct Origin {
    pub is_https: bool,
    /// In lower case, and without brackets.
    pub host: String,
    pub port: u16,
}

impl Origin {
    /// `host:port`, as a URL has it.
    pub fn authority(&self) -> String {
        let Self { host, port, .. } = self;
        if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
    }
}

/// A URL of http or https, taken apart. It has no fragment.
#[derive(Clone)]
pub(super) struct Url {
    pub origin: Origin,
    /// `user:password`, as it was written.
    pub userinfo: Option<String>,
    /// All of it, for a transport of the program's.
    pub text: String,
    /// Without the user and the password, for ureq-proto.
    pub uri: Uri,
}

impl Url {
    /// The error says what is wrong with it, and never quotes it.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const INVALID: &str = "is not a valid URL: check its host and port";
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let scheme = scheme.to_ascii_lowercase();
        let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (userinfo, address) = authority.rsplit_once('@').unzip();
        let address = address.unwrap_or(authority);
        if text.contains(char::is_control) {
            return Err("has a line break or another control character in it");
        } else if scheme != "http" && scheme != "https" {
            return Err("has no scheme or a wrong one: start it with http:// or https://");
        } else if !address.is_ascii() {
            return Err(NOT_ASCII);
        }
        let path = format!("/{}", path.strip_prefix('/').unwrap_or(path));
        let path = resolve("/", &path).ok_or(INVALID)?;
        let uri: Uri = format!("{scheme}://{address}{path}").parse().map_err(|_| INVALID)?;
        let host = uri.host().unwrap_or_default();
        let is_https = scheme == "https";
        let usual_port = if is_https { 443 } else { 80 };
        let port = if address == host { Some(usual_port) } else { uri.port_u16() };
        let host = host.trim_matches(['[', ']']).to_ascii_lowercase();
        let port = port.filter(|_| !host.is_empty()).ok_or(INVALID)?;
        Ok(Self {
            origin: Origin { is_https, host, port },
            userinfo: userinfo.map(str::to_owned),
            text: format!("{scheme}://{authority}{path}"),
            uri,
        })
    }

    /// The URL that a client's requests go to.
    pub fn of_backend(config: &MasterLogConfig) -> Result<Self, MasterLogError> {
        let endpoint = config.endpoint.as_deref().filter(|endpoint| !endpoint.is_empty());
        let endpoint = endpoint.ok_or(MasterLogError::MissingConfig(MASTER_LOG_ENDPOINT_ENV))?;
        let text = if config.async_mode { batch_logs_url(endpoint) } else { logs_url(endpoint) }?;
        let url = Self::parse(&text).and_then(|url| match text.contains(['?', '#']) {
            true => Err("cannot have a query or a fragment"),
            false => Ok(url),
        });
        url.map_err(|why| MasterLogError::InvalidConfig(format!("{MASTER_LOG_ENDPOINT_ENV} {why}")))
    }

    /// The user and the password, as the value of a header.
    pub fn login(&self) -> Option<String> {
        let userinfo = self.userinfo.as_ref()?;
        let colon = if userinfo.contains(':') { "" } else { ":" };
        let pair = Vec::from_iter(percent_decode_str(userinfo).chain(colon.bytes()));
        Some(format!("Basic {}", BASE64_STANDARD.encode(pair)))
    }

    /// Where `location` leads, unless that is another origin, which must not get the key.
    pub fn redirect(&self, location: &str) -> Option<Self> {
        let location = location.trim().split('#').next()?;
        let own_path = self.path();
        let has_scheme = location.split(['/', '?']).next().is_some_and(|first| first.contains(':'));
        let path = if has_scheme || location.starts_with("//") {
            let scheme = if has_scheme { "".into() } else { format!("{}:", self.uri.scheme()?) };
            let target = Self::parse(&(scheme + location)).ok()?;
            (target.origin == self.origin).then(|| target.path().to_owned())?
        } else {
            resolve(own_path, location)?
        };
        Self::parse(&format!("{}{path}", self.text.strip_suffix(own_path)?)).ok()
    }

    /// With its query.
    fn path(&self) -> &str {
        self.uri.path_and_query().map_or("/", |path| path.as_str())
    }
}

/// A browser escapes what a path or a query cannot hold, so people and servers write it bare.
fn escaped(text: &str) -> String {
    let bytes = text.as_bytes();
    let is_escape = |at: usize| {
        bytes.get(at + 1..at + 3).is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
    };
    let mut escaped = String::new();
    for (at, &byte) in bytes.iter().enumerate() {
        let is_plain = byte.is_ascii_alphanumeric() || b"-._~!$&'()*+,;=:@/?".contains(&byte);
        match is_plain || byte == b'%' && is_escape(at) {
            true => escaped.push(byte.into()),
            false => escaped.push_str(percent_encode_byte(byte)),
        }
    }
    escaped
}

/// `path` with its query, changed by `reference`, which has no scheme and no host, as in RFC 3986.
/// The real host is left out of that, since the RFC is stricter about it than HTTP clients are.
fn resolve(path: &str, reference: &str) -> Option<String> {
    const ROOT: &str = "http://host";
    let base = format!("{ROOT}{path}");
    // A path that starts with two slashes must not be taken for a host.
    let root = if reference.starts_with('/') { ROOT } else { "" };
    let reference = format!("{root}{}", escaped(reference));
    let resolved = UriReferenceStr::new(&reference).ok()?;
    let resolved = resolved.resolve_against(UriAbsoluteStr::new(&base).ok()?).to_dedicated_string();
    resolved.as_str().strip_prefix(ROOT).map(str::to_owned)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_location_is_resolved_within_the_origin_and_refused_outside_it() {
        for (location, path) in [
            ("../v2/./logs", Some("/api/v2/logs")),
            ("/a/../../b c/ü?x=[1]#top", Some("/b%20c/%C3%BC?x=%5B1%5D")),
            ("batch", Some("/api/v1/batch")),
            ("?to=http://other", Some("/api/v1/logs?to=http://other")),
            ("", Some("/api/v1/logs")),
            ("HTTP://LOGS.test:80/a/../100%", Some("/100%25")),
            ("//logs.test", Some("/")),
            ("http://logs.test//other.test/a", Some("//other.test/a")),
            ("\\\\other.test", Some("/api/v1/%5C%5Cother.test")),
            ("//other.test/api", None),
            ("http://logs.test@other.test/", None),
            ("https://logs.test/", None),
            ("http://logs.test:81/", None),
            ("mailto:logs.test", None),
        ] {
            let expected = path.map(|path| format!("http://logs.test{path}"));
            let from = super::Url::parse("http://logs.test/api/v1/logs").unwrap();
            assert_eq!(from.redirect(location).map(|url| url.text), expected);
        }
    }
}
