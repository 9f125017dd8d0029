//! The engine's driver, with a clock that jumps to whatever happens next.

use crate::backend::{Answer, Backend, Exchange, Mood, wire_len};
use crate::ledger::{Entry, Ledger};
use crate::medium::{Frame, Medium, Task};
use crate::memory::Bytes;
use crate::pick;
use crate::plan::{Keeping, Plan};
use fastrand::Rng;
use master_log_core::adapter::{
    self, Chore, Encoder, Flush, FlushStatus, Head, Milestone, Request, Room, Step, records,
};
use master_log_core::{Instant, Severity};

/// Times are in microseconds.
pub const SECOND: u64 = 1_000_000;

pub type Engine = adapter::Engine<Bytes>;

struct Flight {
    ids: Vec<usize>,
    started: u64,
    exchange: Exchange,
}

pub struct World {
    pub rng: Rng,
    pub now: u64,
    pub plan: Plan,
    pub engine: Engine,
    pub backend: Backend,
    pub medium: Medium,
    pub ledger: Ledger,
    /// The worker has been told to stop.
    pub is_stopped: bool,
    /// A flush, and how many events had been logged before it.
    pub flush: Option<(Flush, usize)>,
    /// What it waits for, and until when.
    pub watched: Option<(Milestone, Instant)>,
    flight: Option<Flight>,
    task: Option<Task>,
    is_traced: bool,
}

/// The events among `bytes`. Each one's text starts with its number.
fn frames(bytes: &[u8], request: Option<&Request>) -> Vec<Frame> {
    let encoder = Encoder::of_host(b"", 0);
    let frame = |record| {
        let mut text = Vec::new();
        encoder.event(record, &mut |piece: &[u8]| text.extend(piece));
        let head = Head { deadline: record.deadline(), verbatim: true, ..Head::default() };
        Frame::new(u32::from_le_bytes(text[..4].try_into().unwrap()) as usize, text, head)
    };
    records(bytes)
        .filter(|&record| request.is_none_or(|it| it.carries(record)))
        .map(frame)
        .collect()
}

impl World {
    pub fn new(plan: Plan, mut rng: Rng) -> Self {
        let backend = Backend {
            mood: Mood::Healthy,
            limit: None,
            bytes_a_second: 100_000_000,
            delay: 2000,
            is_mended: false,
            requests: 0,
        };
        let (engine, medium, is_traced) = (
            plan.engine(rng.u64(..)),
            Medium::new(plan.medium_events),
            std::env::var_os("SIMULATION_TRACE").is_some(),
        );
        let world = Self {
            rng,
            now: 0,
            plan,
            engine,
            backend,
            medium,
            ledger: Ledger::default(),
            is_stopped: false,
            flush: None,
            watched: None,
            flight: None,
            task: None,
            is_traced,
        };
        world.trace(format_args!("{plan:?}"));
        world
    }

    pub fn trace(&self, what: std::fmt::Arguments<'_>) {
        if self.is_traced {
            println!("{:12.6} {what}", self.now as f64 / 1e6);
        }
    }

    pub fn instant(&self) -> Instant {
        Instant::from_micros(self.now)
    }

    pub fn log(&mut self, len: usize, causes: Option<Answer>, ttl: Option<u64>) {
        if std::mem::take(&mut self.is_stopped) {
            self.engine.open_journal();
        }
        let mut text = (self.ledger.events.len() as u32).to_le_bytes().to_vec();
        text.resize(len.max(4), b'.');
        let expires = ttl.map(|ttl| self.now.saturating_add(ttl));
        let (severity, deadline) =
            (pick(&mut self.rng, &Severity::all()), expires.map(Instant::from_micros));
        match self.engine.push(
            &Head { severity, deadline, verbatim: true, ..Head::default() },
            self.instant(),
            &[&text],
        ) {
            Ok(()) => {
                let mut entry = Entry::default();
                (entry.causes, entry.expires) = (causes, expires);
                self.ledger.events.push(entry);
            }
            Err(why) => {
                self.engine.lose(why.into(), 1, self.instant());
                self.ledger.run.turned_away += 1;
            }
        }
    }

    pub fn log_good(&mut self, count: usize, len: usize) {
        (0..count).for_each(|_| self.log(len, None, None));
    }

