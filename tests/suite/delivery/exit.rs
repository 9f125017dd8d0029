//! The end of a process.

use crate::*;

#[test]
fn events_arrive_when_the_process_returns_or_exits() {
    for name in ["return", "exit"] {
        let receiver = receiver();
        assert_eq!(run(&mut scenario(name, &receiver)), Default::default());
        assert_eq!(receiver.bodies(), ["a", "b", "c"]);
    }
}

#[test]
fn the_flush_at_exit_stops_at_the_first_failure_and_says_what_is_lost() {
    let receiver = receiver();
    receiver.set_rule(|_| {
        Action::Respond(Response::new(503).header("Retry-After", "600").body("\x1b[2J"))
    });
    let (_, printed) = run(&mut scenario("return", &receiver));
    assert!(
        printed.contains("HTTP 503") && printed.contains("3 events were still undelivered"),
        "{printed}"
    );
    assert!(receiver.requests().len() == 1 && !printed.contains('\x1b'));
}
