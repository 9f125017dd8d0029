//! The work, the same for every client. A program takes the kind of event and the sink's URL.

use std::time::{Duration, Instant};

pub const ROUNDS: u32 = 50;
pub const EVENTS: u32 = 2000;
pub const BATCH: usize = 100;
pub const QUEUE: usize = 10_000;
pub const WAIT: Duration = Duration::from_secs(60);

pub fn argument(index: usize) -> String {
    std::env::args().nth(index).expect("the arguments are KIND URL")
}

/// The CPU time of all of this process's threads.
pub fn cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` outlives the call.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Prints nanoseconds a call, CPU nanoseconds an event, and events a second.
pub fn measure(log: impl Fn(u32), flush: impl Fn()) {
    let (start, cpu_start) = (Instant::now(), cpu_time());
    let mut calling = Duration::ZERO;
    for round in 0..ROUNDS {
        let round_start = Instant::now();
        (round * EVENTS..(round + 1) * EVENTS).for_each(&log);
        calling += round_start.elapsed();
        flush();
    }
    let events = f64::from(ROUNDS * EVENTS);
    let each = |time: Duration| time.as_secs_f64() * 1e9 / events;
    println!(
        "{} {} {}",
        each(calling),
        each(cpu_time() - cpu_start),
        events / start.elapsed().as_secs_f64()
    );
}

#[cfg(feature = "layer")]
pub fn layer_event(n: u32) {
    tracing::info!(camera = "north", frame = n, seconds = 1.25, "exposure {n} saved");
}

/// The `plain` and `fields` events, in one source for both versions of the client.
#[macro_export]
macro_rules! direct_events {
    ($client:ident) => {{
        use $client::*;
        use $crate::{BATCH, QUEUE, WAIT, argument, measure};
        let config = Config::default().endpoint(argument(2)).api_key("key").backpressure(false);
        configure(config.batch_size(BATCH).max_queue_size(QUEUE));
        let flush = || assert!(flush(WAIT).ok);
        let fields = |n: u32| {
            let entry = LogEntry::new(format!("exposure {n} saved")).tag("camera").tag("night");
            entry
                .metadata_field("camera", "north")
                .metadata_field("frame", n)
                .metadata_field("seconds", 1.25)
        };
        match argument(1).as_str() {
            "plain" => measure(|n| _ = mlogf!("exposure {n} saved"), flush),
            "fields" => measure(|n| _ = log_entry(fields(n)), flush),
            _ => {}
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
