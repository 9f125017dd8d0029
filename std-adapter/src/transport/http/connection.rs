//! HTTP/1.1 on one stream. ureq-proto keeps the protocol's state, and this moves the bytes.

use super::socket::Stream;
use super::tidy;
use crate::report::message::{MAX_REPLY_BYTES, Request, Response, USER_AGENT};
use crate::transport::url::{Origin, Url};
use std::io::{self, ErrorKind, Read, Write};
use ureq_proto::client::state::{Prepare, RecvBody, RecvResponse};
use ureq_proto::client::{Call, RecvBodyResult, RecvResponseResult, SendRequestResult};
use ureq_proto::{BodyMode, http};

/// The most of a reply's head, and of the framing between two pieces of its body.
const MAX_HEAD_BYTES: usize = 64 << 10;
/// A body up to this size is copied behind its head, which costs less than a second write.
const JOINED_BYTES: usize = 256 << 10;
const READ_BYTES: usize = 8 << 10;

/// How a request is addressed.
#[derive(Clone, Copy)]
pub(super) enum RequestTarget<'a> {
    /// To the backend itself.
    Origin,
    /// To a proxy that passes it on, with the value of `Proxy-Authorization`.
    Absolute(Option<&'a str>),
}

pub(super) struct Connection {
    pub stream: Stream,
    /// What was read and not yet parsed.
    input: Vec<u8>,
    output: Vec<u8>,
    /// A byte of the reply to the latest request has come.
    pub has_received: bool,
    /// That reply was read to its end, and allows another request.
    pub is_reusable: bool,
}

fn invalid(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, error)
}

fn closed_early() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the peer closed the connection")
}

impl Connection {
    pub fn new(stream: Stream) -> Self {
        Self {
            stream,
            input: Vec::new(),
            output: Vec::new(),
            has_received: false,
            is_reusable: false,
        }
    }

    pub fn post(
        &mut self,
        url: &Url,
        request: &Request<'_>,
        target: RequestTarget<'_>,
    ) -> io::Result<Response> {
        let is_protocol = |name: &str| {
            name.eq_ignore_ascii_case("host") || name.eq_ignore_ascii_case("connection")
        };
        let head =
            http::Request::post(url.uri.clone()).header("content-length", request.body.len());
        let known = request.headers().filter(|(name, _)| is_protocol(name));
        let head = known.fold(head, |head, (name, value)| head.header(name, value));
        let mut call = Call::new(head.body(()).map_err(invalid)?).map_err(invalid)?;
        let mut login = None;
        if let RequestTarget::Absolute(value) = target {
            call.absolute_form(true);
            login = value.map(|value| ("proxy-authorization", value));
        }
        // A user and password in the URL count only where there is no key.
        let has_key = request.headers().any(|(name, _)| name.eq_ignore_ascii_case("authorization"));
        let basic = url.login().filter(|_| !has_key);
        let private = request.headers().filter(|(name, _)| !is_protocol(name)).chain(login);
        let private = private.chain(basic.as_deref().map(|value| ("authorization", value)));
        let mut call = self.send(call, private, request.body)?;
        let mut response = self.read_head(&mut call)?;
        let must_close = match call.proceed() {
            Some(RecvResponseResult::RecvBody(call)) => {
                let ending = self.read_body(call, &mut response.body);
                response.is_cut_short = ending.is_err();
                ending.unwrap_or(true)
            }
            Some(RecvResponseResult::Redirect(call)) => call.must_close_connection(),
            Some(RecvResponseResult::Cleanup(call)) => call.must_close_connection(),
            None => true,
        };
        self.is_reusable =
            !must_close && self.input.is_empty() && self.stream.socket().has_written_all();
        Ok(response)
    }

    /// Asks a proxy for a tunnel to `backend`, and returns the status of its answer.
    pub fn connect(&mut self, backend: &Origin, login: Option<&str>) -> io::Result<u16> {
        let head = http::Request::connect(backend.authority()).body(()).map_err(invalid)?;
        let private = [("user-agent", USER_AGENT)].into_iter();
        let private = private.chain(login.map(|value| ("proxy-authorization", value)));
        let mut call = self.send(Call::new(head).map_err(invalid)?, private, &[])?;
        Ok(self.read_head(&mut call)?.status)
    }

