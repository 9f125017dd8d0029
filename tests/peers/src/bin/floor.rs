//! What no client can beat. `floor` is a layer that reads the clock and copies the fields under a
//! lock. `ceiling` is one bare round trip of a ready-made body for each batch.

use master_log_peers::{BATCH, argument, layer_event, measure};
use std::fmt::{Debug, Write as _};
use std::io::{Read, Write};
use std::sync::Mutex;
use tracing::field::Field;
use tracing_subscriber::{Layer, layer::Context, prelude::*};

static QUEUE: Mutex<String> = Mutex::new(String::new());

struct Floor;

struct Copier<'a>(&'a mut String);

impl tracing::field::Visit for Copier<'_> {
    fn record_debug(&mut self, _: &Field, value: &dyn Debug) {
        let _ = write!(self.0, "{value:?}");
    }

    fn record_str(&mut self, _: &Field, value: &str) {
        self.0.push_str(value);
    }

    fn record_u64(&mut self, _: &Field, value: u64) {
        std::hint::black_box(value);
    }

    fn record_f64(&mut self, _: &Field, value: f64) {
        std::hint::black_box(value);
    }
}

impl<S: tracing::Subscriber> Layer<S> for Floor {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        std::hint::black_box(std::time::SystemTime::now());
        event.record(&mut Copier(&mut QUEUE.lock().unwrap()));
    }
}

fn main() {
    if argument(1) == "floor" {
        tracing_subscriber::registry().with(Floor).init();
        return measure(layer_event, || QUEUE.lock().unwrap().clear());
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
    measure(round_trip, || {});
}
