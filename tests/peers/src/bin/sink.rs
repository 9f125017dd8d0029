//! `sink [DELAY_MS]` prints its port, and answers 200 to every request. For each line on standard
//! input, it prints how often it has seen the events' text and how many bytes came, and starts over.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

static MENTIONS: AtomicUsize = AtomicUsize::new(0);
static BYTES: AtomicUsize = AtomicUsize::new(0);

fn serve(stream: &TcpStream, delay: Duration) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = BufReader::with_capacity(1 << 12, stream);
    let (mut line, mut body, mut plain) = (String::new(), Vec::new(), Vec::new());
    let text = memchr::memmem::Finder::new("exposure ");
    loop {
        let (mut len, mut is_gzip) = (0, false);
        while line != "\r\n" {
            line.clear();
            match input.read_line(&mut line)? {
                0 => return Ok(()),
                read => BYTES.fetch_add(read, Relaxed),
            };
            line.make_ascii_lowercase();
            len = line.strip_prefix("content-length:").map_or(len, |n| n.trim().parse().unwrap());
            is_gzip |= line.starts_with("content-encoding: gzip");
        }
        line.clear();
        body.resize(len, 0);
        input.read_exact(&mut body)?;
        BYTES.fetch_add(len, Relaxed);
        if !delay.is_zero() {
            std::thread::sleep(delay);
        }
        (&mut &*stream).write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")?;
        if is_gzip {
            plain.clear();
            flate2::read::GzDecoder::new(&body[..]).read_to_end(&mut plain)?;
        }
        MENTIONS.fetch_add(text.find_iter(if is_gzip { &plain } else { &body }).count(), Relaxed);
    }
}

fn main() -> io::Result<()> {
    let delay = Duration::from_millis(std::env::args().nth(1).map_or(0, |ms| ms.parse().unwrap()));
    let listener = TcpListener::bind("127.0.0.1:0")?;
    println!("{}", listener.local_addr()?.port());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            std::thread::spawn(move || serve(&stream, delay));
        }
    });
    for _ in io::stdin().lines() {
        std::thread::sleep(Duration::from_millis(50));
        println!("{} {}", MENTIONS.swap(0, Relaxed), BYTES.swap(0, Relaxed));
    }
    Ok(())
}
