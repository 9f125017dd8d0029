//! Figures of our client alone: `details WHAT URL [NUMBER]`.

use master_log_peers::{QUEUE, WAIT, argument, cpu_time, layer_event, peak_kib};
use ours::*;
use std::hint::black_box;
use std::time::{Duration, Instant};
use tracing_subscriber::prelude::*;

fn number() -> usize {
    argument(3).parse().unwrap()
}

/// Calls wait for room, so that every event is shipped.
fn lossless(config: Config) -> Config {
    config.drop_when_full(false).queue_timeout(WAIT)
}

fn rate(config: Config, threads: usize, events: usize) -> f64 {
    configure(lossless(config));
    let start = Instant::now();
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                (0..events / threads).for_each(|n| assert!(mlogf!("exposure {n} saved").ok))
            });
        }
    });
    assert!(flush(WAIT).ok);
    events as f64 / start.elapsed().as_secs_f64()
}

/// The 50th, 99th and 99.9th percentile of a call, with the reading of the clock in it.
fn percentiles(config: Config, threads: usize) -> [u128; 3] {
    configure(config);
    let work = || {
        let timed = (0..200_000 / threads).map(|n| {
            // Bursts, so that a healthy backend keeps up.
            if n % (1000 / threads) == 0 {
                std::thread::sleep(Duration::from_millis(4));
            }
            let start = Instant::now();
            mlogf!("exposure {n} saved");
            start.elapsed().as_nanos()
        });
        Vec::from_iter(timed)
    };
    let mut times: Vec<_> = std::thread::scope(|scope| {
        let threads = Vec::from_iter((0..threads).map(|_| scope.spawn(work)));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    times.sort_unstable();
    [500, 990, 999].map(|thousandths| times[times.len() * thousandths / 1000])
}

fn filtered(call: impl Fn(u32)) -> f64 {
    let start = Instant::now();
    (0..50_000_000).for_each(|n| call(black_box(n)));
    start.elapsed().as_secs_f64() * 1e9 / 5e7
}

/// How often the worker was woken in three seconds with nothing to send.
fn wake_ups() -> u64 {
    let switches = || -> u64 {
        let tasks = std::fs::read_dir("/proc/self/task").unwrap();
        let statuses =
            tasks.map(|task| std::fs::read_to_string(task.unwrap().path().join("status")).unwrap());
        let worker = statuses.into_iter().find(|status| status.contains("\tmaster-log\n")).unwrap();
        let counts = worker.lines().filter(|line| line.contains("ctxt_switches"));
        counts.map(|line| line.split('\t').nth(1).unwrap().parse::<u64>().unwrap()).sum()
    };
    assert!(mlog("exposure 0 saved").ok && flush(WAIT).ok);
    std::thread::sleep(Duration::from_millis(1500));
    let before = switches();
    std::thread::sleep(Duration::from_secs(3));
    switches() - before
}

/// CPU time for one unit of `what` at size `n`: a queue, a batch, or an event.
fn cost(config: Config, what: &str, n: usize) -> f64 {
    let (config, per_unit) = match what {
        "queue" => (config.max_queue_size(n * 100).batch_size(n * 100), n * 100),
        "batch-cost" => (config.batch_size(n), n),
        _ => (config, 1),
    };
    let client = MasterLogClient::new(lossless(config));
    let names = Vec::from_iter((0..n).map(|i| format!("k{}", i * 7919 % 10_007)));
    let events = if per_unit == 1 { 2000 } else { 400_000 };
    let start = cpu_time();
    for _ in 0..events {
        client.log_entry(match what {
            "body" => LogEntry::new("0123456789".repeat(n)),
            "tags" => LogEntry::new("a").tags(&names),
            "fields" => {
                names.iter().fold(LogEntry::new("a"), |entry, key| entry.metadata_field(key, 1))
            }
            _ => LogEntry::new("a"),
        });
    }
    assert!(client.flush(WAIT).ok);
    (cpu_time() - start).as_secs_f64() * per_unit as f64 / events as f64
}

/// Nanoseconds a call at sites with 4, 8, 16 and 32 fields, each in its best round.
fn by_site_fields() -> [u128; 4] {
    macro_rules! site {
        ($($key:ident)*) => { |n: u32| tracing::info!($($key = n,)* "exposure saved") };
    }
    let sites: [fn(u32); 4] = [
        site!(a b c d),
        site!(a b c d e f g h),
        site!(a b c d e f g h i j k l m n o p),
        site!(a b c d e f g h i j k l m n o p q r s t u v w x y z aa ab ac ad ae af),
    ];
    let round = |site: fn(u32)| {
        let start = Instant::now();
        (0..2000).for_each(site);
        (start.elapsed().as_nanos() / 2000, assert!(flush(WAIT).ok)).0
    };
    sites.map(|site| (0..50).map(|_| round(site)).min().unwrap())
}

/// Seconds to drain a spool, and the peak memory in KiB.
fn drain(config: Config) -> String {
    let start = Instant::now();
    let delivered = MasterLogClient::new(config).flush(WAIT * 10).accepted.unwrap();
    format!("{delivered} events in {:.2} s, peak {} KiB", start.elapsed().as_secs_f64(), peak_kib())
}

fn main() {
    let config = Config::default().endpoint(argument(2)).api_key("key").backpressure(false);
    let config = config.max_queue_size(QUEUE).timeout(WAIT).on_error(|_| {});
    let spooled = || config.clone().spool_dir(argument(4)).spool_max_bytes(4 << 30);
    let figure = match argument(1).as_str() {
        "threads" => format!("{:.0}", rate(config, number(), 1_000_000)),
        "sync" => format!("{:.0}", rate(config.async_mode(false), 1, 20_000)),
        "batch" => format!("{:.0}", rate(config.batch_size(number()), 1, 100 * number())),
        "gzip" => format!("{:.0}", rate(config.gzip(number() == 1), 1, 100_000)),
        "percentiles" => format!("{:?}", percentiles(config, number())),
        "idle" => (configure(config), wake_ups()).1.to_string(),
        "filtered" => {
            configure(config.level(Severity::Warn));
            tracing_subscriber::registry().with(tracing_layer()).init();
            format!(
                "{:.1} for a macro, {:.1} in the layer",
                filtered(|n| _ = mlogf!("{n}")),
                filtered(layer_event)
            )
        }
        "site-fields" => {
            configure(config);
            tracing_subscriber::registry().with(tracing_layer()).init();
            format!("{:?}", by_site_fields())
        }
        "fill" => {
            let client = MasterLogClient::new(lossless(spooled()));
            (0..number()).for_each(|n| assert!(client.log(format!("exposure {n} saved")).ok));
            client.shutdown(Duration::ZERO).error.unwrap()
        }
        "drain" => drain(spooled()),
        what => format!("{:.1}", cost(config.clone(), what, 1000) / cost(config, what, 100)),
    };
    println!("{figure}");
    // SAFETY: `_exit` has no preconditions. It skips the flush at exit, which a hung sink holds up.
    unsafe { libc::_exit(0) }
}
