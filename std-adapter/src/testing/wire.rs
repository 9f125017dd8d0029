//! The server's side of HTTP/1.1, as far as log clients use it.

use super::backend::{Action, Backend, MAX_BODY_BYTES, Received, refusal};
use crate::transport::Response;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

const MAX_HEAD_BYTES: u64 = 64 << 10;

/// Answers the requests of one connection until it ends.
pub(super) fn serve(backend: &Backend, stream: &TcpStream, connection: usize) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = BufReader::new(stream);
    while !input.fill_buf()?.is_empty() {
        let (request, len) = match read_head(&mut input, connection)? {
            Ok(head) => head,
            Err(response) => {
                respond(stream, &response.header("Connection", "close"))?;
                // Closing with input unread could destroy the answer before it is read.
                stream.shutdown(Shutdown::Write)?;
                stream.set_read_timeout(Some(Duration::from_secs(2)))?;
                return io::copy(&mut input, &mut io::sink()).map(drop);
            }
        };
        if request.header("expect").is_some() {
            (&mut &*stream).write_all(b"HTTP/1.1 100 Continue\r\n\r\n")?;
        }
        let mut body = Vec::new();
        if input.by_ref().take(len as u64).read_to_end(&mut body)? < len {
            break;
        }
        let closes = request.header("connection").is_some_and(|v| v.eq_ignore_ascii_case("close"));
        match backend.handle(request, &body) {
            Action::Respond(response) if closes => return respond(stream, &response),
            Action::Respond(response) => respond(stream, &response)?,
            Action::Stall => return io::copy(&mut input, &mut io::sink()).map(drop),
            _ => break,
        }
    }
    Ok(())
}

/// The request and the length of its body, or the answer that ends the connection.
fn read_head(
    input: &mut impl BufRead,
    connection: usize,
) -> io::Result<Result<(Received, usize), Response>> {
    // A TLS handshake starts with this byte, and would wait for an answer without ending a line.
    if input.fill_buf()?.first() == Some(&0x16) {
        return Ok(Err(refusal(400, "only plain HTTP is served")));
    }
    let mut input = input.take(MAX_HEAD_BYTES);
    let mut lines = Vec::new();
    loop {
        let mut line = Vec::new();
        if input.read_until(b'\n', &mut line)? == 0 {
            return Ok(Err(refusal(400, "the head is cut short or too long")));
        }
        match String::from_utf8_lossy(&line).trim() {
            "" => break,
            line => lines.push(line.to_owned()),
        }
    }
    let start = lines.first().map_or(Vec::new(), |line| line.split(' ').collect());
    let ["POST", path, "HTTP/1.1" | "HTTP/1.0"] = start[..] else {
        return Ok(Err(refusal(405, "only POST is served")));
    };
    let headers = lines[1..].iter().filter_map(|line| line.split_once(':'));
    let headers = headers.map(|(name, value)| (name.to_owned(), value.trim().to_owned())).collect();
    let request = Received::new(path, headers, connection);
    Ok(match request.header("content-length").and_then(|len| len.parse::<u64>().ok()) {
        Some(len) if len <= MAX_BODY_BYTES as u64 => Ok((request, len as usize)),
        Some(_) => Err(refusal(413, "the body is too large")),
        None => Err(refusal(411, "Content-Length is required")),
    })
}

fn respond(mut stream: &TcpStream, response: &Response) -> io::Result<()> {
    let mut bytes = Vec::new();
    let Response { status, headers, body, .. } = response;
    write!(bytes, "HTTP/1.1 {status} Status\r\nContent-Length: {}\r\n", body.len())?;
    if !headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("content-type")) {
        write!(bytes, "Content-Type: application/json\r\n")?;
    }
    for (name, value) in headers {
        write!(bytes, "{name}: {value}\r\n")?;
    }
    stream.write_all(&[&bytes, &b"\r\n"[..], body].concat())
}
