use super::*;
use std::vec::Vec;

const BATCH: usize = 100;

/// A policy with a queue of numbered events.
struct Client {
    policy: Policy,
    queue: core::ops::Range<usize>,
    rng: fastrand::Rng,
    /// How many events each request had, and what followed it.
    log: Vec<(usize, Then)>,
    dropped: Vec<usize>,
}

impl Client {
    fn new(events: usize, seed: u64) -> Self {
        let rng = fastrand::Rng::with_seed(seed);
        Self { policy: Policy::NEW, queue: 0..events, rng, log: Vec::new(), dropped: Vec::new() }
    }

    fn run(
        &mut self,
        requests: usize,
        mut backend: impl FnMut(core::ops::Range<usize>) -> Option<Symptom>,
    ) {
        for _ in 0..requests {
            let sent = match self.policy.ask() {
                _ if self.queue.is_empty() => return,
                Ask::Events(most) => most.min(BATCH).min(self.queue.len()),
                Ask::Notice => 0,
            };
            let then = match backend(self.queue.start..self.queue.start + sent) {
                Some(symptom) => self.policy.failed(sent, BATCH, symptom, self.rng.bool()),
                None => {
                    self.queue.start += sent;
                    self.policy.accepted(sent, BATCH, self.rng.bool())
                }
            };
            if let Then::DropOldest { .. } = then {
                self.dropped.extend(self.queue.next());
            }
            self.log.push((sent, then));
        }
    }

    fn sizes(&self) -> Vec<usize> {
        self.log.iter().map(|request| request.0).collect()
    }
}

#[test]
fn an_outage_costs_two_small_requests_now_and_then_and_a_full_one_follows_each_pause() {
    let mut client = Client::new(1000, 0);
    client.run(500, |_| Some(Symptom::Busy));
    assert_eq!(client.sizes()[..8], [100, 100, 100, 100, 1, 0, 100, 100]);
    assert!(
        client
            .log
            .windows(2)
            .all(|pair| !matches!(pair[0].1, Then::Pause(_)) || pair[1].0 == BATCH)
    );
    assert!(client.dropped.is_empty());
}

#[test]
fn a_connection_that_fails_starts_no_search() {
    let mut client = Client::new(1000, 0);
    client.run(50, |_| Some(Symptom::Unreachable));
    assert_eq!(client.sizes(), [BATCH; 50]);
}

#[test]
fn only_the_bad_event_is_dropped_whatever_it_causes_but_a_gateway_blames_none() {
    for symptom in Symptom::ALL.into_iter().skip(1) {
        let mut client = Client::new(300, 1);
        client.run(100, |sent| sent.contains(&137).then_some(symptom));
        let expected: &[usize] = if (symptom as usize) < Symptom::DOUBTED { &[137] } else { &[] };
        assert_eq!(client.dropped, expected, "{symptom:?}");
    }
}

#[test]
fn once_refusals_are_familiar_each_takes_one_notice() {
    let mut client = Client::new(50, 2);
    client.run(200, |sent| (!sent.is_empty()).then_some(Symptom::Refused));
    assert!(client.dropped.len() == 50 && client.sizes().ends_with(&[1, 0, 1, 1, 0, 1]));
}

#[test]
fn no_pattern_in_time_passes_for_a_bad_event() {
    for (seed, symptom) in
        (0..300).zip([Symptom::Refused, Symptom::Busy, Symptom::TimedOut].into_iter().cycle())
    {
        let mut client = Client::new(3000, seed);
        let mut turn = 0;
        client.run(3000, |_| {
            turn += 1;
            (turn % (2 + seed % 6) != 0).then_some(symptom)
        });
        assert!(client.dropped.is_empty(), "seed {seed}");
    }
}

#[test]
fn runs_of_one_request_each_get_past_a_bad_event_by_their_progress() {
    for symptom in [Symptom::Refused, Symptom::Crashed, Symptom::TimedOut] {
        let mut client = Client::new(200, 3);
        for _ in 0..80 {
            client.run(1, |sent| sent.contains(&37).then_some(symptom));
            let progress = core::mem::replace(&mut client.policy, Policy::NEW).progress();
            client.policy.restore(progress);
        }
        assert!(client.dropped == [37] && client.queue.is_empty(), "{symptom:?}");
    }
}

#[test]
fn no_stored_progress_drops_an_event_while_the_backend_accepts_nothing() {
    for progress in 0..=u8::MAX {
        let mut client = Client::new(200, 4);
        client.policy.restore(progress);
        client.run(200, |_| Some(Symptom::Refused));
        assert!(client.dropped.is_empty(), "{progress}");
    }
}
