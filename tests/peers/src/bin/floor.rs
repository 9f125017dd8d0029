//! What no client can beat. `layer` reads the clock and copies every field under a
//! lock. `ceiling` is one bare round trip of a ready-made body for each batch.

use master_log_peers::{BATCH, argument, measure, measure_layer};
use std::fmt::{Debug, Write as _};
use std::hint::black_box;
use std::io::{Read, Write};
use std::sync::Mutex;
use tracing::field::Field;
use tracing_subscriber::{Layer, layer::Context, prelude::*};

static QUEUE: Mutex<Vec<u8>> = Mutex::new(Vec::new());

struct Floor;

struct Copier<'a>(&'a mut Vec<u8>);

impl std::fmt::Write for Copier<'_> {
    fn write_str(&mut self, text: &str) -> std::fmt::Result {
        self.0.extend_from_slice(text.as_bytes());
        Ok(())
    }
}

impl tracing::field::Visit for Copier<'_> {
    fn record_debug(&mut self, _: &Field, value: &dyn Debug) {
        let _ = write!(self, "{value:?}");
    }

    fn record_str(&mut self, _: &Field, value: &str) {
        self.0.extend_from_slice(value.as_bytes());
    }

    fn record_u64(&mut self, _: &Field, value: u64) {
        self.0.extend_from_slice(&value.to_ne_bytes());
    }

    fn record_i64(&mut self, _: &Field, value: i64) {
        self.0.extend_from_slice(&value.to_ne_bytes());
    }

    fn record_f64(&mut self, _: &Field, value: f64) {
        self.0.extend_from_slice(&value.to_ne_bytes());
    }

    fn record_bool(&mut self, _: &Field, value: bool) {
        self.0.push(value.into());
    }
}

impl<S: tracing::Subscriber> Layer<S> for Floor {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        black_box(std::time::SystemTime::now());
        event.record(&mut Copier(&mut QUEUE.lock().unwrap()));
    }
}

fn main() {
    if argument(1) == "layer" {
        tracing_subscriber::registry().with(Floor).init();
        return measure_layer(|| black_box(&mut *QUEUE.lock().unwrap()).clear());
    }
    let body = format!("exposure 1 saved{}", " ".repeat(500)).repeat(BATCH);
    let request = format!("POST / HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    let socket = std::net::TcpStream::connect(&argument(2)["http://".len()..]).unwrap();
    socket.set_nodelay(true).unwrap();
    let round_trip = |n: u32| {
        if (n as usize).is_multiple_of(BATCH) {
            (&socket).write_all(request.as_bytes()).unwrap();
            assert!((&socket).read(&mut [0; 256]).unwrap() > 0);
        }
    };
    measure("ceiling", round_trip, || {});
}
