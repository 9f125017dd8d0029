//! The work, the same for every client. A program takes the kind of event, the sink's URL, and the
//! number of rounds.

pub mod sites;

use sites::Sites;
use std::time::{Duration, Instant};

pub const EVENTS: u32 = 2000;
pub const BATCH: usize = 100;
pub const QUEUE: usize = 10_000;
pub const WAIT: Duration = Duration::from_secs(60);

pub fn argument(index: usize) -> String {
    std::env::args().nth(index).expect("the arguments are KIND URL ROUNDS")
}

/// The batch size to set. With a fourth argument, a client keeps its default.
pub fn batch_size() -> Option<usize> {
    std::env::args().nth(4).is_none().then_some(BATCH)
}

/// The CPU time of all of this process's threads.
pub fn cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` outlives the call.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Prints a line: the name, how many events were logged, nanoseconds a call, CPU nanoseconds an event, and
/// events a second. The first round warms up, and is not timed.
pub fn measure(name: &str, log: impl Fn(u32), flush: impl Fn()) {
    let rounds: u32 = argument(3).parse().unwrap();
    let round = |number: u32| {
        mark();
        let start = Instant::now();
        (number * EVENTS..(number + 1) * EVENTS).for_each(&log);
        let calling = start.elapsed();
        mark();
        flush();
        calling
    };
    round(0);
    let (start, cpu_start) = (Instant::now(), cpu_time());
    let calling = (1..=rounds).map(round).sum();
    let (elapsed, cpu) = (start.elapsed(), cpu_time() - cpu_start);
    let each = |time: Duration| time.as_secs_f64() * 1e9 / f64::from(rounds * EVENTS);
    let logged = (rounds + 1) * EVENTS;
    println!("{name} {logged} {} {} {}", each(calling), each(cpu), 1e9 / each(elapsed));
}

/// Where callgrind is told to start a new count. A function of the C library keeps its name in a stripped
/// program, and no client calls this one.
fn mark() {
    // SAFETY: `getppid` has no preconditions.
    unsafe { libc::getppid() };
}

/// Measures each call site under the name of its shape, and then all of them by turns.
pub fn measure_sites(sites: &Sites, flush: impl Fn()) {
    let shapes = [("bare", sites.bare), ("three", sites.three), ("twelve", sites.twelve)];
    for (shape, sites) in shapes {
        sites.iter().for_each(|site| measure(shape, site, &flush));
    }
    let all = shapes.map(|(_, sites)| sites).concat();
    measure("mixed", |n| all[n as usize % all.len()](n), flush);
}

/// [`measure_sites`] through `tracing`, and those with three fields again inside a span with two.
#[cfg(feature = "layer")]
pub fn measure_layer(flush: impl Fn()) {
    let sites = sites!(by_tracing);
    measure_sites(&sites, &flush);
    let (trace, tenant) = (sites::IDS[0], "palomar");
    let _span = tracing::info_span!(target: "service", "request", trace, tenant).entered();
    sites.three.iter().for_each(|site| measure("span", site, &flush));
}

#[cfg(feature = "layer")]
pub fn layer_event(n: u32) {
    by_tracing!(["exposure {} saved", n] ["camera" = "north", "frame" = n, "seconds" = 1.25] []);
}

/// The `plain` and `fields` events, in one source for both versions of the client.
#[macro_export]
macro_rules! direct_events {
    ($client:ident) => {{
        use $client::*;
        use $crate::{QUEUE, WAIT, argument, batch_size, measure};
        let config = Config::default().endpoint(argument(2)).api_key("key").backpressure(false);
        configure(batch_size().into_iter().fold(config.max_queue_size(QUEUE), Config::batch_size));
        let flush = || assert!(flush(WAIT).ok);
        let fields = |n: u32| {
            let entry = LogEntry::new(format!("exposure {n} saved")).tag("camera").tag("night");
            entry
                .metadata_field("camera", "north")
                .metadata_field("frame", n)
                .metadata_field("seconds", 1.25)
        };
        if argument(1) == "direct" {
            measure("plain", |n| _ = mlogf!("exposure {n} saved"), flush);
            measure("fields", |n| _ = log_entry(fields(n)), flush);
        }
    }};
}

/// `paced URL BATCH RATE EVENTS`: the batch size to set, if that is what was asked for and is not 0.
pub fn paced_batch_size() -> Option<usize> {
    argument(3).parse().ok().filter(|&size| size > 0)
}

/// Logs at a steady rate, flushes, and prints the seconds that took and the peak memory in KiB.
#[cfg(feature = "layer")]
pub fn paced(flush: impl Fn()) {
    let [rate, events]: [u32; 2] = [4, 5].map(|index| argument(index).parse().unwrap());
    let start = Instant::now();
    for n in 0..events {
        if n % rate.div_ceil(1000) == 0 {
            std::thread::sleep(
                (Duration::from_secs(n.into()) / rate).saturating_sub(start.elapsed()),
            );
        }
        layer_event(n);
    }
    flush();
    println!("{} {}", start.elapsed().as_secs_f64(), peak_kib());
    // SAFETY: `_exit` has no preconditions. It skips a client's own wait at exit.
    unsafe { libc::_exit(0) }
}

pub fn peak_kib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    peak.trim_end_matches("kB").trim().parse().unwrap()
}
