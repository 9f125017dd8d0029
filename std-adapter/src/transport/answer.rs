//! How a request ended: as an outcome for the engine, a problem for people, and a result.

use super::fault::Fault;
use super::http::proxy::Proxy;
use crate::os::clock::Moment;
use crate::report::message::Response;
use crate::report::problem::{Problem, ProblemKind};
use crate::report::result::MasterLogResult;
use crate::report::secret::{Secrets, without_password};
use master_log_core::adapter::{RetryAfter, is_acceptance};
use master_log_core::{Outcome, Reply};
use serde_json::{Value, json};
use std::sync::Arc;
use std::time::Duration;

/// A problem quotes this many characters of a reply.
const QUOTED: usize = 200;

/// The end of a request. The reply is parsed only if someone asks for it.
pub(crate) struct Answer {
    pub outcome: Outcome,
    /// What to tell people, unless the request was accepted or is simply to be repeated.
    pub problem: Option<Problem>,
    response: Option<Response>,
    secrets: Arc<Secrets>,
}

impl Answer {
    /// `forwarder` is the proxy that was handed the request, and so may have answered it.
    pub(super) fn new(
        ending: Result<Response, Fault>,
        url: &str,
        forwarder: Option<&Proxy>,
        secrets: Arc<Secrets>,
    ) -> Self {
        let (outcome, response, fault) = match ending {
            Ok(response) => {
                let response = decoded(response);
                (outcome_of(&response), Some(response), None)
            }
            Err(fault) => (fault.outcome, None, Some(fault)),
        };
        let problem = match (&response, fault) {
            _ if is_acceptance(outcome) => None,
            (Some(response), _) => {
                let text = refusal(response, outcome, &secrets);
                let text = forwarder
                    .and_then(|proxy| proxy_refusal(response, proxy, &text))
                    .unwrap_or(text);
                Some((ProblemKind::Status(response.status), text))
            }
            (None, fault) => fault.map(|fault| (fault.kind, failure(&fault))),
        };
        let problem = problem.map(|(kind, text)| {
            Problem::new(kind, secrets.hide(&format!("{}: {text}", without_password(url))))
        });
        Self { outcome, problem, response, secrets }
    }

    /// The reply's `Date` header.
    pub fn date(&self) -> Option<&str> {
        self.response.as_ref()?.get("date")
    }

    /// A result that is `ok`, with the status and the reply if there was one.
    pub fn details(&self) -> MasterLogResult {
        let Some(response) = &self.response else { return MasterLogResult::ok() };
        let value = match serde_json::from_slice(&response.body) {
            Ok(value) => value,
            Err(_) if response.body.trim_ascii().is_empty() => json!({}),
            Err(_) => json!({ "error": String::from_utf8_lossy(&response.body) }),
        };
        let value: Value = self.secrets.hide_in(value);
        MasterLogResult {
            status_code: Some(response.status),
            response: Some(value),
            ..MasterLogResult::ok()
        }
    }
}

/// No request asks for a compressed reply, but a login page may come as one all the same.
fn decoded(response: Response) -> Response {
    #[cfg(feature = "gzip")]
    if response.body.starts_with(&[0x1f, 0x8b]) {
        use std::io::Read;
        let mut body = Vec::new();
        let limit = crate::report::message::MAX_REPLY_BYTES as u64;
        // What comes before any damage is enough to tell a page by.
        let _ = flate2::read::GzDecoder::new(&*response.body).take(limit).read_to_end(&mut body);
        return Response { body, ..response };
    }
    response
}

/// Whether it is compressed in a way that cannot be undone here, and calls itself HTML.
fn is_packed_page(response: &Response) -> bool {
    let kind = response.get("content-type").unwrap_or_default().to_ascii_lowercase();
    let encoding = response.get("content-encoding").unwrap_or_default().to_ascii_lowercase();
    let is_readable = matches!(&*encoding, "" | "identity")
        || cfg!(feature = "gzip") && encoding.ends_with("gzip");
    !is_readable && kind.contains("html")
}

