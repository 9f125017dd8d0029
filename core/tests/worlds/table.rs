//! The worlds: some that users have met, and any pair of faults.

use crate::backend::Fault::{self, *};
use crate::backend::{HANG, HANG_UP, World};
use fastrand::Rng;

pub fn named() -> Vec<World> {
    let world = World::new;
    let outage = Outage(60., 150., 503);
    let one_a_second = Requests(1., 1., 503);
    let dropping = |world| World { drops_oldest: true, ..world };
    vec![
        world("healthy", 500., &[]),
        world("an outage", 50., &[outage]),
        world("400 to all for a while", 50., &[Outage(60., 150., 400)]),
        world("30 requests a minute", 20., &[Requests(0.5, 1., 503)]),
        world("1 request a second, after an outage", 50., &[outage, one_a_second]),
        world("1 request a second, 500 events", 500., &[Requests(1., 1., 429)]),
        world("15 requests a second", 500., &[Requests(15., 1., 503)]),
        World {
            clients: 20,
            ..world("20 clients share 10 requests a second", 20., &[Requests(10., 5., 503)])
        },
        World {
            clients: 4,
            ..world("4 clients share 30 requests a minute", 20., &[Requests(0.5, 1., 503)])
        },
        World {
            retry_after: Some(1.),
            ..world("a limit with too short a Retry-After", 10., &[Requests(0.2, 1., 429)])
        },
        world(
            "300 events a second, 600 at once",
            200.,
            &[Outage(60., 90., 503), Events(300., 600., 429)],
        ),
        world("60 events a second, 60 at once", 30., &[outage, Events(60., 60., 429)]),
        world("sheds 20%", 500., &[Shed(0.2, 503)]),
        world("sheds 50%", 100., &[Shed(0.5, 503)]),
        world("sheds 90%", 20., &[Shed(0.9, 503)]),
        world("1 node of 2 is dead", 200., &[OneIn(2, 502)]),
        world("4 nodes of 5 are dead", 20., &[OneIn(5, 502)]),
        world("3 nodes of 4 hang", 10., &[OneIn(4, HANG)]),
        world("half of the requests get 400", 100., &[Shed(0.5, 400)]),
        world("1 node of 2 says 400", 100., &[OneIn(2, 400)]),
        world("413 over 30 events", 300., &[MostEvents(30, 413)]),
        world("hangs up over 30 events", 300., &[MostEvents(30, HANG_UP)]),
        world("times out over 10 events", 30., &[MostEvents(10, HANG)]),
        world(
            "413 over 30 events, 2 requests a second",
            20.,
            &[Requests(2., 1., 503), MostEvents(30, 413)],
        ),
        world(
            "hangs up over 30 events, sheds 20%",
            50.,
            &[Shed(0.2, 503), MostEvents(30, HANG_UP)],
        ),
        world("1% are refused", 200., &[Bad(0.01, 400)]),
        world("10% are refused", 50., &[Bad(0.1, 400)]),
        world("50% are refused", 10., &[Bad(0.5, 422)]),
        world("1,000 in a row are refused", 100., &[BadRow(5000, 6000, 400)]),
        world("0.1% are refused, 1 request a second", 20., &[one_a_second, Bad(0.001, 400)]),
        world(
            "0.1% are refused, 6 requests a minute",
            2.,
            &[Requests(0.1, 1., 503), Bad(0.001, 400)],
        ),
        world("1% are refused, 4 nodes of 5 are dead", 10., &[OneIn(5, 502), Bad(0.01, 400)]),
        world("400 to all, then 0.1% cause a 500", 30., &[Outage(60., 150., 400), Bad(0.001, 500)]),
        world("0.1% cause a 500", 100., &[Bad(0.001, 500)]),
        world("20 in a row get 403", 100., &[BadRow(5000, 5020, 403)]),
        world("0.1% cause a hang", 5., &[Bad(0.001, HANG)]),
        world("0.1% cause a 500, sheds 20%", 50., &[Shed(0.2, 503), Bad(0.001, 500)]),
        world("0.1% cause a 503, sheds 20%", 20., &[Shed(0.2, 503), Bad(0.001, 503)]),
        world(
            "0.1% cause a 500, 5 requests a second",
            20.,
            &[Requests(5., 1., 503), Bad(0.001, 500)],
        ),
        dropping(world("drop_oldest, an outage, then 413", 200., &[outage, MostEvents(30, 413)])),
        dropping(world(
            "drop_oldest, an outage, then hang-ups",
            200.,
            &[outage, MostEvents(30, HANG_UP)],
        )),
        dropping(world("drop_oldest, an outage, 1% refused", 150., &[outage, Bad(0.01, 400)])),
    ]
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn any_fault(kind: u8, rng: &mut Rng) -> Fault {
    let failing = pick(rng, &[500, 502, 503, 429, HANG, HANG_UP, 400]);
    let limiting = pick(rng, &[429, 503]);
    let blaming = pick(rng, &[400, 400, 422, 403, 500, 503, HANG_UP, HANG]);
    let from = rng.u32(10..500);
    match kind {
        0 => Outage(from.into(), (from + rng.u32(5..300)).into(), failing),
        1 => Shed(pick(rng, &[0.05, 0.2, 0.5, 0.8]), failing),
        2 => OneIn(rng.u64(2..=5), failing),
        3 => Requests(pick(rng, &[0.1, 0.5, 1., 5., 20.]), pick(rng, &[1., 1., 5.]), limiting),
        4 => Events(pick(rng, &[30., 100., 500.]), pick(rng, &[50., 200., 1000.]), limiting),
        5 => MostEvents(
            pick(rng, &[5, 30, 80, 150, 1000]),
            pick(rng, &[413, 413, 400, 502, HANG_UP, HANG]),
        ),
        6 => Bad(pick(rng, &[0.0002, 0.001, 0.01, 0.1]), blaming),
        _ => BadRow(from, from + pick(rng, &[1, 20, 200]), blaming),
    }
}

/// Two faults of different kinds, at any load.
pub fn pair(seed: u64) -> World {
    let mut rng = Rng::with_seed(seed);
    let first = rng.u8(..8);
    let second = (first + rng.u8(1..8)) % 8;
    let faults = [first.min(second), first.max(second)].map(|kind| any_fault(kind, &mut rng));
    let mut world = World::new("", pick(&mut rng, &[2., 10., 30., 100.]), &faults);
    world.round_trip = pick(&mut rng, &[0.005, 0.03, 0.2]);
    world.clients = pick(&mut rng, &[1, 1, 1, 3]);
    world.drops_oldest = rng.u8(..5) == 0;
    world.retry_after = pick(&mut rng, &[None, None, Some(1.), Some(5.)]);
    let World { rate, round_trip, clients, drops_oldest, retry_after, .. } = world;
    world.name = format!(
        "{seed}: {faults:?} {clients}x{rate}/s {round_trip} s {drops_oldest} {retry_after:?}"
    );
    world
}
