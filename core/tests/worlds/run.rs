//! Clients log for a quarter of an hour, and then get three minutes to finish.

use crate::backend::{Backend, HANG, Status, World};
use crate::clients::{Client, Make};
use fastrand::Rng;

const LOGGING: f64 = 900.;
const END: f64 = 1080.;

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub good: u64,
    pub arrived: u64,
    pub bad_dropped: u64,
    pub good_dropped: u64,
    pub out_of_order: u64,
    pub requests: u64,
    pub uploaded: u64,
    /// Notices and loss reports that were accepted.
    pub own_events: u64,
}

impl Tally {
    pub fn percent(&self) -> f64 {
        100. * self.arrived as f64 / self.good as f64
    }
}

struct Sender {
    client: Box<dyn Client>,
    wakes: f64,
    logged: u32,
    newest_arrived: Option<u32>,
    /// The event that last went alone, which is the one that a drop is of.
    alone: Option<u32>,
    reply: Option<Status>,
}

pub fn run(world: &World, make: Make, seeds: u64) -> Tally {
    let mut tally = Tally::default();
    (0..seeds).for_each(|seed| run_once(world, make, seed, &mut tally));
    tally
}

fn run_once(world: &World, make: Make, seed: u64, tally: &mut Tally) {
    let mut rng = Rng::with_seed(seed);
    let mut backend = Backend::new(world, rng.fork());
    let mut new_sender = |_| {
        let client = make(world, rng.u64(..));
        Sender {
            client,
            wakes: rng.f64(),
            logged: 0,
            newest_arrived: None,
            alone: None,
            reply: None,
        }
    };
    let mut senders = Vec::from_iter((0..world.clients).map(&mut new_sender));
    let is_traced = std::env::var_os("WORLDS_TRACE").is_some();
    while let Some(sender) =
        senders.iter_mut().filter(|it| it.wakes < END).min_by(|a, b| a.wakes.total_cmp(&b.wakes))
    {
        let now = sender.wakes;
        if let Some(status) = sender.reply.take() {
            let dropped = sender.client.dropped();
            sender.client.finish(status, world.retry_after.filter(|_| status == 429), now);
            let is_bad = sender.alone.is_some_and(|event| world.is_bad(event));
            *(if is_bad { &mut tally.bad_dropped } else { &mut tally.good_dropped }) +=
                sender.client.dropped() - dropped;
        }
        while f64::from(sender.logged) < now.min(LOGGING) * world.rate {
            sender.client.log(sender.logged, now);
            sender.logged += 1;
        }
        let (events, timeout) = match sender.client.poll(now) {
            Ok(request) => request,
            Err(until) => {
                sender.wakes = until.clamp(now + 1e-4, now + 0.1);
                continue;
            }
        };
        let status = backend.answer(&events, now);
        if is_traced {
            println!(
                "{now:9.3} {:5} from {:?} within {timeout}: {status}",
                events.len(),
                events.first()
            );
        }
        tally.requests += 1;
        tally.uploaded += events.len() as u64;
        if let [event] = events[..] {
            sender.alone = Some(event);
        }
        if status == 200 {
            tally.arrived += events.len() as u64;
            tally.own_events += u64::from(events.is_empty());
            for event in events {
                tally.out_of_order +=
                    u64::from(sender.newest_arrived.replace(event) >= Some(event));
            }
        }
        sender.reply = Some(status);
        sender.wakes = now
            + if status == HANG {
                timeout + 1e-3
            } else {
                world.round_trip * (0.8 + 0.4 * rng.f64())
            };
    }
    let good = (0..(LOGGING * world.rate) as u32).filter(|&event| !world.is_bad(event)).count();
    tally.good += (good * world.clients) as u64;
}
