//! One request from start to end: headers, compression and redirects, over any transport.

use super::answer::Answer;
use super::fault::Fault;
use super::http::{HttpClient, proxy};
use super::url::Url;
use crate::config::MasterLogConfig;
use crate::config::constants::*;
use crate::os::sync::thread_local;
use crate::report::error::MasterLogError;
use crate::report::message::{MAX_REPLY_BYTES, Request, Response, Transport, USER_AGENT};
use crate::report::problem::ProblemKind;
use crate::report::secret::Secrets;
use master_log_core::Outcome;
use master_log_core::adapter::{Compress, is_acceptance};
use std::borrow::Cow;
use std::cell::Cell;
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use ureq_proto::http::HeaderName;

const MAX_REDIRECTS: usize = 5;

thread_local!(static IS_SENDING: Cell<bool> = const { Cell::new(false) });

/// Whether this thread is inside a request. What the HTTP and TLS libraries log there must not be
/// shipped, or it would never end.
#[cfg(any(feature = "log", feature = "tracing"))]
#[inline]
pub(crate) fn is_sending() -> bool {
    IS_SENDING.with(Cell::get)
}

fn while_sending<R>(work: impl FnOnce() -> R) -> R {
    let was_sending = IS_SENDING.with(|flag| flag.replace(true));
    let result = work();
    IS_SENDING.with(|flag| flag.set(was_sending));
    result
}

type Headers = Vec<(String, String)>;

enum Carrier {
    BuiltIn(Box<HttpClient>),
    Custom(Arc<dyn Transport>),
}

pub(crate) struct Sender {
    config: Arc<MasterLogConfig>,
    url: Url,
    headers: Headers,
    secrets: Arc<Secrets>,
    carrier: Carrier,
    /// The backend has refused a compressed request, and then taken it plain.
    is_gzip_refused: AtomicBool,
}

impl Sender {
    /// Checks the settings that a request depends on.
    pub fn new(config: &Arc<MasterLogConfig>) -> Result<Self, MasterLogError> {
        let invalid = |text: String| MasterLogError::InvalidConfig(text);
        let options = &config.options;
        let mut headers = vec![
            ("Content-Type".into(), "application/json".into()),
            ("Accept".into(), "application/json".into()),
            ("User-Agent".into(), USER_AGENT.into()),
        ];
        match config.api_key.as_deref().map(str::trim).filter(|key| !key.is_empty()) {
            Some(key) => set(&mut headers, "Authorization", &format!("Bearer {key}")).map_err(|_| {
                invalid(format!(
                    "{MASTER_LOG_API_KEY_ENV} has a line break or another character that a header \
                     cannot carry"
                ))
            })?,
            None if options.hooks.headers_with.is_some() => {}
            None => return Err(MasterLogError::MissingConfig(MASTER_LOG_API_KEY_ENV)),
        }
        for (name, value) in &options.headers {
            set(&mut headers, name, value)
                .map_err(|why| invalid(format!("{MASTER_LOG_HEADERS_ENV}: {why}")))?;
        }
        let url = Url::of_backend(config)?;
        if options.gzip && !cfg!(feature = "gzip") {
            return Err(invalid(format!("{MASTER_LOG_GZIP_ENV} needs the cargo feature `gzip`")));
        }
        let carrier = match &options.hooks.transport {
            Some(transport) => Carrier::Custom(transport.clone()),
            None => {
                let client = while_sending(|| HttpClient::new(options, url.origin.clone()));
                Carrier::BuiltIn(Box::new(client.map_err(invalid)?))
            }
        };
        let secrets = secrets(config, &headers);
        let is_gzip_refused = AtomicBool::new(false);
        Ok(Self { config: config.clone(), url, headers, secrets, carrier, is_gzip_refused })
    }

    /// Sends `body`, with `timeout` for each request. `pace` is called before each request after
    /// the first, to keep the interval.
    pub fn send(
        &self,
        body: &[u8],
        compress: Compress,
        timeout: Duration,
        pace: &dyn Fn(),
    ) -> Answer {
        let attempt = AssertUnwindSafe(|| self.send_either_way(body, compress, timeout, pace));
        while_sending(|| catch_unwind(attempt)).unwrap_or_else(|_| {
            let text = "the transport or the header callback panicked";
            let fault = Fault::new(Outcome::Unreachable, ProblemKind::Panic, text);
            self.answer(Err(fault), self.secrets.clone())
        })
    }

    /// Ends the connections that are open, in good order.
    pub fn disconnect(&self) {
        if let Carrier::BuiltIn(client) = &self.carrier {
            while_sending(|| client.disconnect());
        }
    }

    fn send_either_way(
        &self,
        body: &[u8],
        compress: Compress,
        timeout: Duration,
        pace: &dyn Fn(),
    ) -> Answer {
        let is_wanted = self.config.options.gzip || compress != Compress::No;
        let is_possible = is_wanted && !self.is_gzip_refused.load(Ordering::Relaxed);
        let Some(compressed) = is_possible.then(|| gzip(body)).flatten() else {
            return self.follow(body, false, timeout, pace);
        };
        let answer = self.follow(&compressed, true, timeout, pace);
        let is_refused =
            matches!(answer.outcome, Outcome::Reply(r) if matches!(r.status(), 400 | 415 | 422));
        if !is_refused || compress == Compress::OnTrial {
            return answer;
        }
        // It may be the compression that was refused, and not an event.
        pace();
        let plain = self.follow(body, false, timeout, pace);
        if is_acceptance(plain.outcome) {
            self.is_gzip_refused.store(true, Ordering::Relaxed);
        }
        plain
    }

