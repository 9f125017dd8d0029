//! The two URLs of the API, checked and escaped, and where a redirect from one may lead.

use crate::config::MasterLogConfig;
use crate::config::constants::MASTER_LOG_ENDPOINT_ENV;
use crate::report::error::MasterLogError;
use iri_string::format::ToDedicatedString;
use iri_string::types::{UriAbsoluteStr, UriReferenceStr};
use master_log_core::adapter::{API_PATH, endpoint_root};
use percent_encoding::percent_encode_byte;
use std::borrow::Cow;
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
    pub fn of(url: &str) -> Option<Self> {
        let url: Uri = without_userinfo(url).parse().ok()?;
        let is_https = match &*url.scheme_str()?.to_ascii_lowercase() {
            "https" => true,
            "http" => false,
            _ => return None,
        };
        let host = url.host()?;
        let port = match url.authority()?.as_str().strip_prefix(host)? {
            "" if is_https => 443,
            "" => 80,
            _ => url.port_u16()?,
        };
        let host = host.trim_matches(['[', ']']).to_ascii_lowercase();
        (!host.is_empty()).then_some(Self { is_https, host, port })
    }

    /// `host:port`, as a URL has it.
    pub fn authority(&self) -> String {
        let Self { host, port, .. } = self;
        if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
    }
}

/// The scheme with its `://`, the authority, and the rest.
fn split(url: &str) -> (&str, &str, &str) {
    let (scheme, rest) = url.split_at(url.find("://").map_or(0, |at| at + 3));
    let (authority, rest) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    (scheme, authority, rest)
}

pub(super) fn without_userinfo(url: &str) -> Cow<'_, str> {
    let (scheme, authority, rest) = split(url);
    authority.rsplit_once('@').map_or(url.into(), |(_, host)| [scheme, host, rest].concat().into())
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

/// `url` with its path and query changed by `reference`, which has no scheme and no host, as in
/// RFC 3986. The host is left out of that, since the RFC is stricter about it than HTTP clients are.
fn resolve(url: &str, reference: &str) -> Option<String> {
    const ROOT: &str = "http://host";
    let (scheme, authority, path) = split(url);
    let base = format!("{ROOT}{path}");
    // A path that starts with two slashes must not be taken for a host.
    let root = if reference.starts_with('/') { ROOT } else { "" };
    let reference = format!("{root}{}", escaped(reference));
    let resolved = UriReferenceStr::new(&reference).ok()?;
    let resolved = resolved.resolve_against(UriAbsoluteStr::new(&base).ok()?).to_dedicated_string();
    Some([scheme, authority, resolved.as_str().strip_prefix(ROOT)?].concat())
}

/// The URL that requests go to, and its origin.
pub(super) fn checked(config: &MasterLogConfig) -> Result<(String, Origin), MasterLogError> {
    let invalid = |why| MasterLogError::InvalidConfig(format!("{MASTER_LOG_ENDPOINT_ENV} {why}"));
    let endpoint = config.endpoint.as_deref().filter(|endpoint| !endpoint.is_empty());
    let endpoint = endpoint.ok_or(MasterLogError::MissingConfig(MASTER_LOG_ENDPOINT_ENV))?;
    let url = if config.async_mode { batch_logs_url(endpoint) } else { logs_url(endpoint) }?;
    let (scheme, authority, path) = split(&url);
    let scheme = scheme.to_ascii_lowercase();
    let root = format!("{scheme}{authority}/");
    if url.contains(char::is_control) {
        Err(invalid("has a line break or another control character in it"))
    } else if scheme != "http://" && scheme != "https://" {
        Err(invalid("has no scheme or a wrong one: start it with http:// or https://"))
    } else if path.contains(['?', '#']) {
        Err(invalid("cannot have a query or a fragment"))
    } else if !without_userinfo(&root).is_ascii() {
        Err(invalid(NOT_ASCII))
    } else {
        let checked = resolve(&root, path).zip(Origin::of(&root));
        checked.ok_or(invalid("is not a valid URL: check its host and port"))
    }
}

/// Where `location` leads from the URL `from`, unless that is another origin, which must not get
/// the key.
pub(super) fn redirect(from: &str, location: &str) -> Option<String> {
    let location = location.trim().split('#').next()?;
    let has_scheme = location.split(['/', '?']).next().is_some_and(|first| first.contains(':'));
    let absolute = match location.strip_prefix("//") {
        Some(rest) => format!("{}{rest}", split(from).0),
        None if has_scheme => location.to_owned(),
        None => return resolve(from, location),
    };
    let (scheme, authority, rest) = split(&absolute);
    let path = format!("/{}", rest.strip_prefix('/').unwrap_or(rest));
    resolve(from, &path).filter(|_| Origin::of(&[scheme, authority].concat()) == Origin::of(from))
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
            assert_eq!(super::redirect("http://logs.test/api/v1/logs", location), expected);
        }
    }
}
