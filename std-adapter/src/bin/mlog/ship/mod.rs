//! Handing what is read to a client, for `pipe`, `follow` and `run`.

pub mod destination;
mod ending;
mod labels;
mod pacer;
mod source;

use crate::arguments::{Format, Labels, Shipping};
use crate::defmt::Decoder;
use crate::failure::Failure;
use crate::read::record::Record;
use crate::read::{Event, Options, Origin};
use crate::terminal::note;
use destination::Destination;
use encoding_rs::Encoding;
pub use ending::flush_until;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use master_log_client::internal::{dates_events, refuse_message, relay_as_written, room_for_text};
use master_log_client::{
    LogEntry, MasterLogClient, MasterLogConfig, MasterLogError, MasterLogResult,
};
use pacer::Pacer;
pub use source::Source;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

/// What a thread that reads tells the one that ships.
pub enum Piece {
    /// Another input begins, with its name for messages.
    Start(String, Option<Origin>),
    Bytes(Vec<u8>),
    /// The input has ended. If it broke off, that may be in the middle of a line.
    End {
        broke_off: bool,
    },
    /// The same, and nothing after this counts.
    Last {
        broke_off: bool,
    },
}

/// It holds little, so that memory stays flat however fast the input is.
pub fn channel() -> (SyncSender<Piece>, Receiver<Piece>) {
    mpsc::sync_channel(2)
}

#[derive(Default)]
struct Counts {
    lines: AtomicU64,
    /// Events that the client took.
    taken: AtomicU64,
    cut: AtomicU64,
    filtered: AtomicU64,
    /// Events that the client neither took nor counted.
    failed: AtomicU64,
    /// One of those failed because the client has no thread to send with.
    is_broken: AtomicBool,
}

pub struct Shipper {
    pub destination: Destination,
    options: Options,
    labels: Labels,
    wait: Duration,
    counts: Counts,
    decoder: Option<Mutex<Decoder>>,
    pacer: Option<Pacer>,
}

impl Shipper {
    /// A job's output is read as a terminal would show it.
    pub fn new(
        destination: Destination,
        shipping: &Shipping,
        is_job: bool,
    ) -> Result<Self, Failure> {
        // A flush of nothing is how a client tells of settings that cannot work.
        match destination.client.try_flush(Duration::ZERO) {
            Ok(_) | Err(MasterLogError::Timeout(_)) => {}
            Err(error) => return Err(Failure::Client(error)),
        }
        let Shipping { join, format, timezone, wait, common, .. } = shipping;
        Ok(Self {
            options: Options {
                is_verbatim: *format == Format::Text,
                joins: *join || is_job,
                redraws: is_job,
                encoding: common.encoding,
                zone: timezone.clone().unwrap_or_else(TimeZone::system),
                clock: Timestamp::now,
                room: room_for_text(&destination.client),
            },
            destination,
            labels: common.labels.clone(),
            // A pager may take its time.
            wait: if common.dry_run { Duration::MAX } else { *wait },
            counts: Counts::default(),
            decoder: None,
            pacer: None,
        })
    }

    /// Has the defmt frames in the events of devices decoded.
    pub fn decoding_with(self, decoder: Option<Decoder>) -> Self {
        Self { decoder: decoder.map(Mutex::new), ..self }
    }

    /// Has each event wait for its turn under a rate limit, which would otherwise turn it away.
    pub fn keeping_pace(self) -> Self {
        Self { pacer: Pacer::of(&self.destination.client), ..self }
    }

    /// Waits, for a second at most, until a rate limit is sure to let one event pass.
    pub fn wait_out_rate_limit(&self) {
        Pacer::of(&self.destination.client).inspect(|pacer| std::thread::sleep(pacer.interval));
    }

    /// The lines so far that were not blank.
    pub fn lines(&self) -> u64 {
        self.counts.lines.load(Relaxed)
    }

    /// The events so far that the client took.
    pub fn taken(&self) -> u64 {
        self.counts.taken.load(Relaxed)
    }

    /// Whether the client has failed an event through no fault of that event.
    pub fn is_broken(&self) -> bool {
        self.counts.is_broken.load(Relaxed)
    }

    /// Logs what comes in, up to the last piece.
    pub fn ship(&self, pieces: &Receiver<Piece>) {
        while let Ok(Piece::Start(name, origin)) = pieces.recv() {
            if !self.ship_input(name, origin, pieces) {
                return;
            }
        }
    }