    /// ureq-proto logs each byte that it writes, at trace level. So the `private` headers, which
    /// the sender has checked, and the body go around it.
    fn send<'a>(
        &mut self,
        call: Call<Prepare>,
        private: impl Iterator<Item = (&'a str, &'a str)>,
        body: &[u8],
    ) -> io::Result<Call<RecvResponse>> {
        self.has_received = false;
        self.is_reusable = false;
        let room = call.uri().path_and_query().map_or(0, |path| path.as_str().len()) + 2048;
        let mut call = call.proceed();
        self.output.clear();
        while !call.can_proceed() {
            let start = self.output.len();
            self.output.resize(start + room, 0);
            let len = call.write(&mut self.output[start..]).map_err(invalid)?;
            self.output.truncate(start + len);
        }
        self.output.truncate(self.output.len().saturating_sub(b"\r\n".len()));
        for (name, value) in private {
            self.output.extend(name.bytes().map(|byte| byte.to_ascii_lowercase()));
            write!(self.output, ": {value}\r\n")?;
        }
        let (joined, rest) = body.split_at(if body.len() <= JOINED_BYTES { body.len() } else { 0 });
        self.output.extend_from_slice(b"\r\n");
        self.output.extend_from_slice(joined);
        self.stream.write_all(&self.output)?;
        self.stream.write_all(rest)?;
        self.stream.flush()?;
        let next = match call.proceed().map_err(invalid)? {
            Some(SendRequestResult::SendBody(mut call)) => {
                call.consume_direct_write(body.len()).map_err(invalid)?;
                call.proceed()
            }
            Some(SendRequestResult::RecvResponse(call)) => Some(call),
            Some(SendRequestResult::Await100(_)) | None => None,
        };
        next.ok_or_else(|| invalid("the request was not complete"))
    }

    /// Appends what comes next to the input. The end of the stream is an `UnexpectedEof`.
    fn read_more(&mut self) -> io::Result<()> {
        if self.input.len() > MAX_HEAD_BYTES {
            return Err(invalid("the reply's head is too long"));
        }
        let mut piece = [0; READ_BYTES];
        let len = match self.stream.read(&mut piece) {
            Ok(0) => return Err(closed_early()),
            // rustls explains a missing `close_notify` at length.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Err(closed_early()),
            read => read?,
        };
        self.input.extend_from_slice(&piece[..len]);
        self.has_received = true;
        Ok(())
    }

    fn read_head(&mut self, call: &mut Call<RecvResponse>) -> io::Result<Response> {
        let head = loop {
            if !tidy::may_be_http(&self.input) {
                return Err(invalid("the reply is not HTTP"));
            }
            let Some((len, tidied)) = tidy::head(&self.input) else {
                self.read_more()?;
                continue;
            };
            self.input.drain(..len);
            // An interim reply, such as 103, gives none.
            if let (_, Some(head)) = call.try_response(&tidied, false).map_err(invalid)? {
                break head;
            }
        };
        let mut response = Response::new(head.status().as_u16());
        for name in tidy::FOR_THE_CLIENT {
            if let Some(value) = head.headers().get(name) {
                response = response.header(name, String::from_utf8_lossy(value.as_bytes()));
            }
        }
        Ok(response)
    }

    /// Reads up to [`MAX_REPLY_BYTES`], and says whether the connection must then be closed.
    fn read_body(&mut self, mut call: Call<RecvBody>, body: &mut Vec<u8>) -> io::Result<bool> {
        let ends_with_close = matches!(call.body_mode(), BodyMode::CloseDelimited);
        call.stop_on_chunk_boundary(true);
        while ends_with_close || !call.can_proceed() {
            let start = body.len();
            if start == MAX_REPLY_BYTES {
                return Ok(true);
            }
            if matches!(call.body_mode(), BodyMode::Chunked) && call.is_on_chunk_boundary() {
                tidy::chunk_size(&mut self.input);
            }
            body.resize(MAX_REPLY_BYTES.min(start + self.input.len()), 0);
            let read = call.read(&self.input, &mut body[start..]);
            body.truncate(start + read.as_ref().map_or(0, |(_, made)| *made));
            let (used, _) = read.map_err(invalid)?;
            self.input.drain(..used);
            if used == 0
                && let Err(error) = self.read_more()
            {
                use ErrorKind::{ConnectionAborted, ConnectionReset, UnexpectedEof};
                let is_close =
                    matches!(error.kind(), UnexpectedEof | ConnectionReset | ConnectionAborted);
                let is_whole = is_close && (ends_with_close || call.is_ended_chunked());
                return if is_whole { Ok(true) } else { Err(error) };
            }
        }
        Ok(match call.proceed() {
            Some(RecvBodyResult::Redirect(call)) => call.must_close_connection(),
            Some(RecvBodyResult::Cleanup(call)) => call.must_close_connection(),
            None => true,
        })
    }
}
