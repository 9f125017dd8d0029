//! A loopback server for what the receiver is too well-behaved to do.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;

/// Runs `serve` on a thread for each connection, with its number, and returns the port.
pub fn start(serve: impl Fn(TcpStream, usize) -> io::Result<()> + Send + Sync + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (port, serve) = (listener.local_addr().unwrap().port(), Arc::new(serve));
    std::thread::spawn(move || {
        for (number, stream) in listener.incoming().flatten().enumerate() {
            let serve = serve.clone();
            std::thread::spawn(move || serve(stream, number));
        }
    });
    port
}

pub fn config(port: u16) -> crate::MasterLogConfig {
    let config = crate::MasterLogConfig::default().endpoint(format!("http://127.0.0.1:{port}"));
    config.api_key("raw-key-71").backpressure(false)
}

/// Reads the head of a request, and returns it with its `Content-Length`.
pub fn head(stream: &mut impl Read) -> io::Result<(String, u64)> {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        let mut byte = [0];
        stream.read_exact(&mut byte)?;
        head.extend(byte);
    }
    let head = String::from_utf8(head).unwrap();
    let len =
        head.lines().find_map(|l| l.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
    Ok((head, len.unwrap_or(0)))
}

/// Reads a whole request.
pub fn request(stream: &mut impl Read) -> io::Result<()> {
    let (_, len) = head(stream)?;
    io::copy(&mut stream.take(len), &mut io::sink()).map(drop)
}

pub fn ok(stream: &mut impl Write) -> io::Result<()> {
    stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")?;
    stream.flush()
}

/// Copies both ways until either side closes.
pub fn tunnel(mut stream: &TcpStream, mut upstream: &TcpStream) -> io::Result<()> {
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let _ = io::copy(&mut upstream, &mut stream);
            stream.shutdown(Shutdown::Both)
        });
        let _ = io::copy(&mut stream, &mut upstream);
        upstream.shutdown(Shutdown::Both)
    })
}
