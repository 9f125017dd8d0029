//! Judging requests and keeping what arrived, whichever way they came.

use super::shape;
use crate::client::MasterLogClient;
use crate::transport::Response;
use serde_json::{Value, json};
use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// The largest body, also after decompression. A larger one gets 413.
pub(super) const MAX_BODY_BYTES: usize = 32 << 20;
pub(super) const KEY: &str = "test-key-4f9c2a";

/// What the backend does with a request that has the right key and shape.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Action {
    /// Stores the events and answers 200.
    Accept,
    /// Stores nothing and answers with this.
    Respond(Response),
    /// Waits this long, then accepts.
    Delay(Duration),
    /// Stores nothing and never answers.
    Stall,
    /// Stores nothing and closes the connection.
    HangUp,
    /// Stores the events and closes the connection without an answer.
    AcceptAndHangUp,
}

impl Action {
    /// Stores nothing and answers with this status.
    pub fn status(status: u16) -> Self {
        Self::Respond(refusal(status, "scripted"))
    }
}

pub(super) fn refusal(status: u16, why: &str) -> Response {
    Response::new(status).body(json!({ "error": why }).to_string())
}

/// A request that reached the backend.
#[derive(Clone)]
#[non_exhaustive]
pub struct Received {
    /// Its path, such as `/api/v1/logs/batch`.
    pub path: String,
    /// Its events as they were sent, with any [notice](Backend::notices). None if it was malformed.
    pub events: Vec<Value>,
    /// Why the backend refused it by itself: for its key, path, headers or shape.
    pub error: Option<String>,
    /// The length of its body as sent.
    pub body_len: usize,
    /// Which connection brought it, counted from zero.
    pub connection: usize,
    /// When it came.
    pub time: Instant,
    headers: Vec<(String, String)>,
    /// What `events` was parsed from. Parsing rounds some numbers.
    pub(crate) json: String,
}

impl Received {
    pub(super) fn new(path: &str, headers: Vec<(String, String)>, connection: usize) -> Self {
        Self {
            path: path.to_owned(),
            events: Vec::new(),
            error: None,
            body_len: 0,
            connection,
            time: Instant::now(),
            headers,
            json: String::new(),
        }
    }

    /// The value of a header, whose name can be in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|(given, _)| given.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }
}

/// Leaves out the headers, which hold the key.
impl fmt::Debug for Received {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Received")
            .field("path", &self.path)
            .field("events", &self.events)
            .field("error", &self.error)
            .finish_non_exhaustive()
    }
}

type Refusal = (u16, String);
type Rule = Arc<dyn Fn(&Received) -> Action + Send + Sync>;

struct Records {
    key: Option<String>,
    keeps_history: bool,
    script: VecDeque<Action>,
    rule: Option<Rule>,
    requests: Vec<Received>,
    events: Vec<Value>,
    notices: Vec<Value>,
    /// How many events were stored, without the notices.
    stored: u64,
    last_id: usize,
}

/// What a [`Receiver`](super::Receiver) or a [`MemoryTransport`](super::MemoryTransport) has got,
/// and how it answers. Both dereference to it.
pub struct Backend {
    records: Mutex<Records>,
    arrival: Condvar,
}

impl Backend {
    pub(super) fn new() -> Self {
        let records = Records {
            key: Some(KEY.to_owned()),
            keeps_history: true,
            script: VecDeque::new(),
            rule: None,
            requests: Vec::new(),
            events: Vec::new(),
            notices: Vec::new(),
            stored: 0,
            last_id: 0,
        };
        Self { records: Mutex::new(records), arrival: Condvar::new() }
    }

    fn records(&self) -> MutexGuard<'_, Records> {
        self.records.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The key that requests need, or that a client can use if any will do.
    pub fn key(&self) -> String {
        self.records().key.clone().unwrap_or(KEY.to_owned())
    }

    /// Changes the key that requests need. With `None`, any key will do.
    pub fn set_key(&self, key: Option<&str>) {
        self.records().key = key.map(str::to_owned);
    }

    /// Turns the keeping of requests and events off or on. Off, memory stays flat, and only a rule
    /// sees them.
    pub fn keep_history(&self, keep: bool) {
        self.records().keeps_history = keep;
    }

    /// Plans what to do with the next requests, one action each.
    pub fn script(&self, actions: impl IntoIterator<Item = Action>) {
        self.records().script.extend(actions);
    }

    /// Decides on each request that the script does not cover. The rule also sees requests that
    /// have an [`error`](Received::error), but cannot save them.
    pub fn set_rule(&self, rule: impl Fn(&Received) -> Action + Send + Sync + 'static) {
        self.records().rule = Some(Arc::new(rule));
    }

    /// The events that were stored, in order, without the [notices](Self::notices).
    pub fn events(&self) -> Vec<Value> {
        self.records().events.clone()
    }

    /// Flushes `client`, and then gives the [`events`](Self::events). With this, a test that nothing
    /// was logged cannot pass only because an event was still queued.
    ///
    /// # Panics
    ///
    /// The flush fails, or takes a minute.
    #[track_caller]
    pub fn events_after_flush(&self, client: &MasterLogClient) -> Vec<Value> {
        let flushed = client.flush(Duration::from_secs(60));
        assert!(flushed.ok, "{}", flushed.error.unwrap_or_default());
        self.events()
    }

