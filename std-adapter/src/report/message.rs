//! A request, a response, and what carries one to the other.

use std::fmt;
use std::io;
use std::time::Duration;

pub(crate) const USER_AGENT: &str = concat!("master-log-client-rust/", env!("CARGO_PKG_VERSION"));
/// A reply is read up to this many bytes.
pub(crate) const MAX_REPLY_BYTES: usize = 1 << 20;

/// Carries a `POST` to the backend. It is called from the worker, or in sync mode from each caller.
pub trait Transport: Send + Sync + 'static {
    /// Sends `request` and returns the response, whatever its status. It should not follow
    /// redirects, and should end within [`Request::timeout`].
    ///
    /// # Errors
    ///
    /// No response came. The events stay queued and are sent again later.
    fn send(&self, request: &Request<'_>) -> io::Result<Response>;
}

/// A `POST` to be sent.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub(crate) url: &'a str,
    pub(crate) headers: &'a [(String, String)],
    pub(crate) body: &'a [u8],
    pub(crate) timeout: Duration,
}

impl<'a> Request<'a> {
    /// Where it goes.
    pub fn url(&self) -> &'a str {
        self.url
    }

    /// Its headers, with `Authorization`, and without `Host` and `Content-Length`.
    pub fn headers(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        self.headers.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// JSON, compressed if there is a `Content-Encoding` header.
    pub fn body(&self) -> &'a [u8] {
        self.body
    }

    /// How long it may take in all.
    pub fn timeout(&self) -> Duration {
        self.timeout
    }
}

/// Leaves out the headers, which hold the key.
impl fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let url = crate::report::secret::without_password(self.url);
        f.debug_struct("Request").field("url", &url).finish_non_exhaustive()
    }
}

/// What the backend answered.
#[derive(Clone, Debug)]
#[must_use]
pub struct Response {
    pub(crate) status: u16,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: Vec<u8>,
    /// The connection broke within the body.
    pub(crate) is_cut_short: bool,
}

impl Response {
    /// A response with this status, no headers and no body.
    pub fn new(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Vec::new(), is_cut_short: false }
    }

    /// Adds a header. The client reads `Retry-After`, `Date`, `Location`, `Content-Type` and
    /// `Content-Encoding`.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Sets the body. The client reads its first MiB.
    pub fn body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|(given, _)| given.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }
}