    pub fn inbox(&self) -> Vec<Frame> {
        let mut bytes = Vec::new();
        self.engine.copy_inbox(usize::MAX, &mut |piece: &[u8]| bytes.extend(piece));
        frames(&bytes, None)
    }

    /// Ends the run at once, and starts the next.
    pub fn restart(&mut self, cuts_power: bool) {
        self.trace(format_args!("restart, power cut: {cuts_power}"));
        let in_memory = Vec::from_iter(self.inbox().iter().map(|frame| frame.id));
        let was_stored = Vec::from_iter(
            (0..self.ledger.events.len()).filter(|&id| cuts_power && self.medium.holds(id)),
        );
        self.medium.kill(self.task.take(), cuts_power, &mut self.rng);
        for id in in_memory.into_iter().chain(was_stored).filter(|&id| !self.medium.holds(id)) {
            let event = &mut self.ledger.events[id];
            assert!(
                !event.is_safe || event.has_arrived || event.is_excused || event.expires.is_some(),
                "safe: event {id} was lost"
            );
            event.is_excused = true;
        }
        (self.engine, self.flight, self.flush, self.is_stopped) =
            (self.plan.engine(self.rng.u64(..)), None, None, false);
        self.ledger.restart();
    }

    /// Does everything that is due now, and says when something next is.
    fn settle(&mut self) -> u64 {
        for _ in 0..1_000_000 {
            let flush_due = self.look_at_flush();
            let has_worked = self.work() | self.keep();
            self.ledger.check(self.engine.stats(), &self.plan, self.now);
            if !has_worked {
                let request = match &self.flight {
                    Some(flight) => Some(flight.started + flight.exchange.micros),
                    None => self
                        .engine
                        .next_due(self.instant())
                        .filter(|_| !self.is_stopped)
                        .map(Instant::as_micros),
                };
                let chore = self
                    .task
                    .as_ref()
                    .map(|task| task.ends)
                    .or(self.engine.next_chore_due().map(Instant::as_micros));
                let next =
                    [request, chore, flush_due].into_iter().flatten().min().unwrap_or(u64::MAX);
                assert!(next > self.now, "progress: a wait that is over");
                return next;
            }
        }
        panic!("progress: work without end");
    }

    /// Runs until `is_over` or for `micros`, and says whether it was the first.
    pub fn run_until(&mut self, micros: u64, is_over: impl Fn(&Self) -> bool) -> bool {
        let end = self.now + micros;
        loop {
            let next = self.settle();
            if is_over(self) || self.now == end {
                return is_over(self);
            }
            self.now = next.min(end);
        }
    }

    pub fn run_for(&mut self, micros: u64) {
        self.run_until(micros, |_| false);
    }

    #[track_caller]
    pub fn drain_within(&mut self, micros: u64) {
        let is_drained = self
            .run_until(micros, |world| world.flight.is_none() && world.ledger.awaited().is_none());
        assert!(is_drained, "progress: event {:?} is held up", self.ledger.awaited());
    }

    /// The worker's next step, if it has one.
    fn work(&mut self) -> bool {
        let (now, micros) = (self.instant(), self.now);
        if let Some(Flight { ids, started, exchange }) =
            self.flight.take_if(|f| f.started + f.exchange.micros <= micros)
        {
            let before = self.engine.stats();
            let is_awaited = self.engine.has_request_out();
            self.engine.finish(exchange.answer.outcome(), Instant::from_micros(started), now);
            ids.iter().for_each(|&id| self.ledger.events[id].is_repeat |= !is_awaited);
            if is_awaited {
                self.ledger.request_ends(
                    &ids,
                    exchange.answer,
                    (before, self.engine.stats()),
                    &self.plan,
                    micros,
                );
            }
            return true;
        }
        let mut has_worked = false;
        while self.flight.is_none() && !self.is_stopped {
            match self.engine.step(now) {
                Step::Again => {}
                Step::Send(request, _) => self.send(request),
                _ => break,
            }
            has_worked = true;
        }
        has_worked
    }