    /// The notices that were stored. A client sends one to learn whether the backend works while
    /// an event keeps failing. It has the severity `debug` and the tag `master-log-client`.
    pub fn notices(&self) -> Vec<Value> {
        self.records().notices.clone()
    }

    /// The `body` of each event that was stored.
    pub fn bodies(&self) -> Vec<String> {
        let records = self.records();
        records
            .events
            .iter()
            .filter_map(|event| event["body"].as_str())
            .map(str::to_owned)
            .collect()
    }

    /// Every request, stored or not.
    pub fn requests(&self) -> Vec<Received> {
        self.records().requests.clone()
    }

    /// Waits until `count` events are stored in all, and says whether that happened in time.
    #[must_use]
    pub fn wait_for_events(&self, count: usize, timeout: Duration) -> bool {
        self.wait(timeout, |records| records.stored >= count as u64)
    }

    /// Waits until `count` requests are kept in all, and says whether that happened in time.
    #[must_use]
    pub fn wait_for_requests(&self, count: usize, timeout: Duration) -> bool {
        self.wait(timeout, |records| records.requests.len() >= count)
    }

    fn wait(&self, timeout: Duration, is_met: impl Fn(&Records) -> bool) -> bool {
        let waited =
            self.arrival.wait_timeout_while(self.records(), timeout, |records| !is_met(records));
        is_met(&waited.unwrap_or_else(PoisonError::into_inner).0)
    }

    /// Deals with a request. The action that comes back is `Respond`, `Stall` or `HangUp`.
    pub(super) fn handle(&self, mut request: Received, body: &[u8]) -> Action {
        request.body_len = body.len();
        let mut planned = None;
        match self.check(&request, body) {
            Ok(content) => {
                (request.events, request.json) = content;
                planned = self.records().script.pop_front();
            }
            Err((status, why)) => {
                planned.replace(Action::Respond(refusal(status, &why)));
                request.error = Some(why);
            }
        }
        let rule =
            self.records().rule.clone().filter(|_| planned.is_none() || request.error.is_some());
        let action = planned.or(rule.map(|rule| rule(&request))).unwrap_or(Action::Accept);
        let count = request.events.len();
        let notices = request.events.iter().filter(|event| is_notice(event)).count();
        let stores = matches!(action, Action::Accept | Action::Delay(_) | Action::AcceptAndHangUp);

        let mut records = self.records();
        let mut events = Vec::new();
        if records.keeps_history {
            events.clone_from(&request.events);
            records.requests.push(request);
            self.arrival.notify_all();
        }
        if !stores {
            return action;
        }
        if let Action::Delay(time) = action {
            drop(records);
            std::thread::sleep(time);
            records = self.records();
        }
        records.notices.extend(events.extract_if(.., |event| is_notice(event)));
        records.events.append(&mut events);
        records.stored += (count - notices) as u64;
        self.arrival.notify_all();
        let first_id = records.last_id + 1;
        records.last_id += count;
        let ids = (first_id..=records.last_id).map(|id| format!(r#"{{"id":"event-{id}"}}"#));
        let reply =
            format!(r#"{{"accepted":{count},"events":[{}]}}"#, Vec::from_iter(ids).join(","));
        match action {
            Action::AcceptAndHangUp => Action::HangUp,
            _ => Action::Respond(Response::new(200).body(reply)),
        }
    }

    /// The events and their JSON, or the status and the reason of a refusal.
    fn check(&self, request: &Received, body: &[u8]) -> Result<(Vec<Value>, String), Refusal> {
        let is_batch = request.path.ends_with("/api/v1/logs/batch");
        if !is_batch && !request.path.ends_with("/api/v1/logs") {
            return Err((404, "no such path".to_owned()));
        }
        let given = request.header("authorization").and_then(|value| value.strip_prefix("Bearer "));
        if given.is_none() || self.records().key.as_deref().is_some_and(|key| given != Some(key)) {
            return Err((401, "the key is missing or wrong".to_owned()));
        }
        if !request.header("content-type").is_some_and(|kind| kind.starts_with("application/json"))
        {
            return Err((415, "the content type is not application/json".to_owned()));
        }
        let plain = match request.header("content-encoding") {
            None => body.to_vec(),
            #[cfg(feature = "gzip")]
            Some("gzip") => gunzip(body)?,
            Some(_) => return Err((415, "the content encoding is unknown".to_owned())),
        };
        let json = String::from_utf8(plain).map_err(|error| (422, format!("not JSON: {error}")))?;
        Ok((shape::events(&json, is_batch).map_err(|why| (422, why))?, json))
    }
}

fn is_notice(event: &Value) -> bool {
    let mut tags = event["tags"].as_array().into_iter().flatten();
    event["severity"] == "debug" && tags.any(|tag| tag == "master-log-client")
}

#[cfg(feature = "gzip")]
fn gunzip(body: &[u8]) -> Result<Vec<u8>, Refusal> {
    use std::io::Read;
    let mut plain = Vec::new();
    match flate2::read::GzDecoder::new(body).take(MAX_BODY_BYTES as u64 + 1).read_to_end(&mut plain)
    {
        Ok(..=MAX_BODY_BYTES) => Ok(plain),
        Ok(_) => Err((413, "the body is too large".to_owned())),
        Err(error) => Err((400, format!("not gzip: {error}"))),
    }
}

impl fmt::Debug for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Backend").field("stored", &self.records().stored).finish_non_exhaustive()
    }
}
