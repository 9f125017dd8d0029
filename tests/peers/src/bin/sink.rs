//! `sink DELAY_MS BYTES_A_SECOND BAD_PERCENT` prints its port, and answers each request after the delay:
//! 400 if it has a bad event, and otherwise 200. All connections share the bandwidth, of which 0 is no limit.
//! For each line on standard input, it prints what it has seen and starts over: mentions of the events' text,
//! bytes, different events, and how many of those came after a later one.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

const ACCEPTED: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
const REFUSED: &[u8] = b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n";

static MENTIONS: AtomicUsize = AtomicUsize::new(0);
static BYTES: AtomicUsize = AtomicUsize::new(0);
/// Which events have come, by their numbers, and how many were late.
static SEEN: Mutex<(Vec<bool>, usize)> = Mutex::new((Vec::new(), 0));

/// A connection that gets its bytes no faster than the link has them.
struct Uplink<'a>(&'a TcpStream, u32);

impl Read for Uplink<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        static FREE_AT: Mutex<Option<Instant>> = Mutex::new(None);
        if self.1 == 0 {
            return self.0.read(buffer);
        }
        let packet = buffer.len().min(1400);
        let (len, now) = (self.0.read(&mut buffer[..packet])?, Instant::now());
        let mut free_at = FREE_AT.lock().unwrap();
        let end = free_at.unwrap_or(now).max(now) + Duration::from_secs(len as u64) / self.1;
        *free_at = Some(end);
        drop(free_at);
        std::thread::sleep(end - now);
        Ok(len)
    }
}

/// The number of the event at each mention of the events' text.
fn numbers(body: &[u8]) -> impl Iterator<Item = usize> {
    const TEXT: &str = "exposure ";
    memchr::memmem::find_iter(body, TEXT).map(|at| {
        let digits = body[at + TEXT.len()..].iter().take_while(|byte| byte.is_ascii_digit());
        digits.fold(0, |n, digit| n * 10 + usize::from(digit - b'0'))
    })
}

/// It scatters the bad events. If they were evenly spaced, no batch of 100 could pass.
fn percentile(n: usize) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(n.to_string().as_bytes());
    crc.sum() % 100
}

fn note(n: usize, (seen, late): &mut (Vec<bool>, usize)) {
    *late += usize::from(seen.get(n) == Some(&false));
    seen.resize(seen.len().max(n + 1), false);
    seen[n] = true;
}

fn serve(stream: &TcpStream, delay: Duration, rate: u32, bad_percent: u32) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = BufReader::with_capacity(1 << 12, Uplink(stream, rate));
    let (mut line, mut body, mut plain) = (String::new(), Vec::new(), Vec::new());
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
        // Where the reply does not depend on the body, the client is not kept waiting for it.
        if bad_percent == 0 {
            (&mut &*stream).write_all(ACCEPTED)?;
        }
        if is_gzip {
            plain.clear();
            flate2::read::GzDecoder::new(&body[..]).read_to_end(&mut plain)?;
        }
        let body = if is_gzip { &plain } else { &body };
        if bad_percent > 0 {
            let has_bad = numbers(body).any(|n| percentile(n) < bad_percent);
            (&mut &*stream).write_all(if has_bad { REFUSED } else { ACCEPTED })?;
            if has_bad {
                continue;
            }
        }
        let seen = &mut *SEEN.lock().unwrap();
        let mentions = numbers(body).map(|n| note(n, seen));
        MENTIONS.fetch_add(mentions.count(), Relaxed);
    }
}

fn main() -> io::Result<()> {
    let [delay, rate, bad_percent] =
        [1, 2, 3].map(|index| master_log_peers::argument(index).parse().unwrap());
    let delay = Duration::from_millis(u64::from(delay));
    let listener = TcpListener::bind("127.0.0.1:0")?;
    println!("{}", listener.local_addr()?.port());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            std::thread::spawn(move || serve(&stream, delay, rate, bad_percent));
        }
    });
    for _ in io::stdin().lines() {
        std::thread::sleep(Duration::from_millis(50));
        let (seen, late) = std::mem::take(&mut *SEEN.lock().unwrap());
        let events = seen.iter().filter(|&&has_come| has_come).count();
        println!("{} {} {events} {late}", MENTIONS.swap(0, Relaxed), BYTES.swap(0, Relaxed));
    }
    Ok(())
}