    fn follow(&self, body: &[u8], is_gzip: bool, timeout: Duration, pace: &dyn Fn()) -> Answer {
        let mut url = Cow::Borrowed(&self.url);
        let mut redirects = 0;
        loop {
            let (ending, secrets) = self.send_once(&url, body, is_gzip, timeout);
            // The other redirects would turn the POST into a GET.
            let moved = ending.as_ref().ok().filter(|reply| matches!(reply.status, 307 | 308));
            match moved.and_then(|reply| url.redirect(reply.get("location")?)) {
                Some(target) if redirects < MAX_REDIRECTS => url = Cow::Owned(target),
                _ => return self.answer(ending, secrets),
            }
            redirects += 1;
            pace();
        }
    }

    fn answer(&self, ending: Result<Response, Fault>, secrets: Arc<Secrets>) -> Answer {
        let forwarder = match &self.carrier {
            Carrier::BuiltIn(client) => client.forwarder(),
            Carrier::Custom(_) => None,
        };
        Answer::new(ending, &self.url.text, forwarder, secrets)
    }

    fn send_once(
        &self,
        url: &Url,
        body: &[u8],
        is_gzip: bool,
        timeout: Duration,
    ) -> (Result<Response, Fault>, Arc<Secrets>) {
        let mut headers = Cow::Borrowed(&self.headers);
        let mut known = self.secrets.clone();
        if is_gzip {
            headers.to_mut().push(("Content-Encoding".into(), "gzip".into()));
        }
        if let Some(compute) = &self.config.options.hooks.headers_with {
            let set = compute(body).iter().try_for_each(|(n, v)| set(headers.to_mut(), n, v));
            if let Err(why) = set {
                let text = format!("no request was made, since in the computed headers {why}");
                return (Err(Fault::new(Outcome::Unreachable, ProblemKind::Settings, text)), known);
            }
            known = secrets(&self.config, &headers);
        }
        let request = Request { url: &url.text, headers: &headers, body, timeout };
        let ending = match &self.carrier {
            Carrier::BuiltIn(client) => client.send(url, &request),
            Carrier::Custom(transport) => send_custom(&**transport, &request),
        };
        (ending, known)
    }
}

fn send_custom(transport: &dyn Transport, request: &Request<'_>) -> Result<Response, Fault> {
    let mut response = transport.send(request).map_err(|error| match error.kind() {
        ErrorKind::TimedOut => Fault::new(Outcome::Broken, ProblemKind::Timeout, error),
        ErrorKind::ConnectionReset | ErrorKind::BrokenPipe | ErrorKind::UnexpectedEof => {
            Fault::new(Outcome::Broken, ProblemKind::Connection, error)
        }
        _ => Fault::new(Outcome::Unreachable, ProblemKind::Connection, error),
    })?;
    response.body.truncate(MAX_REPLY_BYTES);
    Ok(response)
}

fn secrets(config: &MasterLogConfig, headers: &Headers) -> Arc<Secrets> {
    let given = headers.iter().filter(|(name, _)| name.eq_ignore_ascii_case("authorization"));
    let given = given.map(|(_, value)| value.split_once(' ').map_or(&**value, |(_, key)| key));
    Arc::new(Secrets::of(config.api_key.as_deref().into_iter().chain(given)))
}

/// Adds a header or replaces one of that name. The error never holds the value.
fn set(headers: &mut Headers, name: &str, value: &str) -> Result<(), String> {
    let framing = ["content-length", "transfer-encoding", "content-encoding"];
    if HeaderName::try_from(name).is_err() {
        return Err("a name has a character that a header cannot carry".to_owned());
    } else if framing.iter().any(|reserved| name.eq_ignore_ascii_case(reserved)) {
        return Err(format!("{name} is set by the client"));
    } else if !value.bytes().all(|byte| matches!(byte, b' '..=b'~' | b'\t')) {
        return Err(format!("the value of {name} has a line break or a character outside ASCII"));
    }
    headers.retain(|(known, _)| !known.eq_ignore_ascii_case(name));
    headers.push((name.to_owned(), value.to_owned()));
    Ok(())
}

/// Whether the engine may try compression by itself. A transport or computed headers of the program's may
/// depend on the body being plain.
pub(crate) fn may_start_gzip(config: &MasterLogConfig) -> bool {
    let hooks = &config.options.hooks;
    let is_built_in = hooks.transport.is_none() && hooks.headers_with.is_none();
    cfg!(feature = "gzip") && config.options.chosen_gzip().is_none() && is_built_in
}

#[cfg(feature = "gzip")]
fn gzip(body: &[u8]) -> Option<Vec<u8>> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, body).ok()?;
    encoder.finish().ok()
}

#[cfg(not(feature = "gzip"))]
fn gzip(_: &[u8]) -> Option<Vec<u8>> {
    None
}

/// The proxy that requests go through, without its password.
pub(crate) fn proxy_in_force(config: &MasterLogConfig) -> Option<String> {
    let backend = Url::of_backend(config).ok()?.origin;
    let choice = proxy::choose(config.options.proxy.as_deref(), &backend, proxy::variable).ok()?;
    Some(choice.proxy()?.shown.clone())
}