    fn send(&mut self, request: Request) {
        let mut bytes = Vec::new();
        self.engine.copy_request(&mut |piece: &[u8]| bytes.extend(piece));
        let frames = frames(&bytes, Some(&request));
        let ids = Vec::from_iter(frames.iter().map(|frame| frame.id));
        assert_eq!(ids.len(), request.count, "wire: the count");
        let size = (ids.len(), frames.iter().map(|frame| wire_len(frame.text.len())).sum());
        let (caused, timeout) = (
            ids.iter().find_map(|&id| self.ledger.events[id].causes),
            request.timeout().as_micros() as u64,
        );
        let exchange = self.backend.exchange(size, caused, self.now, timeout, &mut self.rng);
        self.trace(format_args!(
            "send {} {:?} within {timeout}: {exchange:?}",
            ids.len(),
            &ids[..ids.len().min(12)]
        ));
        self.ledger.request_starts(&ids, exchange, timeout, &self.plan, self.now);
        self.flight = Some(Flight { ids, started: self.now, exchange });
    }

    /// The keeper's next step, if it has one.
    fn keep(&mut self) -> bool {
        let (now, micros) = (self.instant(), self.now);
        if let Some(task) = self.task.take_if(|task| task.ends <= micros) {
            let is_close = matches!(task.chore, Chore::Close(_));
            self.medium.perform(task, &mut self.engine, now, &mut self.rng);
            self.medium.evicted.drain(..).for_each(|id| self.ledger.events[id].is_excused = true);
            if is_close {
                self.ledger.reopen();
            }
            return true;
        }
        let Some(chore) = self.engine.chore(now) else { return false };
        assert!(self.task.is_none(), "bounds: a second chore");
        self.trace(format_args!("{chore:?} on a medium that is {:?}", self.medium.health));
        let is_healthy = self.ledger.failures == 0;
        let keeping =
            self.plan.keeping.filter(|_| is_healthy && !self.is_stopped && !self.plan.has_kills);
        assert!(
            keeping != Some(Keeping::AlwaysWithPatience) || chore != Chore::Write(Room::Spare),
            "patience: evicting while the backend accepts"
        );
        let is_write = matches!(chore, Chore::Write(_));
        let frames = if is_write { self.inbox() } else { Vec::new() };
        let held = if chore == Chore::Mark { self.engine.held().collect() } else { Vec::new() };
        self.task =
            Some(Task { chore, ends: micros + self.medium.duration(&mut self.rng), frames, held });
        true
    }

    /// Ends the flush if it is over, and otherwise says when to look again.
    fn look_at_flush(&mut self) -> Option<u64> {
        let now = self.instant();
        let (flush, logged) = self.flush.as_mut()?;
        let sleeps_on = self.watched.take().is_some_and(|(milestone, until)| {
            now < until && self.engine.is_on_course(milestone, now)
        });
        let had_request = self.engine.has_request_out();
        let status = self.engine.flush_status(flush, now);
        if had_request && !self.engine.has_request_out() {
            // Another worker takes over.
            let ids = self.flight.take().map_or(Vec::new(), |flight| flight.ids);
            ids.iter().for_each(|&id| self.ledger.events[id].is_repeat = true);
        }
        if let FlushStatus::Waiting(until) = status {
            self.watched = Some((self.engine.milestone(flush), until));
            return Some(until.as_micros());
        }
        assert!(!sleeps_on, "flush: it would not have been woken");
        let (is_safe, logged) = (self.engine.is_stored(flush), *logged);
        self.trace(format_args!("flush: {status:?}, safe: {is_safe}"));
        let in_memory = Vec::from_iter(self.inbox().iter().map(|frame| frame.id));
        for id in 0..logged {
            let event = &mut self.ledger.events[id];
            let is_pending = !event.has_arrived && !event.is_excused && event.expires.is_none();
            assert!(
                !(in_memory.contains(&id) && (is_safe || status == FlushStatus::Done)),
                "flush: event {id} is in memory"
            );
            let has_seen_backlog = self.plan.keeps_order() && !self.plan.drops_oldest;
            assert!(
                !(is_pending && status == FlushStatus::Done && has_seen_backlog),
                "flush: event {id} is pending"
            );
            event.is_safe |= is_safe && is_pending && self.medium.holds(id);
        }
        self.flush = None;
        None
    }

    /// With nothing under way, what the engine calls pending is what the inbox and the medium hold.
    pub fn check_pending(&self) {
        if self.flight.is_none()
            && self.task.is_none()
            && self.engine.has_open_journal()
            && !self.is_stopped
        {
            let held = self.inbox().len() + self.engine.held().count() + self.medium.unread();
            assert_eq!(self.engine.stats().pending, held as u64, "counts: pending");
        }
    }
}
