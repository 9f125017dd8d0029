//! gzip that nobody asked for, after a request has timed out.

use crate::*;

/// Sends two batches after a first request that hangs. Says of each later request whether it was compressed.
fn after_a_timeout(
    change: fn(Config) -> Config,
    takes_gzip: bool,
) -> (Vec<bool>, Vec<ProblemKind>) {
    let is_gzip = |request: &Received| request.header("content-encoding").is_some();
    let receiver = receiver();
    receiver.script([Action::Stall]);
    receiver.set_rule(move |it| {
        if is_gzip(it) && !takes_gzip { Action::status(415) } else { Action::Accept }
    });
    let problems = Problems::default();
    let seen = problems.clone();
    let config = receiver.config().flush_interval(LONG);
    let client = MasterLogClient::new(
        change(config).on_error(move |it| seen.lock().unwrap().push(it.clone())),
    );
    for batch in [0..3, 3..6] {
        log_all(&client, batch);
        flush_ok(&client);
    }
    assert_eq!(receiver.bodies(), numbers(0..6));
    assert_eq!(counts(&client), (6, 0, 0));
    (receiver.requests()[1..].iter().map(is_gzip).collect(), kinds(&problems))
}

#[test]
fn gzip_starts_by_itself_and_stays_on() {
    let (compressed, _) = after_a_timeout(|config| config, true);
    assert!(compressed.len() >= 2 && compressed.iter().all(|&is_gzip| is_gzip), "{compressed:?}");
}

#[test]
fn a_backend_that_refuses_it_costs_one_request_and_no_complaint() {
    let (compressed, problems) = after_a_timeout(|config| config, false);
    assert!(compressed[0] && !compressed[1..].contains(&true), "{compressed:?}");
    assert_eq!(problems, [ProblemKind::Timeout]);
}

#[test]
fn it_never_starts_if_it_was_turned_off_or_headers_are_computed() {
    assert!(!after_a_timeout(|config| config.gzip(false), true).0.contains(&true));
    assert!(!after_a_timeout(|config| config.headers_with(|_| Vec::new()), true).0.contains(&true));
}
