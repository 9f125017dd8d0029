//! A limit in bytes on a batch or a message.

use crate::compact::message;
use crate::*;
use master_log_core::{Identity, Rejected, Settings};

#[test]
fn whatever_a_call_takes_arrives_within_the_limit_and_batches_are_filled() {
    for seed in 0..200 {
        let (mut rng, clock) = (fastrand::Rng::with_seed(seed), MockClock::new());
        let [log, node, gateway] = [(); 3].map(|()| Log::<8192>::new(&clock));
        let (most, most_compact) = (rng.usize(400..1200), rng.usize(60..300));
        log.limit_batches(most);
        node.limit_messages(most_compact);
        for log in [&log, &node] {
            log.identify(Identity::new("pump-7", "1.4.2", rng.u64(..)));
            for _ in 0..20 {
                let [body, field] = [250, 60].map(|most| {
                    String::from_iter(
                        (0..rng.usize(..most))
                            .map(|_| *rng.choice(&['a', 'b', 'c', '\u{1}', 'é']).unwrap()),
                    )
                });
                let _ = log.log(&Event::new(&body).fields(&[("f", &field)]));
            }
            log.set_wall_time(master_log_core::Timestamp::from_unix(1_800_000_000, 123_456_000));
            log.flush();
        }
        let mut lens = Vec::new();
        while let Poll::Send(batch) = log.poll() {
            lens.extend(
                Some(body(&batch).len())
                    .filter(|_| events(&batch)[0]["metadata"]["lost"].is_null()),
            );
            assert!(batch.content_length() <= most, "seed {seed}");
            batch.finish(Outcome::Delivered);
        }
        assert!(lens.windows(2).all(|pair| pair[0] + pair[1] - 10 > most), "seed {seed}");
        for message in std::iter::from_fn(|| message(&node, 1000)) {
            assert!(
                message.len() <= most_compact && gateway.forward(&message).is_ok(),
                "seed {seed}"
            );
        }
        assert!(
            [&log, &node].iter().all(|log| log.stats().delivered == log.stats().taken),
            "seed {seed}"
        );
    }
}

#[test]
fn a_long_error_is_cut_for_a_link_of_512_bytes_and_fields_that_cannot_fit_are_refused() {
    let clock = MockClock::new();
    let log = Log::<1024>::new(&clock);
    log.identify(Identity::new("pump-7", "1.4.2", u64::MAX));
    log.limit_batches(512);
    log_all(&log, &[&"e".repeat(200), "short"]);
    assert_eq!(
        log.log(&Event::new("a").fields(&[("f", &"x".repeat(240))])),
        Err(Rejected::TooLarge)
    );
    let sent = deliver(&log);
    assert!(sent[0]["body"].as_str().unwrap().ends_with(&("e".repeat(70) + "…")));
    assert!(bodies(&sent).contains(&"short") && log.stats().lost() == 0);
}

#[test]
fn a_loss_report_that_is_too_long_goes_in_parts() {
    let clock = MockClock::new();
    let log = Log::<1024>::new(&clock);
    log.limit_batches(310);
    log.configure(Settings::new().max_queue_size(1).rate_limit(1, 2));
    let _ = [Event::new("a"), Event::new("a"), Event::new("a").tags(&[&"t".repeat(200)])]
        .map(|event| log.log(&event));
    assert_eq!(log.forward(b""), Err(Rejected::BadMessage));
    let mut reported = Vec::new();
    while reported.iter().sum::<u64>() < 3 {
        let batch = next(&log, &clock);
        assert!(batch.content_length() <= 310);
        reported.extend(
            events(&batch)[0]["metadata"]["lost"].as_object().map(|lost| lost.len() as u64),
        );
        batch.finish(Outcome::Delivered);
    }
    assert!(reported.len() > 1 && matches!(log.poll(), Poll::Idle));
}
