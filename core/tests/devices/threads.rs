//! Real threads as the cores of a chip: three log, and one sends.

use crate::{block, deliver, ram};
use master_log_core::{Event, Keeps, Logger, Retained, Settings, SharedMockClock};

const CALLS: usize = 3000;

fn race<K: Keeps<1000>>(log: &Logger<SharedMockClock, 1000, 64, K>, start: impl Fn()) {
    let body = |thread: usize, n: usize| format!("{thread} {n} {}", "x".repeat(n % 41));
    let mut sent = Vec::new();
    std::thread::scope(|scope| {
        let threads = [0, 1, 2].map(|thread| {
            scope.spawn(move || {
                for n in 0..CALLS {
                    let _ = log.log(&Event::new(&body(thread, n)));
                    if n % 4 == 0 {
                        std::thread::yield_now();
                    }
                }
            })
        });
        start();
        while !threads.iter().all(|thread| thread.is_finished()) {
            sent.extend(deliver(log));
        }
    });
    sent.extend(deliver(log));
    let mut next = [0; 3];
    let mut last_seq = None;
    let mut accounted = 0;
    for event in &sent {
        if let Some(lost) = event["metadata"]["lost"].as_object() {
            assert!(lost.keys().all(|reason| reason != "damaged"), "{event}");
            accounted += lost.values().map(|count| count.as_u64().unwrap()).sum::<u64>();
            continue;
        }
        let mut numbers = event["body"].as_str().unwrap().split(' ').map(|n| n.parse().unwrap());
        let (thread, n): (usize, usize) = (numbers.next().unwrap(), numbers.next().unwrap());
        let seq = block(event)["seq"].as_u64();
        assert!(event["body"] == body(thread, n) && n >= next[thread] && seq > last_seq, "{event}");
        next[thread] = n + 1;
        last_seq = seq;
        accounted += 1;
    }
    assert_eq!(accounted, 3 * CALLS as u64);
}

#[test]
fn each_call_of_three_cores_arrives_whole_and_in_order_or_is_reported() {
    for drops_oldest in [false, true] {
        let settings = Settings::new().drop_oldest(drops_oldest);
        let log = Logger::<_, 1000, 64>::new(SharedMockClock::new());
        log.configure(settings);
        race(&log, || ());
        let log = Logger::<_, 1000, 64, Retained>::new(SharedMockClock::new());
        log.configure(settings);
        race(&log, || log.retain(ram(400)));
    }
}