fn outcome_of(response: &Response) -> Outcome {
    let body = if is_packed_page(response) { &b"<html>"[..] } else { &response.body };
    let mut reply = Reply::new(response.status).body(body);
    if let Some(value) = response.get("retry-after") {
        let mut wait = RetryAfter::default();
        wait.header(value.as_bytes());
        wait.date(response.get("date").unwrap_or_default().as_bytes());
        let now = u32::try_from(Moment::now().wall.as_unix_micros() / 1_000_000).ok();
        reply = reply.retry_after(Duration::from_secs(wait.seconds(now).into()));
    }
    if response.is_cut_short { reply.cut_short() } else { reply.into() }
}

fn refusal(response: &Response, outcome: Outcome, secrets: &Secrets) -> String {
    // The key is hidden first, or cutting the text could leave a part of it.
    let quote = |text: &str| secrets.hide(text.trim()).chars().take(QUOTED).collect::<String>();
    let status = response.status;
    let is_html = matches!(outcome, Outcome::Reply(reply) if reply.is_html());
    let advice = match status {
        _ if outcome == Outcome::Broken => "the reply broke off",
        200..=299 if is_html => {
            "a login page, proxy or web front end answered with HTML; check MASTER_LOG_ENDPOINT"
        }
        // As nginx does for http on a TLS port, and for a client certificate that it refuses.
        400 if is_html => {
            "a proxy or web front end answered with HTML; check MASTER_LOG_ENDPOINT with its \
             scheme, and MASTER_LOG_CLIENT_CERT_FILE if the server wants a certificate"
        }
        300..=399 => {
            let location = quote(response.get("location").unwrap_or("nowhere"));
            return format!(
                "HTTP {status}, a redirect to {location} that was not followed; check MASTER_LOG_ENDPOINT"
            );
        }
        401 => "the key was not accepted; check MASTER_LOG_API_KEY",
        403 => "check what MASTER_LOG_API_KEY may do, and any firewall on the way",
        404 | 405 => "nothing takes logs at this path; check MASTER_LOG_ENDPOINT",
        400 | 422 => "the backend refused the request; check its own log",
        413 => "the request is too large; check the body limit of the backend and of any proxy",
        421 => "the request reached a server for another name; check MASTER_LOG_ENDPOINT and DNS",
        429 => "the backend asks for fewer requests; check MASTER_LOG_MIN_REQUEST_INTERVAL_SECONDS",
        _ => "check the backend",
    };
    match quote(&String::from_utf8_lossy(&response.body)) {
        said if is_html || said.is_empty() => format!("HTTP {status}: {advice}"),
        said => format!("HTTP {status}: {advice} (it said: {said})"),
    }
}

/// What to say in place of `text`, if the status is one that proxies answer by themselves.
fn proxy_refusal(response: &Response, proxy: &Proxy, text: &str) -> Option<String> {
    let name = &proxy.shown;
    let advice = proxy.advice(response.status);
    match response.status {
        407 => Some(format!("HTTP 407 from the proxy {name}: {advice}")),
        403 | 502..=504 => Some(format!("{text}; it may come from the proxy {name}, so {advice}")),
        _ => None,
    }
}

fn failure(fault: &Fault) -> String {
    let (what, usual_advice) = match fault.kind {
        ProblemKind::Lookup => ("the name look-up failed", "check MASTER_LOG_ENDPOINT and DNS"),
        ProblemKind::Tls => ("the TLS handshake failed", "check the server's certificate"),
        ProblemKind::Timeout => {
            ("the request timed out", "check the backend and MASTER_LOG_TIMEOUT_SECONDS")
        }
        ProblemKind::Connection => {
            ("the connection failed", "check MASTER_LOG_ENDPOINT and the backend")
        }
        _ => return fault.detail.clone(),
    };
    format!("{what} ({}); {}", fault.detail, fault.advice.as_deref().unwrap_or(usual_advice))
}
