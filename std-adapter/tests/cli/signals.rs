//! Signals to `mlog pipe`.

use crate::*;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT};

/// Tests that were started with `nohup` or `&` would pass ignored signals on to what they start. A
/// handler is not inherited.
pub fn stop_ignoring() {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| {
        for signal in [SIGHUP, SIGINT, SIGQUIT] {
            let always = std::sync::Arc::new(true.into());
            signal_hook::flag::register_conditional_default(signal, always).unwrap();
        }
    });
}

pub fn signal(child: &Child, name: &str) {
    let kill = format!("kill -{name} {}", child.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

#[test]
fn lines_ship_as_they_arrive_and_a_signal_flushes() {
    for name in ["INT", "TERM", "HUP"] {
        let receiver = receiver();
        let mut command = mlog(&receiver, &["pipe", "--join"]);
        command.env("MASTER_LOG_BATCH_SIZE", "2").env("MASTER_LOG_FLUSH_INTERVAL_SECONDS", "600");
        let mut child = command.spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        input.write_all(b"a\nb\nunfinished").unwrap();
        assert!(receiver.wait_for_events(2, LONG));
        signal(&child, name);
        assert_eq!(
            (wait(child).status, receiver.bodies()),
            (0, ["a", "b", "unfinished"].map(String::from).to_vec())
        );
    }
}

#[test]
fn a_signal_ends_a_wait_for_room_with_status_one() {
    let receiver = receiver();
    receiver.set_rule(|_| Action::status(401));
    let mut child =
        mlog(&receiver, &["pipe"]).env("MASTER_LOG_MAX_QUEUE_SIZE", "2").spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(lines(10).as_bytes()).unwrap();
    assert!(receiver.wait_for_requests(1, LONG));
    signal(&child, "TERM");
    assert_eq!(wait(child).status, 1);
}

#[test]
fn a_signal_in_the_middle_of_a_file_gives_whole_lines_and_a_failure() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let line = |n: usize| format!("{n:06} {}", "x".repeat(990));
    std::fs::write(&file, String::from_iter((0..20_000).map(|n| line(n) + "\n"))).unwrap();
    for is_piped in [false, true] {
        let (receiver, mut command) = (receiver(), bare(&["pipe"]));
        // At this pace the file takes ten seconds.
        receiver.set_rule(|_| Action::Delay(Duration::from_millis(50)));
        sending_to(&receiver, &mut command).env("MASTER_LOG_MAX_QUEUE_SIZE", "100");
        let mut child = command.args((!is_piped).then(|| file.path())).spawn().unwrap();
        let (mut from, mut to) = (file.reopen().unwrap(), child.stdin.take().unwrap());
        std::thread::spawn(move || std::io::copy(&mut from, &mut to));
        assert!(receiver.wait_for_events(1, LONG));
        signal(&child, "TERM");
        let (ran, bodies) = (wait(child), receiver.bodies());
        assert!(ran.status == 1 && ran.err.contains("mlog: stopped"), "{ran:?}");
        assert!(bodies.iter().enumerate().all(|(n, body)| *body == line(n)));
    }
}

#[test]
fn an_ignored_signal_stays_ignored() {
    let receiver = receiver();
    let mut child = shell(&receiver, "trap '' HUP; exec mlog pipe").spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    // Each line takes a flush interval to arrive, which is longer than a heeded signal takes.
    for count in 1..=3 {
        input.write_all(b"line\n").unwrap();
        assert!(receiver.wait_for_events(count, LONG));
        signal(&child, "HUP");
    }
    drop(input);
    assert_eq!(wait(child).status, 0);
}
