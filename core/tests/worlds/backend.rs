//! Backends that do something wrong, in simulated time. Times are in seconds.

use fastrand::Rng;

/// An HTTP status, or one of the two that HTTP lacks.
pub type Status = u16;
pub const HANG: Status = 0;
pub const HANG_UP: Status = 1;

/// The first that applies to a request gives its status.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Outage(f64, f64, Status),
    /// This share of requests, at random.
    Shed(f64, Status),
    /// Of each so many requests in turn, only one works.
    OneIn(u64, Status),
    /// A token bucket: so many a second, and so many at once.
    Requests(f64, f64, Status),
    Events(f64, f64, Status),
    MostEvents(usize, Status),
    /// Any request that holds one of this share of events, or one from this range.
    Bad(f64, Status),
    BadRow(u32, u32, Status),
}

#[derive(Clone, Debug)]
pub struct World {
    pub name: String,
    /// Events a second from each client.
    pub rate: f64,
    pub round_trip: f64,
    pub clients: usize,
    pub drops_oldest: bool,
    /// What a 429 asks for.
    pub retry_after: Option<f64>,
    pub faults: Vec<Fault>,
}

impl World {
    pub fn new(name: &str, rate: f64, faults: &[Fault]) -> Self {
        let (name, faults) = (name.into(), faults.into());
        Self {
            name,
            rate,
            round_trip: 0.03,
            clients: 1,
            drops_oldest: false,
            retry_after: None,
            faults,
        }
    }

    pub fn is_bad(&self, event: u32) -> bool {
        self.faults.iter().any(|fault| fault.blames(event))
    }
}

impl Fault {
    fn blames(&self, event: u32) -> bool {
        match *self {
            Self::Bad(share, status) => {
                Rng::with_seed(u64::from(event) << 16 | u64::from(status)).f64() < share
            }
            Self::BadRow(from, to, _) => (from..to).contains(&event),
            _ => false,
        }
    }
}

pub struct Backend<'a> {
    world: &'a World,
    rng: Rng,
    requests: u64,
    /// The tokens of each fault's bucket, and when they were counted.
    buckets: Vec<(f64, f64)>,
}

impl<'a> Backend<'a> {
    pub fn new(world: &'a World, rng: Rng) -> Self {
        Self { world, rng, requests: 0, buckets: vec![(f64::MAX, 0.); world.faults.len()] }
    }

    pub fn answer(&mut self, events: &[u32], now: f64) -> Status {
        self.requests += 1;
        for (fault, (tokens, counted)) in self.world.faults.iter().zip(&mut self.buckets) {
            let mut lacks = |cost: f64, rate: f64, burst: f64| {
                *tokens = (*tokens + (now - *counted) * rate).min(burst);
                *counted = now;
                let lacks = *tokens < cost;
                *tokens -= if lacks { 0. } else { cost };
                lacks
            };
            let (applies, status) = match *fault {
                Fault::Outage(from, to, status) => ((from..to).contains(&now), status),
                Fault::Shed(share, status) => (self.rng.f64() < share, status),
                Fault::OneIn(turn, status) => (!self.requests.is_multiple_of(turn), status),
                Fault::Requests(rate, burst, status) => (lacks(1., rate, burst), status),
                Fault::Events(rate, burst, status) => {
                    (lacks(events.len().max(1) as f64, rate, burst), status)
                }
                Fault::MostEvents(most, status) => (events.len() > most, status),
                Fault::Bad(_, status) | Fault::BadRow(.., status) => {
                    (events.iter().any(|&event| fault.blames(event)), status)
                }
            };
            if applies {
                return status;
            }
        }
        200
    }
}
