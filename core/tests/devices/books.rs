//! What a device's calls were told and what the backend has, over all boots.

use crate::block;
use core::time::Duration;
use master_log_core::{Clock, Event, Keeps, Logger, Rejected, Severity};
use serde_json::{Value, json};
use std::collections::BTreeMap;

const BUILD: u64 = 0x0123_4567_89AB_CDEF;

/// What an event has beside its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// So many more bytes of body.
    Text(usize),
    Error,
    /// A title, tags and fields.
    Full,
    Ttl(u64),
    Frame,
    /// The backend refuses any request that has it.
    Bad,
    /// No logger takes it.
    Huge,
    LastWords,
}

impl Shape {
    fn body(self, number: usize) -> String {
        match self {
            Self::Text(len) => format!("{number} {}", "é.".repeat(len / 3)),
            Self::Bad => format!("{number} bad"),
            Self::Frame => "defmt frame".into(),
            _ => format!("{number} "),
        }
    }

    fn severity(self) -> Severity {
        match self {
            Self::Error => Severity::Error,
            Self::LastWords => Severity::Fatal,
            _ => Severity::Info,
        }
    }

    pub fn log<C: Clock, const N: usize, const E: usize, K: Keeps<N>>(
        self,
        number: usize,
        log: &Logger<C, N, E, K>,
    ) -> Result<(), Rejected> {
        let body = self.body(number);
        let event = Event::new(&body).severity(self.severity());
        match self {
            Self::Full => log.log(&event.title("T").tags(&["a", "b"]).fields(&[("n", &number)])),
            Self::Ttl(seconds) => log.log(&event.ttl_seconds(seconds)),
            Self::Frame => log.log_frame(BUILD, Severity::Info, &(number as u32).to_be_bytes()),
            Self::Huge => log.log(&event.tags(&[&"t".repeat(300)])),
            Self::LastWords => log.last_words(&body, None),
            _ => log.log(&event),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Call {
    pub shape: Shape,
    pub is_taken: bool,
    pub boot: u64,
    pub seq: u64,
    pub uptime: Duration,
    pub wall_time: Duration,
    /// The logger knew the wall time then.
    pub is_dated: bool,
    pub arrivals: usize,
    /// It, or the count of its loss, may have been nowhere but in RAM when that was cleared.
    pub may_vanish: bool,
    /// The backend has it and the device may not know, so it may be reported as well.
    pub is_in_doubt: bool,
}

/// What the backend took of one request.
#[derive(Debug, Default)]
pub struct Taken {
    pub calls: Vec<usize>,
    pub losses: u64,
}

#[derive(Debug, Default)]
pub struct Books {
    pub calls: Vec<Call>,
    /// The numbers of the calls, as their events arrived.
    pub order: Vec<usize>,
    /// Each report by its `run_id` and `seq`. One that is sent again takes the place of the first.
    reports: BTreeMap<String, Value>,
    /// So many losses may be reported a second time, or be a guess.
    pub spare_losses: u64,
    /// The calls before this one may have lost their name and their date to an update.
    pub named_from: usize,
}

impl Books {
    /// Checks every part of each event.
    pub fn take(&mut self, events: &[Value]) -> Taken {
        let mut taken = Taken::default();
        for event in events {
            if let Some(lost) = event["metadata"]["lost"].as_object() {
                taken.losses += lost.values().filter_map(Value::as_u64).sum::<u64>();
                let id = format!("{} {}", block(event)["run_id"], block(event)["seq"]);
                self.reports.insert(id, event["metadata"]["lost"].clone());
            } else if event["tags"][0] != "master-log-client" {
                let number = number_of(event);
                self.check(number, event);
                self.calls[number].arrivals += 1;
                self.order.push(number);
                taken.calls.push(number);
            }
        }
        taken
    }

    fn check(&self, number: usize, event: &Value) {
        let call = &self.calls[number];
        let block = block(event);
        let mut is_right = call.is_taken
            && event["body"] == call.shape.body(number)
            && event["severity"] == call.shape.severity().to_string()
            && block["seq"] == call.seq;
        is_right &= match call.shape {
            Shape::Full => {
                event["title"] == "T"
                    && event["tags"] == json!(["a", "b"])
                    && event["metadata"]["n"] == number
            }
            Shape::Ttl(seconds) => event["ttl_seconds"] == seconds,
            Shape::Frame => event["metadata"]["defmt"]["build"] == format!("{BUILD:016x}"),
            _ => event["ttl_seconds"].is_null(),
        };
        let may_be_bare = number < self.named_from;
        is_right &= match block["run_id"].as_str() {
            Some(run_id) => run_id == call.boot.to_string(),
            None => may_be_bare,
        };
        is_right &= match event["created_at"].as_str() {
            Some(created_at) => since_start(created_at) == call.wall_time,
            None => {
                (may_be_bare || !call.is_dated)
                    && block["uptime_ms"] == call.uptime.as_millis() as u64
            }
        };
        assert!(is_right, "{event} is not {call:?}");
    }

    /// The device may never learn that the backend took this.
    pub fn doubt(&mut self, taken: &Taken) {
        taken.calls.iter().for_each(|&number| self.calls[number].is_in_doubt = true);
        self.spare_losses += taken.losses;
    }

    pub fn reported(&self) -> u64 {
        let counts = self.reports.values().flat_map(|lost| lost.as_object().unwrap().values());
        counts.filter_map(Value::as_u64).sum()
    }

    pub fn reported_as(&self, reason: &str) -> u64 {
        self.reports.values().filter_map(|lost| lost[reason].as_u64()).sum()
    }

    pub fn count(&self, is_counted: impl Fn(&Call) -> bool) -> u64 {
        self.calls.iter().filter(|call| is_counted(call)).count() as u64
    }

    /// Calls that were turned away, or whose events never arrived.
    pub fn missing(&self) -> u64 {
        self.count(|call| call.arrivals == 0)
    }

    /// Each call's event has arrived or is in a report, and no loss is in two.
    #[track_caller]
    pub fn balance(&self) {
        let least = self.count(|call| call.arrivals == 0 && !call.may_vanish);
        let most = self.missing() + self.count(|call| call.is_in_doubt) + self.spare_losses;
        let missing =
            (0..).zip(&self.calls).filter(|(_, call)| call.is_taken && call.arrivals == 0);
        assert!(
            (least..=most).contains(&self.reported()),
            "{} are reported, and not {least} to {most}: {:?}, of {:?}",
            self.reported(),
            self.reports,
            Vec::from_iter(missing.map(|(number, _)| number)),
        );
    }

    /// The same, with no excuse.
    #[track_caller]
    pub fn balance_exactly(&self) {
        assert_eq!(self.reported(), self.missing(), "{:?}", self.reports);
    }
}

fn number_of(event: &Value) -> usize {
    match event["metadata"]["defmt"]["frame"].as_str() {
        Some(frame) => usize::from_str_radix(frame, 16).unwrap(),
        None => event["body"].as_str().unwrap().split(' ').next().unwrap().parse().unwrap(),
    }
}

/// The inverse of [`crate::time`].
fn since_start(text: &str) -> Duration {
    let parts = text.strip_prefix("2026-12-").unwrap_or("0").split(['T', ':', 'Z']);
    let seconds =
        parts.zip([86_400.0, 3600.0, 60.0, 1.0]).map(|(n, unit)| unit * n.parse::<f64>().unwrap());
    let start = ((21 * 24 + 11) * 60 + 2) * 60;
    Duration::from_micros(((seconds.sum::<f64>() - f64::from(start)) * 1e6).round() as u64)
}