    /// Says whether another input may follow.
    fn ship_input(&self, name: String, origin: Option<Origin>, pieces: &Receiver<Piece>) -> bool {
        let mut source = Source::new(self, name, origin);
        loop {
            let left = source.due().map(|due| due.saturating_duration_since(Instant::now()));
            let piece = pieces.recv_timeout(left.unwrap_or(Duration::MAX));
            match piece {
                Ok(Piece::Bytes(ref bytes)) => source.push(bytes),
                Err(RecvTimeoutError::Timeout) => {}
                Ok(Piece::End { broke_off } | Piece::Last { broke_off }) => {
                    source.finish(broke_off)
                }
                Ok(Piece::Start(..)) | Err(RecvTimeoutError::Disconnected) => source.finish(true),
            }
            source.take_stock(Some(Instant::now()));
            match piece {
                _ if self.destination.is_closed() => return false,
                Ok(Piece::Bytes(_)) | Err(RecvTimeoutError::Timeout) => {}
                last => return matches!(last, Ok(Piece::End { .. })),
            }
        }
    }

    fn log(&self, event: Event) {
        match event {
            Event::Record(record) => self.log_record(record),
            Event::BadMessage => refuse_message(&self.destination.client),
            Event::Relayed(mut relayed) => {
                if let Some(Ok(mut decoder)) = self.decoder.as_ref().map(Mutex::lock)
                    && let Some(event) = decoder.decode(&relayed.event, self.options.room)
                {
                    relayed.json = event.to_string();
                    relayed.event = event;
                }
                labels::add(&self.labels, &mut relayed);
                self.submit(|client| relay_as_written(client, &relayed.event, &relayed.json));
            }
        }
    }

    fn log_record(&self, record: Record) {
        let read_at = record.read_at.filter(|_| dates_events(&self.destination.client));
        let time = record.stated_time().or(read_at);
        self.counts.cut.fetch_add(record.is_cut.into(), Relaxed);
        let severity = record.severity.or(record.wrapper_severity).unwrap_or(self.labels.severity);
        let mut entry = LogEntry::new(record.body).severity(severity);
        for (key, value) in record.fields {
            entry = entry.metadata_field(key, value);
        }
        if let Some(origin) = record.origin {
            entry = entry.metadata_field(origin.0, &origin.1);
        }
        self.log_entry(time.into_iter().fold(entry, LogEntry::created_at));
    }

    pub fn log_entry(&self, entry: LogEntry) {
        let entry = self.labels.ttl.into_iter().fold(entry, LogEntry::ttl_seconds);
        self.submit(|client| client.try_log_entry(entry));
    }

    /// The client counts the events that it turns away for their size or for want of room.
    fn submit(
        &self,
        call: impl FnOnce(&MasterLogClient) -> Result<MasterLogResult, MasterLogError>,
    ) {
        use MasterLogError::{QueueFull, RateLimited, TooLarge, WorkerUnavailable};
        self.pacer.as_ref().inspect(|pacer| pacer.wait());
        match call(&self.destination.client) {
            Ok(result) if result.queued => {
                self.counts.taken.fetch_add(1, Relaxed);
                self.pacer.as_ref().inspect(|pacer| pacer.count());
            }
            Ok(_) => _ = self.counts.filtered.fetch_add(1, Relaxed),
            Err(QueueFull | RateLimited | TooLarge) => {}
            Err(error) => {
                self.counts.failed.fetch_add(1, Relaxed);
                self.counts.is_broken.fetch_or(matches!(error, WorkerUnavailable), Relaxed);
            }
        }
    }
}

/// For a source that can wait: a full queue holds it up, and costs no event.
pub fn waiting(config: MasterLogConfig) -> MasterLogConfig {
    config.async_mode(true).drop_oldest(false).drop_when_full(false).queue_timeout(Duration::MAX)
}

pub fn warn_of_misfit(name: &str, line: u64, given: Option<&'static Encoding>) {
    match given {
        Some(given) => note(format_args!(
            "{name} has bytes that are not {}, first in line {line}; check --encoding",
            given.name()
        )),
        None => note(format_args!(
            "{name} has bytes that are not Unicode, first in line {line}; they are read as \
             Windows-1252, so name the --encoding if that is wrong"
        )),
    }
}
